from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr, expit

from gsmodel.arrays import Array
from gsmodel.losses.base import EntrywiseLoss


@dataclass(frozen=True)
class Logistic(EntrywiseLoss):
    """Σ log(1 + exp(rᵢ)), of a real residual."""

    is_even, max_curvature = False, 0.25

    @property
    def slopes(self) -> tuple[float, float]:
        return 0.0, 1.0

    def entries(self, residual: Array) -> Array:
        return np.maximum(residual, 0) + np.log1p(np.exp(-np.abs(residual)))

    def gradient(self, residual: Array) -> Array:
        return expit(residual)

    def curvature(self, residual: Array) -> Array:
        tail = expit(-np.abs(residual))
        return tail * (1 - tail)

    def conjugate(self, dual: Array) -> Array:
        return -entr(dual) - entr(1 - dual)

    def in_cvxpy(self, cp: Any, entries: Any, size: float) -> Any:
        return cp.logistic(size * entries)

    def formula(self, arg: str, latex: bool = False) -> str:
        return rf"\sum \log\left(1 + e^{{{arg}}}\right)" if latex else f"Σ log(1 + exp({arg}))"
