"""Starts that treat a wide least-squares problem as inference under a group-sparse prior.

Each returns a strength for every unit, positive where it takes the unit to be active.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import dense
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel_backends.native.cholesky import Cholesky
from gsmodel_backends.native.design import Design, fill_zeros

Stop = Callable[[], bool]


class Normalised:
    """The design as A·X ≈ B: free columns projected out, units of equal size, and B of size one."""

    def __init__(self, design: Design, project: bool = True) -> None:
        self.design, self.units = design, design.unit_entries
        self.live = ~design.barred & ~(design.free & project)
        free = design.units.take(np.flatnonzero(design.free & project))[1]
        self._basis = np.linalg.qr(dense(design.columns(free)))[0] if len(free) else None
        self.height = design.height - len(free)
        self.width = int(design.units.sizes[self.live].sum())
        self.scales = design.units.spread(self.live / np.sqrt(design.unit_squares))
        target = -self._projected(design.offset)
        self.size = float(np.sqrt(np.mean(target**2))) or 1.0
        self.target = target / self.size
        cells = design.height * design.width
        self.is_dense = design.factor.gatherable and (
            cells <= 4e6 or (4 * design.factor.stored >= cells and design.height <= 4000)
        )

    def _projected(self, R: Array) -> Array:
        return R if self._basis is None else R - self._basis @ (self._basis.T @ R)

    @cached_property
    def matrix(self) -> Array:
        """Aᵀ, in single precision."""
        design = self.design
        rows = np.empty((design.width, design.height), np.float32)
        batch = max(2**19 // design.height, 1)
        for start in range(0, design.width, batch):
            at = np.arange(start, min(start + batch, design.width))
            block = self._projected(dense(design.columns(at)))
            if self._basis is not None:  # what is left of a column sets its scale
                self.scales[at] = (self.scales[at] > 0) / np.sqrt(
                    fill_zeros(np.einsum("ij,ij->j", block, block))
                )
            np.multiply(
                block.T, self.scales[at, None], out=rows[at[0] : at[-1] + 1], casting="same_kind"
            )
        return rows

    def times(self, X: Array) -> Array:
        if self.is_dense:
            return (X.T.astype(np.float32) @ self.matrix).T.astype(float)
        return self._projected(self.design.times(self.scales[:, None] * X))

    def transposed_times(self, R: Array) -> Array:
        if self.is_dense:
            return (self.matrix @ R.astype(np.float32)).astype(float)
        return self.scales[:, None] * self.design.transposed_times(self._projected(R))

    def factor(self, variances: Array | None, noise: float | Array) -> Cholesky:
        """Of A·diag(variances)·Aᵀ + noise."""
        rows = self.matrix
        if variances is not None:
            rows = rows * np.sqrt(self.design.units.spread(variances))[:, None]
        covariance = (rows.T @ rows).astype(float, copy=False)
        covariance.flat[:: len(covariance) + 1] += noise
        if self._basis is not None:
            covariance += covariance.diagonal().mean() * (self._basis @ self._basis.T)
        return Cholesky(covariance)

    def mean_squares(self, X: Array) -> Array:
        return self.units.sum(np.square(X).reshape(-1)) / self.units.sizes


def message_passing(data: Normalised, stop: Stop) -> Array:
    """Vector approximate message passing (Rangan, Schniter and Fletcher), learning its prior.

    The prior on a unit is a spike and two Gaussian slabs. It assumes a well-mixed matrix; on
    another it wanders, and the best state seen is returned.
    """
    ratio, sizes = data.width / data.height, data.units.sizes
    ridge = 1e-5 * ratio
    if data.is_dense:
        whiten = data.factor(None, ridge).solve
    else:

        def whiten(R: Array) -> Array:
            def covariance(v: Array) -> Array:
                return data.times(data.transposed_times(v)) + ridge * v

            return conjugate_gradients(covariance, R, tol=0.03, max_iter=10)

    X = np.zeros((data.design.width, data.design.tasks))
    best, least, idle = np.zeros(len(sizes)), np.inf, 0
    shares = np.array([1 - 0.4 / ratio, 0.3 / ratio, 0.1 / ratio])
    slabs, first = np.zeros(3), 0.0
    for _ in range(120):
        residual = data.target - data.times(X)
        weighted = whiten(residual)
        error = float(np.vdot(residual, weighted)) / (data.height * data.design.tasks)
        if not 0 < error < 1e3 * (first or np.inf) or stop():
            break
        if not first:
            first, slabs = error, error * ratio * np.array([0.0, 1.5, 6.0])
        seen = X + ratio * data.transposed_times(weighted)
        noise, energy = (ratio - 0.8) * error, data.mean_squares(seen)
        totals = slabs + noise
        odds = np.log(shares)[:, None] - 0.5 * sizes * (
            np.log(totals)[:, None] + energy / totals[:, None]
        )
        posterior = np.exp(odds - odds.max(axis=0))
        posterior *= data.live / posterior.sum(axis=0)
        keeps = slabs / totals
        keep = keeps @ posterior
        spread = keep * noise + (keeps**2 @ posterior - keep**2) * energy
        divergence = min(float(spread @ sizes) / (noise * data.width * data.design.tasks), 0.95)
        X += 0.75 * (
            (data.design.units.spread(keep)[:, None] - divergence) * seen / (1 - divergence) - X
        )
        mass = posterior @ sizes + 1e-9
        slabs[1:] = np.maximum(
            keeps**2 * (posterior @ (energy * sizes)) / mass + keeps * noise, noise
        )[1:]
        shares = np.maximum(posterior.sum(axis=1) / np.count_nonzero(data.live), 1e-4)
        strengths = np.where(posterior[0] < 0.5, energy, 0.0) * data.live
        unchanged = ((strengths > 0) == (best > 0)).all()
        idle = 0 if error < 0.97 * least else idle + 1
        if error < least:
            best, least = strengths, error
        if idle > 12 or (unchanged and (error < 1e-3 * first or idle > 3)):
            break
    return best


def annealing(data: Normalised, stop: Stop, robust: bool = False) -> tuple[Array, Array]:
    """Reweighted least squares whose floor on the variances sinks slowly; also returns X.

    When `robust`, each row has a variance of its own too, so that outliers are explained away.
    """
    variances, row_variances = 1.0 * data.live, np.full(data.design.height, 1.0 * robust)
    floor, steady, active = np.inf, 0, np.zeros(len(variances), dtype=bool)
    for step in range(70):
        noise = row_variances if robust else 1e-2 * min(floor, 1.0)
        if data.is_dense:
            weighted = data.factor(variances, noise).solve(data.target)
        else:
            weighted = _iterative(data, variances, noise)
        X = data.design.units.spread(variances)[:, None] * data.transposed_times(weighted)
        energy = data.mean_squares(X)
        floor = 0.8 * floor if step else float(energy[data.live].mean())
        if not floor > 0 or stop():
            break
        variances = (energy + floor) * data.live
        row_variances = robust * (np.mean((row_variances[:, None] * weighted) ** 2, axis=1) + floor)
        previous, active = active, energy > 3 * floor
        separated = active.any() and energy[active].min() > 30 * energy[~active].max(initial=0.0)
        steady = steady + 1 if separated and (previous == active).all() else 0
        if steady > 2 or data.design.units.sizes[active].sum() > 1.1 * data.height:
            break
    X *= data.size * (data.scales * data.design.units.spread(active))[:, None]
    return energy * active, X


def _iterative(data: Normalised, variances: Array, noise: float | Array) -> Array:
    spread, diagonal = data.design.units.spread(variances)[:, None], np.reshape(noise, (-1, 1))
    return conjugate_gradients(
        lambda v: data.times(spread * data.transposed_times(v)) + diagonal * v,
        data.target,
        tol=1e-4,
        max_iter=60,
    )


def sparse_bayes(data: Normalised, stop: Stop) -> Array:
    """Block sparse Bayesian learning, with MacKay's updates. Dense designs only."""
    design = data.design
    variances = data.live * data.height / data.width
    for step in range(40):
        factor = data.factor(variances, max(0.1 * 0.7**step, 1e-6))
        pulls = data.mean_squares(data.transposed_times(factor.solve(data.target)))
        whitened = data.matrix @ factor.inverse_lower.T.astype(np.float32)
        expected = (
            design.units.sum(np.einsum("ij,ij->i", whitened, whitened).astype(float))
            / design.units.sizes
        )
        variances = variances * (pulls / fill_zeros(expected)) ** 0.75
        if stop():
            break
    return np.where(variances > 1e-5 * variances.max(), variances, 0.0)
