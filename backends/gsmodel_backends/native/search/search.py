"""What the default solver tries on a nonconvex model, and when it stops.

1. It descends from the user's starts and then from its own, cheapest first, except that exchange
   goes first among nearly parallel columns.
2. It needs no more of them once one is decisive, or two descents agree, or the best support is too
   small to have fitted by luck.
3. If none of that happens, or the starts cannot see the whole model, the convex relaxation is a
   start too.
4. It then exchanges groups and descends again, until that gives no better point.
5. It skips the last two steps if a decisive start's support is beyond doubt.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.tangent import Weights, far_slopes
from gsmodel_backends.native.coherence import has_rivals
from gsmodel_backends.native.exchange.windows import Exchange
from gsmodel_backends.native.reweighting.relaxation import relaxations
from gsmodel_backends.native.reweighting.weighted import WeightedModel
from gsmodel_backends.native.search.counts import meet_counts, within_ball, within_counts
from gsmodel_backends.native.search.descents import Descents
from gsmodel_backends.native.search.evidence import (
    doubts,
    keeps_a_decisive_start,
    needs_no_more_starts,
)
from gsmodel_backends.native.search.flips import flip
from gsmodel_backends.native.search.graduated import Graduated
from gsmodel_backends.native.search.starts import DataStarts, Start
from gsmodel_backends.native.smooth.convexity import is_convex_overall

# Rounds of exchange, each of which must improve on the last by this share.
_MAX_ROUNDS, _PROGRESS = 10, 1e-4


class Search:
    def __init__(
        self,
        form: CanonicalForm,
        settings: Settings,
        tol: float,
        effort: float,
        weighted: WeightedModel | None = None,
    ) -> None:
        self._form, self._settings, self._effort = form, settings, effort
        self.descents = Descents(form, settings, tol, weighted)
        if effort and (model := self.descents.model) and is_convex_overall(model):
            self._effort = 0.0
        self._native = weighted is None
        self._exchange: Exchange | None = None

    @property
    def verdict(self) -> Status | None:
        return self.descents.verdict

    def steps(self, norms: Weights | None = None) -> Iterator[Step]:
        """The best point so far after each descent, and last the answer.

        `norms` are one more start: the tangents at those group norms.
        """
        descents = self.descents
        last_resort = meet_counts(descents) if self._native else ()
        for _ in itertools.chain(self._bounded(), self._search(norms), last_resort):
            if descents.verdict:
                return
            if descents.best:
                yield descents.step()
        if descents.best and not descents.verdict:
            yield descents.step(final=True)

    def _search(self, norms: Weights | None) -> Iterator[None]:
        descents, settings, enough = self.descents, self._settings, False
        model = descents.model
        if (
            model
            and Graduated.accepts(model)
            and self._starts
            and not self._starts.any_stays_sparse()
        ):
            yield from descents.graduate(Graduated(model))
            return
        for name, x in (("initial", settings.initial), ("warm start", settings.warm)):
            if x is not None:
                descents.respect(name, x)
                yield
        if norms:
            descents.descend("tangents", np.zeros(self._form.size), norms)
            yield
        for starts in self._own_starts():
            yield from self._descend(starts)
            if enough := needs_no_more_starts(descents, starts[0], self._effort):
                if not self._effort or self._is_settled(starts[0]):
                    return
                break
        if not (enough and descents.complete):
            yield from self._relaxation()
        for _ in range(_MAX_ROUNDS if self._effort else 0):
            before = descents.best
            yield from self._descend(self._exchanged(before.x if before else None))
            if descents.best is before and not descents.complete:
                yield from flip(descents, self._effort)
            if not (descents.best and descents.best.beats(before, _PROGRESS)):
                return

    def _is_settled(self, start: Start) -> bool:
        """A rival to a decisive support also tells exchange to treat the columns as parallel."""
        if not (self._exchange and (support := keeps_a_decisive_start(self.descents, start))):
            return False
        self._exchange.coherent = self._exchange.coherent or has_rivals(support)
        if (outsiders := doubts(self.descents, support, self._exchange)) is None:
            return False
        supports = self.descents.supports
        assert supports
        starts = (supports(np.append(support.groups, g)).fit().unknowns() for g in outsiders)
        return not any(self.descents.descend("exchange", x) for x in starts)

    @cached_property
    def _starts(self) -> DataStarts | None:
        model, supports = self.descents.surrogate, self.descents.supports
        if not (model and supports):
            return None
        return DataStarts(model, supports, self._effort, self._settings)

    def _own_starts(self) -> Iterator[list[Start]]:
        if not ((model := self.descents.surrogate) and (starts := self._starts)):
            return
        self._exchange = Exchange(model, starts.coherent, self._effort, self._settings)
        if starts.coherent and self._effort:
            yield self._exchanged(None) or [Start("zero", np.zeros(self._form.size))]
        yield from ([start] for start in starts)

    def _exchanged(self, x: Array | None) -> list[Start]:
        found = self._exchange.proposals(x) if self._exchange else []
        return [Start("exchange", point) for point in found]

    def _descend(self, starts: list[Start]) -> Iterator[None]:
        for start in starts:
            x = within_ball(self.descents, within_counts(self.descents, start.x))
            self.descents.descend(start.name, x)
            yield

    def _relaxation(self) -> Iterator[None]:
        """The group lasso, reweighted step by step towards the model."""
        descents = self.descents
        count = 4 if descents.smooth else 10
        if rounds := relaxations(descents.weighted, descents.data, count, descents.tol):
            ends = [("reweighting", rounds[-1]), ("group lasso", rounds[0])]
            for name, (x, norms) in ends[: 1 + descents.small]:
                descents.descend(name, x, None if descents.smooth else norms)
                yield
        elif not descents.feasible and descents.weighted.verdict == "infeasible":
            descents.verdict = "infeasible"  # even with every group free to be nonzero
            yield
        if not descents.best:
            yield from self._descend([Start("zero", np.zeros(self._form.size))])

    def _bounded(self) -> Iterator[None]:
        """A linear term can outrun any penalty that flattens, however deep a local minimum is."""
        form, weighted = self._form, self.descents.weighted
        if form.objective.linear is not None and not self.descents.counts:
            weighted.solve(far_slopes(form), None, 1e-3)
            self.descents.verdict = weighted.verdict
            yield
