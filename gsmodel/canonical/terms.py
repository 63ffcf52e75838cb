"""The weighted terms that objectives and constraints are sums of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, as_real, largest
from gsmodel.canonical.affine import Affine
from gsmodel.linear import Segments, Selection
from gsmodel.losses import EntrywiseLoss, Huber, LogSumExp, Loss, Norm, Squared
from gsmodel.penalties import Penalty


def weighted_sum(weights: Array, values: Array) -> float:
    """Σ weights·values, where an infinite weight on a zero value adds nothing."""
    return float(np.where(values > 0, weights, 0.0) @ values)


@dataclass(frozen=True, eq=False)
class LossTerm:
    """weight · loss(arg). A smooth loss other than squares may have one weight for each entry."""

    weight: float | Array
    loss: Loss
    arg: Affine
    #: A hint, which changes no value: the sum's linear term may be ⟨tilt, arg⟩, less a constant.
    tilt: Array | None = None

    def at(self, residual: Array) -> float:
        if np.ndim(self.weight) and isinstance(self.loss, EntrywiseLoss | LogSumExp):
            return float(self.weight @ self.loss.entries(residual))
        return float(self.weight * self.loss.value(residual))

    def value(self, x: Array) -> float:
        return self.at(self.arg(x))

    @property
    def smooth(self) -> bool:
        return isinstance(self.loss, EntrywiseLoss)

    def gradient(self, x: Array) -> Array:
        """The gradient in x of a smooth term."""
        assert isinstance(self.loss, EntrywiseLoss)
        return self.arg.map.rmatvec(as_real(self.weight * self.loss.gradient(self.arg(x))))


@dataclass(frozen=True, eq=False)
class PenaltyTerm:
    """Σ_g weights[g] · phi(‖arg_g‖_p), over the consecutive runs of `arg`'s entries.

    Weights are positive. One is infinite only where `arg.unknowns` is set, and then forces its
    group to zero.
    """

    weights: Array
    phi: Penalty
    p: float
    segments: Segments
    arg: Affine

    @cached_property
    def row_segments(self) -> Segments:
        """The groups as runs of the map's rows."""
        return Segments(2 * self.segments.sizes) if self.arg.complex else self.segments

    @property
    def direct(self) -> bool:
        """Whether the groups are disjoint sets of unknowns, so that the prox acts on x itself."""
        linear = self.arg.map
        return self.arg.unknowns is not None and isinstance(linear, Selection) and linear.injective

    @cached_property
    def steep(self) -> bool:
        """Whether phi has infinite slope at 0."""
        return bool(np.isinf(self.phi.derivative(np.zeros(1))[0]))

    def norms(self, x: Array) -> Array:
        """The group norms at x. Under a steep phi, rounding error counts as zero."""
        cleaned = self.steep and self.arg.unknowns is None
        return self.segments.norms(self.arg.cleaned(x) if cleaned else self.arg(x), self.p)

    def value(self, x: Array) -> float:
        return weighted_sum(self.weights, self.phi.value(self.norms(x)))

    def take(self, groups: Array) -> "PenaltyTerm":
        """The term over these groups alone."""
        segments, entries = self.segments.take(groups)
        return replace(
            self, weights=self.weights[groups], segments=segments, arg=self.arg.take(entries)
        )


@dataclass(frozen=True, eq=False)
class SpectralTerm:
    """Σ_i weights[i] · phi(σ_i), over the singular values of `arg`, largest first."""

    weights: Array
    phi: Penalty
    shape: tuple[int, int]
    arg: Affine

    @property
    def convex(self) -> bool:
        # Weights that grow towards the small singular values break convexity even for phi = t.
        return self.phi.convex and bool((self.weights[:-1] >= self.weights[1:]).all())

    def singular_values(self, x: Array) -> Array:
        """The singular values at x; those at rounding level count as zero."""
        values = np.linalg.svd(self.arg(x).reshape(self.shape), compute_uv=False)
        floor = max(values[0] * max(self.shape) * np.finfo(float).eps, self.arg.rounding(x).max())
        return np.where(values > floor, values, 0.0)

    def value(self, x: Array) -> float:
        return weighted_sum(self.weights, self.phi.value(self.singular_values(x)))


Term = LossTerm | PenaltyTerm | SpectralTerm


