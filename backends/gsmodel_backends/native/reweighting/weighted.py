"""The convex model that results from putting weights on a form's group norms."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.tangent import Weights, tangent_model
from gsmodel.split import Split
from gsmodel_backends.first_order.model import flattened
from gsmodel_backends.native.candidate import best_step
from gsmodel_backends.native.interior.method import Interior, suits_interior
from gsmodel_backends.native.multipliers.method import Multipliers
from gsmodel_backends.native.reweighting.pinning import pinned
from gsmodel_backends.native.smooth.continuation import Pareto
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet
from gsmodel_backends.native.structure import is_chain


class WeightedModel:
    def __init__(self, form: CanonicalForm, settings: Settings) -> None:
        self.form, self.settings = form, settings
        #: The terms that take weights: the penalties, then the counts that are bounded.
        self.terms = [*form.objective.penalties, *(term for term, _ in form.counts)]
        #: What the last solve proved, if it found no solution.
        self.verdict: Status | None = None
        self._method: Multipliers | None = None
        self._pareto = Pareto.of(form)

    @property
    def work(self) -> int:
        return self._method.work if self._method else 0

    def like(self, form: CanonicalForm) -> "WeightedModel":
        """Another form, to be solved by the same means."""
        return WeightedModel(form, self.settings)

    def norms(self, x: Array) -> Weights:
        return [term.norms(x) for term in self.terms]

    def _regression(self, weights: Weights) -> Regression | None:
        """The model, if working sets can solve it."""
        objective = self.form.objective
        if len(weights) > len(objective.penalties):
            return None
        if not all(w.all() and np.isfinite(w).all() for w in weights):
            return None
        model = Regression.of(tangent_model(self.form, weights))
        return model if model and WorkingSet.accepts(model) else None

    def solve(
        self, weights: Weights, start: Array | None, tol: float, resume: bool = False
    ) -> Step | None:
        """None if there is no solution. `resume` starts from the last solve's multipliers."""
        self.verdict = None
        if self._pareto and (step := self._pareto.solve(weights, self.settings, start, tol)):
            return step
        model = self._regression(weights) if tol > 1e-5 else None
        steps = WorkingSet(model, self.settings).steps(start, tol) if model else iter(())
        if step := best_step(steps, self.settings):  # it gives up without one if it is too slow
            return step
        if self._chain:  # its steps are few, and it has exact zeros only when it is accurate
            step = best_step(Interior(self._chain, weights).steps(min(tol, 1e-6)), self.settings)
        if not step or step.residual > tol:
            self._method = self._method or Multipliers(Split(self.form, self.terms), self.settings)
            self._method.split.set_weights(weights)
            step = best_step(self._method.steps(start, tol, resume), self.settings)
            self.verdict = self._method.verdict
        if not step or self.verdict:
            return None
        return replace(step, x=pinned(self.form, self.terms, weights, step.x))

    @cached_property
    def _chain(self) -> CanonicalForm | None:
        """The form, if it is a chain that the interior-point method takes."""
        if self.form.counts or not is_chain(self.form):
            return None
        return form if suits_interior(form := flattened(self.form), 0.0) else None
