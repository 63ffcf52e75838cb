"""The Geman penalty."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.gai import SmoothConcave
from gsmodel.penalties.notation import bracket, number, ratio


@dataclass(frozen=True)
class Geman(SmoothConcave):
    """φ(t) = t/(t + γ)."""

    gamma: float

    def __post_init__(self) -> None:
        require_above(self, "gamma")

    @property
    def supremum(self) -> float:
        return 1.0

    def formula(self, arg: str, latex: bool = False) -> str:
        total = f"{arg} + {number(self.gamma, latex)}"
        return ratio(arg, total if latex else bracket(total, latex), latex)

    def _value(self, t: Array) -> Array:
        return np.where(t == np.inf, 1.0, t / (t + self.gamma))

    def _derivative(self, t: Array) -> Array:
        return self.gamma / (t + self.gamma) ** 2

    def _second_derivative(self, t: Array) -> Array:
        return -2 * self._derivative(t) / (t + self.gamma)

    def _inflection(self, step: Array) -> Array:
        return np.cbrt(2 * step) * np.cbrt(self.gamma) - self.gamma
