"""A differentiable loss of each entry."""

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import LossTerm
from gsmodel.functions.base import Function, Steps, steps_at
from gsmodel.functions.jacobian import Jacobian, lifted
from gsmodel.linear import Segments
from gsmodel.losses import EntrywiseLoss


class Smooth(Function):
    def __init__(self, term: LossTerm) -> None:
        assert isinstance(term.loss, EntrywiseLoss)
        self.arg, self.loss, self.weight, self.term = term.arg, term.loss, term.weight, term

    @property
    def entries(self) -> Segments:
        """The rows of each entry, which are all that the prox needs to share a step."""
        return Segments.uniform(self.arg.size, 1 + self.arg.complex)

    def _steps(self, steps: Steps) -> Steps:
        return steps_at(steps, slice(None, None, 1 + self.arg.complex)) * self.weight

    def value(self, z: Array) -> float:
        with np.errstate(over="ignore"):
            return self.term.at(self.arg.view(z))

    def slope(self, z: Array) -> Array:
        return as_real(self.weight * self.loss.gradient(self.arg.view(z)))

    def prox(self, v: Array, steps: Steps) -> Array:
        return as_real(self.loss.prox(self.arg.view(v), self._steps(steps)))

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        v, z = self.arg.view(v), self.arg.view(z)
        return lifted(Jacobian(1 / (1 + self._steps(steps) * self.loss.curvature(z))), v, z)

    def _unweighted(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.arg.view(y) == 0, 0.0, self.arg.view(y) / self.weight)

    def gauge(self, y: Array) -> float:
        (low, high), dual = self.loss.slopes, self._unweighted(y)
        if self.loss.is_even:
            return float(np.abs(dual).max() / high)
        # An end at zero cannot be reached by shrinking; the conjugate is infinite beyond it.
        return float(max(dual.max() / (high or np.inf), dual.min() / (low or -np.inf), 0.0))

    def conjugate(self, y: Array) -> float:
        dual = self._unweighted(y) / max(1.0, self.gauge(y) * (1 + 1e-15))
        return float(np.sum(self.weight * self.loss.conjugate(dual)))

    def room(self, y: Array) -> Array:
        low, high = self.loss.slopes
        if self.loss.is_even or high - low == np.inf:
            return super().room(y)
        return np.sqrt(np.maximum((y - low * self.weight) * (high * self.weight - y), 0.0))

    def demand(self, z: Array) -> Array:
        return z if self.loss.is_even else np.abs(z) + 1

    def pull(self, z: Array) -> Array:
        return self.slope(z)
