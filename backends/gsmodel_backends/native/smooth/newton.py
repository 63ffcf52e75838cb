"""Damped Newton steps on the support of a regression, where its penalties are smooth."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array
from gsmodel.canonical import PenaltyTerm, Regulariser
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel_backends.native.cholesky import Cholesky
from gsmodel_backends.native.jacobian import Jacobian, RankOnes
from gsmodel_backends.native.smooth.regression import Patch, Regression
from gsmodel_backends.native.support import Support


def is_smooth_off_zero(term: PenaltyTerm) -> bool:
    return term.p == 2 or (term.p < np.inf and not term.arg.complex)


class Expansion:
    """The penalties to second order at u. Entries on a kink at zero are `pinned`."""

    def __init__(self, regulariser: Regulariser, u: Array) -> None:
        size = len(u)
        self.gradient, self.pinned = np.zeros(size), np.zeros(size, dtype=bool)
        #: The diagonal of the reweighted least-squares majoriser, and its part that is not exact.
        self.majoriser, self.surplus = np.zeros(size), np.zeros(size)
        diagonal, levels = np.zeros(size), []
        for term in regulariser.terms:
            at, segments, p = term.arg.unknowns, term.row_segments, term.p
            assert at is not None
            values = u[at]
            norms = segments.norms(values, p)
            zero = norms <= 1e-140
            norms = np.where(zero, 1.0, norms)
            weights = np.where(zero, 0.0, term.weights)
            slopes = weights * term.phi.derivative(norms)
            direction, across = values / segments.spread(norms), segments.spread(slopes / norms)
            if p != 2:
                ratios = np.abs(direction)
                direction = np.sign(values) * ratios ** (p - 1)
                across = across * np.maximum(ratios, 1e-10) ** (p - 2)
            self.gradient[at] += segments.spread(slopes) * direction
            self.pinned[at] |= (values == 0) if p == 1 else segments.spread(zero)
            self.majoriser[at] += max(p - 1, 1) * across
            if p == 1 or segments.width == 1:
                self.surplus[at] += across
            diagonal[at] += (p - 1) * across
            bend = weights * term.phi.second_derivative(norms) - (p - 1) * slopes / norms
            levels.append(RankOnes(at, direction, segments, bend))
        self.hessian = Jacobian(diagonal, tuple(levels))


class SupportNewton:
    def __init__(self, model: Regression, support: Support, floor: float) -> None:
        """`floor` is the size of the loss's slope that counts as zero."""
        self._model, self._support, self._floor = model, support, floor
        self._regulariser = Patch(model, support.units).regulariser
        self._tasks = model.design.tasks
        #: The Newton steps taken.
        self.steps = 0
        self._squares = support.squares.repeat(self._tasks)

    def _times(self, u: Array) -> Array:
        return self._support.map.matvec(u.reshape(-1, self._tasks))

    def _back(self, rows: Array) -> Array:
        return self._support.map.rmatvec(rows).reshape(-1)

    def _evaluate(self, u: Array) -> tuple[Array, float]:
        R = self._times(u) + self._model.design.offset
        return R, self._model.loss.value(R) + self._regulariser.value(u)

    def _direction(
        self,
        local: Expansion,
        moving: Array,
        curvature: Array | None,
        gradient: Array,
        damping: float,
        tol: float,
    ) -> Array:
        support, tasks = self._support, self._tasks
        gram = support.gram if curvature is None else support.weighted_gram(curvature.mean(axis=1))

        def hessian(v: Array) -> Array:
            if gram is not None and (curvature is None or tasks == 1):
                product = (gram @ v.reshape(-1, tasks)).reshape(-1)
            else:
                product = self._back(self._times(v) * (1.0 if curvature is None else curvature))
            return moving * (
                product + (1 - damping) * (local.hessian @ v) + damping * local.majoriser * v
            )

        extra = (local.majoriser - (1 - max(damping, 1e-6)) * local.surplus) * moving
        if gram is None:
            diagonal = self._squares * (1.0 if curvature is None else curvature.mean()) + extra

            def precondition(v: Array) -> Array:
                return v / diagonal
        else:
            rows = np.flatnonzero(moving.reshape(-1, tasks).any(axis=1))
            matrix = gram.copy() if len(rows) == len(gram) else gram[np.ix_(rows, rows)]
            matrix.flat[:: len(rows) + 1] += extra.reshape(-1, tasks).mean(axis=1)[rows]
            factor = Cholesky(matrix, 1e-13 if support.spare > 0 else 1e-9)

            def precondition(v: Array) -> Array:
                solved = np.zeros((len(gram), tasks))
                solved[rows] = factor.solve(v.reshape(-1, tasks)[rows])
                return solved.reshape(-1) * moving

        step = conjugate_gradients(
            hessian,
            -gradient,
            tol=tol,
            max_iter=25 if gram is not None else 100,
            precondition=precondition,
        )
        return step if step.any() else precondition(-gradient)

    def _projected(self, old: Array, new: Array) -> Array:
        """`new` within the bounds, with zero for whatever passed through zero on the way."""
        for term in self._regulariser.terms:
            at, segments = term.arg.unknowns, term.row_segments
            assert at is not None
            overlap = old[at] * new[at]
            crossed = overlap < 0 if term.p == 1 else segments.spread(segments.sum(overlap) < 0)
            if term.phi.flat_from < np.inf:  # a group that is large at both ends has just turned
                ends = np.minimum(segments.norms(old[at], term.p), segments.norms(new[at], term.p))
                crossed &= segments.spread(ends <= term.phi.flat_from)
            new[at[crossed]] = 0.0
        return (
            np.clip(new, self._regulariser.lower, self._regulariser.upper)
            if self._model.bounded
            else new
        )

    def _leaving(self, u: Array, slope: Array, level: float) -> Array:
        """The entries of groups that cost more than the loss would rise without them."""
        leaving = np.zeros(len(u), dtype=bool)
        rise = u * (0.5 * level * self._squares * u - slope)
        for term in self._regulariser.terms:
            at, segments = term.arg.unknowns, term.row_segments
            norms = segments.norms(u[at], term.p)
            saved = np.where(norms > 0, term.weights, 0.0) * term.phi.value(norms)
            leaving[at] |= segments.spread(segments.sum(rise[at]) < saved)
        return leaving & (u != 0)

    def _has_shrunk(self, u: Array) -> bool:
        alive = self._support.segments.sum(np.abs(u).reshape(-1, self._tasks).sum(axis=1)) > 0
        return len(u) > 100 and self._support.gram is not None and bool(alive.mean() < 0.75)

    def minimise(
        self, u: Array, tol: float, steps: int, out_of_time: Callable[[], bool]
    ) -> tuple[Array, Array, float]:
        """The point, its residual matrix, and its relative stationarity on the support.

        Returns early, with inf, once so much has left that a narrower support is quicker.
        """
        loss, bounds = self._model.loss, self._regulariser
        R, value = self._evaluate(u)
        damping, error, root = (
            (0.0 if self._support.spare > 0 else 0.1),
            np.inf,
            np.sqrt(self._squares),
        )
        for _ in range(steps + 20):  # groups leaving use up none of the steps
            slope, curvature = loss.slope(R), loss.curvature(R)
            pull = self._back(slope)
            leaving = self._leaving(u, pull, 1.0 if curvature is None else float(curvature.mean()))
            if leaving.any():
                trial = np.where(leaving, 0.0, u)
                trial_R, trial_value = self._evaluate(trial)
                if trial_value < value:
                    u, R, value, error = trial, trial_R, trial_value, np.inf
                    continue
            if error < np.inf and self._has_shrunk(u):
                return u, R, np.inf
            local = Expansion(bounds, u)
            gradient = pull + local.gradient
            moving = (
                ~local.pinned
                & ~((u <= bounds.lower) & (gradient > 0))
                & ~((u >= bounds.upper) & (gradient < 0))
            )
            gradient *= moving
            forces = float(norm(local.gradient * moving / root)) or float(norm(slope))
            last, error = (
                error,
                float(norm(gradient / root)) / max(forces, 1e-3 * float(norm(slope)), self._floor),
            )
            if curvature is not None and not local.gradient.any():
                # A loss such as the logistic may only tend to zero; this bounds what is left of it.
                error = min(error, loss.value(R) / value) if value else 0.0
            if error <= tol or steps == 0 or out_of_time():
                break
            steps, self.steps = steps - 1, self.steps + 1
            step = self._direction(
                local, moving, curvature, gradient, damping, min(0.1, max(error, 0.1 * tol / error))
            )
            for length in 0.3 ** np.arange(12):
                trial = self._projected(u, u + length * step)
                trial_R, trial_value = self._evaluate(trial)
                # Near the end the decrease is below rounding, and the gradient must show it.
                if trial_value < value or (
                    trial_value <= value * (1 + 1e-13) and error < 0.5 * last
                ):
                    u, R, value = trial, trial_R, trial_value
                    damping = (
                        damping / 10 * (damping > 1e-4)
                        if length == 1
                        else min(1.0, 4 * damping + 0.02)
                    )
                    break
            else:
                if damping == 1:
                    break
                damping = 1.0
        return u, R, error
