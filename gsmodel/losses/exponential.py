from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import entr, wrightomega

from gsmodel.arrays import Array
from gsmodel.losses.base import EntrywiseLoss


@dataclass(frozen=True)
class Exponential(EntrywiseLoss):
    """Σ exp(rᵢ), of a real residual. Less a linear term, it is the Poisson loss."""

    is_even, max_curvature = False, np.inf

    @property
    def slopes(self) -> tuple[float, float]:
        return 0.0, np.inf

    def entries(self, residual: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(residual)

    def gradient(self, residual: Array) -> Array:
        # Finite even at a trial point far out, so that a method can find its way back.
        return np.exp(np.minimum(residual, 300.0))

    curvature = gradient

    def conjugate(self, dual: Array) -> Array:
        return -entr(dual) - dual

    def prox(self, v: Array, step: float | Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = wrightomega(v + np.log(step))
            return np.where(pull > 1, np.log(pull / step), v - pull)

    def in_cvxpy(self, cp: Any, entries: Any, size: float) -> Any:
        return cp.exp(size * entries)

    def formula(self, arg: str, latex: bool = False) -> str:
        return rf"\sum e^{{{arg}}}" if latex else f"Σ exp({arg})"
