"""The loop around a step: acceleration, restarts, and the balance of the weights.

Restarted Halpern iteration follows Lu and Yang (2024), and the weights Applegate et al. (2021).
"""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.linear.sparse import is_thin
from gsmodel.split import Split
from gsmodel_backends.first_order.douglas_rachford import DouglasRachford
from gsmodel_backends.first_order.gap import Gap, Method, measure
from gsmodel_backends.first_order.model import Iterate, Natural
from gsmodel_backends.first_order.primal_dual import PrimalDual

# Up to this many unknowns, a factorisation costs next to nothing.
_SMALL = 400
# Steps for which strong convexity sets the weights. Past that, restarts converge sooner.
_ACCELERATED = 300
# A weight stays within this factor of its first value.
_RANGE = 1e8
# One part of the gap may be this many times the other before it overrules the distances.
_LOPSIDED = 6.0


def _halpern(anchor: Array, old: Array, new: Array, share: float) -> Array:
    """The reflection of `old` in `new`, drawn a little towards the anchor."""
    mixed = new - old
    mixed += new
    mixed -= anchor
    mixed *= share
    mixed += anchor
    return mixed


class Engine:
    """Takes plain steps while they converge quickly, and Halpern's from then on."""

    def __init__(
        self, split: Split, start: Array | None, settings: Settings, firmness: float = 1.0
    ) -> None:
        """`firmness` multiplies the first weights: the larger, the closer x stays to the start."""
        form = split.form
        x = np.clip(np.zeros(form.size) if start is None else start, *form.box)
        self.split, self._natural, self._settings = split, Natural(split, x), settings
        maps = [block.arg.map for block in split.blocks if not block.local]
        dense = any(linear.explicit and not is_thin(linear) for linear in maps)
        solvable = maps and (dense or form.size <= _SMALL)
        for kind in (DouglasRachford, PrimalDual) if solvable else (PrimalDual,):
            self.method: Method = kind(split, self._natural)
            if start is None and isinstance(self.method, PrimalDual):
                x = x if (data := self.method.first_point()) is None else np.clip(data, *form.box)
            self.point = Iterate.at(x, self.method.blocks)
            self._first = firmness * self.method.first_weights()
            if self.method.restart(self.point, self._first):
                break
        #: Steps so far.
        self.count = 0
        self._convex = all(f.convex for f in (*split.blocks, *split.own.spectral))
        self._accelerated = self._convex and self.method.convexity is not None
        self._plain, self._least = True, 0 * self._first
        self._settled: tuple[Iterate, Array, float] | None = None
        self._gaps: list[float] = []
        self._trail = [(0, x)]
        self._begin()

    @property
    def _brisk(self) -> bool:
        """Plain steps of a convex model gain most from changing their weights often."""
        return self._plain and self._convex and not self._accelerated

    def _begin(self) -> None:
        self._anchor, self._origin, self._age = self.method.state, self.point, 0
        self._strides: list[float] = []

    def advance(self) -> Gap:
        """Take some steps, more as the run grows long, and measure the last."""
        method = self.method
        count = int(np.clip(self.count // 10, 10, 10 if self._plain else 50))
        count //= 2 if self._brisk else 1
        for left in reversed(range(count)):
            before, first = method.state, not (self._age or self._accelerated or self._brisk)
            last = not left or self._settings.out_of_time
            if point := method.step(self._accelerated, measured=first or last):
                self.point = point
                self._strides.append(point.stride)
            self._age += 1
            if not self._plain:
                arrays = zip(self._anchor, before, method.state, strict=True)
                method.state = [_halpern(*three, self._age / (self._age + 1)) for three in arrays]
            self.count += 1
            if last:
                break
        gap = measure(self.split, method, self._natural, self.point, self._trail[0][1])
        if self.count > 1.2 * self._trail[-1][0] and not self._accelerated:
            self._trail.append((self.count, self.point.x))
        while self._trail[1:] and 3 * self._trail[1][0] <= 2 * self.count:
            del self._trail[0]
        return gap

    def adapt(self, gap: Gap, now: bool = False) -> None:
        """Restart if that is due, or `now`, as when the split's weights have changed."""
        weights = self.method.weights
        if not self._convex:
            self._settle(gap)
        elif self._accelerated and now:
            self._restart(0.8 * weights)  # or x would soon be too slow to follow
        elif self._accelerated and self.count >= _ACCELERATED:
            self._accelerated = self._plain = False
            self._restart(weights)
        elif not self._accelerated and (self._is_due() or now):
            self._gaps.append(gap.primal + gap.dual + gap.violation)
            self._plain &= len(self._gaps) < 6 or self._gaps[-1] <= self._gaps[-3] / 3
            self._restart(weights * self._balancing(gap))

    def _is_due(self) -> bool:
        first, before, last = self._strides[0], self._strides[-2:][0], self._strides[-1]
        fallen = last <= 0.2 * first or before < last <= 0.6 * first
        return self._plain or fallen or self._age > 0.3 * self.count

    def _restart(self, weights: Array) -> None:
        weights = np.clip(weights, self._first / _RANGE, self._first * _RANGE)
        self.method.restart(self.point, weights)
        self._begin()

    def _balancing(self, gap: Gap) -> Array:
        """The best weight is the ratio of the distances that the two points have yet to go."""
        primal, dual = self.method.distances(self._origin, self.point)
        with np.errstate(all="ignore"):
            change = np.clip(
                np.nan_to_num(dual / primal / self.method.weights, nan=1.0), 1 / 16, 16
            )
        # A larger weight moves y further, so alone that rule can feed on itself. It may while plain
        # steps keep up, since on a sharp minimum, as in exact recovery, that is the quickest way.
        sprinting = self._plain and len(self._gaps) > 1 and change.min() > 2
        change = change ** (0.8 if sprinting else 0.5)
        unrest = 0.0 if sprinting else gap.unrest
        ratio = max(gap.primal, gap.violation, 1e-300) / max(gap.dual, unrest, 1e-300)
        if ratio < 1 / _LOPSIDED:
            return np.minimum(change, 1.0 if ratio > _LOPSIDED**-2 else 0.7)
        if ratio > _LOPSIDED:
            return np.maximum(change, 1.0 if ratio < _LOPSIDED**2 else 1.4)
        return change

    def _settle(self, gap: Gap) -> None:
        """A nonconvex prox makes the steps cycle until the weights are large enough. Larger ones
        only make x creep, so they are lowered again, and put back for good if that unsettles it."""
        weights, stride, unrest = self.method.weights, self._strides[-1], gap.primal + gap.violation
        travelled = self.method.distances(self._origin, self.point)[0]
        if self._settled and unrest > 10 * self._settled[2]:
            self.point, weights, _ = self._settled
            self._settled, self._least = None, (weights := 1.5 * weights)
        elif stride > self._strides[0] / 3 and weights @ travelled**2 < (3 * stride) ** 2:
            self._settled, weights = None, 2 * weights
        elif stride > self._strides[0] / 3:
            self._settled = self.point, weights, unrest
            weights = np.maximum(weights / 2, self._least)
        self._restart(weights)

    def rows(self) -> tuple[Array, Array]:
        """The copies z and the multipliers y of all the split's rows."""
        point, blocks = self.point, self.split.blocks
        pairs = dict(zip(self.method.blocks, zip(point.zs, point.ys, strict=True), strict=True))
        for block in self.method.squares:
            pairs[block] = (z := block.at(point.x)), block.slope(z)
        z, y = (np.concatenate([pairs[block][k] for block in blocks]) for k in (0, 1))
        return z, y

    def answer(self) -> Array:
        """The point, with the exact zeros, bounds and rank that only the copies have."""
        if not any(block.local or self.split.is_slack(block) for block in self.method.blocks):
            return self.point.x
        return self.split.cleaned(self.point.x, self.rows()[0])
