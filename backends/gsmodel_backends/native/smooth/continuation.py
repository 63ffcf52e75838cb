"""Convex models solved as a sequence of regressions with falling weights on their penalties."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Step
from gsmodel.canonical import Ball, CanonicalForm, LevelConstraint, LossTerm, Terms
from gsmodel.canonical.tangent import tangent_model
from gsmodel.losses import Squared
from gsmodel_backends.native.candidate import best_step
from gsmodel_backends.native.smooth.duals import regression_duals
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet

# Each weight is at least this fraction of the last, so that its answer is a good start.
_FALL = 0.2


def _weighted(form: CanonicalForm, factor: float) -> Regression:
    model = Regression.of(
        tangent_model(form, [factor * t.weights for t in form.objective.penalties])
    )
    assert model
    return model


def _solved(model: Regression, settings: Settings, start: Array | None, tol: float) -> Step | None:
    method = WorkingSet(model, settings, reuse=model.design.factor.gatherable)
    return best_step(method.steps(start, tol, eager=True), settings)


def eased_start(model: Regression, settings: Settings) -> Array | None:
    """A start from heavier penalties. Without working sets, this is what keeps iterates sparse."""
    start, factor = None, _FALL * min(WorkingSet(model, settings).pressure_at_zero(), 1e8)
    while factor > 2 and not settings.out_of_time:
        step = _solved(_weighted(model.form, factor), settings, start, 1e-2)
        start, factor = step.x if step else start, _FALL * factor
    return start


class Pareto:
    """min penalty(x) with ‖A·x − b‖ ≤ σ, by finding the weight μ at which the regression
    ½‖A·x − b‖² + μ·penalty(x) leaves that residual (van den Berg and Friedlander, 2008)."""

    def __init__(self, form: CanonicalForm, level: LevelConstraint, ball: Ball) -> None:
        self._form, self._level, self._ball = form, level, ball
        objective = Terms((LossTerm(0.5, Squared(), ball.arg),), form.objective.penalties)
        bounds = tuple(c for c in form.constraints if c is not level)
        self._regression = replace(form, objective=objective, constraints=bounds)

    @classmethod
    def of(cls, form: CanonicalForm) -> "Pareto | None":
        """For a model of this shape that is too large for Newton systems to be cheap."""
        objective, general = form.objective, form.general_constraints
        if (
            objective.losses
            or objective.linear is not None
            or not objective.penalties
            or len(general) != 1
        ):
            return None
        level = general[0]
        if not isinstance(level, LevelConstraint) or not (ball := level.ball):
            return None
        linear = ball.arg.map
        if ball.order != 2 or ball.radius <= 0 or (linear.explicit and min(linear.shape) <= 600):
            return None
        found = cls(form, level, ball)
        model = Regression.of(found._regression)
        return found if model and WorkingSet.accepts(model) else None

    def steps(self, settings: Settings, tol: float) -> Iterator[Step]:
        """Ends early, for another method to take over, if the residual will not come down."""
        radius = self._ball.radius
        weight = _FALL * WorkingSet(_weighted(self._regression, 1.0), settings).pressure_at_zero()
        x, accuracy, slope, last, misses = None, 1e-2, 1.0, None, 0
        while 0 < weight < np.inf and misses < 12:
            model = _weighted(self._regression, weight)
            if not (step := _solved(model, settings, x, accuracy)):
                return
            x, size = step.x, float(np.linalg.norm(self._ball.arg(step.x)))
            penalty = self._regression.objective.penalties
            cost = weight * sum(term.value(x) for term in penalty)
            if size == 0 or (cost == 0 and size <= radius):
                yield Step(x, 0.0 if cost == 0 else np.inf, duals=self._duals(model, x, np.inf))
                return
            # By weak duality, a feasible x is within this much of the least μ·penalty.
            excess = step.residual * (size**2 / 2 + cost) + (radius**2 - size**2) / 2
            residual = excess / cost if size <= radius else max(size / radius - 1, 2 * tol)
            yield Step(
                x, residual, duals=self._duals(model, x, weight) if residual <= tol else None
            )
            aim = radius * (1 - min(0.4 * tol * cost / radius**2, 0.01))
            error = np.log(aim / size)
            if last and abs(np.log(weight / last[0])) > 100 * accuracy:
                slope = np.log(size / last[1]) / np.log(weight / last[0])
                if slope < 1e-3 and error < 0 and weight < last[0]:
                    return
            last, misses = (weight, size), misses + (abs(error) < 0.1)
            weight *= float(np.exp(np.clip(error / np.clip(slope, 0.02, 1), np.log(_FALL), 1)))
            accuracy = float(
                np.clip(0.01 * error**2, 0.1 * tol * 0.5 ** max(misses - 4, 0), accuracy)
            )

    def _duals(self, model: Regression, x: Array, weight: float) -> list[Array | float | None]:
        bounds = iter(regression_duals(model, x))
        own = self._ball.radius / weight / self._ball.slope
        found = [own if c is self._level else next(bounds) for c in self._form.constraints]
        return [dual / weight if isinstance(dual, np.ndarray) else dual for dual in found]
