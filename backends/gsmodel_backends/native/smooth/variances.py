"""The step of a convex regression by Newton's method, which nearly parallel columns do not slow.

A norm is the least of some quadratics: w‖X‖ = min over s ≥ 0 of ‖X‖²/(2s) + w²s/2. With the
variances s fixed, the model is a ridge regression for each task. Its least value is a smooth convex
function of s, whose Hessian has the order of the working set however many tasks there are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.optimize import nnls

from gsmodel.arrays import Array
from gsmodel.linear.algebra import solve_each
from gsmodel.linear.cholesky import Cholesky
from gsmodel_backends.native.quadratics import minimise_quadratics
from gsmodel_backends.native.smooth.regression import Patch, Regression

_MAX_STEPS = 60


class Point(NamedTuple):
    variances: Array
    #: The ridge regression's solution, as (Gram matrices, tasks of each, columns).
    X: Array
    value: float


def _weighted_grams(columns: Array, basis: Array, curvature: Array | None) -> Array:
    """One Gram matrix for all tasks or one for each, with the free columns eliminated."""
    if curvature is None:
        columns = columns - basis @ (basis.T @ columns) if basis.size else columns
        return (columns.T @ columns)[None]
    roots = np.sqrt(curvature.T)[:, :, None]
    weighted = roots * columns
    if basis.size:
        spans = np.linalg.qr(roots * basis)[0]
        weighted -= spans @ (spans.swapaxes(1, 2) @ weighted)
    return weighted.swapaxes(1, 2) @ weighted


class VarianceNewton:
    """Minimises a quadratic model plus Euclidean norms, perhaps with signs and an ℓ1 norm."""

    def __init__(
        self,
        model: Regression,
        patch: Patch,
        columns: Array,
        basis: Array,
        curvature: Array | None,
    ) -> None:
        assert model.norm_weights is not None
        self._groups, self._weights = patch.segments, model.norm_weights[patch.groups]
        self._grams = _weighted_grams(columns, basis, curvature)
        #: The bounds and the ℓ1 weights, if there are any.
        self._kinks: tuple[Array, Array, Array | None] | None = None
        if model.group_weights is None:
            whole, at = model.regulariser, patch.unknowns
            lower, upper, sizes = (
                self._by_task(v[at]) for v in (whole.lower, whole.upper, model.entry_weights)
            )
            # An infinite weight holds its entry at zero, as bounds do.
            lower, upper, sizes = (np.where(np.isinf(sizes), 0, v) for v in (lower, upper, sizes))
            self._kinks = lower, upper, sizes if sizes.any() else None
        self._pulls = np.zeros(0)
        # A smaller one would round away, and leave dependent columns singular.
        self._least_ridge = 1e-15 * self._grams.diagonal(axis1=1, axis2=2).max(axis=0)

    def _by_task(self, X: Array) -> Array:
        size = self._groups.total
        return np.ascontiguousarray(X.reshape(size, -1).T).reshape(len(self._grams), -1, size)

    def _squares(self, X: Array) -> Array:
        return self._groups.sum(np.einsum("ntk,ntk->k", X, X))

    def _systems(self, variances: Array) -> tuple[Array, Array]:
        """The columns whose variance is positive, and their ridge regression's matrices."""
        spread = self._groups.spread(variances)
        on = spread.nonzero()[0]
        ridge = np.maximum(1 / spread[on], self._least_ridge[on])
        return on, self._grams[:, on[:, None], on] + np.diag(ridge)

    def _evaluate(self, variances: Array, near: Array) -> Point:
        on, systems = self._systems(variances)
        X, pulls, cost = np.zeros_like(near), self._pulls[..., on], self._weights**2 @ variances
        if self._kinks is None:
            X[..., on] = solve_each(systems, pulls.swapaxes(1, 2)).swapaxes(1, 2)
        elif len(on):
            lower, upper, sizes = (None if v is None else v[..., on] for v in self._kinks)
            assert lower is not None and upper is not None
            X[..., on] = minimise_quadratics(systems, pulls, near[..., on], (lower, upper), sizes)
            cost += 0.0 if sizes is None else np.vdot(sizes, np.abs(X[..., on]))
        return Point(variances, X, 0.5 * float(cost - np.vdot(self._pulls, X)))

    def _forces(self, point: Point) -> Array:
        """What the loss's pull leaves for the Euclidean norms to resist: X/s, where s > 0."""
        forces = self._pulls - point.X @ self._grams
        if self._kinks is None:
            return forces
        lower, upper, sizes = self._kinks
        if sizes is not None:
            forces -= np.clip(forces, -sizes, sizes)
        return np.clip(forces, lower, upper)

    def _hessian(self, point: Point, forces: Array, moving: Array) -> Array:
        segments, at = self._groups.take(moving)
        grams, forces = self._grams[:, at[:, None], at], forces[..., at]
        spread = segments.spread(point.variances[moving])
        if self._kinks is None:
            on, systems = self._systems(point.variances)
            coupling = self._grams[:, on[:, None], at]
            rest = grams - coupling.swapaxes(1, 2) @ solve_each(systems, coupling)
            entries = np.einsum("nij,nij->ij", rest, forces.swapaxes(1, 2) @ forces)
        else:
            entries = _hessian_by_task(grams, forces, spread)
        return segments.sum(segments.sum(entries).T)

    def __call__(
        self, X: Array, G: Array, target: float, stop: Callable[[], bool]
    ) -> tuple[Array, float]:
        """From X, where the loss has gradient G: the step, and the relative error at X."""
        weights, start = self._weights, self._by_task(X)
        self._pulls = start @ self._grams - self._by_task(G)
        point, error = self._evaluate(np.sqrt(self._squares(start)) / weights, start), np.inf
        first = 0.0
        for _ in range(_MAX_STEPS):
            variances, forces = point.variances, self._forces(point)
            ratios = np.sqrt(self._squares(forces)) / weights
            moving = ((variances > 0) | (ratios > 1)).nonzero()[0]
            last, error = error, float(np.abs(ratios[moving] - 1).max(initial=0.0))
            first = first or error
            if error <= target or last / 2 < error < 1e-11 or stop():
                break
            gradient = 0.5 * weights**2 * (1 - ratios**2)
            # A force falls like 1/s, so Newton's step from far below is stretched to match.
            high = np.maximum(ratios[moving], 1.0)
            shrink = np.sqrt((high + 1) / 2) / high
            hessian = self._hessian(point, forces, moving) * shrink * shrink[:, None]
            step = np.zeros(len(weights))
            step[moving] = _bounded_step(hessian, gradient[moving], variances[moving])
            near = forces * self._groups.spread(1.0 * (variances == 0)) + point.X
            if not (found := self._backtrack(point, step, float(gradient @ step), near)):
                break
            point = found
        return point.X.reshape(-1, self._groups.total).T - X, first

    def _backtrack(self, point: Point, step: Array, slope: float, near: Array) -> Point | None:
        length = 1.0
        while length > 1e-8:
            trial = self._evaluate(np.maximum(point.variances + length * step, 0.0), near)
            excess = trial.value - point.value - 1e-14 * abs(point.value)
            if excess <= 1e-4 * length * slope:
                return trial
            length *= 0.4
        return None


