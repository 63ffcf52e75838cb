"""A global search for the prox of a concave φ of a p-norm, in every group at once.

The minimiser is a projection on some p-norm ball, so it lies on the path that the norm's own prox
traces. Along that path the misfit is convex in the radius and φ is concave: tangents of the one and
chords of the other bound the cost below on any interval, which is all that branch and bound needs.
"""

import math

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear.segments import Segments
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.inner_norm import dual_exponent
from gsmodel.penalties.moreau import curve_norms, curve_point
from gsmodel.penalties.roots import EPS, rising_root

#: Local minima whose costs differ by less than this fraction count as tied.
_TIE = 1e-13
_CUTS = np.array([0.25, 0.5, 0.75])
_LEVELS = 26
#: Only a cost that is flat keeps this many intervals of one group open.
_MOST_OPEN = 32

# The rows of a table of points on the path. PULL is minus the misfit's slope in the radius, and
# SLOPE is the slope of the whole cost.
POSITION, RADIUS, MISFIT, PULL, PENALTY, SLOPE = range(6)


class ShrinkagePath:
    """Each group's path from 0 to a, in units of its largest entry.

    A position in [0, 1] is the fraction of that entry which remains.
    """

    def __init__(self, phi: Penalty, a: Array, steps: Array, segments: Segments, p: float) -> None:
        self.phi, self.segments, self.p = phi, segments, p
        self.peaks = segments.max(a)
        self.original, self.a = a, a / segments.spread(self.peaks)
        self.steps = steps / self.peaks
        #: False once a search has had to drop an interval that it could not rule out.
        self.exhaustive = True

    def ends(self) -> tuple[Array, Array]:
        every, zero = np.arange(self.segments.count), np.zeros(self.segments.count)
        misfit = 0.5 * self.segments.sum(self.a * self.a)
        pull = self.segments.norms(self.a, dual_exponent(self.p))
        radius = self.segments.norms(self.a, self.p)
        return (
            self._table(every, zero, zero, misfit, pull),
            self._table(every, zero + 1, radius, zero, zero),
        )

    def points(self, groups: Array, positions: Array) -> Array:
        """The table for positions strictly between 0 and 1; a group may appear many times."""
        part, at = self.segments.take(groups)
        _, removed, radius, pull = self._split(self.a[at], part, positions)
        return self._table(groups, positions, radius, 0.5 * part.sum(removed * removed), pull)

    def moduli(self, positions: Array) -> Array:
        """The point at one position a group, in the caller's units."""
        moduli = self.original * self.segments.spread(positions == 1)
        between = np.flatnonzero((positions > 0) & (positions < 1))
        if len(between):
            part, at = self.segments.take(between)
            kept = self._split(self.a[at], part, positions[between])[0]
            moduli[at] = kept * part.spread(self.peaks[between])
        return moduli

    def _split(self, a: Array, part: Segments, positions: Array) -> tuple[Array, ...]:
        """What is kept and what is removed, then the norm of one and the dual norm of the other."""
        if self.p == 1:
            kept = np.maximum(a - 1 + part.spread(positions), 0.0)
            return kept, a - kept, part.sum(kept), 1 - positions
        if self.p == math.inf:
            kept = np.minimum(a, part.spread(positions))
            return kept, a - kept, positions, part.sum(a - kept)
        r = max(self.p, dual_exponent(self.p))
        peak_u, peak_w = (positions, 1 - positions) if self.p > 2 else (1 - positions, positions)
        kappa = peak_u / peak_w ** (1 / (r - 1))
        u, w = curve_point(a, part.spread(kappa), r, np.minimum(a, part.spread(peak_u)))
        u_norm, w_norm = curve_norms(u, w, kappa, part, r)
        return (u, w, u_norm, w_norm) if self.p > 2 else (w, u, w_norm, u_norm)

    def _table(
        self, groups: Array, positions: Array, radius: Array, misfit: Array, pull: Array
    ) -> Array:
        peaks, steps = self.peaks[groups], self.steps[groups]
        penalty = steps * (self.phi.value(radius * peaks) / peaks)
        slope = steps * self.phi.derivative(radius * peaks) - pull
        return np.stack([positions, radius, misfit, pull, penalty, slope])


