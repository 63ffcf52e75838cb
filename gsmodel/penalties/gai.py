"""The generalised accelerating iteration (GAI) of Zhang et al. (2023), Algorithm 2.

A positive prox is a fixed point of J(t) = y − step·φ'(t), and GAI is Aitken's extrapolation of J.
Here it stops on a relative test, stays inside a bracket, and hands the entries on which it stalls
(near a double root, where its denominator is rounding error) to a bracketed Newton method.
"""

from abc import abstractmethod

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.base import Penalty, beats_zero, pick
from gsmodel.penalties.roots import EPS, rising_root

_ROUNDS = 8


def extrapolate(t: Array, once: Array, twice: Array, low: Array) -> Array:
    """One GAI step down from t, given J(t) and J(J(t)); it goes at least as far as J does."""
    first, second = once - t, twice - once
    aitken = once - second * (first / (second - first))
    return np.maximum(np.fmin(np.where(second == first, once, aitken), once), low)


def fixed_point(phi: Penalty, y: Array, step: Array, low: Array, high: Array) -> Array:
    """The fixed point of J in [low, high], where t − J(t) rises through 0."""
    tolerance = 8 * EPS * y
    t = high
    for count in range(_ROUNDS + 1):
        once = y - step * phi._derivative(t)
        unsettled = np.abs(once - t) > tolerance
        if not unsettled.any():
            return t
        if count < _ROUNDS:
            once = np.maximum(once, low)
            twice = y - step * phi._derivative(once)
            t = np.where(unsettled, extrapolate(t, once, twice, low), t)

    targets, steps = y[unsettled], pick(step, unsettled)

    def equation(x: Array, which: Array) -> tuple[Array, Array]:
        s = pick(steps, which)
        return x - targets[which] + s * phi._derivative(x), 1 + s * phi._second_derivative(x)

    t[unsettled] = rising_root(
        equation, pick(low, unsettled), high[unsettled], t[unsettled], tolerance[unsettled]
    )
    return t


class SmoothConcave(Penalty):
    """A penalty whose derivative is convex, so that its prox has one positive candidate."""

    @abstractmethod
    def _inflection(self, step: Array) -> Array:
        """The t at which step·φ''(t) = −1 (the paper's a₀); negative if there is none."""

    def _prox(self, y: Array, step: Array) -> Array:
        low = np.maximum(self._inflection(step), 0.0)
        t = np.minimum(y, 0.0)  # zeros that keep a NaN visible
        live = np.flatnonzero(y > low + step * self._derivative(low))
        if len(live):
            y, step = y[live], pick(step, live)
            root = fixed_point(self, y, step, pick(low, live), y)
            t[live] = root * beats_zero(root, self._value(root), y, step)
        return t
