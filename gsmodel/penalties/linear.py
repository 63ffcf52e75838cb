"""The penalty of the group lasso."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.base import Penalty


@dataclass(frozen=True)
class Linear(Penalty):
    """φ(t) = t."""

    @property
    def convex(self) -> bool:
        return True

    def formula(self, arg: str, latex: bool = False) -> str:
        return arg

    def _value(self, t: Array) -> Array:
        return t.copy()

    def _derivative(self, t: Array) -> Array:
        return np.ones_like(t)

    def _second_derivative(self, t: Array) -> Array:
        return np.zeros_like(t)

    def _prox(self, y: Array, step: Array) -> Array:
        return np.maximum(y - step, 0.0)
