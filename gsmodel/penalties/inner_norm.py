"""Proximal maps and balls of the norm inside a group, for all groups at once."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gsmodel.arrays import Array
from gsmodel.linear.segments import Segments
from gsmodel.penalties.base import BLOCK, blocks
from gsmodel.penalties.moreau import split_simplex, split_smooth

#: Beyond this exponent, a norm equals the maximum norm to rounding.
_AS_INFINITE = 1e15


def dual_exponent(p: float) -> float:
    """The p* with 1/p + 1/p* = 1."""
    return math.inf if p == 1 else 1.0 if p == math.inf else p / (p - 1)


def norm_prox(v: Array, thresholds: ArrayLike, segments: Segments, p: float) -> Array:
    """The prox of Σ_g thresholds_g·‖v_g‖_p at a real or complex v; thresholds lie in [0, inf]."""
    v, thresholds = as_floating(v), np.asarray(thresholds, dtype=float)
    with np.errstate(all="ignore"):
        if segments.width == 1 and v.dtype.kind == "f":
            return v - np.maximum(np.minimum(v, thresholds), -thresholds)
        if p == 2 or segments.width == 1:
            return v * segments.spread(np.fmax(1 - thresholds / segments.norms(v), 0.0)) + 0.0
        a = np.abs(v)
        return with_moduli(v, a, _split(a, thresholds, segments, dual_exponent(p))[1])


def project_ball(v: Array, radii: ArrayLike, segments: Segments, p: float) -> Array:
    """Project each group of a real or complex v on its p-norm ball; radii lie in [0, inf]."""
    v, radii = as_floating(v), np.asarray(radii, dtype=float)
    with np.errstate(all="ignore"):
        if segments.width == 1 and v.dtype.kind == "f":
            return np.maximum(np.minimum(v, radii), -radii)
        if p == 2 or segments.width == 1:
            return segments.times(np.fmin(radii / segments.norms(v), 1.0), v)
        a = np.abs(v)
        return with_moduli(v, a, _split(a, radii, segments, p)[0])


def as_floating(v: ArrayLike) -> Array:
    return np.asarray(v, dtype=complex if np.iscomplexobj(v) else float)


def with_moduli(v: Array, old: Array, new: Array) -> Array:
    """v with the same signs or phases, and moduli `new` in place of `old`."""
    if v.dtype.kind == "c":
        return v * (new / np.where(old > 0, old, 1.0)) + 0.0
    return np.copysign(new, v) + 0.0  # adding 0 turns -0.0 into 0.0


def batches(groups: Array, segments: Segments) -> list[Array]:
    """The given group numbers, in runs whose entries about fill the cache."""
    size = 1 + 2 * BLOCK * segments.count // max(segments.total, 1)
    return [groups[block] for block in blocks(len(groups), size)]


def rounded_exponent(p: float) -> float:
    """p, or the 1 or inf that it cannot be told from."""
    return math.inf if p > _AS_INFINITE else 1.0 if dual_exponent(p) > _AS_INFINITE else p


def _split(a: Array, radii: Array, segments: Segments, p: float) -> tuple[Array, Array]:
    """Magnitudes as their projection on the p-norm balls, and the remainder."""
    p = rounded_exponent(p)
    if p == math.inf:
        inside = np.minimum(a, segments.spread(radii) if radii.ndim else radii)
        return inside, a - inside
    radii = np.broadcast_to(radii, segments.count)
    outside = segments.norms(a, p) > radii
    inside = np.where(segments.spread(outside), 0.0, a)
    rest = a - inside
    for cut in batches(np.flatnonzero(outside & (radii > 0)), segments):
        part, at = (segments, slice(None)) if len(cut) == segments.count else segments.take(cut)
        if p == 1:
            inside[at], rest[at] = split_simplex(a[at], radii[cut], part)
        else:
            inside[at], rest[at] = split_smooth(a[at], radii[cut], part, p)
    return inside, rest