def tail_slopes(term: Term) -> Array | None:
    """The slope of each entry's cost far from zero, if the term is a real ℓ1 norm or Huber loss."""
    if term.arg.complex or isinstance(term, SpectralTerm):
        return None
    if isinstance(term, PenaltyTerm):
        entrywise = term.phi.convex and (term.p == 1 or term.segments.width == 1)
        return term.segments.spread(term.weights * term.phi.final_slope) if entrywise else None
    if isinstance(term.loss, Huber):
        return np.full(term.arg.size, term.weight * term.loss.slopes[1])
    return np.full(term.arg.size, term.weight) if term.loss == Norm(1.0) else None


def likely_tilt(term: Term) -> Array | None:
    """Slopes along a term's rows, a multiple of which the linear term of its sum may be."""
    if isinstance(term, LossTerm) and term.tilt is not None:
        return term.tilt if term.tilt.shape == term.arg.offset.shape else None
    slopes = tail_slopes(term)
    return slopes if slopes is not None and np.isfinite(slopes).all() else None


@dataclass(frozen=True, eq=False)
class Terms:
    """A sum of losses and penalties, plus linear·x + constant.

    Attributes:
        losses: Each has a `weight`, a `loss`, and an `Affine` argument `arg`.
        penalties: Each has `weights`, `phi`, the inner order `p`, an `arg`, and the `segments`
            that cut it into groups.
        spectral: Penalties on singular values, each with `weights`, `phi`, `shape` and `arg`.
        linear: One coefficient for each unknown, or None.
        constant: The part that does not depend on x.

    Examples:
        >>> from gsmodel.canonical import Terms
        >>> Terms(linear=np.array([1.0, 2.0]), constant=5.0).value(np.array([3.0, 4.0]))
        16.0
    """

    losses: tuple[LossTerm, ...] = ()
    penalties: tuple[PenaltyTerm, ...] = ()
    spectral: tuple[SpectralTerm, ...] = ()
    linear: Array | None = None
    constant: float = 0.0

    @classmethod
    def of(
        cls, terms: Sequence[Term], linear: Array | None = None, constant: float = 0.0
    ) -> "Terms":
        return cls(
            tuple(term for term in terms if isinstance(term, LossTerm)),
            tuple(term for term in terms if isinstance(term, PenaltyTerm)),
            tuple(term for term in terms if isinstance(term, SpectralTerm)),
            linear,
            constant,
        )

    @property
    def all(self) -> tuple[Term, ...]:
        """The losses, then the penalties, then the penalties on singular values."""
        return (*self.losses, *self.penalties, *self.spectral)

    @property
    def convex(self) -> bool:
        return all(t.phi.convex for t in self.penalties) and all(t.convex for t in self.spectral)

    def value(self, x: Array) -> float:
        """The sum at a point.

        Args:
            x: The vector of unknowns.
        """
        total = sum(term.value(x) for term in self.all)
        if self.linear is None:
            return total + self.constant
        linear = float(self.linear @ x)
        cancels = 1e-7 * (np.abs(self.linear) @ np.abs(x)) > abs(total + linear + self.constant)
        if cancels and self.summed_rows:  # so the loss and the linear term see the same rounding
            arg, slopes, rest = self.summed_rows
            linear = float(slopes @ arg.map.matvec(x) + rest @ x)
        return total + linear + self.constant

    @cached_property
    def summed_rows(self) -> tuple[Affine, Array, Array] | None:
        """The linear term as slopes on a loss's rows, as in a hinge, and on the other unknowns."""
        for term in self.all:
            tilt = likely_tilt(term)
            if self.linear is None or tilt is None or not term.arg.map.explicit:
                continue
            sizes = np.linalg.norm(tilt) * np.sqrt(term.arg.map.column_squares())
            read = sizes > 0
            force, wanted = (
                v[read] / sizes[read] for v in (term.arg.map.rmatvec(tilt), self.linear)
            )
            share = float(force @ wanted / (force @ force or 1.0))
            if largest(share * force - wanted) < 1e-12 * abs(share):
                return term.arg, share * tilt, self.linear * ~read
        return None

    def least_squares(self) -> Affine | None:
        """The residual r for which the losses add up to ½‖r(x)‖², if they are all squares."""
        if not self.losses or any(term.loss != Squared() for term in self.losses):
            return None
        return Affine.stack_rows(term.arg.times(np.sqrt(2 * term.weight)) for term in self.losses)
