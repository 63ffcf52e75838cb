"""Damped Newton steps on the support of a regression, where its penalties are smooth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array
from gsmodel.linear.algebra import Apply, conjugate_gradients
from gsmodel.linear.cholesky import Cholesky
from gsmodel_backends.native.smooth.expansion import Expansion
from gsmodel_backends.native.smooth.regression import Patch, Regression
from gsmodel_backends.native.support import Support


class Point(NamedTuple):
    u: Array
    residual: Array
    value: float


class SupportNewton:
    def __init__(self, model: Regression, support: Support, floor: float) -> None:
        """`floor` is the size of the loss's slope that counts as zero."""
        self._model, self._support, self._floor = model, support, floor
        self._regulariser = Patch(model, support.groups).regulariser
        self._tasks = model.design.tasks
        #: The Newton steps taken.
        self.steps = 0
        self._squares = support.squares.repeat(self._tasks)

    def _times(self, u: Array) -> Array:
        return self._support.map.matvec(u.reshape(-1, self._tasks))

    def _back(self, rows: Array) -> Array:
        return self._support.map.rmatvec(rows).reshape(-1)

    def _evaluate(self, u: Array) -> Point:
        R = self._times(u) + self._model.design.offset
        return Point(u, R, self._model.loss.value(R) + self._regulariser.value(u))

    def _direction(
        self,
        local: Expansion,
        moving: Array,
        curvature: Array | None,
        bend: Apply,
        gradient: Array,
        damping: float,
        tol: float,
    ) -> Array:
        support, tasks = self._support, self._tasks
        gram = support.gram if curvature is None else support.weighted_gram(curvature.mean(axis=1))
        exact = curvature is None or (tasks == 1 and not self._model.loss.coupled)

        def hessian(v: Array) -> Array:
            if gram is not None and exact:
                product = (gram @ v.reshape(-1, tasks)).reshape(-1)
            else:
                product = self._back(bend(self._times(v)))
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
            factor = Cholesky(matrix, 1e-13 if support.dof > 0 else 1e-9)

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
        return np.clip(new, self._regulariser.lower, self._regulariser.upper)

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
        point, error = self._evaluate(u), np.inf
        damping = 0.0 if self._support.dof > 0 else 0.1
        for _ in range(steps + 20):  # groups leaving use up none of the steps
            u, R, value = point
            slope, curvature = loss.slope(R), loss.curvature(R)
            pull = self._back(slope)
            leaving = self._leaving(u, pull, 1.0 if curvature is None else float(curvature.mean()))
            # A least-squares start has the wrong scale for another loss, so it is fitted first.
            fitted = curvature is None or self.steps > 1
            if fitted and leaving.any() and (trial := self._evaluate(u * ~leaving)).value < value:
                point, error = trial, np.inf
                continue
            if error < np.inf and self._has_shrunk(u):
                return u, R, np.inf
            local = Expansion(bounds, u)
            gradient = pull + local.gradient
            blocked = np.where(gradient > 0, u <= bounds.lower, u >= bounds.upper)
            moving = ~local.pinned & ~blocked
            gradient *= moving
            last, error = error, self._stationarity(gradient, local.gradient * moving, slope)
            if curvature is not None and not local.gradient.any():
                # A loss such as the logistic may only tend to zero; this bounds what is left of it.
                error = min(error, loss.value(R) / value) if value else 0.0
            if error <= tol or steps == 0 or out_of_time():
                break
            steps, self.steps = steps - 1, self.steps + 1
            accuracy = min(0.1, max(error, 0.1 * tol / error))
            bend = loss.hessian(R, curvature)
            step = self._direction(local, moving, curvature, bend, gradient, damping, accuracy)
            # Near the end the decrease is below rounding, and the gradient must show it instead.
            point, length = self._backtrack(point, step, 1e-13 * (error < 0.5 * last))
            if length == 0 and damping == 1:
                break
            if length == 1:
                damping = damping / 10 if damping > 1e-4 else 0.0
            else:
                damping = min(1.0, 4 * damping + 0.02) if length else 1.0
        return point.u, point.residual, error

    def _stationarity(self, gradient: Array, of_penalties: Array, slope: Array) -> float:
        """The gradient's size, relative to the forces that cancel in it."""
        root, of_loss = np.sqrt(self._squares), float(norm(slope))
        forces = float(norm(of_penalties / root)) or of_loss
        return float(norm(gradient / root)) / max(forces, 1e-3 * of_loss, self._floor)

    def _backtrack(self, point: Point, step: Array, slack: float) -> tuple[Point, float]:
        """A lower point along the step, and the length taken; 0 if there is none."""
        for length in 0.3 ** np.arange(12):
            trial = self._evaluate(self._projected(point.u, point.u + length * step))
            if trial.value < point.value * (1 + slack):
                return trial, length
        return point, 0.0
