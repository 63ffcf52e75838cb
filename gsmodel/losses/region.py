"""Convex sets that are known by their projection. To lie in one is to be at distance 0 from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmodel.arrays import Array, Shape
from gsmodel.losses.base import Loss


class Region(ABC):
    """A closed, convex, nonempty set of real arrays, for `gs.within`.

    A subclass gives `project`, and may give `support` and `in_cvxpy`.

    Examples:
        >>> class Cube(gs.Region):
        ...     def project(self, v): return np.clip(v, -1, 1)
        >>> x = gs.Variable(2)
        >>> distance = gs.Minimize(gs.sum_squares(x - [3, 0.5]))
        >>> _ = gs.Problem(distance, [gs.within(x, Cube())]).solve()
        >>> x.value.round(3).tolist()
        [1.0, 0.5]
    """

    @abstractmethod
    def project(self, v: Array) -> Array:
        """The point of the set that is nearest to v, in the Euclidean norm of all entries.

        Args:
            v: An array in the shape of the constrained expression. It may be overwritten.
        """

    def support(self, y: Array) -> float:
        """The largest ⟨y, z⟩ over the set. Without it, no optimum is certified as global.

        Args:
            y: A direction, in the shape of the constrained expression.
        """
        return np.inf if y.any() else 0.0

    def in_cvxpy(self, cp: Any, e: Any) -> list[Any] | None:
        """The CVXPY constraints that put e in the set; None if they cannot be written.

        Args:
            cp: The `cvxpy` module.
            e: A CVXPY expression, in the shape of the constrained one.
        """
        return None


@dataclass(frozen=True, eq=False)
class Distance(Loss):
    """From a flat residual to a region of arrays of this shape."""

    region: Region
    shape: Shape
    is_even = False

    def project(self, v: Array) -> Array:
        # A copy, since a projection may work in place.
        return np.ravel(self.region.project(v.reshape(self.shape).copy()))

    def support(self, y: Array) -> float:
        return float(self.region.support(y.reshape(self.shape).copy()))

    def value(self, residual: Array) -> float:
        return float(np.linalg.norm(residual - self.project(residual)))

    def prox(self, v: Array, step: float | Array) -> Array:
        move = self.project(v) - v
        return v + move * np.minimum(step / (np.linalg.norm(move) or 1.0), 1.0)

    def formula(self, arg: str, latex: bool = False) -> str:
        name = type(self.region).__name__
        return (
            rf"\operatorname{{dist}}({arg}, \mathrm{{{name}}})" if latex else f"dist({arg}, {name})"
        )
