"""A penalty written as a SymPy expression."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.base import Penalty, beats_zero, pick
from gsmodel.penalties.gai import fixed_point
from gsmodel.penalties.roots import rising_root

if TYPE_CHECKING:
    from gsmodel.penalties.symbolic import Analysis


@dataclass(frozen=True)
class Custom(Penalty):
    """φ given as a SymPy expression in one symbol: concave, nondecreasing and 0 at 0."""

    phi: Any

    def __post_init__(self) -> None:
        _ = self._analysis  # refuse a bad φ on the line that wrote it

    def __reduce__(self) -> tuple[type["Custom"], tuple[Any]]:
        return type(self), (self.phi,)  # the generated functions do not pickle

    @cached_property
    def _analysis(self) -> "Analysis":
        from gsmodel.penalties.symbolic import analyse

        return analyse(self.phi)

    @property
    def convex(self) -> bool:
        return self._analysis.linear

    @property
    def kinks(self) -> tuple[float, ...]:
        return self._analysis.kinks

    @property
    def flat_from(self) -> float:
        return self._analysis.flat_from

    @property
    def supremum(self) -> float:
        return self._analysis.supremum

    @property
    def final_slope(self) -> float:
        return self._analysis.final_slope

    def formula(self, arg: str, latex: bool = False) -> str:
        return self._analysis.formula(arg, latex)

    def _value(self, t: Array) -> Array:
        return self._analysis.value(t)

    def _derivative(self, t: Array) -> Array:
        return np.maximum(self._analysis.derivative(1, t), 0.0)

    def _left_derivative(self, t: Array) -> Array:
        return np.maximum(self._analysis.derivative(1, t, side="left"), 0.0)

    def _second_derivative(self, t: Array) -> Array:
        return np.minimum(self._analysis.derivative(2, t), 0.0)

    def _prox(self, y: Array, step: Array) -> Array:
        if self.convex:
            return np.maximum(y - step * self._analysis.initial_slope, 0.0)
        best, best_value = np.minimum(y, 0.0), np.zeros_like(y)
        for left, right in pairwise(self._analysis.knots):
            live = np.flatnonzero((y > left) & (step > 0) & (step < np.inf))
            target, steps, rival = y[live], pick(step, live), best[live]
            t = self._candidate(target, steps, left, right)
            value = self._value(t)
            saving = (t - rival) * (target - 0.5 * (t + rival)) - steps * (value - best_value[live])
            wins = np.where(rival > 0, saving > 0, beats_zero(t, value, target, steps))
            best[live[wins]], best_value[live[wins]] = t[wins], value[wins]
        return best

    def _candidate(self, y: Array, step: Array, left: float, right: float) -> Array:
        """The cost's one local minimum between two knots, or 0 if it has none there."""
        low, high = self._convex_part(step, left, min(np.nextafter(right, 0), y.max(initial=left)))
        low, high = np.broadcast_to(low, y.shape), np.minimum(high, y)
        # A minimum that sits on a smooth knot may show in neither stretch, through rounding.
        ends = self._derivative(np.stack([low, high]))
        falls, rises = low + step * ends[0] < y * (1 + 1e-14), high + step * ends[1] >= y
        t = np.where(falls & (low <= high), low, 0.0)
        live = np.flatnonzero(falls & rises & (low <= high) & (low + step * ends[0] < y))
        t[live] = fixed_point(self, y[live], pick(step, live), low[live], high[live])
        return np.where(rises, t, 0.0)

    def _convex_part(self, step: Array, left: float, right: float) -> tuple[Array, Array]:
        """Where 1 + step·φ'' ≥ 0 in a stretch on which φ'' is monotone; low > high if nowhere."""
        steps = step.reshape(-1)
        at_left, at_right = self._second_derivative(np.array([left, right]))
        first, last = 1 + steps * at_left >= 0, 1 + steps * at_right >= 0
        turn = np.full(len(steps), np.nan)
        turning = np.flatnonzero(first != last)
        if len(turning):
            sign = 1.0 if at_left < at_right else -1.0

            def equation(t: Array, which: Array) -> tuple[Array, Array]:
                # Newton's step on log-log axes, where a power law is a straight line.
                curvature = self._second_derivative(t)
                value = np.log(-steps[turning[which]] * curvature)
                exponent = t * self._analysis.derivative(3, t) / curvature
                return -sign * value, sign * value / (t * np.expm1(-value / exponent))

            ends = np.full(len(turning), left), np.full(len(turning), right)
            turn[turning] = rising_root(equation, *ends, 0.5 * (ends[0] + ends[1]), 1e-13)
        low = np.where(first, left, np.where(last, turn, right))
        return low, np.where(last, right, np.where(first, turn, -1.0))
