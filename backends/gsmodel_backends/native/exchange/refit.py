"""What supports are worth, by reweighted least squares on each."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.exchange.batch import Batch
from gsmodel_backends.native.exchange.pool import FLOOR, Fit, Members, Pool
from gsmodel_backends.native.pivoting import minimise_quadratics

# How sharp a smoothed norm is at each reweighting of a priced fit.
_SHARPENING = (2, 3, 4, 6, 8, 12, 16, 24)
# A fit that breaks a constraint costs this times a relative measure of how badly.
_INFEASIBLE = 1e200


def refit(pool: Pool, supports: list[Members], near: Array | None, priced: bool) -> list[Fit]:
    """Valued by the objective, or else fitted and valued by the fidelity alone.

    `near` is a residual that the answers' are like.
    """
    size = max(map(len, supports), default=0) * pool.segments.sizes.mean() + pool.basis.shape[1] + 1
    tasks, rows = pool.offset.shape
    count = max(int(4e6 // (tasks * size * (size if pool.model.fidelity.quadratic else rows))), 1)
    batches = (Batch(pool, supports[at : at + count]) for at in range(0, len(supports), count))
    value = _plain if not priced else _penalised if pool.model.fidelity.bound is None else _bounded
    return [fit for batch in batches for fit in value(batch, batch.solve(*batch.model_at(near), 0))]


def _step(batch: Batch, X: Array, ridges: float | Array, sharpness: float) -> Array:
    """A Newton step on the fidelity plus the ridges, shortened where it overshoots."""
    new = batch.solve(*batch.model(X, sharpness), ridges)
    if batch.pool.model.fidelity.quadratic:
        return new

    def value(V: Array) -> Array:
        held = (ridges * np.einsum("ntk,ntk->nk", V, V)).sum(axis=1)
        return batch.errors(V, sharpness) + held / 2

    before = value(X)
    for shortening in (0.4, 0.3, 0.0):
        if not (worse := ~(value(new) <= before)).any():
            break
        new[worse] = X[worse] + shortening * (new[worse] - X[worse])
    return new


def _plain(batch: Batch, X: Array) -> list[Fit]:
    for _ in range(0 if batch.pool.model.fidelity.quadratic else 3):
        X = _step(batch, X, 0.0, 1)
    return batch.fits(X, batch.errors(X, 1))


def _penalised(batch: Batch, X: Array) -> list[Fit]:
    for sharpness in _SHARPENING:
        X = _step(batch, X, batch.ridges(X), sharpness)
    grams = batch.model(X, _SHARPENING[-1])[0]
    X, missed = _within_side_rows(batch, X, grams, batch.ridges(X))
    values = batch.errors(X) + batch.prices(X) + _INFEASIBLE * missed
    return batch.without_vanished(X, values, grams)


def _bounded(batch: Batch, X: Array) -> list[Fit]:
    """The best fit, priced as if shrunk by about as much as the bound has room for."""
    fidelity, whole = batch.pool.model.fidelity, batch.pool.empty_error + 1e-300
    for sharpness in () if fidelity.quadratic else _SHARPENING:
        X = _step(batch, X, 0.0, sharpness)
    grams = batch.model(X, _SHARPENING[-1])[0]
    X, missed = _within_side_rows(batch, X, grams, 0.0)
    errors, bound = batch.errors(X), max(fidelity.bound or 0.0, 100 * FLOOR * whole)
    ridges = batch.ridges(X)
    forces = np.where(X == 0, 0.0, ridges[:, None] * X)
    reach = np.einsum("ntk,ntk->n", forces, batch.solve(grams, forces, 0.0, free=True))
    room = np.maximum((fidelity.bound or 0.0) - errors, 0.0)
    weights = np.sqrt(2 * room / np.where(reach > 0, reach, np.inf))[:, None]
    shrunk = X - batch.solve(grams, weights[..., None] * forces, weights * ridges, free=True)
    # Where the prices are flat, the better fit wins.
    prices = batch.prices(shrunk) * (1 + 1e-6 * np.minimum(errors / bound, 1.0))
    missed = missed + (errors > bound) * np.minimum(errors / whole, 1e50)
    return batch.fits(X, prices + _INFEASIBLE * missed)


def _within_side_rows(
    batch: Batch, X: Array, grams: Array, ridges: float | Array
) -> tuple[Array, Array]:
    """The point nearest to X, by the objective's curvature, that meets the affine constraints;
    and by what share it misses them where its support has no such point."""
    if not batch.pool.side_rows:
        return X, np.zeros(len(X))
    (rows, offset, equalities), (count, _, size) = batch.pool.side_rows, X.shape
    rows = (rows[batch.at] * batch.own[..., None, None]).swapaxes(1, 2)
    systems, loose = batch.systems(grams, ridges), np.ones(X.shape, dtype=bool)
    if batch.bounds:  # an entry on a bound stays there
        loose = (batch.bounds[0] < X) & (batch.bounds[1] > X)
        systems = systems * (loose[..., None] & loose[..., None, :] | np.eye(size, dtype=bool))
    moves = np.linalg.solve(systems, rows * loose[..., None]).reshape(count, -1, len(offset))
    rows, flat = rows.reshape(moves.shape), X.reshape(count, 1, -1)
    coupling, excess = rows.swapaxes(1, 2) @ moves, flat @ rows + offset
    diagonals = np.einsum("nrr->nr", coupling)
    diagonals += 1e-9 * diagonals + (diagonals <= 0)
    bounds = np.where(equalities, -np.inf, 0.0), np.full(len(offset), np.inf)
    forces = minimise_quadratics(coupling, excess, excess, bounds, rounds=10)
    flat = flat - forces @ moves.swapaxes(1, 2)
    left, sizes = flat @ rows + offset, np.abs(flat) @ np.abs(rows) + np.abs(offset)
    missed = np.where(equalities, np.abs(left), left) / (sizes + 1e-300)
    return flat.reshape(X.shape), np.maximum(missed - 1e-3, 0.0).mean(axis=(1, 2))
