"""The Laplace penalty."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.gai import SmoothConcave
from gsmodel.penalties.notation import bracket, call, number, ratio


@dataclass(frozen=True)
class Laplace(SmoothConcave):
    """φ(t) = 1 − exp(−t/γ)."""

    gamma: float

    def __post_init__(self) -> None:
        require_above(self, "gamma")

    @property
    def supremum(self) -> float:
        return 1.0

    def formula(self, arg: str, latex: bool = False) -> str:
        decay = call("exp", latex, "-" + ratio(arg, number(self.gamma, latex), latex))
        return bracket(f"1 - {decay}", latex)

    def _value(self, t: Array) -> Array:
        return -np.expm1(t / -self.gamma)

    def _derivative(self, t: Array) -> Array:
        return np.exp(t / -self.gamma) / self.gamma

    def _second_derivative(self, t: Array) -> Array:
        return -self._derivative(t) / self.gamma

    def _inflection(self, step: Array) -> Array:
        return self.gamma * (np.log(step) - 2 * np.log(self.gamma))
