"""What the capped penalties of Pan and Chen (2021) share."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.base import Penalty


class Capped(Penalty):
    """φ(t) = min(1, ψ(t)/ψ(ν)), for a penalty ψ that is still rising at ν."""

    nu: float

    @abstractmethod
    def _uncapped(self) -> Penalty:
        """ψ."""

    @cached_property
    def _psi(self) -> Penalty:
        return self._uncapped()

    @cached_property
    def _height(self) -> float:
        return float(self._psi.value(self.nu))

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.nu,)

    @property
    def flat_from(self) -> float:
        return self.nu

    @property
    def supremum(self) -> float:
        return 1.0

    def _value(self, t: Array) -> Array:
        return np.where(t >= self.nu, 1.0, self._psi._value(t) / self._height)

    def _derivative(self, t: Array) -> Array:
        return np.where(t >= self.nu, 0.0, self._psi._derivative(t) / self._height)

    def _left_derivative(self, t: Array) -> Array:
        return np.where(t > self.nu, 0.0, self._psi._derivative(t) / self._height)

    def _second_derivative(self, t: Array) -> Array:
        return np.where(t >= self.nu, 0.0, self._psi._second_derivative(t) / self._height)

    def _prox(self, y: Array, step: Array) -> Array:
        # φ is the lesser of two functions, so its prox is the better of theirs: t or y.
        t = self._psi._prox(y, step / self._height)
        saving = step * (1 - self._psi._value(t) / self._height)
        return np.where((y > self.nu) & ((t >= self.nu) | (0.5 * (y - t) ** 2 > saving)), y, t)
