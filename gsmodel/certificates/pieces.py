"""The convex functions that a model is a sum of, each with its prox and its conjugate.

A piece is h(z) at z = map·x + offset. Both z and its multiplier y are real vectors over the rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq, isotonic_regression, minimize_scalar

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import Affine, Ball, LossTerm
from gsmodel.linear import Segments, Selection, stack
from gsmodel.losses import EntrywiseLoss, Huber, Logistic
from gsmodel.losses.base import phase
from gsmodel.penalties.inner_norm import dual_exponent, norm_prox, project_ball

#: A multiplier may pass the edge of its domain by this fraction, which is rounding error.
EDGE = 1e-12


def rms(values: Array) -> float:
    return float(np.linalg.norm(values) / np.sqrt(max(len(values), 1)))


class Piece(ABC):
    """A closed convex function h of an affine argument."""

    arg: Affine

    @property
    def local(self) -> bool:
        """Whether each row reads a single unknown."""
        return isinstance(self.arg.map, Selection)

    def at(self, x: Array) -> Array:
        return self.arg.map.matvec(x) + self.arg.offset

    def value(self, z: Array) -> float:
        """h(z). A constraint counts as 0, met or not."""
        return 0.0

    def slope(self, z: Array) -> Array:
        """A subgradient at z."""
        return np.zeros_like(z)

    @abstractmethod
    def prox(self, v: Array, steps: Array) -> Array:
        """The prox, with a step for each row that `pool` leaves unchanged."""

    def pool(self, rows: Array) -> Array:
        """Average over the rows that must share a step."""
        return np.full(len(rows), rows.mean())

    def gauge(self, y: Array) -> float:
        """What y must be divided by to reach the edge of the conjugate's domain."""
        return 0.0

    def conjugate(self, y: Array) -> float:
        """h*(y), for a gauge of at most 1."""
        return 0.0

    def room(self, y: Array) -> Array:
        """About how far each row of y can move at little cost."""
        return np.full(len(y), rms(y))


class Smooth(Piece):
    """A differentiable loss."""

    def __init__(self, term: LossTerm) -> None:
        assert isinstance(term.loss, EntrywiseLoss)
        self.arg, self.loss, self.weight, self.term = term.arg, term.loss, term.weight, term

    def value(self, z: Array) -> float:
        return self.term.at(self.arg.view(z))

    def slope(self, z: Array) -> Array:
        return as_real(self.weight * self.loss.gradient(self.arg.view(z)))

    def prox(self, v: Array, steps: Array) -> Array:
        steps = steps[:: 1 + self.arg.complex]
        return as_real(self.loss.prox(self.arg.view(v), steps * self.weight))

    def _unweighted(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.arg.view(y) == 0, 0.0, self.arg.view(y) / self.weight)

    def gauge(self, y: Array) -> float:
        if not isinstance(self.loss, Huber | Logistic):
            return 0.0
        edge = 2 * self.loss.M if isinstance(self.loss, Huber) else 1.0
        return float(np.abs(self._unweighted(y)).max() / edge)

    def conjugate(self, y: Array) -> float:
        dual = self._unweighted(y) / max(1.0, self.gauge(y) * (1 + 1e-15))
        return float(np.sum(self.weight * self.loss.conjugate(dual)))

    def room(self, y: Array) -> Array:
        if isinstance(self.loss, Logistic):
            return np.sqrt(np.maximum(y * (self.weight - y), 0.0))
        return super().room(y)


class Norms(Piece):
    """Σ_g weights[g]·‖z_g‖_p, with finite positive weights."""

    #: If it comes from a penalty: that term's number, and which of its groups these are.
    origin: tuple[int, Array] | None = None

    def __init__(self, arg: Affine, weights: Array, segments: Segments, p: float) -> None:
        self.arg, self.weights, self.segments, self.p = arg, weights, segments, p
        self.row_segments = Segments(2 * segments.sizes) if arg.complex else segments

    @property
    def entrywise(self) -> bool:
        return self.p == 1 or self.segments.width == 1

    def norms(self, z: Array) -> Array:
        return self.segments.norms(self.arg.view(z), self.p)

    def dual_norms(self, y: Array) -> Array:
        return self.segments.norms(self.arg.view(y), dual_exponent(self.p))

    def value(self, z: Array) -> float:
        return float(self.weights @ self.norms(z))

    def slope(self, z: Array) -> Array:
        entries, spread, norms = self.arg.view(z), self.segments.spread, self.norms(z)
        ratios = np.abs(entries) / spread(np.where(norms > 0, norms, 1.0))
        if self.p == np.inf:
            peaks = (ratios >= 1 - 1e-9).astype(float)
            shares = peaks / spread(np.maximum(self.segments.sum(peaks), 1.0))
        else:
            shares = ratios ** (self.p - 1)
        return as_real(spread(self.weights) * shares * phase(entries))

    def prox(self, v: Array, steps: Array) -> Array:
        thresholds = self.weights * steps[self.row_segments.starts]
        return as_real(norm_prox(self.arg.view(v), thresholds, self.segments, self.p))

    def pool(self, rows: Array) -> Array:
        return self.row_segments.spread(self.row_segments.sum(rows) / self.row_segments.sizes)

    def gauge(self, y: Array) -> float:
        return float((self.dual_norms(y) / self.weights).max())


