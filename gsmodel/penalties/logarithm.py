"""The logarithm penalty, scaled so that φ(1) = 1."""

import math
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.gai import SmoothConcave
from gsmodel.penalties.notation import call, number, ratio, times


@dataclass(frozen=True)
class Logarithm(SmoothConcave):
    """φ(t) = log(1 + γt) / log(1 + γ)."""

    gamma: float

    def __post_init__(self) -> None:
        require_above(self, "gamma")

    def formula(self, arg: str, latex: bool = False) -> str:
        top = call("log", latex, "1 + " + times(self.gamma, arg, latex))
        return ratio(top, call("log", latex, "1 + " + number(self.gamma, latex)), latex)

    def _value(self, t: Array) -> Array:
        return np.log1p(self.gamma * t) / math.log1p(self.gamma)

    def _derivative(self, t: Array) -> Array:
        return (1 / math.log1p(self.gamma)) / (t + 1 / self.gamma)

    def _second_derivative(self, t: Array) -> Array:
        return -self._derivative(t) / (t + 1 / self.gamma)

    def _inflection(self, step: Array) -> Array:
        return np.sqrt(step / math.log1p(self.gamma)) - 1 / self.gamma
