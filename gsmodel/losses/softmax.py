from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from gsmodel.arrays import Array
from gsmodel.losses.base import Loss
from gsmodel.losses.exponential import Exponential


@dataclass(frozen=True)
class LogSumExp(Loss):
    """Σ log Σₖ exp(rₖ), over runs of `width` entries. Less a linear term, it is the softmax loss.

    It is no function of each entry alone, and can be negative. So general solvers and the
    certificate meet it only as exponentials; see `canonical.softmax`. A run shares one weight.
    """

    width: int
    is_even = False
    max_curvature = 0.5

    def _runs(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], -1, self.width)

    def levels(self, residual: Array) -> Array:
        """The value for each run."""
        runs = self._runs(residual)
        peaks = runs.max(axis=-1)
        return peaks + np.log(np.exp(runs - peaks[..., None]).sum(axis=-1))

    def logs(self, residual: Array) -> Array:
        """The logarithms of the probabilities, to full precision where one is nearly 1."""
        runs = self._runs(residual)
        below = runs - runs.max(axis=-1, keepdims=True)
        ties = (below == 0).sum(axis=-1) - 1
        others = (np.exp(below) * (below < 0)).sum(axis=-1) + ties
        return (below - np.log1p(others)[..., None]).reshape(residual.shape)

    def entries(self, residual: Array) -> Array:
        """Each run's value, shared among its entries."""
        return (self.levels(residual) / self.width).repeat(self.width, axis=-1)

    def value(self, residual: Array) -> float:
        return float(self.levels(residual).sum())

    def gradient(self, residual: Array) -> Array:
        return np.exp(self.logs(residual))

    def curvature(self, residual: Array) -> Array:
        """A diagonal that is above the Hessian, diag(p) − ppᵀ."""
        p = self.gradient(residual)
        runs = self._runs(p)
        doubt = (1 - runs.max(axis=-1)).repeat(self.width, axis=-1)
        return np.where(doubt < 0.5, 2 * p * (1 - p), p)

    def hessian(self, residual: Array) -> Callable[[Array], Array]:
        """The product with diag(p) − ppᵀ."""
        p, ones = self.gradient(residual), np.ones(self.width)
        peaks = self._runs(residual).argmax(axis=-1) + np.arange(0, len(p), self.width)

        def product(v: Array) -> Array:
            v = v - v[peaks].repeat(self.width)  # so that a constant run gives exactly zero
            return p * (v - (self._runs(p * v) @ ones).repeat(self.width))

        return product

    def conjugate(self, dual: Array) -> Array:
        sums = self._runs(dual).sum(axis=-1).repeat(self.width, axis=-1)
        return np.where(np.abs(sums - 1) <= 1e-12, -entr(dual), np.inf)

    def prox(self, v: Array, step: float | Array) -> Array:
        """Newton's steps on each run's level t, until the exponentials of r − t add up to 1."""
        level = self.levels(v)
        for _ in range(100):
            shifted = Exponential().prox(v - level.repeat(self.width), step)
            p = np.exp(shifted)
            total, slope = (self._runs(u).sum(axis=-1) for u in (p, p / (1 + step * p)))
            if np.abs(total - 1).max() <= 1e-14 * (1 + np.abs(level).max()):
                break
            level = level + total * np.log(total) / slope
        return shifted + level.repeat(self.width)

    def formula(self, arg: str, latex: bool = False) -> str:
        return rf"\sum \log \sum e^{{{arg}}}" if latex else f"Σ log Σ exp({arg})"
