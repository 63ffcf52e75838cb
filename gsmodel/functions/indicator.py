"""Membership of a convex set that is known by its projection."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine
from gsmodel.functions.base import Function, Steps
from gsmodel.losses import Distance


class Indicator(Function):
    is_constraint = True

    def __init__(self, arg: Affine, region: Distance) -> None:
        self.arg, self._region = arg, region

    def prox(self, v: Array, steps: Steps) -> Array:
        return self._region.project(v)

    def conjugate(self, y: Array) -> float:
        return self._region.support(y)

    def support(self, y: Array) -> tuple[Array, float]:
        return (y, reach) if (reach := self.conjugate(y)) < np.inf else super().support(y)

    def demand(self, z: Array) -> Array:
        return z - self._region.project(z)
