"""The interface of a scalar penalty."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from gsmodel.arrays import Array

#: Long vectors are worked on in blocks of this many entries, whose temporaries stay in cache.
BLOCK = 1 << 13


class Penalty(ABC):
    """A concave, nondecreasing function φ on t ≥ 0 with φ(0) = 0.

    A subclass writes the underscored methods. They receive float arrays and run with
    floating-point warnings off, so they may pass through inf and NaN in entries that they discard.
    """

    @property
    def convex(self) -> bool:
        """Whether φ is linear; its slope is then `derivative(0)`."""
        return False

    @property
    def kinks(self) -> tuple[float, ...]:
        """The points t > 0 where φ' jumps."""
        return ()

    @property
    def flat_from(self) -> float:
        """The point from which φ is constant, or inf."""
        return math.inf

    @property
    def supremum(self) -> float:
        """The limit of φ at infinity."""
        return math.inf

    @property
    def final_slope(self) -> float:
        """The limit of φ′ at infinity, or NaN if it is unknown.

        A φ that bends but keeps a positive slope must override this.
        """
        return float(self.derivative(0.0)) if self.convex else 0.0

    def value(self, t: ArrayLike) -> Array:
        """φ(t)."""
        with np.errstate(all="ignore"):
            return self._value(np.asarray(t, dtype=float))

    def derivative(self, t: ArrayLike) -> Array:
        """The right derivative, which may be inf at 0."""
        with np.errstate(all="ignore"):
            return self._derivative(np.asarray(t, dtype=float))

    def left_derivative(self, t: ArrayLike) -> Array:
        """The left derivative; at 0, the right one."""
        with np.errstate(all="ignore"):
            return self._left_derivative(np.asarray(t, dtype=float))

    def second_derivative(self, t: ArrayLike) -> Array:
        """φ''(t) for t > 0, from the right where it jumps."""
        with np.errstate(all="ignore"):
            return self._second_derivative(np.asarray(t, dtype=float))

    def prox(self, y: ArrayLike, step: ArrayLike) -> Array:
        """The global minimiser over t ≥ 0 of ½(t − y)² + step·φ(t), for y ≥ 0.

        A step of 0 gives y, and a step of inf gives 0. A tie with 0 goes to 0.
        """
        points, steps = np.asarray(y, dtype=float), np.asarray(step, dtype=float)
        if steps.ndim and steps.shape != points.shape:
            points, steps = np.broadcast_arrays(points, steps)
        flat = points.reshape(-1)
        if steps.ndim:
            steps = steps.reshape(-1)
        elif steps == 0:
            return points.copy()
        elif steps == np.inf:
            return np.zeros_like(points)
        with np.errstate(all="ignore"):
            if len(flat) <= BLOCK:
                t = self._prox(flat, steps)
            else:
                t = np.concatenate([self._prox(flat[b], pick(steps, b)) for b in blocks(len(flat))])
            if steps.ndim:
                np.copyto(t, flat, where=steps == 0)
                t[steps == np.inf] = 0.0
        return t.reshape(points.shape)

    @abstractmethod
    def formula(self, arg: str, latex: bool = False) -> str:
        """φ applied to the text `arg`."""

    @abstractmethod
    def _value(self, t: Array) -> Array: ...

    @abstractmethod
    def _derivative(self, t: Array) -> Array: ...

    def _left_derivative(self, t: Array) -> Array:
        return self._derivative(t)

    @abstractmethod
    def _second_derivative(self, t: Array) -> Array: ...

    @abstractmethod
    def _prox(self, y: Array, step: Array) -> Array:
        """A new vector. `step` is 0-d or matches y; entries where it is 0 or inf are discarded."""


def blocks(count: int, size: int = BLOCK) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def pick(values: Array, chosen: Array | slice) -> Array:
    """The chosen entries of a vector, or the one value that stands for all of them."""
    return values[chosen] if values.ndim else values


def beats_zero(t: Array, value: Array, y: Array, step: Array) -> Array:
    """Whether t, where φ is `value`, costs less than 0 does; accurate for a small t too."""
    return y - 0.5 * t > step * (value / t)
