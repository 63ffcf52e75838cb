from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.losses.base import EntrywiseLoss


@dataclass(frozen=True)
class Huber(EntrywiseLoss):
    """CVXPY's Huber function: r² up to |r| = M, then 2M|r| − M²."""

    M: float
    max_curvature = 2.0

    def __post_init__(self) -> None:
        if not 0 < self.M < np.inf:
            raise ModelError(f"huber needs a finite M > 0, got {self.M}.")

    @property
    def slopes(self) -> tuple[float, float]:
        return -2 * self.M, 2 * self.M

    def entries(self, residual: Array) -> Array:
        size = np.abs(residual)
        inner = np.minimum(size, self.M)
        return inner * (2 * size - inner)

    def gradient(self, residual: Array) -> Array:
        return 2 * residual * (self.M / np.maximum(np.abs(residual), self.M))

    def curvature(self, residual: Array) -> Array:
        return np.where(np.abs(residual) <= self.M, 2.0, 0.0)

    def conjugate(self, dual: Array) -> Array:
        size = np.abs(dual)
        return np.where(size <= 2 * self.M * (1 + 1e-14), size**2 / 4, np.inf)

    def prox(self, v: Array, step: float | Array) -> Array:
        linear = 1 - 2 * step * self.M / np.maximum(np.abs(v), self.M)
        return v * np.maximum(1 / (1 + 2 * step), linear)

    def in_cvxpy(self, cp: Any, entries: Any, size: float) -> Any:
        return size**2 * cp.huber(entries, self.M / size)

    def formula(self, arg: str, latex: bool = False) -> str:
        if latex:
            return rf"\sum \mathrm{{huber}}_{{{self.M:g}}}\left({arg}\right)"
        return f"Σ huber({arg}, {self.M:g})"
