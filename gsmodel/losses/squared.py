from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.losses.base import EntrywiseLoss, norm_formula


@dataclass(frozen=True)
class Squared(EntrywiseLoss):
    """Σ |rᵢ|², with no factor ½."""

    max_curvature = 2.0

    def entries(self, residual: Array) -> Array:
        return np.abs(residual) ** 2

    def value(self, residual: Array) -> float:
        return float(np.vdot(residual, residual).real)

    def gradient(self, residual: Array) -> Array:
        return 2 * residual

    def curvature(self, residual: Array) -> Array:
        return np.full(residual.shape, 2.0)

    def conjugate(self, dual: Array) -> Array:
        return np.abs(dual) ** 2 / 4

    def prox(self, v: Array, step: float | Array) -> Array:
        return v / (1 + 2 * step)

    def formula(self, arg: str, latex: bool = False) -> str:
        return norm_formula(arg, 2, latex) + ("^2" if latex else "²")
