"""A lifted model's norms and losses, written as cones."""

from collections.abc import Sequence
from typing import Any

import clarabel
import numpy as np

from gsmodel.certificates.lifted import Lifted, NormPart, Part, SmoothPart
from gsmodel.losses import Huber, PowerLoss, Squared

#: A linear combination: coefficients by symbol. The model's rows, each over its scale, are the
#: first symbols, then comes the number 1, then the auxiliary variables.
Sum = dict[int, float]
#: The owner of a cone or a variable that every box has.
SHARED = -1


class Cones:
    """Sums that must lie in cones. Branching group g owns those that hold its norm below its
    variable `heads[g]`. The objective's squares are left out: they stay a quadratic."""

    def __init__(self, model: Lifted) -> None:
        self.model, self.one = model, len(model.matrix)
        self.sums: list[Sum] = []
        self.cones: list[Any] = []
        self.cone_owners: list[int] = []
        self.sum_owners: list[int] = []
        self.variable_owners: list[int] = []
        self.heads: list[int] = []
        self._owner = SHARED
        self._totals: dict[int, Sum] = {
            row: {row: model.row_scale[row, 0]} for row in (0, *model.levels)
        }
        for norm in model.norms:
            self._add_norms(norm)
        self._owner = SHARED
        for part in model.smooth:
            if part.level or part.loss != Squared():
                self._add_loss(part)
        for rows, equality in model.affine:
            cone = clarabel.ZeroConeT if equality else clarabel.NonnegativeConeT
            self._add(cone(rows.stop - rows.start), [{r: -1} for r in range(rows.start, rows.stop)])
        for row in model.levels:
            total = self._totals[row]
            size = max(map(abs, total.values()))
            self._at_least_zero({symbol: -value / size for symbol, value in total.items()})
        self.objective = self._totals[0]

    def _variable(self) -> int:
        self.variable_owners.append(self._owner)
        return self.one + len(self.variable_owners)

    def _add(self, cone: Any, sums: Sequence[Sum]) -> None:
        self.cones.append(cone)
        self.cone_owners.append(self._owner)
        self.sums += sums
        self.sum_owners += [self._owner] * len(sums)

    def _at_least_zero(self, total: Sum) -> None:
        self._add(clarabel.NonnegativeConeT(1), [total])

    def _above_length(self, head: Sum, rows: Sequence[int]) -> None:
        if len(rows) == 1:
            self._add(clarabel.NonnegativeConeT(2), [{**head, rows[0]: s} for s in (1, -1)])
        else:
            self._add(clarabel.SecondOrderConeT(len(rows) + 1), [head, *({r: 1.0} for r in rows)])

    def _modulus(self, entry: Sequence[int]) -> int:
        modulus = self._variable()
        self._above_length({modulus: 1}, entry)
        return modulus

    def _square(self, symbols: Sequence[int]) -> int:
        """A variable that is at least the sum of these symbols' squares."""
        square = self._variable()
        sums: list[Sum] = [{square: 1, self.one: sign} for sign in (1, -1)]
        sums += [{symbol: 2} for symbol in symbols]
        self._add(clarabel.SecondOrderConeT(len(sums)), sums)
        return square

    def _power(self, entry: Sequence[int], order: float, unit: Sum) -> int:
        """A variable that is at least |entry|^order / unit^(order − 1)."""
        power, base = self._variable(), entry[0] if len(entry) == 1 else self._modulus(entry)
        self._add(clarabel.PowerConeT(1 / order), [{power: 1}, unit, {base: 1}])
        return power

    @staticmethod
    def _entries(part: Part) -> list[list[int]]:
        return np.arange(part.rows.start, part.rows.stop).reshape(-1, 1 + part.complex).tolist()

    def _add_norms(self, part: NormPart) -> None:
        model, entries, runs = self.model, self._entries(part), part.term.segments
        for group, (start, size) in enumerate(
            zip(runs.starts, runs.sizes, strict=True), part.groups.start
        ):
            own, scale = entries[start : start + size], model.group_scale[group, 0]
            self._owner = group if group < model.branching else SHARED
            ceiling = model.ceiling[group, 0]
            if self._owner == SHARED and ceiling == 0:
                rows: list[Sum] = [{row: 1} for entry in own for row in entry]
                self._add(clarabel.ZeroConeT(len(rows)), rows)
            elif self._owner == SHARED and ceiling < np.inf:
                self._above_norm({self.one: ceiling / scale}, own, part.term.p)
            else:
                head = self._variable()
                self._above_norm({head: 1}, own, part.term.p)
                if self._owner == SHARED:
                    self._totals[part.level][head] = model.slopes[group, 0] * scale
                else:
                    self.heads.append(head)

    def _above_norm(self, head: Sum, entries: list[list[int]], p: float) -> None:
        if p == 2 or len(entries) == 1:
            self._above_length(head, [row for entry in entries for row in entry])
        elif p == np.inf:
            for entry in entries:
                self._above_length(head, entry)
        else:
            shares = [self._modulus(e) if p == 1 else self._power(e, p, head) for e in entries]
            self._at_least_zero({**head, **dict.fromkeys(shares, -1)})

    def _add_loss(self, part: SmoothPart) -> None:
        loss, total = part.loss, self._totals[part.level]
        scale = self.model.row_scale[part.rows.start, 0]
        if loss == Squared():
            square = self._square(range(part.rows.start, part.rows.stop))
            total[square] = part.weights[0, 0] * scale**2
            return
        for entry, weight in zip(self._entries(part), part.weights[:, 0], strict=True):
            if isinstance(loss, PowerLoss):
                power = self._power(entry, loss.order, {self.one: 1})
                total[power] = weight * scale**loss.order / loss.order
            elif isinstance(loss, Huber):
                inner, outer = self._variable(), self._variable()
                self._above_length({inner: 1, outer: 1}, entry)
                self._at_least_zero({outer: 1})
                total[self._square([inner])] = weight * scale**2
                total[outer] = weight * 2 * loss.M * scale
            else:  # logistic: exp(−value) + exp(entry − value) ≤ 1
                value, first, second = (self._variable() for _ in range(3))
                for exponent, bound in (({}, first), ({entry[0]: scale}, second)):
                    sums: list[Sum] = [{value: -1, **exponent}, {self.one: 1}, {bound: 1}]
                    self._add(clarabel.ExponentialConeT(), sums)
                self._at_least_zero({self.one: 1, first: -1, second: -1})
                total[value] = weight
