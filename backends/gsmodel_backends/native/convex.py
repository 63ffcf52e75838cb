"""Convex models: working sets where they apply, and the method of multipliers otherwise."""

from collections.abc import Iterator
from dataclasses import replace

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel.split import Split
from gsmodel_backends.native.multipliers.method import Multipliers
from gsmodel_backends.native.smooth.continuation import Pareto, eased_start
from gsmodel_backends.native.smooth.duals import regression_duals
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet


class ConvexSolve:
    def __init__(self, form: CanonicalForm, settings: Settings, tol: float) -> None:
        self._form, self._settings, self._tol = form, settings, tol
        self.verdict: Status | None = None
        #: The duality gap of the last step, if that is what its residual is.
        self.gap: float | None = None

    def steps(self) -> Iterator[Step]:
        """Steps up to the first that meets the tolerance, which is the last one asked for."""
        given = [x for x in (self._settings.initial, self._settings.warm) if x is not None]
        start = min(given, key=self._form.merit) if len(given) > 1 else next(iter(given), None)
        latest = start
        for step in self._first_order(start):
            latest, self.gap = step.x, step.residual
            yield step
        self.gap = None
        # Newton's method costs more for each step, but minds conditioning much less.
        method = Multipliers(Split(self._form), self._settings)
        yield from method.steps(latest, self._tol)
        self.verdict = method.verdict

    def _first_order(self, start: Array | None) -> Iterator[Step]:
        settings, tol = self._settings, self._tol
        model = Regression.of(self._form)
        if model and WorkingSet.accepts(model):
            reuse = start is not None
            if start is None and not model.design.factor.gatherable:
                start = eased_start(model, settings)
            for step in WorkingSet(model, settings, reuse).steps(start, tol):
                done = step.residual <= tol
                yield replace(step, duals=regression_duals(model, step.x)) if done else step
        elif pareto := Pareto.of(self._form):
            yield from pareto.steps(settings, tol, start)
