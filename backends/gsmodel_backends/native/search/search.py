"""Which starts to descend from, and when more of them cannot help."""

import itertools
from collections.abc import Iterator

import numpy as np

from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel.errors import SolverError
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel_backends.native.reweighting.relaxation import relaxations
from gsmodel_backends.native.reweighting.weights import far_slopes
from gsmodel_backends.native.search.counts import try_every_support, within_counts
from gsmodel_backends.native.search.descents import Descents
from gsmodel_backends.native.search.moves import Moves, all_worth_keeping
from gsmodel_backends.native.search.starts import DataStarts, Start
from gsmodel_backends.native.support import Supports


class Search:
    def __init__(self, form: CanonicalForm, settings: Settings, tol: float, effort: float) -> None:
        self._form, self._settings, self._effort = form, settings, effort
        self.descents = Descents(form, settings, tol)
        self._exhaustive = self.descents.small and effort > 0
        #: Whether a start was decisive, and whether the best point has kept its support.
        self._decided = self._settled = False

    @property
    def verdict(self) -> Status | None:
        return self.descents.verdict

    def steps(self) -> Iterator[Step]:
        """The best point so far after each descent, and last the answer."""
        descents = self.descents
        for _ in itertools.chain(
            self._bounded(), self._starts(), self._moves(), self._last_resort()
        ):
            if descents.verdict:
                return
            if descents.best:
                yield descents.step()
        if descents.best and not descents.verdict:
            yield descents.step(final=True)

    def _bounded(self) -> Iterator[None]:
        """A linear term can outrun any penalty that flattens, however deep a local minimum is."""
        form, weighted = self._form, self.descents.weighted
        if form.objective.linear is not None and not self.descents.counts:
            weighted.solve(far_slopes(form), None, 1e-3)
            self.descents.verdict = weighted.verdict
            yield

    def _starts(self) -> Iterator[None]:
        descents, settings = self.descents, self._settings
        for name, x in (("initial", settings.initial), ("warm start", settings.warm)):
            if x is not None:
                descents.respect(name, x)
                yield
        for start in self._from_data(descents.supports) if descents.supports else ():
            descents.descend(start.name, within_counts(descents, start.x))
            self._decided = start.decisive
            self._settled = start.decisive and self._keeps_support(start)
            yield
            if self._enough():
                return
        yield from self._relaxation()
        if descents.smooth or self._exhaustive:
            descents.descend("zero", np.zeros(self._form.size))
            yield

    def _from_data(self, supports: Supports) -> Iterator[Start]:
        """The cheap starts are all made before any descent, which can cost more than they do."""
        starts = DataStarts(self._form, supports, self._effort, lambda: self._settings.out_of_time)
        if self._settings.warm is not None:
            starts.remember()
        waiting = []
        for start in starts.cheap():
            if self._many_tasks():
                yield start
                continue
            waiting.append(start)
            if start.decisive or self._effort == 0:
                break
        yield from reversed(waiting)
        yield from starts.costly()

    def _many_tasks(self) -> bool:
        """With this many, correlation alone ranks the groups well, so pursuit is to be trusted."""
        descents = self.descents
        usual = self._effort <= 1 and not descents.small and descents.own_fit
        return bool(usual and descents.supports and descents.supports.design.tasks >= 10)

    def _spare_rows(self) -> float:
        """The share of the rows that the best point's support leaves over."""
        best, supports = self.descents.best, self.descents.supports
        if not (best and supports):
            return 1.0
        return supports.of(best.x[supports.design.entries]).spare / supports.design.height

    def _well_determined(self) -> bool:
        return self._many_tasks() and self._spare_rows() >= 1 / 3

    def _keeps_support(self, start: Start) -> bool:
        best, supports = self.descents.best, self.descents.supports
        if not (best and supports and self.descents.feasible):
            return False
        design = supports.design
        differs = design.any_in_unit(start.x != 0) != design.any_in_unit(best.x != 0)
        return not differs[~design.free].any()

    def _beyond_doubt(self) -> bool:
        descents = self.descents
        if not (self._settled and descents.best and descents.supports):
            return False
        if descents.small:  # searching is cheap, so only a fit with next to no noise spares it
            fit, data = descents.supports.fit_to(descents.best.x), descents.supports.design.offset
            if descents.groups <= 10 or fit.error > 1e-4 * np.vdot(data, data):
                return False
        return all_worth_keeping(descents)

    def _enough(self) -> bool:
        descents = self.descents
        if self._beyond_doubt() or self._well_determined():
            return True
        if self._exhaustive or not descents.feasible:
            return False
        # After a decisive start, the others would see the same data and find the same support.
        decided = self._decided and descents.smooth is not None
        # Failed starts also meet, at supports wide enough to fit anything.
        agreed = (decided or descents.votes > 1) and self._spare_rows() >= 0.1
        return self._effort == 0 or self._settled or (agreed and self._effort <= 1)

    def _relaxation(self) -> Iterator[None]:
        """The group lasso, reweighted step by step towards the model."""
        descents = self.descents
        guess = np.clip(np.zeros(self._form.size), *self._form.box)
        if data := descents.data:
            guess = conjugate_gradients(
                lambda v: data.map.rmatvec(data.map.matvec(v)),
                -data.map.rmatvec(data.offset),
                tol=1e-3,
                max_iter=20,
            )
        rounds = relaxations(descents.weighted, guess, 4 if descents.smooth else 10, descents.tol)
        if rounds:
            ends = {"reweighting": rounds[-1]} | (
                {"group lasso": rounds[0]} if self._exhaustive else {}
            )
            for name, (x, norms) in ends.items():
                descents.descend(name, x, None if descents.smooth else norms)
                yield
        elif not descents.feasible and descents.weighted.verdict == "infeasible":
            descents.verdict = "infeasible"  # even with every group free to be nonzero
            yield

    def _moves(self) -> Iterator[None]:
        # Under a finite slope, descent itself already lets any group in or out.
        steep = any(term.steep for term in self.descents.weighted.terms)
        if self._effort and not self._beyond_doubt() and (steep or not self._well_determined()):
            yield from Moves(self.descents, self._effort, self._settings.seed).run()

    def _last_resort(self) -> Iterator[None]:
        descents = self.descents
        if descents.feasible or not descents.counts:
            return
        yield from try_every_support(descents)
        if not (descents.feasible or descents.verdict or self._settings.out_of_time):
            raise SolverError(
                "NATIVE found no point that meets the constraints with so few groups, and cannot "
                'prove that there is none. Raise k or effort, or decide it with solver="EXACT".'
            )
        yield
