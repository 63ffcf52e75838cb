"""Moves for models that least squares on a support cannot stand in for."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical.tangent import Weights
from gsmodel_backends.native.reweighting.weighted import WeightedModel
from gsmodel_backends.native.search.descents import Descents

# The steps that one round of flips may spend at effort 1.
_STEPS = 800


def _flipped(
    model: WeightedModel, x: Array, limit: int, rng: np.random.Generator
) -> Iterator[Weights]:
    """x's group norms, as if one group, or a pair, were switched on or off.

    Descent from their tangents serves any loss, constraint or grouping.
    """
    norms, terms = model.norms(x), model.terms
    flat, cuts = np.concatenate(norms), np.cumsum([len(t) for t in norms])[:-1]
    usable = np.concatenate([np.isfinite(t.weights) & (not t.phi.convex) for t in terms])
    large = 10 * (flat.max() or float(np.abs(x).max()) or 1.0)
    live = usable & (flat > 1e-9 * flat.max())
    on = np.flatnonzero(live)[np.argsort(flat[live], kind="stable")]
    off = rng.permutation(np.flatnonzero(usable & ~live))
    moves: list[tuple[list[int], list[int]]] = [([g], []) for g in on[: limit // 2 + 1]]
    moves += [([], [g]) for g in off[: limit // 2]]
    moves += [([g], [h]) for g in on[:limit] for h in off[:limit]]
    for dropped, added in moves[:limit]:
        changed = flat.copy()
        changed[dropped], changed[added] = 0.0, large
        yield np.split(changed, cuts)


def flip(descents: Descents, effort: float) -> Iterator[None]:
    """Descend from flips of the best point, up to the first that improves on it.

    Each costs some convex solves, so a large model gets few, and none if exchange serves it.
    """
    if not descents.best or descents.smooth or (descents.supports and not descents.small):
        return
    x, limit = descents.best.x, int(np.ceil(effort * (16 if descents.small else 2)))
    budget, rng = descents.work + effort * _STEPS, np.random.default_rng(descents.settings.seed)
    for norms in _flipped(descents.weighted, x, limit, rng):
        improved = descents.descend("flip", x, norms)
        yield
        if improved or descents.work > budget:
            return
