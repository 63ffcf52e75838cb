"""A bound on a sum of convex functions."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from gsmodel.arrays import Array, slices
from gsmodel.canonical import Affine
from gsmodel.functions.base import EDGE, Function, Steps, steps_at
from gsmodel.functions.jacobian import Jacobian, RankOnes
from gsmodel.functions.smooth import Smooth
from gsmodel.functions.spectral import Spectral
from gsmodel.linear import Segments


class Level(Function):
    """The constraint Σ parts + linear(x) ≤ bound. The linear term, if any, is the last row.

    Its projection is the prox of that sum, at the multiplier that meets the bound.
    """

    is_constraint = True

    def __init__(self, parts: Sequence[Function], linear: Affine | None, bound: float) -> None:
        self.arg = Affine.stack_rows([part.arg for part in parts] + ([linear] if linear else []))
        self.parts, self.linear, self.bound = parts, linear, bound
        self.tilted = linear is not None
        self.rows = slices(len(part.arg.offset) for part in parts)
        self.tail = slice(len(self.arg.offset) - self.tilted, None)
        self._last = 1.0

    @property
    def ties(self) -> Segments:
        return Segments(np.concatenate([*(p.ties.sizes for p in self.parts), [1] * self.tilted]))

    def _each(self, z: Array) -> list[tuple[Function, Array]]:
        return [(part, z[rows]) for part, rows in zip(self.parts, self.rows, strict=True)]

    def excess(self, z: Array) -> float:
        return sum(p.value(own) for p, own in self._each(z)) + self.tilted * z[-1] - self.bound

    def normal(self, z: Array) -> Array:
        """The gradient of the constraint as written."""
        return np.concatenate([*(p.slope(own) for p, own in self._each(z)), np.ones(+self.tilted)])

    def _pulled(self, v: Array, steps: Steps) -> Array:
        pairs = zip(self.parts, self.rows, strict=True)
        moved = [part.prox(v[rows], steps_at(steps, rows)) for part, rows in pairs]
        return np.concatenate([*moved, v[self.tail] - steps_at(steps, self.tail)])

    def _root(self, v: Array, steps: Steps) -> float:
        """The multiplier of the projection of v."""
        if self.excess(v) <= 0:
            return 0.0

        def excess(multiplier: float) -> float:
            return self.excess(self._pulled(v, multiplier * steps))

        low, high = self._last / 1.1, self._last * 1.1
        while (over := excess(high) > 0) and high < 1e100:
            low, high = high, 16 * high
        while (under := excess(low) <= 0) and low > 1e-100:
            low, high = low / 16, low
        if over or under:
            return high
        self._last = brentq(excess, low, high, xtol=1e-15 * low, rtol=1e-15, disp=False)
        return self._last

    def prox(self, v: Array, steps: Steps) -> Array:
        first = self.parts[0] if len(self.parts) == 1 and not self.tilted else None
        if isinstance(first, Spectral) and not np.ptp(first.term.weights):
            return first.projected(v, self.bound)  # one decomposition, not one for each trial
        multiplier = self._root(v, steps)
        return self._pulled(v, multiplier * steps) if multiplier else v

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        """For a bound on one function, with one step for all its rows."""
        if not (multiplier := self._root(v, steps)):
            return Jacobian(np.ones(len(v)))
        (part,) = self.parts
        inner = part.jacobian(v, z, multiplier * steps)
        moved = inner @ (v - z)
        if not (energy := moved @ (v - z)) > 0:
            return inner
        whole = Segments.uniform(1, len(v))
        tangent = RankOnes(np.arange(len(v)), moved, whole, np.full(1, -1 / energy))
        return Jacobian(inner.diagonal, (*inner.levels, tangent))

    def _cost(self, y: Array, multiplier: float) -> float:
        parts = sum(part.conjugate(own / multiplier) for part, own in self._each(y))
        return multiplier * (parts + self.bound)

    def dual_value(self, y: Array) -> float:
        least = max((part.gauge(own) for part, own in self._each(y)), default=0.0)
        if self.tilted:
            return float(y[-1]) if y[-1] >= least * (1 - EDGE) else np.nan
        if not y.any() or not any(isinstance(part, Smooth) for part in self.parts):
            return least
        bounds = (np.log(least) if least else -150.0, 150.0)
        with np.errstate(all="ignore"):
            found = minimize_scalar(
                lambda power: np.arcsinh(self._cost(y, np.exp(power)) * 1e100),
                bounds=bounds,
                options={"xatol": 1e-10},
            )
        if not np.isfinite(found.fun) and (y < 0).any():  # rounding, under a loss that only rises
            return self.dual_value(np.maximum(y, 0.0))
        return min(np.exp(found.x), least or np.exp(found.x), key=lambda m: self._cost(y, m))

    def conjugate(self, y: Array) -> float:
        if not y.any():
            return 0.0
        multiplier = self.dual_value(y)
        return self._cost(y, multiplier) if multiplier > 0 else np.inf

    def support(self, y: Array) -> tuple[Array, float]:
        if self.tilted or any(isinstance(part, Smooth) for part in self.parts):
            return super().support(y)
        return y, self.conjugate(y)

    def room(self, y: Array) -> Array:
        return np.concatenate([*(p.room(own) for p, own in self._each(y)), np.abs(y[self.tail])])
