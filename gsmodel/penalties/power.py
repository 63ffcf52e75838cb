"""The penalty of the ℓp,q model."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_exponent
from gsmodel.penalties.base import pick
from gsmodel.penalties.gai import SmoothConcave
from gsmodel.penalties.notation import power


@dataclass(frozen=True)
class Power(SmoothConcave):
    """φ(t) = t^q, with 0 < q ≤ 1."""

    q: float

    def __post_init__(self) -> None:
        require_exponent(self)

    @property
    def convex(self) -> bool:
        return self.q == 1

    def formula(self, arg: str, latex: bool = False) -> str:
        return arg if self.convex else power(arg, self.q, latex)

    def _value(self, t: Array) -> Array:
        return t**self.q

    def _derivative(self, t: Array) -> Array:
        return self.q * t ** (self.q - 1)

    def _second_derivative(self, t: Array) -> Array:
        return np.zeros_like(t) if self.convex else self.q * (self.q - 1) * t ** (self.q - 2)

    def _inflection(self, step: Array) -> Array:
        return (self.q * (1 - self.q) * step) ** (1 / (2 - self.q))

    def _prox(self, y: Array, step: Array) -> Array:
        if self.convex:
            return np.maximum(y - step, 0.0)
        if self.q != 0.5:
            return super()._prox(y, step)
        # Half thresholding (Xu, Chang, Xu and Zhang, 2012): a cubic in √t.
        t = np.minimum(y, 0.0)
        live = (y > 1.5 * np.cbrt(step) ** 2).nonzero()[0]
        y, step = y[live], pick(step, live)
        angle = np.arcsin(step / y / np.sqrt(y) * (27**0.5 / 4))
        t[live] = y * np.minimum(2 / 3 + 2 / 3 * np.cos(np.pi / 3 + 2 / 3 * angle), 1.0)
        return t
