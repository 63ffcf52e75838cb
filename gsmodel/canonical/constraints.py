"""Canonical constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.canonical.affine import Affine
from gsmodel.canonical.terms import PenaltyTerm, Terms
from gsmodel.linear import Selection
from gsmodel.losses import Distance, Norm, PowerLoss, Squared
from gsmodel.penalties import L0


def _relative(violation: float, scale: float) -> float:
    return 0.0 if violation <= 0 else violation / max(scale, violation)


@dataclass(frozen=True, eq=False)
class AffineConstraint:
    """arg == 0, or arg <= 0. Its multiplier has one number for each row of the map."""

    arg: Affine
    equality: bool

    @cached_property
    def is_box(self) -> bool:
        """Whether each row bounds one unknown."""
        linear = self.arg.map
        return isinstance(linear, Selection) and bool(np.all(linear.scale != 0))

    def violation(self, x: Array) -> float:
        values = self.arg(x)
        return largest(values if self.equality else np.maximum(values, 0))

    @cached_property
    def _demands(self) -> Array:
        """By how much zero violates each row."""
        return np.abs(self.arg.offset) if self.equality else np.maximum(self.arg.offset, 0)

    def _is_rounding(self, excess: Array, size: float) -> Array:
        """Where a violation is rounding beside the data, and beside what the row makes of unknowns
        of this size, as in the tails of a kernel. A row without unknowns has only the first."""
        slight = (excess > 0) & (excess <= 1e-13 * largest(self._demands))
        if slight.any():
            norms = self.arg.row_norms
            slight &= (excess <= 1e-13 * size * norms) | (norms == 0)
        return slight

    def has_impossible_row(self) -> bool:
        """Whether a row that no unknown enters is violated, as in 0·x = 1."""
        linear = self.arg.map
        violated = (self._demands > 0) & ~self._is_rounding(self._demands, 0.0)
        if not violated.any():
            return False
        # A probe only names suspects. The row itself decides.
        image = linear.matvec(np.random.default_rng(0).standard_normal(linear.shape[1]))
        rows = np.arange(len(image))
        return any(
            not linear.rmatvec(1.0 * (rows == i)).any() for i in rows[violated & (image == 0)]
        )

    def infeasibility(self, x: Array) -> float:
        """The worst row's violation, relative to the size of the numbers that the row compares."""
        values = self.arg.map.matvec(x) + self.arg.offset
        excess = np.abs(values) if self.equality else np.maximum(values, 0)
        if not excess.any():
            return 0.0
        relative = excess / np.where(excess > 0, np.maximum(self.arg.magnitudes(x), excess), 1.0)
        if largest(relative) > 1e-12:
            relative[self._is_rounding(excess, largest(x)) | self.arg.negligible(x, 1e-9)] = 0.0
        return largest(relative)


@dataclass(frozen=True, eq=False)
class Ball:
    """‖arg‖_order <= radius. A negative radius makes it empty."""

    arg: Affine
    order: float
    radius: float
    #: The constraint as written grows by this much for each unit of the norm, at the radius.
    slope: float


@dataclass(frozen=True, eq=False)
class LevelConstraint:
    """terms <= 0, with one multiplier. The terms are convex, or a single count of groups."""

    terms: Terms

    @property
    def bound(self) -> float:
        return -self.terms.constant

    @property
    def _single(self) -> bool:
        return len(self.terms.all) == 1 and self.terms.linear is None

    @cached_property
    def ball(self) -> Ball | None:
        """The constraint as a norm ball, if it is one."""
        if not (self._single and self.terms.losses):
            return None
        term = self.terms.losses[0]
        if isinstance(term.loss, Norm):
            return Ball(
                term.arg, term.loss.order, self.bound / float(term.weight), float(term.weight)
            )
        if not isinstance(term.loss, Squared | PowerLoss):
            return None
        order = term.loss.order if isinstance(term.loss, PowerLoss) else 2.0
        factor = float(term.weight) / (order if isinstance(term.loss, PowerLoss) else 1.0)
        size = abs(self.bound / factor) ** (1 / order)
        return Ball(
            term.arg, order, float(np.sign(self.bound) * size), factor * order * size ** (order - 1)
        )

    @cached_property
    def count(self) -> PenaltyTerm | None:
        """The weighted count of groups that may not pass `bound`, if that is the constraint."""
        if self._single and self.terms.penalties and self.terms.penalties[0].phi == L0():
            return self.terms.penalties[0]
        return None

    @cached_property
    def region(self) -> Distance | None:
        """The set that the one term's argument must lie in, if that is the constraint."""
        loss = self.terms.losses[0].loss if self._single and self.terms.losses else None
        return loss if isinstance(loss, Distance) else None

    @cached_property
    def equation(self) -> AffineConstraint | None:
        """A ball of radius 0, whose rows must each hold by itself."""
        return AffineConstraint(self.ball.arg, True) if self.ball and not self.ball.radius else None

    def violation(self, x: Array) -> float:
        return max(self.terms.value(x), 0.0)

    def infeasibility(self, x: Array) -> float:
        """The violation, relative to the bound; to the data, where the bound is tiny."""
        if self.equation:
            return self.equation.infeasibility(x)
        if ball := self.ball:
            norm = Norm(ball.order)
            excess = norm.value(ball.arg(x)) - ball.radius
            if excess <= 0:
                return 0.0
            data = norm.value(ball.arg.magnitudes(x))
            return _relative(excess, max(ball.radius, 1e-8 * data))
        violation = self.violation(x)
        if violation == np.inf:
            return 1.0
        if self.region:
            return _relative(violation, float(np.linalg.norm(self.terms.all[0].arg.magnitudes(x))))
        scale = abs(self.bound) + sum(term.value(x) for term in self.terms.all)
        return _relative(violation, scale)


Constraint = AffineConstraint | LevelConstraint


def affine_rows(c: Constraint) -> AffineConstraint | None:
    """The constraint if it is made of rows, as a ball of radius 0 is too."""
    return c if isinstance(c, AffineConstraint) else c.equation
