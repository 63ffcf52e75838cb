"""The log-sum penalty."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.gai import SmoothConcave
from gsmodel.penalties.notation import call, number, ratio


@dataclass(frozen=True)
class LogSum(SmoothConcave):
    """φ(t) = log(1 + t/γ)."""

    gamma: float

    def __post_init__(self) -> None:
        require_above(self, "gamma")

    def formula(self, arg: str, latex: bool = False) -> str:
        return call("log", latex, "1 + " + ratio(arg, number(self.gamma, latex), latex))

    def _value(self, t: Array) -> Array:
        return np.log1p(t / self.gamma)

    def _derivative(self, t: Array) -> Array:
        return 1 / (t + self.gamma)

    def _second_derivative(self, t: Array) -> Array:
        return -1 / (t + self.gamma) ** 2

    def _inflection(self, step: Array) -> Array:
        return np.sqrt(step) - self.gamma
