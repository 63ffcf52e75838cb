"""Convex models: working sets where they apply, and the method of multipliers otherwise."""

from collections.abc import Iterator
from dataclasses import replace

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel_backends.native.multipliers.method import Multipliers
from gsmodel_backends.native.multipliers.splitting import Splitting
from gsmodel_backends.native.smooth.descent import regression_duals
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet


class ConvexSolve:
    def __init__(self, form: CanonicalForm, settings: Settings, tol: float) -> None:
        self._form, self._settings, self._tol = form, settings, tol
        self.verdict: Status | None = None

    def steps(self) -> Iterator[Step]:
        form, settings, tol = self._form, self._settings, self._tol
        starts = [x for x in (settings.initial, settings.warm) if x is not None]
        start: Array | None = (
            min(starts, key=form.merit) if len(starts) > 1 else next(iter(starts), None)
        )
        model = Regression.of(form)
        if model and WorkingSet.accepts(model):
            for step in WorkingSet(model, settings, reuse=start is not None).steps(start, tol):
                start = step.x
                yield (
                    replace(step, duals=regression_duals(model, start))
                    if step.residual <= tol
                    else step
                )
        # Reached if the working set was too slow: Newton's method minds conditioning much less.
        method = Multipliers(Splitting(form, form.objective.penalties), settings)
        yield from method.steps(start, tol)
        self.verdict = method.verdict
