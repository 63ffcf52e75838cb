"""The exponential-type penalty, scaled so that φ(1) = 1."""

import math
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.gai import SmoothConcave
from gsmodel.penalties.notation import named


@dataclass(frozen=True)
class Etp(SmoothConcave):
    """φ(t) = (1 − exp(−γt)) / (1 − exp(−γ))."""

    gamma: float

    def __post_init__(self) -> None:
        require_above(self, "gamma")

    @property
    def supremum(self) -> float:
        return -1 / math.expm1(-self.gamma)

    def formula(self, arg: str, latex: bool = False) -> str:
        return named("ETP", arg, latex, gamma=self.gamma)

    def _value(self, t: Array) -> Array:
        return np.expm1(-self.gamma * t) / math.expm1(-self.gamma)

    def _derivative(self, t: Array) -> Array:
        return self.gamma * self.supremum * np.exp(-self.gamma * t)

    def _second_derivative(self, t: Array) -> Array:
        return -self.gamma * self._derivative(t)

    def _inflection(self, step: Array) -> Array:
        return (np.log(step * self.supremum) + 2 * math.log(self.gamma)) / self.gamma
