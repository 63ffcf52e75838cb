from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.losses.base import EntrywiseLoss


@dataclass(frozen=True)
class SquaredHinge(EntrywiseLoss):
    """Σ max(rᵢ, 0)², of a real residual."""

    is_even, max_curvature = False, 2.0

    @property
    def slopes(self) -> tuple[float, float]:
        return 0.0, np.inf

    def entries(self, residual: Array) -> Array:
        return np.maximum(residual, 0.0) ** 2

    def gradient(self, residual: Array) -> Array:
        return 2 * np.maximum(residual, 0.0)

    def curvature(self, residual: Array) -> Array:
        return np.where(residual > 0, 2.0, 0.0)

    def conjugate(self, dual: Array) -> Array:
        return np.where(dual >= 0, dual**2 / 4, np.inf)

    def prox(self, v: Array, step: float | Array) -> Array:
        return np.minimum(v, v / (1 + 2 * step))

    def in_cvxpy(self, cp: Any, entries: Any, size: float) -> Any:
        return cp.square(cp.pos(size * entries))

    def formula(self, arg: str, latex: bool = False) -> str:
        return rf"\sum \left({arg}\right)_+^2" if latex else f"Σ pos({arg})²"
