"""What a vector of multipliers proves about a box of group norms, by weak duality."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.certificates.lifted import Boxes, Lifted
from gsmodel.certificates.perspective import Perspective

#: Multipliers balance when their net force on each unknown is this small a part of its forces.
BALANCE_TOL = 1e-11
_EPS = float(np.finfo(float).eps)


def _forces(model: Lifted, duals: Array) -> tuple[Array, Array]:
    """On each unknown, the net force and the size of the forces that make it up."""
    rotated = model.squares & (not model.graded)
    gross = np.abs(model.matrix[~rotated]).T @ np.abs(duals[~rotated])
    # Of rows that were rotated, only the lengths mean anything.
    gross += np.outer(*(np.linalg.norm(a[rotated], axis=0) for a in (model.matrix, duals)))
    return np.abs(model.matrix.T @ duals), gross


def balance(model: Lifted, duals: Array) -> tuple[Array, Array, Array]:
    """Each column of multipliers without its dust, its net force, and whether that is negligible.

    An unknown that only dust acts on balances once the dust is zero, and not before.
    """
    net, gross = _forces(model, duals)
    for _ in range(4):
        least = BALANCE_TOL * gross.max(axis=0)
        unmet = (net > BALANCE_TOL * gross) & (net.max(axis=0) <= least)
        if not unmet.any():
            break
        entries = np.abs(model.matrix)
        dust = (entries @ unmet > 0) & (entries.max(axis=1)[:, None] * np.abs(duals) <= least)
        dust[0] = False
        duals = np.where(dust, 0.0, duals)
        net, gross = _forces(model, duals)
    error = net.sum(axis=0) + _EPS * gross.max(axis=0)
    return duals, error, np.asarray((net <= BALANCE_TOL * gross).all(axis=0))


def box_bounds(perspective: Perspective, boxes: Boxes, duals: Array) -> Array:
    """A lower bound on the objective in each box, whatever the multipliers; -inf at worst.

    There is one multiplier for each row. That of row 0 weighs the objective: with 0 there, a
    positive bound shows that the box holds no feasible point.
    """
    model = perspective.model
    with np.errstate(all="ignore"):
        duals, error, valid = balance(model, duals)
        valid &= (duals[model.signed] >= 0).all(axis=0) & ((duals[0] == 0) | (duals[0] == 1))
        pieces = [duals * model.offset]
        for part in model.smooth:
            weights, entries = part.weights * duals[part.level], part.entries(duals)
            conjugate = weights * part.loss.conjugate(entries / weights)
            pieces.append(-np.where(weights > 0, conjugate, np.where(entries == 0, 0.0, np.inf)))
        # A chord less pull·t is least at an end of its interval.
        pull, share = model.group_norms(duals, dual=True), duals[model.level_of]
        excess = np.maximum(pull - share * boxes.slope * (1 + 8 * _EPS), 0.0)
        far = np.where(excess > 0, excess * (boxes.upper - boxes.lower), 0.0)
        least = share * boxes.base - pull * boxes.lower - far
        if perspective.curvature.any() and duals.size:
            least = np.fmax(
                least, np.where(share == 1, perspective.group_bounds(boxes, duals), least)
            )
        stacked = np.vstack([*pieces, least])
        error += 4 * _EPS * np.abs(stacked).sum(axis=0)
        total = stacked.sum(axis=0)
        refuted = np.where(total > 1e4 * error + model.grain @ np.abs(duals), np.inf, -np.inf)
        bounds = np.where(duals[0] == 0, refuted, total - error)
    return np.where(boxes.empty, np.inf, np.where(valid & ~np.isnan(bounds), bounds, -np.inf))


def plain_bounds(model: Lifted, boxes: Boxes) -> Array:
    """The bound that needs no multipliers: losses are not negative, and φ does not fall."""
    constant = model.offset[0, 0] if model.form.objective.linear is None else -np.inf
    return np.where(boxes.empty, np.inf, constant + boxes.base.sum(axis=0))
