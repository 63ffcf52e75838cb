"""Split magnitudes into a projection on a norm ball and a prox of the dual norm.

For r > 2, both lie on one curve: a = u + w with w = (u/κ)^(r−1), for a κ > 0 in each group.
Then u is the projection of a on a ball of the r-norm, and w its projection on a ball of the dual
norm. Each is also the prox of its own norm, with the other's radius as the threshold.
"""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear.segments import Segments
from gsmodel.penalties.roots import EPS, rising_root


def curve_point(a: Array, kappa: Array, r: float, above: Array) -> tuple[Array, Array]:
    """(u, w) for one κ an entry, by Newton's method, which descends from any `above` ≥ u."""
    u = np.minimum(above, kappa * a ** (1 / (r - 1)))
    # Convergence is quadratic, so a step this short leaves only rounding error.
    short = max((EPS / r) ** 0.5, 4 * EPS)
    for _ in range(64):
        gain = (u / kappa) ** (r - 2) / kappa
        change = (u + gain * u - a) / (1 + (r - 1) * gain)
        u -= change
        if not (np.abs(change) > short * u + 1e-300).any():
            break
    w = (u / kappa) ** (r - 1)
    return u, np.where((r - 1) * w < u, w, a - u)  # whichever form loses fewer digits


def curve_norms(
    u: Array, w: Array, kappa: Array, segments: Segments, r: float
) -> tuple[Array, Array]:
    """The r-norm of u and the dual norm of w, with no power taken of an entry.

    Hölder's inequality is tight on the curve, so the norms' product is Σ u·w.
    """
    product = segments.sum(u * w)
    root = (product / kappa) ** (1 / r)
    return kappa * root, product / (kappa * root)


def split_smooth(a: Array, radii: Array, segments: Segments, p: float) -> tuple[Array, Array]:
    """The projection on p-norm balls (1 < p < inf) that a lies outside, and the remainder."""
    peaks = segments.max(a)
    units = segments.spread(peaks)
    a, radii = a / units, np.maximum(radii / peaks, 1e-300)
    dual = p / (p - 1)
    r = max(p, dual)
    own, other = segments.norms(a, p), segments.norms(a, dual)
    outside = np.maximum(own - radii, EPS * own)
    # κ is set by the two parts' norms: one is the radius, and the other has these bounds and guess.
    rest = np.stack([outside / (2 * segments.sizes), other, other * outside / own])
    if p > 2:
        high, low, start = radii / rest ** (1 / (r - 1))
    else:
        low, high, start = rest / radii ** (1 / (r - 1))
    u, w, latest = a.copy(), np.zeros_like(a), np.full(segments.count, np.inf)

    def equation(kappa: Array, which: Array) -> tuple[Array, Array]:
        everything = len(which) == segments.count
        part, at = (segments, slice(None)) if everything else segments.take(which)
        # u grows with κ, but no faster than in proportion.
        above = np.minimum(a[at], u[at] * part.spread(np.maximum(kappa / latest[which], 1.0)))
        u[at], w[at] = us, ws = curve_point(a[at], part.spread(kappa), r, above)
        latest[which] = kappa
        u_norm, w_norm = curve_norms(us, ws, kappa, part, r)
        rate = us * (ws / (us / (r - 1) + ws + 1e-300))  # κ·du/dκ
        if p > 2:
            return u_norm - radii[which], part.sum(ws * rate) / w_norm / kappa
        return radii[which] - np.nan_to_num(w_norm), part.sum(us * rate) / u_norm / kappa

    rising_root(equation, low, high, start, 8 * EPS * radii)
    return (u * units, w * units) if p > 2 else (w * units, u * units)


def split_simplex(a: Array, radii: Array, segments: Segments) -> tuple[Array, Array]:
    """The projection on 1-norm balls that a lies outside, and the remainder."""
    # Measuring down from each peak keeps a small radius accurate.
    peaks = segments.max(a)
    gaps = segments.spread(peaks) - a
    if segments.width:
        totals = np.sort(gaps.reshape(-1, segments.width), axis=1).cumsum(axis=1)
        depths = ((totals + radii[:, None]) / np.arange(1, segments.width + 1)).min(axis=1)
    else:
        # Michelot's finite method: a running sum across ragged groups would mix their scales.
        depths, previous = np.minimum(radii, peaks), np.inf
        while (depths < previous).any():
            reached = (gaps <= segments.spread(depths)).astype(float)
            level = (radii + segments.sum(gaps * reached)) / segments.sum(reached)
            depths, previous = np.minimum(depths, level), depths
    levels = segments.spread(np.maximum(peaks - depths, 0.0))
    return np.maximum(segments.spread(depths) - gaps, 0.0), np.minimum(a, levels)
