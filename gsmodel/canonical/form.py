"""The canonical form: all that a backend or a certificate sees of a model."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, Shape, as_complex
from gsmodel.canonical.affine import Affine
from gsmodel.canonical.constraints import AffineConstraint, Constraint, LevelConstraint
from gsmodel.canonical.terms import PenaltyTerm, Terms
from gsmodel.linear import Selection
from gsmodel.linear.algebra import FactorCache

#: A point counts as feasible when its relative infeasibility is at most this.
FEASIBILITY_TOL = 1e-6


@dataclass(frozen=True, eq=False)
class Block:
    """Where one variable sits in the vector of unknowns."""

    key: Hashable
    name: str
    shape: Shape
    complex: bool
    entries: slice

    def read(self, x: Array) -> Array:
        """A copy of this variable's value."""
        values = x[self.entries]
        return (as_complex(values) if self.complex else values).reshape(self.shape).copy()


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    """Minimise `objective` over a real vector x of length `size`, subject to `constraints`.

    Variables are flattened in C order, complex ones into (real, imaginary) pairs. Parameters
    have their current values. The user's constraints come first, in order; those implied by
    `nonneg=True` and the like follow. Entries with an infinite bound are left out, and so is a
    constraint that has no others.

    Attributes:
        size: The number of real unknowns.
        blocks: For each variable, its `name`, its `shape`, and the slice `entries` of x.
        objective: The `Terms` to minimise.
        constraints: Affine equations and inequalities, and bounds on sums of terms.
        cache: Factorisations, which later solves of the same problem reuse.

    Examples:
        A backend receives the form. This one is made by hand, to minimise x₀ + 2x₁:

        >>> from gsmodel.canonical import CanonicalForm, Terms
        >>> form = CanonicalForm(2, (), Terms(linear=np.array([1.0, 2.0])))
        >>> form.convex, form.objective.value(np.array([3.0, 4.0]))
        (True, 11.0)
    """

    size: int
    blocks: tuple[Block, ...]
    objective: Terms
    constraints: tuple[Constraint, ...] = ()
    cache: FactorCache = field(default_factory=FactorCache)

    @cached_property
    def sums(self) -> list[Terms]:
        """The objective, then the terms of each level constraint."""
        levels = [c.terms for c in self.constraints if isinstance(c, LevelConstraint)]
        return [self.objective, *levels]

    @cached_property
    def arguments(self) -> list[Affine]:
        """Every affine function in the model."""
        rows = [c.arg for c in self.constraints if isinstance(c, AffineConstraint)]
        return [term.arg for terms in self.sums for term in terms.all] + rows

    @cached_property
    def counts(self) -> list[tuple[PenaltyTerm, float]]:
        """Each constraint on a count of groups, as its term and its bound."""
        levels = (c for c in self.constraints if isinstance(c, LevelConstraint))
        return [(level.count, level.bound) for level in levels if level.count]

    @property
    def convex(self) -> bool:
        """Whether the objective and every constraint are convex."""
        return all(terms.convex for terms in self.sums)

    @property
    def explicit(self) -> bool:
        """False when the model holds a matrix-free operator."""
        return all(arg.map.explicit for arg in self.arguments)

    @property
    def has_spectral(self) -> bool:
        """Whether a penalty acts on singular values."""
        return any(terms.spectral for terms in self.sums)

    @property
    def has_regions(self) -> bool:
        """Whether a constraint is known only by its projection."""
        return any(isinstance(c, LevelConstraint) and c.region for c in self.constraints)

    @cached_property
    def general_constraints(self) -> tuple[Constraint, ...]:
        """The constraints that `box` does not hold."""
        return tuple(
            c for c in self.constraints if not (isinstance(c, AffineConstraint) and c.is_box)
        )

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """Lower and upper bounds on x, from the constraints that bound single unknowns."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for constraint in self.constraints:
            if isinstance(constraint, AffineConstraint) and constraint.is_box:
                linear = constraint.arg.map
                assert isinstance(linear, Selection)
                bounds = -constraint.arg.offset / linear.scale + 0.0
                rising = np.broadcast_to(np.greater(linear.scale, 0), bounds.shape)
                above, below = rising | constraint.equality, ~rising | constraint.equality
                np.minimum.at(upper, linear.indices[above], bounds[above])
                np.maximum.at(lower, linear.indices[below], bounds[below])
        # Bounds that cross only by the rounding of that division meet.
        if len(crossed := np.flatnonzero(lower > upper)):
            touching = crossed[np.isclose(lower[crossed], upper[crossed], rtol=1e-14, atol=0)]
            lower[touching] = upper[touching]
        return lower, upper

    @cached_property
    def forced_to_zero(self) -> Array:
        """A mask of the unknowns in groups of infinite weight."""
        forced = np.zeros(self.size, dtype=bool)
        for term in self.objective.penalties:
            if (infinite := np.isinf(term.weights)).any():
                forced[term.take(np.flatnonzero(infinite)).arg.unknowns] = True
        return forced

    def infeasibility(self, x: Array) -> float:
        """The largest relative violation of a constraint, from 0 to 1.

        Args:
            x: The vector of unknowns.
        """
        if not self.constraints:
            return 0.0
        # A search, the driver and the final check each ask about the same point.
        last = vars(self).get("_last_checked")
        if last is None or not np.array_equal(last[0], x):
            last = x.copy(), max(constraint.infeasibility(x) for constraint in self.constraints)
            vars(self)["_last_checked"] = last
        return last[1]

    def excess_infeasibility(self, x: Array) -> float:
        """The infeasibility, or 0 when it is within tolerance.

        Args:
            x: The vector of unknowns.
        """
        infeasibility = self.infeasibility(x)
        return infeasibility if infeasibility > FEASIBILITY_TOL else 0.0

    def merit(self, x: Array) -> tuple[float, float]:
        """A key that orders points from best to worst: feasible ones first, then by objective.

        Args:
            x: The vector of unknowns.
        """
        if not np.isfinite(x).all():
            return np.inf, np.inf
        return self.excess_infeasibility(x), self.objective.value(x)

    def restated(
        self, change: Callable[[Affine], Affine], origin: Array | None = None
    ) -> "CanonicalForm":
        """The form with every affine argument changed.

        Args:
            change: A function from an `Affine` to the one that replaces it.
            origin: The point from which to measure the linear terms; by default, zero.
        """

        def summed(terms: Terms) -> Terms:
            changed = [replace(term, arg=change(term.arg)) for term in terms.all]
            rise = 0.0 if origin is None or terms.linear is None else float(terms.linear @ origin)
            return Terms.of(changed, terms.linear, terms.constant + rise)

        constraints = tuple(
            replace(c, arg=change(c.arg))
            if isinstance(c, AffineConstraint)
            else replace(c, terms=summed(c.terms))
            for c in self.constraints
        )
        return replace(self, objective=summed(self.objective), constraints=constraints)

    def with_penalties(self, penalties: Iterable[PenaltyTerm]) -> "CanonicalForm":
        return replace(self, objective=replace(self.objective, penalties=tuple(penalties)))

    def without_cache(self) -> "CanonicalForm":
        return replace(self, cache=FactorCache())

    def unpack(self, x: Array) -> dict[Hashable, Array]:
        return {block.key: block.read(x) for block in self.blocks}
