"""Equalities, inequalities and bounds."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine
from gsmodel.functions.base import Function, Steps, rms
from gsmodel.functions.jacobian import Jacobian
from gsmodel.linear import Segments


class Interval(Function):
    """The constraint lower ≤ z ≤ upper."""

    is_constraint = True

    def __init__(self, arg: Affine, lower: Array | float, upper: Array | float) -> None:
        self.arg = Affine(arg.map, arg.offset)
        self.lower, self.upper = (np.broadcast_to(end, arg.offset.shape) for end in (lower, upper))
        self.closed = np.isfinite(self.lower) & np.isfinite(self.upper)

    @property
    def ties(self) -> Segments:
        return Segments.uniform(len(self.lower), 1)

    def prox(self, v: Array, steps: Steps) -> Array:
        return np.clip(v, self.lower, self.upper)

    def dual_prox(self, v: Array, steps: Steps) -> Array:
        return v - np.clip(v, steps * self.lower, steps * self.upper)

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        return Jacobian(1.0 * ((self.lower < v) & (v < self.upper)))

    def signed(self, y: Array) -> Array:
        """y without the entries that push against a side with no bound."""
        return np.where(np.isfinite(np.where(y > 0, self.upper, self.lower)), y, 0.0)

    def conjugate(self, y: Array) -> float:
        return float(y @ np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0)))

    def support(self, y: Array) -> tuple[Array, float]:
        bounded = self.signed(y)
        return bounded, self.conjugate(bounded)

    def dual_value(self, y: Array) -> Array:
        return self.signed(y)

    def room(self, y: Array) -> Array:
        return np.where(self.closed, rms(y), np.sqrt(np.abs(y) * rms(y)))

    def demand(self, z: Array) -> Array:
        return z - np.clip(z, self.lower, self.upper)
