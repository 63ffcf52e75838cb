from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import xlog1py

from gsmodel.arrays import Array
from gsmodel.losses.base import EntrywiseLoss
from gsmodel.losses.exponential import Exponential
from gsmodel.losses.softmax import LogSumExp


@dataclass(frozen=True, eq=False)
class Deviance(EntrywiseLoss):
    """f(r) − ⟨y, r⟩ less its least value, for targets y: the likelihood as one loss.

    It holds a number for each entry, so its rows cannot be cut up. No model states it; a backend
    may restate one with `canonical.likelihood`.
    """

    base: EntrywiseLoss | LogSumExp
    targets: Array
    is_even = False

    @property
    def max_curvature(self) -> float:  # type: ignore[override]
        return self.base.max_curvature

    @cached_property
    def least(self) -> Array:
        """Of each entry's f(r) − y·r; −inf if y is no mean that the likelihood can have."""
        return -self.base.conjugate(self.targets)

    def entries(self, residual: Array) -> Array:
        return self.base.entries(residual) - self.targets * residual - self.least

    def gradient(self, residual: Array) -> Array:
        return self.base.gradient(residual) - self.targets

    def curvature(self, residual: Array) -> Array:
        return self.base.curvature(residual)

    def _means(self, dual: Array) -> Array:
        """Those that have this slope. One that is below zero by rounding is zero."""
        means = dual + self.targets
        return np.where(means > -1e-14 * self.targets, np.maximum(means, 0.0), means)

    def conjugate(self, dual: Array) -> Array:
        return self.base.conjugate(self._means(dual)) + self.least

    def prox(self, v: Array, step: float | Array) -> Array:
        return self.base.prox(v + step * self.targets, step)

    @property
    def response(self) -> Array:
        """Arguments that about fit the targets: one Newton step from zero."""
        zero = np.zeros(len(self.targets))
        return -self.gradient(zero) / self.curvature(zero)


class SoftmaxDeviance(Deviance):
    """Measured from each run's peak, so that a confident prediction costs no digits."""

    base: LogSumExp

    def entries(self, residual: Array) -> Array:
        return -self.targets * self.base.logs(residual) - self.least

    def gradient(self, residual: Array) -> Array:
        logs = self.base.logs(residual)
        return np.where(self.targets == 1, np.expm1(logs), np.exp(logs) - self.targets)


class PoissonDeviance(Deviance):
    """Measured from the logarithms of the counts, so that large ones cost no digits."""

    def __init__(self, targets: Array) -> None:
        super().__init__(Exponential(), targets)

    @cached_property
    def _logs(self) -> Array:
        return np.log(np.where(self.targets > 0, self.targets, 1.0))

    def entries(self, residual: Array) -> Array:
        excess = np.minimum(residual - self._logs, 600.0)
        return np.where(
            self.targets > 0, self.targets * (np.expm1(excess) - excess), np.exp(excess)
        )

    def conjugate(self, dual: Array) -> Array:
        means, counted = self._means(dual), self.targets > 0
        change = np.maximum(dual / np.where(counted, self.targets, 1.0), -1.0)
        found = xlog1py(np.where(change > -1, means, 0.0), change) + dual * (self._logs - 1)
        return np.where(counted & (means >= 0), found, self.base.conjugate(means))

    @property
    def response(self) -> Array:
        return np.log(self.targets + (0.1 * self.targets.mean() or 0.1))
