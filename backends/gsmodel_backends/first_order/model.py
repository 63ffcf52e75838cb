"""A split model as the iterations see it, and the points that they pass through."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm
from gsmodel.functions import Function, Smooth
from gsmodel.linear import Matrix, Selection
from gsmodel.linear.sparse import is_thin
from gsmodel.losses import Squared
from gsmodel.split import Scales, Split, equilibrate, natural_origin, natural_sizes


def flattened(form: CanonicalForm) -> CanonicalForm:
    """The form with each thin map as one sparse matrix, however it was spelled."""

    def flat(arg: Affine) -> Affine:
        if isinstance(arg.map, Selection | Matrix) or not is_thin(arg.map):
            return arg
        return replace(arg, map=Matrix(sp.csr_array(arg.map.matrix())))

    return form.restated(flat)


def is_squares(block: Function) -> bool:
    return isinstance(block, Smooth) and block.loss == Squared()


def curvature(squares: Function) -> float:
    assert isinstance(squares, Smooth)
    return 2 * float(squares.weight)


@dataclass(frozen=True)
class Iterate:
    """x is a result of the prox of `own`, and each y a subgradient of its block at z."""

    x: Array
    zs: list[Array]
    ys: list[Array]
    #: Each block's K·x + d, which is its z at a solution.
    images: list[Array]
    #: Where the squares that have no multiplier take their tangents.
    fitted: Array
    #: The subgradient of `own` at x.
    slope: Array
    #: What the subgradients and gradients add up to, which is 0 at a solution.
    imbalance: Array
    #: The length of the last step, in the norm under which steps never lengthen.
    stride: float

    @classmethod
    def at(cls, x: Array, blocks: list[Function]) -> "Iterate":
        """A start, with no multipliers."""
        images, zero = [block.at(x) for block in blocks], np.zeros(len(x))
        return cls(x, images, [np.zeros(len(z)) for z in images], images, x, zero, zero, np.inf)


class Natural:
    """A split's natural scales. They cost some products, which denoising can do without."""

    def __init__(self, split: Split, start: Array) -> None:
        self._split, self._start = split, start

    @cached_property
    def scales(self) -> Scales:
        return equilibrate(self._split)

    @cached_property
    def origin(self) -> Array:
        return natural_origin(self._split, self.scales)

    @cached_property
    def sizes(self) -> tuple[float, float]:
        split = self._split
        size, force = natural_sizes(split, self.scales, self.origin, self._start)
        curved = [f for f in (*split.blocks, *split.own.spectral) if not f.convex]
        if curved:  # these have no slope of their own, so take their chords to a typical point
            noise = np.random.default_rng(0).standard_normal(split.form.size)
            typical = self.scales.columns * noise * (size / np.linalg.norm(noise))
            rises = (f.value(f.arg.map.matvec(typical)) for f in curved)
            force = min((rise / size for rise in rises if 0 < rise < np.inf), default=force)
        return size, force

    def weight(self, block: Function) -> float:
        """About how far the block's multiplier has to go, over how far its rows have."""
        rows = next(rows for other, rows in self._split if other is block)
        size, force = self.sizes
        return force / size * float(np.exp(np.log(self.scales.rows[rows] ** 2).mean()))

    def reach(self, x: Array) -> float:
        """How far x may be from a solution, in scaled units."""
        return max(self.sizes[0], float(np.linalg.norm((x - self.origin) / self.scales.columns)))
