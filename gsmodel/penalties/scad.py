"""Fan and Li's smoothly clipped absolute deviation."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_above, require_nonnegative
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.notation import named


@dataclass(frozen=True)
class Scad(Penalty):
    """Slope λ up to t = λ, falling linearly to 0 at t = γλ."""

    lam: float
    gamma: float

    def __post_init__(self) -> None:
        require_nonnegative(self, "lam")
        require_above(self, "gamma", 2, "The usual choice is gamma=3.7.")

    @property
    def convex(self) -> bool:
        return self.lam == 0

    @property
    def flat_from(self) -> float:
        return self.gamma * self.lam

    @property
    def supremum(self) -> float:
        return 0.5 * (self.gamma + 1) * self.lam * self.lam

    def formula(self, arg: str, latex: bool = False) -> str:
        return named("SCAD", arg, latex, lam=self.lam, gamma=self.gamma)

    def _value(self, t: Array) -> Array:
        bent = self.lam * t - np.maximum(t - self.lam, 0.0) ** 2 / (2 * (self.gamma - 1))
        return np.where(t >= self.flat_from, self.supremum, bent)

    def _derivative(self, t: Array) -> Array:
        return np.minimum(np.maximum(self.flat_from - t, 0.0) / (self.gamma - 1), self.lam)

    def _second_derivative(self, t: Array) -> Array:
        return np.where((self.lam <= t) & (t < self.flat_from), -1 / (self.gamma - 1), 0.0)

    def _prox(self, y: Array, step: Array) -> Array:
        soft = np.maximum(y - step * self.lam, 0.0)
        room = self.gamma - 1 - step
        t = np.minimum(soft + np.maximum(soft - self.lam, 0.0) * (step / room), y)
        gentle = room > 0
        if gentle.all():
            return t
        # The cost is concave on the bend, so the answer lies on one of the straight parts.
        shrink = 0.5 * (y - soft) ** 2 <= step * (self.supremum - self.lam * soft)
        return np.where(gentle, t, np.where(shrink, soft, y))
