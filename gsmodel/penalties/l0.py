"""The penalty that counts nonzero groups."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.base import Penalty


@dataclass(frozen=True)
class L0(Penalty):
    """φ(t) = 1 if t > 0."""

    @property
    def flat_from(self) -> float:
        return 0.0

    @property
    def supremum(self) -> float:
        return 1.0

    def formula(self, arg: str, latex: bool = False) -> str:
        return rf"\mathbb{{1}}\left[{arg} > 0\right]" if latex else f"[{arg} > 0]"

    def _value(self, t: Array) -> Array:
        return np.sign(t)

    def _derivative(self, t: Array) -> Array:
        return np.where(t > 0, 0.0, np.inf)

    def _second_derivative(self, t: Array) -> Array:
        return np.zeros_like(t)

    def _prox(self, y: Array, step: Array) -> Array:
        return np.where(y <= np.sqrt(2 * step), 0.0, y)
