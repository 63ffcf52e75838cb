"""Rays as proofs: of unknowns that a model is unbounded, of multipliers that it is infeasible."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from gsmodel.arrays import Array, fill_zeros, largest
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm, Terms
from gsmodel.linear import LinearMap, Matrix, Selection, compose, dense, scaled, stack
from gsmodel.losses import EntrywiseLoss

#: A rate is zero when it is this small a part of the numbers summed in it.
_ROUNDING = 1e-12
#: The same for a force, which is summed from multipliers that a solver has found.
CANCELLED = 1e-11
_MAX_DENSE = 1_000_000


def _rates(arg: Affine, direction: Array) -> Array:
    """How fast each entry changes along the ray."""
    linear = replace(arg, offset=np.zeros(len(arg.offset)))
    rows = arg.map.matvec(direction)
    return arg.view(rows * (np.abs(rows) > _ROUNDING * linear.magnitudes(direction)))


def _loss_slope(term: LossTerm, rates: Array) -> float:
    if not isinstance(term.loss, EntrywiseLoss):  # a norm, or the distance to a region
        return term.at(rates) if term.loss.is_even else np.nan if rates.any() else 0.0
    (low, high), rates = term.loss.slopes, np.abs(rates) if term.loss.is_even else rates
    slopes = np.where(rates > 0, high, np.where(rates < 0, low, 0.0))
    return float(np.sum(term.weight * slopes * rates))


def _slope(terms: Terms, direction: Array) -> float:
    """The terms' slope far along the ray: 0 if it is rounding error, and NaN if it is unknown."""
    parts = [_loss_slope(term, _rates(term.arg, direction)) for term in terms.losses]
    for term in terms.penalties:
        norms = term.segments.norms(_rates(term.arg, direction), term.p)
        slopes = np.where(np.isinf(term.weights), np.inf, term.weights * term.phi.final_slope)
        parts.append(float(slopes[norms > 0] @ norms[norms > 0]))
    parts += [np.nan for term in terms.spectral if _rates(term.arg, direction).any()]
    summands = np.append(parts, [] if terms.linear is None else terms.linear * direction)
    total = float(summands.sum())
    return 0.0 if abs(total) < _ROUNDING * np.abs(summands).sum() else total


def falls_forever(form: CanonicalForm, x: Array, direction: Array) -> bool:
    """Whether x + t·direction is feasible for all t ≥ 0, with an objective that tends to −∞."""
    infeasibility, value = form.merit(x)
    if infeasibility or not np.isfinite(value):
        return False
    with np.errstate(all="ignore"):
        for constraint in form.constraints:
            if isinstance(constraint, AffineConstraint):
                rates = _rates(constraint.arg, direction)
                holds = (rates == 0 if constraint.equality else rates <= 0).all()
            elif count := constraint.count:
                used = count.norms(x) + count.segments.norms(_rates(count.arg, direction)) > 0
                holds = count.weights[used].sum() <= constraint.bound * (1 + 1e-12)
            else:
                holds = np.bool_(_slope(constraint.terms, direction) <= 0)
            if not holds:
                return False
        return _slope(form.objective, direction) < 0


def _cleaned(form: CanonicalForm, ray: Array, units: Array) -> Iterator[Array]:
    """Directions near the ray, on which the unknowns and rows that barely move stand still."""
    ray = ray / units / largest(ray / units)
    maps = [arg.map for arg in form.arguments]
    maps += [Matrix(terms.linear[None]) for terms in form.sums[1:] if terms.linear is not None]
    if not maps:
        yield ray * units
        return
    rows = compose(stack(maps), Selection.diagonal(form.size, units))
    rows = scaled(1 / fill_zeros(Affine(rows, np.zeros(rows.shape[0])).row_norms), rows)
    small = rows.shape[0] * rows.shape[1] <= _MAX_DENSE
    matrix = dense(rows.matrix()) if small else None
    for slight in (1e-4, 1e-7, 1e-10, 0.0):
        moving = np.abs(ray) > slight
        direction = ray * moving
        still = np.abs(rows.matvec(direction)) <= slight
        if matrix is None:
            part = scaled(1.0 * still, compose(rows, Selection.diagonal(form.size, 1.0 * moving)))
            operator = LinearOperator(part.shape, part.matvec, part.rmatvec, dtype=float)
            for _ in range(2):
                direction -= lsmr(operator, part.matvec(direction), 0, 1e-9, 1e-9, maxiter=2000)[0]
        elif (block := matrix[still][:, moving]).size:
            direction[moving] -= np.linalg.lstsq(block, block @ direction[moving], rcond=1e-13)[0]
        yield units * direction * (np.abs(direction) > 1e-13)


def has_falling_ray(form: CanonicalForm, points: list[Array], hint: Array, units: Array) -> bool:
    """Whether the objective falls for ever near a solver's hint of a ray, from one of the points.

    `units` are the typical sizes of the unknowns.
    """
    if not 0 < largest(hint) < np.inf:
        return False
    return any(falls_forever(form, x, ray) for ray in _cleaned(form, hint, units) for x in points)


def uncancelled(parts: Sequence[tuple[LinearMap, Array]]) -> Array:
    """The unknowns on which the forces Σ mapᵀy of Farkas multipliers do not cancel.

    Each is judged at its own scale, so that a small row or column cannot pass for none.
    """
    rng, (force, size) = np.random.default_rng(0), np.zeros((2, parts[0][0].shape[1]))
    for linear, y in parts:
        force = force + linear.rmatvec(y)
        # Any signs give a lower bound on the terms' size, so bad luck can only lose a proof.
        signed = (linear.rmatvec(y * rng.uniform(-1, 1, len(y))) for _ in range(6))
        size = size + np.max([np.abs(image) for image in signed], axis=0)
    return np.abs(force) > CANCELLED * size
