"""Convex functions of a block of rows, each with a prox and that prox's Jacobian.

Vectors are over the real rows of `arg`. So are steps, which are equal within each of `ties`.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import brentq

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import Affine, Ball, LossTerm
from gsmodel.canonical.terms import weighted_sum
from gsmodel.linear import Segments
from gsmodel.losses import EntrywiseLoss, Logistic, Norm
from gsmodel.penalties.inner_norm import dual_exponent, norm_prox, project_ball
from gsmodel_backends.native.jacobian import (
    Jacobian,
    RankOnes,
    lifted,
    norm_prox_jacobian,
)


class Block(ABC):
    arg: Affine

    @property
    def ties(self) -> Segments:
        """Runs of rows that share one scale."""
        return Segments.uniform(1, len(self.arg.offset))

    @abstractmethod
    def prox(self, v: Array, steps: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        """At v, where the prox is z."""

    def cost(self, z: Array) -> float:
        """The finite part of the function: a constraint costs nothing."""
        return 0.0

    def demand(self, z: Array) -> Array:
        """About how far the function would have z move, for choosing units."""
        return z

    def extent(self) -> float:
        """The radius of the domain, where it has one."""
        return 0.0

    def pull(self, z: Array) -> Array:
        """About the size of a subgradient near z, for choosing units."""
        return np.zeros(len(z))

    def reach(self, y: Array) -> tuple[Array, float]:
        """The part of y along which the domain is bounded, and the largest ⟨that part, z⟩ in it."""
        return np.zeros(len(y)), 0.0


class SmoothBlock(Block):
    def __init__(self, term: LossTerm, loss: EntrywiseLoss) -> None:
        self.arg, self._term, self._loss = term.arg, term, loss

    def _steps(self, steps: Array) -> Array:
        return steps[:: 1 + self.arg.complex] * self._term.weight

    def prox(self, v: Array, steps: Array) -> Array:
        return as_real(self._loss.prox(self.arg.view(v), self._steps(steps)))

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        v, z = self.arg.view(v), self.arg.view(z)
        return lifted(Jacobian(1 / (1 + self._steps(steps) * self._loss.curvature(z))), v, z)

    def cost(self, z: Array) -> float:
        with np.errstate(over="ignore"):
            return self._term.at(self.arg.view(z))

    def demand(self, z: Array) -> Array:
        return np.abs(z) + 1 if isinstance(self._loss, Logistic) else z

    def pull(self, z: Array) -> Array:
        return as_real(self._term.weight * self._loss.gradient(self.arg.view(z)))


class NormsBlock(Block):
    """Σ weights·‖z_g‖_p. The weights may change between solves; inf holds a group at zero."""

    def __init__(self, arg: Affine, segments: Segments, p: float, weights: Array) -> None:
        self.arg, self.weights, self.p = arg, weights, p
        self.row_segments = Segments(2 * segments.sizes) if arg.complex else segments
        # A Euclidean norm need not know that its entries are complex.
        self._segments = self.row_segments if p == 2 else segments

    @property
    def ties(self) -> Segments:
        return self.row_segments if self.arg.unknowns is not None else super().ties

    def _view(self, rows: Array) -> Array:
        return rows if self.p == 2 else self.arg.view(rows)

    def _thresholds(self, steps: Array) -> Array:
        return self.weights * steps[self.row_segments.starts]

    def norms(self, z: Array, dual: bool = False) -> Array:
        return self._segments.norms(self._view(z), dual_exponent(self.p) if dual else self.p)

    def prox(self, v: Array, steps: Array) -> Array:
        return as_real(norm_prox(self._view(v), self._thresholds(steps), self._segments, self.p))

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        thresholds = self._thresholds(steps)
        return norm_prox_jacobian(self._view(v), self._view(z), thresholds, self._segments, self.p)

    def cost(self, z: Array) -> float:
        return weighted_sum(np.where(np.isinf(self.weights), 0.0, self.weights), self.norms(z))

    def pull(self, z: Array) -> Array:
        finite = np.where(np.isinf(self.weights), 0.0, self.weights)
        return self.row_segments.spread(finite / self.row_segments.sizes ** (1 - 1 / self.p))

    def reach(self, y: Array) -> tuple[Array, float]:
        return y * self.row_segments.spread(np.isinf(self.weights)), 0.0


def loss_block(term: LossTerm) -> Block:
    if isinstance(term.loss, EntrywiseLoss):
        return SmoothBlock(term, term.loss)
    assert isinstance(term.loss, Norm)
    return NormsBlock(
        term.arg, Segments.uniform(1, term.arg.size), term.loss.order, np.full(1, term.weight)
    )


class BoxBlock(Block):
    """lower ≤ z ≤ upper: equalities, inequalities and bounds."""

    def __init__(self, arg: Affine, lower: Array, upper: Array) -> None:
        self.arg, self.lower, self.upper = arg, lower, upper

    @property
    def ties(self) -> Segments:
        return Segments.uniform(len(self.lower), 1)

    def prox(self, v: Array, steps: Array) -> Array:
        return np.clip(v, self.lower, self.upper)

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        return Jacobian(1.0 * ((self.lower < v) & (v < self.upper)))

    def demand(self, z: Array) -> Array:
        return z - np.clip(z, self.lower, self.upper)

    def reach(self, y: Array) -> tuple[Array, float]:
        bounds = np.where(y > 0, self.upper, self.lower)
        finite = np.isfinite(bounds)
        return y * finite, float(y[finite] @ bounds[finite])


class BallBlock(Block):
    def __init__(self, ball: Ball) -> None:
        self.arg, self.ball = ball.arg, ball
        self._whole = Segments.uniform(1, ball.arg.size)
        self._radius, self._dual = np.full(1, ball.radius), dual_exponent(ball.order)

    def prox(self, v: Array, steps: Array) -> Array:
        return as_real(project_ball(self.arg.view(v), self._radius, self._whole, self.ball.order))

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        rest = self.arg.view(v - z)  # by Moreau's identity, the prox of the dual norm
        inner = norm_prox_jacobian(self.arg.view(v), rest, self._radius, self._whole, self._dual)
        return inner.complement()

    def extent(self) -> float:
        return self.ball.radius

    def _dual_norm(self, y: Array) -> float:
        return float(self._whole.norms(self.arg.view(y), self._dual)[0])

    def reach(self, y: Array) -> tuple[Array, float]:
        return y, self.ball.radius * self._dual_norm(y)

    def multiplier(self, y: Array) -> float | None:
        return self._dual_norm(y) / self.ball.slope if self.ball.slope else None


class LevelBlock(Block):
    """inner(z) ≤ bound. Its projection is inner's prox at the step that meets the bound."""

    def __init__(self, inner: Block, bound: float) -> None:
        self.arg, self._inner, self._bound = inner.arg, inner, bound
        self._factor, self._multiplier = 0.0, 0.0

    def prox(self, v: Array, steps: Array) -> Array:
        def excess(logarithm: float) -> float:
            return self._inner.cost(self._inner.prox(v, np.exp(logarithm) * steps)) - self._bound

        if self._inner.cost(v) <= self._bound:
            self._multiplier = 0.0
            return v
        low = high = self._factor
        width = 0.05
        while excess(low) <= 0 and width < 500:
            low, high, width = low - width, low, 3 * width
        while excess(high) > 0 and width < 500:
            low, high, width = high, high + width, 3 * width
        bracketed = excess(low) > 0 >= excess(high)
        root = brentq(excess, low, high, xtol=1e-15) if bracketed else high
        self._factor = root if bracketed else self._factor
        self._multiplier = float(np.exp(root))
        return self._inner.prox(v, self._multiplier * steps)

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        self.prox(v, steps)
        if self._multiplier == 0:
            return Jacobian(np.ones(len(v)))
        inner = self._inner.jacobian(v, z, self._multiplier * steps)
        moved = inner @ (v - z)
        if not (energy := moved @ (v - z)) > 0:
            return inner
        tangent = RankOnes(np.arange(len(v)), moved, self.ties, np.full(1, -1 / energy))
        return Jacobian(inner.diagonal, (*inner.levels, tangent))

    def reach(self, y: Array) -> tuple[Array, float]:
        inner = self._inner
        if isinstance(inner, NormsBlock):
            return y, self._bound * float((inner.norms(y, dual=True) / inner.weights).max())
        return super().reach(y)

    def multiplier(self, y: Array) -> float:
        return self._multiplier
