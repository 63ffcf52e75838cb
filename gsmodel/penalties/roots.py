"""Newton's method inside a bracket, for many scalar equations at once."""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array

EPS = float(np.finfo(float).eps)
_NEWTON_ROUNDS = 24
_HALVINGS = 64


def midpoint(low: Array, high: Array) -> Array:
    """The median of the floats between nonnegative ends: 64 halvings close any bracket."""
    below, above = (low + 0.0).view(np.int64), (high + 0.0).view(np.int64)  # + 0.0 clears -0.0
    return (below + (above - below) // 2).view(np.float64)


def rising_root(
    equation: Callable[[Array, Array], tuple[Array, Array]],
    low: Array,
    high: Array,
    start: Array,
    tolerance: Array | float = 0.0,
) -> Array:
    """Where each function passes from negative to positive in [low, high], with low ≥ 0.

    `equation(x, which)` gives the values and slopes of the functions numbered `which`. A value
    within `tolerance` of 0 counts as a root. A NaN slope asks for bisection.
    """
    roots = np.array(start, dtype=float)
    x, which = roots.copy(), np.arange(len(roots))
    tolerance = np.broadcast_to(tolerance, x.shape)
    for count in range(_NEWTON_ROUNDS + _HALVINGS):
        value, slope = equation(x, which)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        newton = x - value / slope
        settled = (np.abs(newton - x) <= 2 * EPS * x) & np.isfinite(slope)
        going = (np.abs(value) > tolerance) & (high - low > EPS * high) & ~settled
        roots[which] = x
        if not going.all():
            low, high, newton = low[going], high[going], newton[going]
            which, tolerance = which[going], tolerance[going]
        if not len(which):
            break
        usable = (low < newton) & (newton < high) & (count < _NEWTON_ROUNDS)
        if usable.all():
            x = newton
        else:
            # Halfway to 0 among the floats is some 150 decades down: too far for a first guess.
            floor = np.where(low > 0, low, high / 16) if count < _NEWTON_ROUNDS else low
            x = np.where(usable, newton, midpoint(floor, high))
    return roots
