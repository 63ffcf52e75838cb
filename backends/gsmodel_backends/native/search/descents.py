"""Descent from any start by the quickest method that applies, and the best point so far."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.tangent import Weights
from gsmodel_backends.native.candidate import Candidate
from gsmodel_backends.native.design import search_design
from gsmodel_backends.native.exchange.fidelity import Fidelity, is_ridge
from gsmodel_backends.native.exchange.surrogate import Surrogate, disjoint_groups
from gsmodel_backends.native.reweighting.barrier import Barrier
from gsmodel_backends.native.reweighting.descent import Reweighting
from gsmodel_backends.native.reweighting.weighted import WeightedModel
from gsmodel_backends.native.search.graduated import Graduated
from gsmodel_backends.native.smooth.descent import SmoothDescent
from gsmodel_backends.native.smooth.duals import regression_duals
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.support import Supports


class Descents:
    def __init__(
        self,
        form: CanonicalForm,
        settings: Settings,
        tol: float,
        weighted: WeightedModel | None = None,
    ) -> None:
        """Given `weighted`, every descent is by reweighting, and through it."""
        self.form, self.settings, self.tol = form, settings, tol

        def stop() -> bool:
            return settings.out_of_time

        self.model = model = None if weighted else Regression.of(form)
        self.counts = form.counts
        self.weighted = weighted or WeightedModel(form, settings)
        terms = self.weighted.terms
        fidelity = Fidelity.of(form)
        #: A residual that is small where the model fits its data.
        self.data = fidelity.data if fidelity else None
        #: Where groups are sets of unknowns: the model as the search sees it, and its supports.
        self.surrogate: Surrogate | None = None
        self.supports: Supports | None = None
        #: Whether least squares on the data is the model's own loss.
        self.own_fit = bool(
            model and model.loss.quadratic and not any(map(is_ridge, form.objective.losses))
        )
        if fidelity and all(term.arg.unknowns is not None for term in terms):
            if model and self.own_fit:
                design = model.design
            else:
                design = search_design(fidelity.data, disjoint_groups(terms, form.size))
            self.surrogate, self.supports = (
                Surrogate(form, fidelity, design),
                Supports(design, stop),
            )
        #: Whether the starts from the data, and exchange, see every term of the model.
        self.complete = bool(self.surrogate and self.surrogate.complete)
        self._general = Reweighting(self.weighted, self.supports, tol)
        self.smooth: SmoothDescent | None = None
        if model and SmoothDescent.accepts(model):
            shared = self.supports if self.own_fit else None
            self.smooth = SmoothDescent(
                model, shared or Supports(model.design, stop), settings, tol
            )
        groups = sum(term.segments.count for term in terms if not term.phi.convex)
        #: On a small model a descent costs so little that the search tries all it has.
        self.small = groups <= 40 and sum(arg.map.stored for arg in form.arguments) <= 20_000
        self._barrier = (
            Barrier.of(form, tol) if self.small and not (weighted or self.smooth) else None
        )
        self.best: Candidate | None = None
        self.best_start = ""
        self.count = 0
        #: How many descents have ended at the best point.
        self.votes = 0
        self.verdict: Status | None = None
        self._ended: dict[int, Candidate | None] = {}

    @property
    def feasible(self) -> bool:
        return bool(self.best and not self.best.merit[0])

    @property
    def work(self) -> int:
        """Steps taken so far: a measure of time that is the same on every run."""
        return self.weighted.work + (self.smooth.work if self.smooth else 0)

    def descend(self, name: str, x: Array, norms: Weights | None = None) -> bool:
        """From x, or as if its groups had these norms. Says whether that gave a new best."""
        if not np.isfinite(np.vdot(x, x)):  # a refit on separable classes may diverge
            return False
        key = hash(x.tobytes())
        if norms is None and key in self._ended:
            return self._offer(name, self._ended[key])
        self.count += 1
        found = self._barrier.descend(x) if self._barrier and norms is None else None
        if self.smooth and norms is None:
            found = self.smooth.descend(x)
        elif not found:
            ceiling = self.best.merit[1] if self.best and self.feasible else np.inf
            found = self._general.descend(x, norms, ceiling)
            self.verdict = "unbounded" if self.weighted.verdict == "unbounded" else self.verdict
        if norms is None and self.small:
            self._ended[key] = found
        return self._offer(name, found)

    def graduate(self, method: Graduated) -> Iterator[None]:
        """Descend by this method alone, from the user's starts and from its own."""
        starts = {"initial": self.settings.initial, "warm start": self.settings.warm}
        for name, x in (
            *(item for item in starts.items() if item[1] is not None),
            ("graduated", None),
        ):
            self.count += 1
            if x is not None:
                self._offer(name, Candidate.at(self.form, x, 1.0))
            for step in method.steps(x, self.tol):
                self._offer(name, Candidate.at(self.form, step.x, step.residual))
                yield

    def _offer(self, name: str, found: Candidate | None) -> bool:
        best = self.best
        if found is None:
            return False
        if best and found.ties(best):
            self.votes += 1
            if found.residual <= self.tol < best.residual or (
                found.residual <= self.tol and found.beats(best, 0)
            ):
                self.best = found
            return False
        if not found.beats(best):
            return False
        self.best, self.best_start, self.votes = found, name, 1
        return True

    def respect(self, name: str, x: Array) -> None:
        """Descend from a start that the user gave, and keep the start itself if that is better."""
        self.descend(name, x)
        given = Candidate.at(self.form, x, 1.0)
        if not self.form.infeasibility(x) and given.beats(self.best, 1e-6):
            self.best, self.best_start, self.votes = given, name, 0

    def step(self, final: bool = False) -> Step:
        """The best point. Only the final step has a residual, so the driver waits for it."""
        best = self.best
        assert best
        step = Step(best.x, np.inf, best.merit[1] + self.form.objective.constant)
        if not final:
            return step
        duals = regression_duals(self.model, best.x) if self.smooth and self.model else best.duals
        return replace(step, residual=best.residual, duals=duals)
