"""The penalty behind the p-shrinkage of Chartrand and Wohlberg (2013).

It has no closed form in t, but it has one in the point s that shrinks to t. In units of the
threshold, t = s − s^(q−1) and φ'(t) = s^(q−1). The code carries the excess s − 1, which keeps
a small t accurate.
"""

import math
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.penalties.arguments import require_above, require_finite
from gsmodel.penalties.base import Penalty, beats_zero, pick
from gsmodel.penalties.notation import named, times
from gsmodel.penalties.roots import EPS, rising_root


@dataclass(frozen=True)
class PShrinkage(Penalty):
    """The φ whose unit-step prox is y·max(0, 1 − (threshold/y)^(2−q)), with q ≤ 1."""

    threshold: float
    q: float

    def __post_init__(self) -> None:
        require_above(self, "threshold", advice="To switch the term off, multiply it by 0.")
        if require_finite(self, "q") > 1:
            raise ModelError(f"p-shrinkage needs q <= 1; got q = {self.q:g}. Write, say, q=0.5.")

    @property
    def convex(self) -> bool:
        return self.q == 1

    @property
    def supremum(self) -> float:
        return self.threshold * self.threshold * (0.5 - 1 / self.q) if self.q < 0 else math.inf

    def formula(self, arg: str, latex: bool = False) -> str:
        if self.convex:
            return times(self.threshold, arg, latex)
        return named("pShrink", arg, latex, lam=self.threshold, q=self.q)

    def _shrunk(self, excess: Array) -> Array:
        return excess - np.expm1((self.q - 1) * np.log1p(excess))

    def _excess(self, t: Array) -> Array:
        """Undo `_shrunk`, for a t in the user's units."""
        result, nonzero = np.zeros(t.size), np.flatnonzero(t)
        target = t.reshape(-1)[nonzero] / self.threshold

        def equation(excess: Array, which: Array) -> tuple[Array, Array]:
            slope = 1 + (1 - self.q) * (1 + excess) ** (self.q - 2)
            return self._shrunk(excess) - target[which], slope

        low = np.maximum(target / (2 - self.q), target - 1)
        result[nonzero] = rising_root(equation, low, 2 * target, low, 2 * EPS * target)
        return result.reshape(t.shape)

    def _unit_value(self, excess: Array) -> Array:
        log = np.log1p(excess)
        growth = np.expm1(self.q * log) / self.q if self.q else log
        return growth - 0.5 * np.expm1(2 * (self.q - 1) * log)

    def _value(self, t: Array) -> Array:
        if self.convex:
            return self.threshold * t
        return self.threshold * self._unit_value(self._excess(t)) * self.threshold

    def _derivative(self, t: Array) -> Array:
        return self.threshold * (1 + self._excess(t)) ** (self.q - 1)

    def _second_derivative(self, t: Array) -> Array:
        bend = (self.q - 1) * (1 + self._excess(t)) ** (self.q - 2)
        return bend / (1 - bend)

    def _prox(self, y: Array, step: Array) -> Array:
        if self.convex:
            return np.maximum(y - step * self.threshold, 0.0)
        if np.all(step == 1):
            return y * np.maximum(1 - (self.threshold / y) ** (2 - self.q), 0.0)
        # A stationary point has s + (step − 1)·s^(q−1) = y; the left side rises from `turn` on.
        turn = np.maximum((step - 1) * (1 - self.q), 1.0) ** (1 / (2 - self.q))
        scaled = y / self.threshold
        live = np.flatnonzero(scaled > turn - turn ** (self.q - 1) + step * turn ** (self.q - 1))
        scaled, step = scaled[live], pick(step, live)

        def equation(excess: Array, which: Array) -> tuple[Array, Array]:
            s, steps = 1 + excess, pick(step, which)
            slope = np.exp((self.q - 1) * np.log1p(excess))
            value = self._shrunk(excess) + steps * slope - scaled[which]
            return value, 1 + (steps - 1) * (self.q - 1) * slope / s

        low = pick(turn, live) - 1
        start = np.maximum(scaled - 1, low)
        excess = rising_root(equation, low, scaled, start, 4 * EPS * scaled)
        root = self._shrunk(excess)
        t = np.minimum(y, 0.0)
        kept = beats_zero(root, self._unit_value(excess), scaled, step)
        # Subtracting the shrinkage from y is the more accurate form while it is the smaller part.
        subtracted = y[live] - self.threshold * step * (1 + excess) ** (self.q - 1)
        t[live] = np.where(2 * root > scaled, subtracted, self.threshold * root) * kept
        return t
