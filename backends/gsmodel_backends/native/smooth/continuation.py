"""Convex models solved as a sequence of regressions with changing weights on their penalties."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals, Settings, Step
from gsmodel.canonical import Ball, CanonicalForm, LevelConstraint, LossTerm, Terms
from gsmodel.canonical.tangent import Weights, tangent_model
from gsmodel.losses import Squared
from gsmodel_backends.native.smooth.duals import regression_duals
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet

# Each weight is at least this fraction of the last, so that its answer is a good start.
_FALL = 0.2
# Up to this many stored entries, and this shorter side, Newton systems on all of it are cheap.
_SMALL, _SHORT = 2e6, 600


def _is_short(ball: Ball) -> bool:
    return ball.arg.map.explicit and min(ball.arg.map.shape) <= _SHORT


def _last(steps: Iterator[Step], settings: Settings) -> Step | None:
    step = None
    for step in steps:  # noqa: B007
        if settings.out_of_time:
            break
    return step


def eased_start(model: Regression, settings: Settings) -> Array | None:
    """A start from heavier penalties. Without working sets, this is what keeps iterates sparse."""
    method = WorkingSet(model, settings)
    start, factor = None, _FALL * min(method.critical_weight(), 1e8)
    while factor > 2 and not settings.out_of_time:
        method.reweight(model.times(factor))
        step = _last(method.steps(start, 1e-2, eager=True), settings)
        start, factor = step.x if step else start, _FALL * factor
    return start


class Pareto:
    """min penalty(x) with ‖A·x − b‖ ≤ σ, by finding the weight μ at which the regression
    ½‖A·x − b‖² + μ·penalty(x) leaves that residual (van den Berg and Friedlander, 2008).

    One working set serves every μ, and every tangent of a nonconvex penalty.
    """

    def __init__(self, form: CanonicalForm, level: LevelConstraint, ball: Ball) -> None:
        self._form, self._level, self._ball = form, level, ball
        objective = Terms((LossTerm(0.5, Squared(), ball.arg),), form.objective.penalties)
        bounds = tuple(c for c in form.constraints if c is not level)
        self._regression = replace(form, objective=objective, constraints=bounds)
        self._method: WorkingSet | None = None
        self._pattern = b""
        #: The squared residual's slope in μ² when last seen, as a multiple of its least.
        self._steepness = 2.0

    @classmethod
    def of(cls, form: CanonicalForm) -> "Pareto | None":
        """For a model of this shape that is too large for Newton systems to be cheap."""
        objective, general = form.objective, form.general_constraints
        if objective.losses or objective.linear is not None or len(general) != 1:
            return None
        if not all(term.direct for term in objective.penalties):
            return None
        level = general[0]
        if not isinstance(level, LevelConstraint) or not (ball := level.ball):
            return None
        # Working sets take many more steps under any penalty but one on Euclidean norms.
        plain = [term.p for term in objective.penalties] == [2]
        small = _is_short(ball) and ball.arg.map.stored <= _SMALL * (1 if plain else 10)
        return cls(form, level, ball) if ball.order == 2 and ball.radius > 0 and not small else None

    def _weighted(self, weights: Weights, settings: Settings) -> WorkingSet | None:
        """Working sets for μ = 1: the last ones, if the same groups are free and excluded."""
        form = tangent_model(self._regression, weights)
        terms = tuple(
            term if term.weights.all() else term.take(np.flatnonzero(term.weights))
            for term in form.objective.penalties
            if term.weights.any()
        )
        pattern = b"".join(np.packbits([w > 0, w < np.inf]).tobytes() for w in weights)
        if pattern != self._pattern:
            model = Regression.of(form.with_penalties(terms))
            self._method, self._pattern = None, pattern
            if terms and model and WorkingSet.accepts(model):
                self._method = WorkingSet(model, settings, reuse=settings.warm is not None)
        elif self._method:
            self._method.reweight(self._method.model.with_penalties(terms))
        return self._method

    def solve(
        self, weights: Weights, settings: Settings, start: Array | None, tol: float
    ) -> Step | None:
        """With these weights on the norms. None where another method must take over."""
        step = _last(self.steps(settings, tol, start, weights), settings)
        if step and (step.residual <= tol or settings.out_of_time):
            return step
        self._method = None  # like weights would fail alike
        return None

    def steps(
        self, settings: Settings, tol: float, x: Array | None = None, weights: Weights | None = None
    ) -> Iterator[Step]:
        """Ends early, for another method to take over, if the residual will not come down."""
        weights = weights or [term.weights for term in self._form.objective.penalties]
        if not (method := self._weighted(weights, settings)):
            return
        model, bound = method.model, self._ball.radius**2
        X, empty = method.begin(None)
        if np.vdot(empty, empty) <= bound:
            x = model.design.unknowns(X)
            yield Step(x, 0.0, duals=self._duals(model, x, np.inf))
            return

        def measured(x: Array | None) -> tuple[float, float, float, float]:
            """The squared residual, the penalty, the μ that balances them along x, and the least
            slope that the squared residual can have in μ²."""
            X, R = method.begin(x)
            penalty, fitted = model.regulariser.value(model.design.unknowns(X)), empty - R
            square, length = float(np.vdot(R, R)), float(np.linalg.norm(fitted))
            if not (penalty > 0 and length > 0):
                return square, 0.0, 0.0, 0.0
            return square, penalty, float(np.vdot(R, fitted)) / penalty, (penalty / length) ** 2

        square, penalty, weight, least = measured(x)
        balanced = weight * penalty > 0.01 * abs(bound - square)
        if not balanced and penalty and square < bound:  # a fit that nothing has shrunk yet
            weight = ((bound - square) / least / self._steepness) ** 0.5
        elif not balanced:
            x, weight, penalty = None, _FALL * method.critical_weight(), 0.0
        accuracy, last, misses, spent = 1e-2 if x is None else min(0.3 * tol, 1e-2), None, 0, 0.0
        while 0 < weight < np.inf and misses < 12:
            method.reweight(model.times(weight))
            # The regression's gap is relative to its objective, of which the penalty may be little.
            share = weight * penalty / (square / 2 + weight * penalty) or 1.0
            if not (step := _last(method.steps(x, accuracy * share, eager=True), settings)):
                return
            x, (square, penalty, _, least) = step.x, measured(step.x)
            if not (cost := weight * penalty) or not least:
                weight, misses = _FALL * weight, misses + 1
                continue
            # By weak duality, a feasible x is within this share of the least penalty.
            gap, room = float(step.residual) * (square / 2 / cost + 1), (bound - square) / 2 / cost
            residual = gap + room if room >= 0 else max(-room, 2 * tol)
            done = residual <= tol
            yield Step(x, residual, duals=self._duals(model, x, weight) if done else None)
            spent += method.effort * _is_short(self._ball)
            if done or room < -1e6 or gap > 100 * max(accuracy, tol) or spent > 1:
                return
            # While the groups keep their directions, the squared residual is linear in μ².
            if last and abs(np.log(weight / last[0])) > 3 * accuracy:
                self._steepness = max((square - last[1]) / (weight**2 - last[0] ** 2) / least, 1.0)
            slope = min(self._steepness * least * weight**2, square)
            aim = bound - min(0.8 * tol * cost, 0.02 * bound)
            change = min(max((aim - square) / slope, _FALL**2 - 1), 8)
            last, misses = (weight, square), misses + (abs(change) < 0.2 or change == 8)
            weight *= (1 + change) ** 0.5
            finest = 0.1 * tol * 0.5 ** max(misses - 4, 0)
            accuracy = min(max(0.01 * change**2, finest), accuracy)

    def _duals(self, model: Regression, x: Array, weight: float) -> Duals:
        bounds = iter(regression_duals(model.times(weight if weight < np.inf else 1.0), x))
        own = self._ball.radius / self._ball.slope
        found = [own if c is self._level else next(bounds) for c in self._form.constraints]
        return [None if dual is None else dual / weight for dual in found]
