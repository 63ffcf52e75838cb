"""A penalised variable that an equation defines, such as E in X + E = M, as a block of rows.

The equation then needs no step of its own, and the method is the usual two-block ADMM.
"""

from dataclasses import dataclass, replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import FEASIBILITY_TOL, Affine, AffineConstraint, CanonicalForm, PenaltyTerm
from gsmodel.functions import Function
from gsmodel.linear import LinearMap, Selection, add, compose, stack
from gsmodel.linear.composite import Product, Stack, Sum
from gsmodel.split import Split


@dataclass(frozen=True)
class Slack:
    equation: AffineConstraint
    term: PenaltyTerm
    #: The term's argument, from the equation's other parts: these of its rows, times `factor`.
    arg: Affine
    rows: Array
    factor: float

    def met(self, x: Array) -> Array:
        """x with the slack moved off its zeros in the rows that are too small to forgive that."""
        at, exact = self.term.arg.key, self.arg.map.matvec(x) + self.arg.offset
        missed = np.abs(exact - x[at]) > 0.1 * FEASIBILITY_TOL * np.abs(self.arg.offset)
        x = x.copy()
        x[at] = np.where(missed, exact, x[at])
        return x


def _slack(form: CanonicalForm, equation: AffineConstraint, term: PenaltyTerm) -> Slack | None:
    linear, unknowns = equation.arg.map, term.arg.unknowns
    if not (equation.equality and isinstance(linear, Sum) and term.direct):
        return None
    assert unknowns is not None
    if len(unknowns) != linear.shape[0] or np.isinf(term.weights).any():
        return None
    for part in linear.parts:
        if not (isinstance(part, Selection) and part.injective and np.ndim(part.scale) == 0):
            continue
        if not part.scale or (rows := part.positions[unknowns]).min() < 0:
            continue
        rest = Affine(add([p for p in linear.parts if p is not part]), equation.arg.offset)
        others = [arg for arg in form.arguments if arg not in (term.arg, equation.arg)]
        probe = np.zeros(form.size)
        probe[unknowns] = np.random.default_rng(0).uniform(1, 2, len(unknowns))
        if not any(arg.map.matvec(probe).any() for arg in (rest, *others)):
            factor = -1 / float(part.scale)
            arg = replace(rest.take(rows).times(factor), complex=term.arg.complex)
            # Equal to other unknowns, the term would join `own` and have no copy.
            return Slack(equation, term, arg, rows, factor) if arg.unknowns is None else None
    return None


def find_slack(form: CanonicalForm) -> Slack | None:
    if any(terms.linear is not None for terms in form.sums):
        return None
    equations = [c for c in form.general_constraints if isinstance(c, AffineConstraint)]
    found = (_slack(form, c, term) for c in equations for term in form.objective.penalties)
    return next(filter(None, found), None)


def _narrowed(linear: LinearMap, places: Array, size: int) -> LinearMap:
    """A map that reads only the unknowns with a place, as a map of those alone."""
    if isinstance(linear, Selection):
        return Selection(np.maximum(places[linear.indices], 0), size, linear.scale)
    if isinstance(linear, Product):
        return compose(linear.outer, _narrowed(linear.inner, places, size))
    if isinstance(linear, Sum | Stack):
        parts = [_narrowed(part, places, size) for part in linear.parts]
        return add(parts) if isinstance(linear, Sum) else stack(parts)
    return compose(linear, Selection(np.maximum(places, 0), size, 1.0 * (places >= 0)))


class SlackSplit(Split):
    """Its x lacks the slack, which `cleaned` puts back."""

    def __init__(self, form: CanonicalForm, slack: Slack) -> None:
        self._slack, self._place = slack, form.constraints.index(slack.equation)
        self.kept = np.ones(form.size, dtype=bool)
        self.kept[slack.term.arg.key] = False
        counts = np.append(0, np.cumsum(self.kept))
        places, size = np.where(self.kept, counts[:-1], -1), int(counts[-1])

        def narrowed(arg: Affine) -> Affine:
            arg = slack.arg if arg is slack.term.arg else arg
            return replace(arg, map=_narrowed(arg.map, places, size))

        ends = ((b, counts[b.entries.start], counts[b.entries.stop]) for b in form.blocks)
        blocks = tuple(replace(b, entries=slice(i, j)) for b, i, j in ends if i < j)
        others = tuple(c for c in form.constraints if c is not slack.equation)
        rest = replace(form, size=size, blocks=blocks, constraints=others).restated(narrowed)
        self._arg = rest.objective.penalties[form.objective.penalties.index(slack.term)].arg
        super().__init__(rest)
        self._rows = next(rows for block, rows in self if self.is_slack(block))

    def is_slack(self, block: Function) -> bool:
        return block.arg is self._arg

    def cleaned(self, x: Array, z: Array) -> Array:
        whole = np.empty(len(self.kept))
        whole[self._slack.term.arg.key] = z[self._rows]
        if len(self.blocks) > 1:
            z = z.copy()
            z[self._rows] = 1.0  # the slack's zeros are its own, and say nothing of x
            x = super().cleaned(x, z)
        whole[self.kept] = x
        return whole

    def duals(self, x: Array, y: Array) -> Duals:
        found, own = list(super().duals(x[self.kept], y)), np.empty(len(self._slack.rows))
        own[self._slack.rows] = self._slack.factor * y[self._rows]
        found.insert(self._place, own)
        return found
