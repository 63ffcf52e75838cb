from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.losses.base import EntrywiseLoss, norm_formula, phase


@dataclass(frozen=True)
class PowerLoss(EntrywiseLoss):
    """Σ |rᵢ|^order / order, for 1 < order < ∞."""

    order: float
    max_curvature = np.inf

    def entries(self, residual: Array) -> Array:
        return np.abs(residual) ** self.order / self.order

    def gradient(self, residual: Array) -> Array:
        return phase(residual) * np.abs(residual) ** (self.order - 1)

    def curvature(self, residual: Array) -> Array:
        return (self.order - 1) * np.maximum(np.abs(residual), 1e-150) ** (self.order - 2)

    def conjugate(self, dual: Array) -> Array:
        exponent = self.order / (self.order - 1)
        with np.errstate(over="ignore"):
            return np.abs(dual) ** exponent / exponent

    def prox(self, v: Array, step: float | Array) -> Array:
        size = np.abs(v)
        # One of the two terms of r + step·r^(order−1) = |v| is at least half of it.
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            low, high = (np.fmin(s, (s / step) ** (1 / (self.order - 1))) for s in (size / 2, size))
        return phase(v) * self._increasing_root(size, step, low, high)

    def formula(self, arg: str, latex: bool = False) -> str:
        power = f"{{{self.order:g}}}" if latex else f"{self.order:g}"
        return f"{norm_formula(arg, self.order, latex)}^{power}/{self.order:g}"
