"""One proximal step on (x, z, y), found by Newton's method on the multiplier y."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array
from gsmodel.split import Scales, Split
from gsmodel_backends.native.multipliers.newton import NewtonSystem

MAX_NEWTON = 50


@dataclass(frozen=True)
class Point:
    x: Array
    #: The blocks' own copy of K·x + d.
    z: Array
    y: Array


def _line_search(slope: Callable[[float], float], initial: float, hint: float) -> float:
    """A step at which a convex function's slope, `initial` at 0, has nearly reached zero."""
    if not initial < 0:
        return 0.0
    low, high, at_low, at_high = 0.0, 1.0, initial, slope(1.0)
    if at_high <= -0.1 * initial:
        return 1.0
    for attempt in range(40):
        length = low - at_low * (high - low) / (at_high - at_low) if np.isfinite(at_high) else low
        if attempt == 0 and hint < 0.3:  # kinks cut one step much as they cut the last
            length = hint
        elif attempt % 2 == 0 or not low < length < high:  # the secant crawls along a flat stretch
            length = (
                min(np.sqrt(max(low, 1e-2 * high) * high), 4 * low or high)
                if high > 4 * low
                else (low + high) / 2
            )
        current = slope(length)
        if 0.5 * initial <= current <= -0.1 * initial:
            return length
        if current < 0:
            low, at_low = length, current
        else:
            high, at_high = length, current
    return low


class Subproblem:
    """Its smooth, strongly concave dual has the gradient K·x(y) + d − z(y) − damping·(y − y₀)."""

    def __init__(
        self, split: Split, scales: Scales, centre: Point, step: float, damping: float
    ) -> None:
        self._split, self._scales, self._centre = split, scales, centre
        self._x_steps, self._z_steps = step * scales.columns**2, step / scales.rows**2
        self._damping = damping / scales.rows**2
        self._y = centre.y
        #: Where the prox of x is taken.
        self._pushed = centre.x - self._x_steps * (split.transposed_times(centre.y) + split.linear)

    def _slope(self, direction: Array, back: Array, length: float) -> float:
        """Of the negated dual, at `length` along a direction whose image under Kᵀ is `back`."""
        split, y = self._split, self._y + length * direction
        x = split.own.prox(self._pushed - length * self._x_steps * back, self._x_steps)
        z = split.prox(self._centre.z + self._z_steps * y, self._z_steps)
        return float(
            direction @ (z - split.offset + self._damping * (y - self._centre.y)) - back @ x
        )

    def solve(
        self, system: NewtonSystem, accuracy: float, floor: float, stop: Callable[[], bool]
    ) -> tuple[Point, Array, int]:
        """The next point, the image K·x + d of its x, and the number of Newton steps taken.

        It stops when the gradient is `accuracy` times the move so far, or is down to `floor`.
        """
        split, scales, centre = self._split, self._scales, self._centre
        last, length = np.inf, 1.0
        for count in range(MAX_NEWTON + 1):
            x, own = split.own.linearised(self._pushed, self._x_steps)
            pulled = centre.z + self._z_steps * self._y
            point = Point(x, split.prox(pulled, self._z_steps), self._y)
            image = split.times(x) + split.offset
            slack = self._damping * (self._y - centre.y)
            gradient = image - point.z - slack
            error = float(norm(scales.rows * gradient))
            moved = scales.distance(x - centre.x, point.z - centre.z)
            close = error <= accuracy * moved + 0.1 * norm(scales.rows * slack)
            rounding = error <= floor or last / 2 < error <= 100 * floor
            if (count and close) or rounding or count == MAX_NEWTON or stop():
                break
            parts = [
                block.jacobian(pulled[at], point.z[at], self._z_steps[at]).times(
                    self._z_steps[at], self._damping[at]
                )
                for block, at in split
            ]
            direction = system.solve(own.times(self._x_steps), parts, gradient)
            back = split.transposed_times(direction)
            length = _line_search(
                partial(self._slope, direction, back), -direction @ gradient, length
            )
            if length == 0:
                break
            self._y = self._y + length * direction
            self._pushed, last = self._pushed - length * self._x_steps * back, error
        return point, image, count
