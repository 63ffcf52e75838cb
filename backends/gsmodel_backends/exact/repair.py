"""Turn approximate multipliers into ones that prove a bound.

They must lie in the domains of the conjugates, and exert no net force on x.
"""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.certificates.box_bounds import balance
from gsmodel.certificates.lifted import Boxes, Lifted
from gsmodel.linear.algebra import solve_each

_TINY = 1e-300
_PASSES = 12


def _clipped(
    model: Lifted, boxes: Boxes, duals: Array, curved: Array
) -> tuple[Array, Array, Array]:
    """The multipliers moved into their domains; how freely each may move; and a common factor
    that would also have brought them inside their balls."""
    duals = duals.copy()
    duals[model.signed] = np.maximum(duals[model.signed], 0.0)
    freedom, common = np.ones_like(duals), np.ones(duals.shape[1])
    forces = np.abs(duals[1:]) * model.row_scale[1:]
    typical = forces.max(axis=0, initial=_TINY)
    freedom[model.signed] = (duals * model.row_scale)[model.signed] / typical
    freedom[0] = 0.0
    balls: list[tuple[slice, int | Array, Array, Array]] = []
    for part in model.smooth:
        weights, repeats = part.weights * duals[part.level], 1 + part.complex
        freedom[part.rows] = (weights > 0).repeat(repeats, axis=0)
        low, high = part.loss.slopes
        if not part.loss.is_even:
            shares = np.clip(duals[part.rows] / (weights + _TINY), low, high)
            duals[part.rows] = shares * weights
            freedom[part.rows] *= np.minimum(4 * (shares - low) * (high - shares), 1.0)
        elif high < np.inf:
            balls.append((part.rows, repeats, abs(part.entries(duals)), high * weights))
        else:
            duals[part.rows] *= freedom[part.rows]
    pull = model.group_norms(duals, dual=True)
    share = duals[model.level_of]
    radii = np.where(np.isinf(boxes.upper) & ~(curved & (share == 1)), boxes.slope * share, np.inf)
    for norm in model.norms:
        balls.append(
            (norm.rows, norm.term.row_segments.sizes, pull[norm.groups], radii[norm.groups])
        )
    for rows, sizes, lengths, radius in balls:
        factor = np.where(lengths > radius, radius / lengths * (1 - 1e-15), 1.0)
        room = np.where(radius > 0, np.maximum(1 - lengths / radius, 1e-4), 0.0)
        duals[rows] *= factor.repeat(sizes, axis=0)
        freedom[rows] = room.repeat(sizes, axis=0)
        common = np.minimum(common, np.where(radius > 0, factor, 1.0).min(axis=0))
    return duals, freedom, common


def repaired(model: Lifted, boxes: Boxes, duals: Array, curved: Array) -> Array:
    """Alternate between the domains and a weighted least-squares step that restores balance.

    The `curved` groups have a perspective bound, which is finite for any multipliers but a ray's.
    """
    scaled = model.matrix / model.row_scale
    homogeneous = model.form.objective.linear is None
    with np.errstate(all="ignore"):
        duals, freedom, _ = _clipped(model, boxes, duals, curved)
        acting = model.matrix.any(axis=1)[:, None]
        negligible = 1e-10 * np.abs(duals * model.row_scale * acting).max(axis=0)
        left = np.arange(duals.shape[1])
        for _ in range(_PASSES):
            weighted = scaled.T * freedom.T[:, None, :]
            normal = weighted @ scaled
            diagonal = np.einsum("kii->ki", normal)
            diagonal += 1e-14 * diagonal + 1e-30
            force = (model.matrix.T @ duals[:, left]).T[..., None]
            step = solve_each(normal, force)
            moved = duals[:, left] - freedom * (scaled @ step[..., 0].T) / model.row_scale
            own = boxes.take(left)
            clipped, freedom, common = _clipped(model, own, moved, curved)
            if homogeneous and not model.levels and (common < 1).any():
                # Shrinking them all together keeps the balance.
                moved[1:] *= common
                clipped = _clipped(model, own, moved, curved)[0]
            if homogeneous:  # where only zero can balance, the steps leave rounding error
                forces = np.abs(clipped * model.row_scale * acting).max(axis=0)
                clipped[acting & (forces <= negligible[left])] = 0.0
            duals[:, left] = clipped
            unbalanced = ~balance(model, clipped)[2]
            left, freedom = left[unbalanced], freedom[:, unbalanced]
            if not len(left):
                break
    return duals
