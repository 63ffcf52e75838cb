from dataclasses import dataclass

import numpy as np
from scipy.special import entr, expit

from gsmodel.arrays import Array
from gsmodel.losses.base import EntrywiseLoss


@dataclass(frozen=True)
class Logistic(EntrywiseLoss):
    """Σ log(1 + exp(rᵢ)), of a real residual."""

    max_curvature = 0.25

    def entries(self, residual: Array) -> Array:
        return np.maximum(residual, 0) + np.log1p(np.exp(-np.abs(residual)))

    def gradient(self, residual: Array) -> Array:
        return expit(residual)

    def curvature(self, residual: Array) -> Array:
        tail = expit(-np.abs(residual))
        return tail * (1 - tail)

    def conjugate(self, dual: Array) -> Array:
        return -entr(dual) - entr(1 - dual)

    def prox(self, v: Array, step: float | Array) -> Array:
        return self._increasing_root(v, step, v - step * expit(v), v)

    def formula(self, arg: str, latex: bool = False) -> str:
        return rf"\sum \log\left(1 + e^{{{arg}}}\right)" if latex else f"Σ log(1 + exp({arg}))"
