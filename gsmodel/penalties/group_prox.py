"""The global prox of a sum of penalties on group norms."""

import numpy as np
from numpy.typing import ArrayLike

from gsmodel.arrays import Array
from gsmodel.linear.segments import Segments
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.inner_norm import (
    as_floating,
    batches,
    dual_exponent,
    norm_prox,
    rounded_exponent,
    with_moduli,
)
from gsmodel.penalties.path_search import ShrinkagePath, best_positions


def group_prox(phi: Penalty, v: Array, steps: ArrayLike, segments: Segments, p: float = 2) -> Array:
    """The global minimiser of ½‖x − v‖² + Σ_g steps_g·φ(‖x_g‖_p), for real or complex v.

    `steps` is one number, or one for each group, in [0, inf].
    """
    v = as_floating(v)
    if p == 2 or segments.width == 1 or phi.flat_from == 0:  # a count is the same in every norm
        norms = segments.norms(v)
        return v * segments.spread(phi.prox(norms, steps) / np.where(norms > 0, norms, 1.0)) + 0.0
    steps = np.broadcast_to(np.asarray(steps, dtype=float), segments.count)
    with np.errstate(all="ignore"):
        if phi.convex:
            return norm_prox(v, steps * phi.derivative(0.0), segments, p)
        a = np.abs(v)
        return with_moduli(v, a, _nonconvex_moduli(phi, a, steps, segments, rounded_exponent(p)))


def _nonconvex_moduli(phi: Penalty, a: Array, steps: Array, segments: Segments, p: float) -> Array:
    # With t = ‖x‖_p, <a, x> ≤ t·‖a‖_dual and ‖x‖² ≥ modulus·t². If 0 wins even against those
    # bounds, the group needs no search.
    modulus = np.minimum(segments.sizes ** (1 - 2 / p), 1.0)
    hopeful = phi.prox(segments.norms(a, dual_exponent(p)) / modulus, steps / modulus) > 0
    moduli = a * segments.spread(steps == 0)
    for searched in batches(np.flatnonzero(hopeful & (steps > 0)), segments):
        part, at = segments.take(searched)
        path = ShrinkagePath(phi, a[at], steps[searched], part, p)
        moduli[at] = path.moduli(best_positions(path))
    return moduli


def proved_prox(phi: Penalty, v: Array, steps: Array, segments: Segments, p: float) -> Array | None:
    """`group_prox` by branch and bound alone, which asks of φ only that it is concave.

    It is None if the search could not rule out every other point. Steps are positive.
    """
    if p == 2:  # a Euclidean group shrinks as its norm does
        norms = segments.norms(v)
        shrunk = proved_prox(phi, norms, steps, Segments.uniform(len(norms), 1), np.inf)
        return shrunk if shrunk is None else v * segments.spread(shrunk / (norms + (norms == 0)))
    a = np.abs(v)
    moduli = np.zeros(len(a))
    with np.errstate(all="ignore"):
        for searched in batches(np.flatnonzero((segments.max(a) > 0) & (steps < np.inf)), segments):
            part, at = segments.take(searched)
            path = ShrinkagePath(phi, a[at], steps[searched], part, rounded_exponent(p))
            moduli[at] = path.moduli(best_positions(path))
            if not path.exhaustive:
                return None
        return with_moduli(v, a, moduli)
