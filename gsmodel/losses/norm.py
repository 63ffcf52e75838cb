from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import Segments
from gsmodel.losses.base import Loss, norm_formula
from gsmodel.penalties.inner_norm import norm_prox


@dataclass(frozen=True)
class Norm(Loss):
    """‖r‖ of the given order, from 1 to ∞."""

    order: float

    def value(self, residual: Array) -> float:
        return float(Segments.uniform(1, len(residual)).norms(residual, self.order)[0])

    def prox(self, v: Array, step: float | Array) -> Array:
        return norm_prox(v, np.full(1, step), Segments.uniform(1, len(v)), self.order)

    def formula(self, arg: str, latex: bool = False) -> str:
        return norm_formula(arg, self.order, latex)
