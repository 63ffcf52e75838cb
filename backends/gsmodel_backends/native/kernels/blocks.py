"""The scalar problem of one block, in NumPy: the twin of the second half of `_curves.pxi`.

It minimises Σ ½·d_j‖v_j‖² − ⟨z_j, v_j⟩ + weight·φ(‖v‖), given s_j = ‖z_j‖². At a stationary point
of norm t, v_j = z_j·t / (d_j·t + weight·φ′(t)).
"""

from typing import NamedTuple

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties import Penalty
from gsmodel_backends.native.kernels.curves import most_bend


class Block(NamedTuple):
    phi: Penalty
    weight: float
    d: Array
    s: Array

    def slope(self, t: float) -> float:
        return self.weight and self.weight * float(self.phi.derivative(t))

    def _cost(self, t: float) -> float:
        if t == 0:
            return 0.0
        f = t / (self.d * t + self.slope(t))
        price = self.weight * self.phi.value(np.sqrt(self.s @ f**2))
        return float(self.s @ (f * (0.5 * self.d * f - 1)) + price)

    def _root(self, t: float, top: float, zero_holds: bool) -> float:
        """The norm of the local minimum that Newton's method finds from t, inside a bracket."""
        low, high, floor = 0.0, top, t / 16
        for _ in range(100):
            f = 1 / (self.d * t + self.slope(t))
            total, bend = self.s @ f**2, self.weight * self.phi.second_derivative(t)
            rise, miss = self.s @ (f**3 * (self.d + bend)), total**-0.5 - 1
            if abs(miss) < 1e-15 or high - low < 1e-15 * high:
                break
            low, high = (t, high) if miss < 0 else (low, t)
            newton = float(t - miss * total**1.5 / rise)
            if rise > 0 and low < newton <= high * (1 + 1e-14):
                if abs(newton - t) < 1e-9 * t:
                    return newton
                t = newton
            elif low == 0 and zero_holds and high <= floor:
                return 0.0
            else:
                t = (low + high) / 2
        return t

    def norm(self, now: float, jumps: bool) -> float:
        """The best of zero, the minimum near `now` and, if it `jumps`, the outermost one."""
        top, pull = float(self.s @ self.d**-2.0) ** 0.5, float(self.s.sum()) ** 0.5
        if top == 0 or self.weight == 0:
            return top
        zero_holds = pull <= self.slope(0.0)
        if self.weight * most_bend(self.phi) < self.d[0]:
            return 0.0 if zero_holds else self._root(min(now, top), top, False)
        t = self._root(min(now, top), top, zero_holds) if now > 0 or not zero_holds else 0.0
        if (least := self._cost(t)) > 0 and zero_holds:
            t = least = 0.0
        if jumps and t < top:
            far = self._root(top, top, zero_holds)
            if self._cost(far) < least - 1e-12 * (abs(least) + top * pull):
                return far
        return t
