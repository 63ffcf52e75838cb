"""Supports chosen by statistical significance, with no regard to the penalty."""

import numpy as np
from scipy.special import chdtri, fdtri

from gsmodel.arrays import Array
from gsmodel_backends.native.coherence import top
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.support import Support, Supports

_MAX_ROUNDS = 25


def _noise(fit: Support) -> float:
    """The squared error for each degree of freedom, not below rounding."""
    design = fit.design
    rounding = 1e-26 if fit.gram is not None else 1e-20
    floor = rounding * float(np.vdot(design.offset, design.offset)) / design.offset.size
    return max(fit.error / (max(fit.dof, 1) * design.tasks), floor, 1e-300)


def _chance(fit: Support, false_groups: float) -> Array:
    """For each group, the gain that noise alone gives about `false_groups` of them."""
    groups = fit.design.group_entries
    sizes, which = np.unique(groups.sizes[: 1 if groups.width else None], return_inverse=True)
    levels = _noise(fit) * chdtri(sizes, min(false_groups / groups.count, 0.3))
    return np.broadcast_to(levels[which], groups.count)


def pursue(supports: Supports, groups: Array, guess: Array | None = None) -> Support:
    """From these groups, add those that explain more than chance would, and drop the others."""
    design = supports.design
    fit, seen = supports(groups).fit(guess), set()
    for _ in range(_MAX_ROUNDS):
        seen.add(fit.groups.tobytes())
        if fit.dof <= 0 or supports.stop():
            break
        weak = (fit.drop_costs < _chance(fit, 0.3)[fit.groups]) & ~design.free[fit.groups]
        if weak.any():
            # Twins each look dispensable while the other stays, so a harmful cut is halved.
            order = fit.groups[weak][np.argsort(fit.drop_costs[weak], kind="stable")]
            for count in dict.fromkeys((len(order), len(order) // 2 or 1, 1)):
                pruned = supports(np.setdiff1d(fit.groups, order[:count])).fit(fit.matrix())
                if pruned.error - fit.error <= 3 * _chance(fit, 0.3)[order[:count]].sum():
                    break
            fit = pruned
        ranked = top(fit.add_gains / _chance(fit, 0.3) - 1, design.groups.count)
        ranked = ranked[np.cumsum(design.groups.sizes[ranked]) <= fit.dof // 2]
        if len(ranked) == 0 and not weak.any():
            break
        grown = supports(np.concatenate([fit.groups, ranked]))
        if grown.groups.tobytes() in seen:
            break
        fit = grown.fit(fit.matrix())
    return fit


def is_decisive(fit: Support) -> bool:
    """Whether the support explains the data far too well for there to be a rival.

    Every group in it must matter much more than the best of all supports of its size could by luck,
    and no group outside may matter.
    """
    design = fit.design
    chosen = ~design.free[fit.groups]
    count = np.count_nonzero(chosen)
    if count == 0 or fit.dof * design.tasks < 8:
        return False
    rivals = count * np.log(np.e * design.groups.count / count)
    luck = np.exp(min(2 * rivals / (fit.dof * design.tasks), 200.0))
    needed = 3 * luck * _chance(fit, 1.0)[fit.groups]
    return bool((fit.drop_costs > needed)[chosen].all()) and not misses_a_group(fit)


def is_crowded(design: Design, groups: Array) -> bool:
    """Whether naming and fitting these groups takes about as many numbers as the data has.

    Many supports of such a size fit, and a greedy search cannot be trusted to find the best.
    """
    count = int(np.count_nonzero(~design.free[groups])) or 1
    naming = 2 * count * np.log(np.e * design.groups.count / count)
    return bool(design.group_entries.sizes[groups].sum() + naming > 0.9 * design.offset.size)


def misses_a_group(fit: Support, suspects: int = 1) -> bool:
    """An F-test of the best groups outside. A signal inflates the noise until it is refitted."""
    design, ratios = fit.design, fit.add_gains / _chance(fit, 1.0)
    if ratios.max() < 1:
        return False
    groups = top(ratios, suspects)
    gains, sizes = fit.exact_gains(groups), design.group_entries.sizes[groups]
    dof = np.maximum(fit.dof * design.tasks - sizes, 1)
    limits = fdtri(sizes, dof, 1 - 1e-3 / design.groups.count)
    return bool((gains > limits * sizes * (_noise(fit) * (dof + sizes) - gains) / dof).any())


def leading(supports: Supports, strengths: Array) -> Array:
    """The groups of positive strength, strongest first, that leave the fit some freedom."""
    design = supports.design
    ranked = top(strengths, len(strengths))
    room = 0.95 * (design.height - design.groups.sizes[design.free].sum())
    return ranked[np.cumsum(design.groups.sizes[ranked]) <= room]
