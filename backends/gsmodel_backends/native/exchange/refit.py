"""What supports are worth, by reweighted least squares on each."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear.algebra import solve_each
from gsmodel_backends.native.exchange.batch import Batch
from gsmodel_backends.native.exchange.pool import FLOOR, Fit, Members, Pool
from gsmodel_backends.native.quadratics import minimise_quadratics

# How sharp a smoothed norm is at each reweighting of a priced fit.
_SHARPENING = (2, 3, 4, 6, 8, 12, 16, 24)
# A fit that breaks a constraint costs this times a relative measure of how badly.
_INFEASIBLE = 1e200
_FINALISTS = 5
# A relative step this small leaves about its square to gain.
_SETTLED = 3e-3


def _batches(pool: Pool, supports: list[Members]) -> Iterator[Batch]:
    size = max(map(len, supports), default=0) * pool.segments.sizes.mean() + pool.basis.shape[1] + 1
    tasks, rows = pool.offset.shape
    count = max(int(4e6 // (tasks * size * (size if pool.quadratic else rows))), 1)
    return (Batch(pool, supports[at : at + count]) for at in range(0, len(supports), count))


def least_squares(pool: Pool, supports: list[Members]) -> list[Fit]:
    """Without the penalties, and valued by half the squared error."""
    fits = []
    for batch in _batches(pool, supports):
        X = batch.solve(*batch.model_at(None), 0.0)
        fits += batch.fits(X, batch.errors(X))
    return fits


def priced(pool: Pool, supports: list[Members], near: Array | None) -> list[Fit]:
    """Valued by the objective. `near` is a residual that the answers' are like.

    Where each reweighting is a pass over the rows, only the most promising are fitted in full.
    """
    fidelity = pool.model.fidelity
    if len(supports) > _FINALISTS and not (pool.quadratic or fidelity.feels_only_peaks):
        rough = (fit for batch in _batches(pool, supports) for fit in _roughly(batch, near))
        ranked = [fit.members for fit in sorted(rough, key=lambda fit: fit.value)]
        best_of_size = {len(members): members for members in reversed(ranked)}
        supports = list(dict.fromkeys([*ranked[:_FINALISTS], *best_of_size.values()]))
    value = _penalised if fidelity.bound is None else _bounded
    batches = _batches(pool, supports)
    return [fit for batch in batches for fit in value(batch, batch.solve(*batch.model_at(near), 0))]


def _roughly(batch: Batch, near: Array | None) -> list[Fit]:
    """With the rows weighted as they are at `near`."""
    model, bound = batch.model_at(near), batch.pool.model.fidelity.bound
    X = batch.solve(*model, 0.0)
    for _ in range(3 if bound is None and not batch.pool.model.fidelity.expects_outliers else 0):
        X = batch.solve(*model, batch.ridges(X))
    errors = batch.errors(X)
    if bound is None:
        return batch.fits(X, errors + batch.prices(X))
    return batch.fits(X, np.where(errors <= bound, batch.prices(X), _INFEASIBLE * errors))


def _step(
    batch: Batch, X: Array, model: tuple[Array, Array], ridges: float | Array, sharpness: float
) -> Array:
    """A Newton step on the fidelity plus the ridges, shortened where it overshoots."""
    new = batch.solve(*model, ridges, near=X)
    if batch.pool.quadratic:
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


def _penalised(batch: Batch, X: Array) -> list[Fit]:
    # A newcomer's rows first look like gross errors, and its price would shrink it away.
    for _ in range(3 * batch.pool.model.fidelity.expects_outliers):
        X = _step(batch, X, batch.model(X, 1), 0.0, 1)
    for sharpness in _SHARPENING:
        last, model = X, batch.model(X, sharpness)
        X, grams = _step(batch, X, model, batch.ridges(X), sharpness), model[0]
        moves, sizes = (np.einsum("ntk,ntk->n", V, V) for V in (X - last, X))
        if batch.pool.model.fidelity.smooth and (moves <= _SETTLED**2 * sizes).all():
            break
    X, missed = _within_side_rows(batch, X, grams, batch.ridges(X))
    values = batch.errors(X) + batch.prices(X) + _INFEASIBLE * missed
    return batch.without_vanished(X, values, grams)


def _bounded(batch: Batch, X: Array) -> list[Fit]:
    """The best fit, priced as if shrunk by about as much as the bound has room for."""
    fidelity, whole = batch.pool.model.fidelity, batch.pool.empty_error + 1e-300
    for sharpness in () if fidelity.quadratic else _SHARPENING:
        X = _step(batch, X, batch.model(X, sharpness), 0.0, sharpness)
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
    moves = solve_each(systems, rows * loose[..., None]).reshape(count, -1, len(offset))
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
