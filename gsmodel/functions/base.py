"""What every function in the catalogue provides."""

from abc import ABC, abstractmethod
from typing import TypeAlias

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine
from gsmodel.functions.jacobian import Jacobian
from gsmodel.linear import Segments, Selection

#: A multiplier may pass the edge of its domain by this fraction, which is rounding error.
EDGE = 1e-12

#: One step for all rows, or one for each that is equal within the function's `ties`.
Steps: TypeAlias = float | Array


def rms(values: Array) -> float:
    return float(np.linalg.norm(values) / np.sqrt(max(len(values), 1)))


def steps_at(steps: Steps, rows: slice | Array) -> Steps:
    return steps[rows] if isinstance(steps, np.ndarray) else steps


class Function(ABC):
    """h(z) at z = map·x + offset. Both z and its multiplier y are real vectors over the rows."""

    arg: Affine
    convex = True
    #: Whether h is 0 on a set and infinite outside it, so that its prox is a projection.
    is_constraint = False

    @property
    def local(self) -> bool:
        """Whether each row reads a single unknown."""
        return isinstance(self.arg.map, Selection)

    @property
    def ties(self) -> Segments:
        """The runs of rows that must share a step."""
        return Segments.uniform(1, len(self.arg.offset))

    def at(self, x: Array) -> Array:
        return self.arg.map.matvec(x) + self.arg.offset

    def value(self, z: Array) -> float:
        """The finite part of h(z): a constraint counts as 0, met or not."""
        return 0.0

    def slope(self, z: Array) -> Array:
        """A subgradient at z."""
        return np.zeros_like(z)

    @abstractmethod
    def prox(self, v: Array, steps: Steps) -> Array:
        """The minimiser of h(z) + Σ (z − v)²/(2·steps)."""

    def dual_prox(self, v: Array, steps: Steps) -> Array:
        """The prox of the conjugate, by Moreau's identity."""
        return v - steps * self.prox(v / steps, 1 / steps)

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        """Of the prox at v, where it is z. Spectra and regions have none, so no Newton's method."""
        raise NotImplementedError

    def gauge(self, y: Array) -> float:
        """What y must be divided by to reach the edge of the conjugate's domain."""
        return 0.0

    def conjugate(self, y: Array) -> float:
        """h*(y), for a gauge of at most 1."""
        return 0.0

    def support(self, y: Array) -> tuple[Array, float]:
        """The part of y along which the domain is bounded, and the largest ⟨that part, z⟩ in it."""
        return np.zeros(len(y)), 0.0

    def dual_value(self, y: Array) -> Array | float | None:
        """Of a constraint: the multiplier of the constraint as written, given that of the rows."""
        return None

    # Rough sizes, from which steps and scales are chosen.

    def room(self, y: Array) -> Array:
        """About how far each row of y can move at little cost."""
        return np.full(len(y), rms(y))

    def demand(self, z: Array) -> Array:
        """About how far the function would have z move."""
        return z

    def extent(self) -> float:
        """The radius of the domain, where it has one."""
        return 0.0

    def pull(self, z: Array) -> Array:
        """About the size of a subgradient near z."""
        return np.zeros(len(z))