class Nuclear(Piece):
    """Σ_i weights[i]·σ_i, with weights that do not grow."""

    def __init__(self, arg: Affine, weights: Array, shape: tuple[int, int]) -> None:
        self.arg, self.weights, self.shape = arg, weights, shape

    def matrix(self, z: Array) -> Array:
        return self.arg.view(z).reshape(self.shape)

    def value(self, z: Array) -> float:
        return float(self.weights @ np.linalg.svd(self.matrix(z), compute_uv=False))

    def slope(self, z: Array) -> Array:
        left, values, right = np.linalg.svd(self.matrix(z), full_matrices=False)
        return as_real(((left * (self.weights * (values > 1e-12 * values[0]))) @ right).ravel())

    def prox(self, v: Array, steps: Array) -> Array:
        left, values, right = np.linalg.svd(self.matrix(v), full_matrices=False)
        ordered = isotonic_regression(values - steps[0] * self.weights, increasing=False).x
        return as_real(((left * np.maximum(ordered, 0.0)) @ right).ravel())

    def gauge(self, y: Array) -> float:
        values = np.linalg.svd(self.matrix(y), compute_uv=False)
        return float((np.cumsum(values) / np.cumsum(self.weights)).max())


class Interval(Piece):
    """The constraint lower <= z <= upper."""

    def __init__(self, arg: Affine, lower: Array | float, upper: Array | float) -> None:
        self.arg = Affine(arg.map, arg.offset)
        self.lower, self.upper = (np.broadcast_to(end, arg.offset.shape) for end in (lower, upper))
        self.closed = np.isfinite(self.lower) & np.isfinite(self.upper)

    def prox(self, v: Array, steps: Array) -> Array:
        return np.clip(v, self.lower, self.upper)

    def pool(self, rows: Array) -> Array:
        return rows

    def signed(self, y: Array) -> Array:
        """y without the entries that push against a side with no bound."""
        return np.where(np.isfinite(np.where(y > 0, self.upper, self.lower)), y, 0.0)

    def conjugate(self, y: Array) -> float:
        return float(y @ np.where(y > 0, self.upper, np.where(y < 0, self.lower, 0.0)))

    def room(self, y: Array) -> Array:
        return np.where(self.closed, rms(y), np.sqrt(np.abs(y) * rms(y)))


class NormBall(Piece):
    """The constraint ‖z‖ <= radius."""

    def __init__(self, ball: Ball) -> None:
        self.arg, self.radius = ball.arg, ball.radius
        self.norm = Norms(ball.arg, np.ones(1), Segments.uniform(1, ball.arg.size), ball.order)

    def normal(self, z: Array) -> Array:
        return self.norm.slope(z)

    def prox(self, v: Array, steps: Array) -> Array:
        return as_real(project_ball(self.arg.view(v), self.radius, self.norm.segments, self.norm.p))

    def conjugate(self, y: Array) -> float:
        return self.radius * self.norm.gauge(y)


class Level(Piece):
    """The constraint Σ parts + linear(x) <= bound. The linear term, if any, is the last row."""

    def __init__(self, parts: Sequence[Piece], linear: Affine | None, bound: float) -> None:
        args = [part.arg for part in parts] + ([linear] if linear else [])
        offset = np.concatenate([arg.offset for arg in args])
        self.arg = Affine(stack([arg.map for arg in args]), offset)
        self.parts, self.tilted, self.bound = parts, linear is not None, bound
        self.linear = linear
        ends = np.cumsum([0, *(len(part.arg.offset) for part in parts)])
        self.rows = [slice(ends[k], ends[k + 1]) for k in range(len(parts))]
        self.tail = slice(ends[-1], None)
        self._last = 1.0

    def _each(self, z: Array) -> list[tuple[Piece, Array]]:
        return [(part, z[rows]) for part, rows in zip(self.parts, self.rows, strict=True)]

    def excess(self, z: Array) -> float:
        return sum(p.value(own) for p, own in self._each(z)) + self.tilted * z[-1] - self.bound

    def normal(self, z: Array) -> Array:
        return np.concatenate([*(p.slope(own) for p, own in self._each(z)), np.ones(+self.tilted)])

    def pool(self, rows: Array) -> Array:
        pooled = [part.pool(own) for part, own in self._each(rows)]
        return np.concatenate([*pooled, rows[self.tail]])

    def _pulled(self, v: Array, steps: Array) -> Array:
        pairs = zip(self.parts, self.rows, strict=True)
        moved = [part.prox(v[rows], steps[rows]) for part, rows in pairs]
        return np.concatenate([*moved, (v - steps)[self.tail]])

    def prox(self, v: Array, steps: Array) -> Array:
        if self.excess(v) <= 0:
            return v

        def excess(multiplier: float) -> float:
            return self.excess(self._pulled(v, multiplier * steps))

        low, high = self._last / 1.1, self._last * 1.1
        while excess(high) > 0 and high < 1e100:
            low, high = high, 16 * high
        while excess(low) <= 0 and low > 1e-100:
            low, high = low / 16, low
        if excess(low) <= 0 or excess(high) > 0:
            return self._pulled(v, high * steps)
        self._last = brentq(excess, low, high, xtol=1e-14 * low, rtol=1e-14, disp=False)
        return self._pulled(v, self._last * steps)

    def _cost(self, y: Array, multiplier: float) -> float:
        parts = sum(part.conjugate(own / multiplier) for part, own in self._each(y))
        return multiplier * (parts + self.bound)

    def multiplier(self, y: Array) -> float:
        """The constraint's own multiplier that goes best with y."""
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
        return min(np.exp(found.x), least or np.exp(found.x), key=lambda m: self._cost(y, m))

    def conjugate(self, y: Array) -> float:
        if not y.any():
            return 0.0
        multiplier = self.multiplier(y)
        return self._cost(y, multiplier) if multiplier > 0 else np.inf

    def room(self, y: Array) -> Array:
        return np.concatenate([*(p.room(own) for p, own in self._each(y)), np.abs(y[self.tail])])