def _hessian_by_task(grams: Array, forces: Array, variances: Array) -> Array:
    """Σ_t F_t·R_t·F_t, where F_t holds a task's forces and R_t is what its nonzero entries leave
    of the Gram matrix. Each task takes only the columns on which it has a force."""
    size, which = len(variances), np.arange(len(grams)).repeat(forces.shape[1])
    forces, total = forces.reshape(-1, size), np.zeros(size * size)
    counts = np.count_nonzero(forces, axis=1)
    batches = 1 + int(np.square(counts).sum()) // 50_000
    for rows in np.array_split(np.argsort(counts), min(batches, len(counts))):
        at = np.argsort(forces[rows] == 0, axis=1, kind="stable")[:, : counts[rows[-1]]]
        own = forces[rows[:, None], at]
        cells = at[:, :, None] * size + at[:, None, :]
        local = grams.take(cells + which[rows, None, None] * size**2)
        systems = local * (variances[at] * (own != 0))[:, None, :] + np.eye(at.shape[1])
        rest = solve_each(systems, local * own[:, None, :]) * own[:, :, None]
        total += np.bincount(cells.reshape(-1), rest.reshape(-1), size * size)
    return total.reshape(size, size)


def _bounded_step(hessian: Array, gradient: Array, variances: Array) -> Array:
    """The minimiser of the quadratic model that keeps the variances at or above zero."""
    # A group with no force on it has no curvature either, and goes to zero.
    scales = np.sqrt(np.maximum(hessian.diagonal(), 0.0))
    flat = scales**2 * variances <= 1e-12 * gradient
    scales = np.where(flat | (scales == 0), 1.0, scales)
    scaled = hessian / scales / scales[:, None] * ~flat * ~flat[:, None]
    scaled.flat[:: len(scaled) + 1] = 1 + 1e-11
    upper = Cholesky(scaled).lower.T
    target = upper @ (scales * variances) - dtrsv(upper, gradient / scales, trans=1)
    try:
        solved = nnls(upper, target, maxiter=50 * len(target))[0]
    except RuntimeError:
        solved = np.maximum(scales * variances - gradient / scales / len(target), 0.0)
    return np.where(flat, 0.0, solved / scales) - variances
