"""Neighbours of a point: one group added, dropped or swapped."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.reweighting import Reweighting, Weights
from gsmodel_backends.native.support import Support, Supports


def _top(scores: Array, count: int) -> Array:
    ranked = np.argsort(-scores, kind="stable")[:count]
    return ranked[scores[ranked] > 0]


def neighbours(
    supports: Supports, fit: Support, breadth: int, swaps: bool = True
) -> Iterator[Support]:
    """Refitted supports next to `fit`, `breadth` of each kind, by their effect on the error."""
    guess = fit.matrix()
    costs = np.where(supports.design.free[fit.units], np.inf, fit.drop_costs)
    for unit in _top(fit.add_gains, breadth):
        yield supports(np.append(fit.units, unit)).fit(guess)
    for place in _top(1 / (costs + 1e-300), breadth):
        smaller = supports(np.delete(fit.units, place)).fit(guess)
        yield smaller
        if swaps:
            gains = smaller.add_gains.copy()
            gains[fit.units[place]] = 0
            for unit in _top(gains, 1 + breadth // 4):
                yield supports(np.append(smaller.units, unit)).fit(guess)


def flips(method: Reweighting, x: Array, limit: int, rng: np.random.Generator) -> Iterator[Weights]:
    """Group norms to linearise at instead of x's: one group, or a pair, switched on or off.

    These need no least-squares stand-in, so they serve any loss, constraint or grouping.
    """
    norms = method.norms(x)
    flat = np.concatenate(norms)
    cuts = np.cumsum([len(t) for t in norms])[:-1]
    usable = np.concatenate(
        [np.isfinite(term.weights) & (not term.phi.convex) for term in method.terms]
    )
    large = 10 * (flat.max() or float(np.abs(x).max()) or 1.0)
    live = usable & (flat > 1e-9 * flat.max())
    on = np.flatnonzero(live)[np.argsort(flat[live], kind="stable")]
    off = rng.permutation(np.flatnonzero(usable & ~live))
    moves = [([g], []) for g in on[: limit // 2 + 1]] + [([], [g]) for g in off[: limit // 2]]
    moves += [([g], [h]) for g in on[:limit] for h in off[:limit]]
    for dropped, added in moves[:limit]:
        changed = flat.copy()
        changed[dropped], changed[added] = 0.0, large
        yield np.split(changed, cuts)