def best_positions(path: ShrinkagePath) -> Array:
    """The position of least cost in each group; a tie with 0 goes to 0."""
    left, right = path.ends()
    groups = np.arange(path.segments.count)
    best = np.where(_cost(right) < _cost(left), right, left)
    visited = [(groups, left), (groups, right)]
    for _ in range(_LEVELS):
        bounds = _lower_bounds(left, right)
        room = right[POSITION] - left[POSITION] > 8 * EPS
        still_open = np.flatnonzero((bounds < _cost(best)[groups] * (1 - _TIE)) & room)
        if not len(still_open):
            break
        followed = still_open[_most_promising(groups[still_open], bounds[still_open])]
        path.exhaustive &= len(followed) == len(still_open)
        groups, left, right = groups[followed], left[:, followed], right[:, followed]
        cuts = left[POSITION] + _CUTS[:, None] * (right[POSITION] - left[POSITION])
        owners = np.tile(groups, len(_CUTS))
        points = path.points(owners, cuts.reshape(-1))
        visited.append((owners, points))
        least = _cost(best)
        better = _cost(points) < least[owners]
        np.minimum.at(least, owners[better], _cost(points)[better])
        better &= _cost(points) == least[owners]
        best[:, owners[better]] = points[:, better]
        groups = np.concatenate([groups, owners])
        left, right = np.hstack([left, points]), np.hstack([points, right])
    return _polish(path, best, visited)


def _cost(points: Array) -> Array:
    return points[MISFIT] + points[PENALTY]


def _lower_bounds(left: Array, right: Array) -> Array:
    """The bound where the misfit's tangents cross: the only place that can beat both ends."""
    width = right[RADIUS] - left[RADIUS]
    reach = (left[MISFIT] - right[MISFIT] - right[PULL] * width) / (left[PULL] - right[PULL])
    reach = np.fmin(np.fmax(reach, 0.0), width)
    return _cost(left) + reach * ((right[PENALTY] - left[PENALTY]) / width - left[PULL])


def _most_promising(groups: Array, bounds: Array) -> Array | slice:
    if np.bincount(groups).max() <= _MOST_OPEN:
        return slice(None)
    order = np.lexsort((bounds, groups))
    ranks = np.arange(len(order)) - groups[order].searchsorted(groups[order])
    return order[ranks < _MOST_OPEN]


def _polish(path: ShrinkagePath, best: Array, visited: list[tuple[Array, Array]]) -> Array:
    """Costs place a minimum to half the digits; the root of the slope beside it gives the rest."""
    downhill = -np.sign(best[SLOPE])
    distance, far = np.full(len(downhill), np.inf), best.copy()
    for owners, points in visited:
        offsets = (points[POSITION] - best[POSITION, owners]) * downhill[owners]
        beyond = np.flatnonzero((offsets > 0) & (points[SLOPE] * downhill[owners] >= 0))
        np.minimum.at(distance, owners[beyond], offsets[beyond])
        nearest = beyond[offsets[beyond] == distance[owners[beyond]]]
        far[:, owners[nearest]] = points[:, nearest]
    positions = best[POSITION].copy()
    groups = np.flatnonzero(distance < np.inf)
    if not len(groups):
        return positions
    latest, far = best[:, groups], far[:, groups]

    def equation(x: Array, which: Array) -> tuple[Array, Array]:
        points = path.points(groups[which], x)
        change = points - latest[:, which]
        latest[:, which] = points
        return points[SLOPE], change[SLOPE] / change[POSITION]

    low, high = np.sort([latest[POSITION], far[POSITION]], axis=0)
    low, high = np.maximum(low, 1e-300), np.minimum(high, 1 - EPS / 2)
    share = np.nan_to_num(latest[SLOPE] / (latest[SLOPE] - far[SLOPE]), nan=0.5)
    start = np.clip(latest[POSITION] + share * (far[POSITION] - latest[POSITION]), low, high)
    rising_root(equation, low, high, start, 4 * EPS * np.maximum(latest[PULL], 1.0))
    sound = _cost(latest) <= _cost(best)[groups] * (1 + _TIE)
    positions[groups[sound]] = latest[POSITION, sound]
    return positions
