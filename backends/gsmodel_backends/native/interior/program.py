"""A split as a cone program in scaled units: squares, norms, inequalities and equations."""

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, fill_zeros
from gsmodel.functions import Function, Interval, Norms
from gsmodel.linear import Segments
from gsmodel.split import Split
from gsmodel_backends.first_order.model import curvature, is_squares

# A group's rows couple all their unknowns, so larger ones fill the factor.
_MAX_GROUP = 12


def _runs(block: Norms) -> Segments | None:
    if block.p == 2:
        return block.row_segments
    return Segments.uniform(block.arg.size, 1 + block.arg.complex) if block.p == 1 else None


def is_conic(block: Function) -> bool:
    if isinstance(block, Norms):
        return (runs := _runs(block)) is not None and runs.sizes.max() <= _MAX_GROUP
    return isinstance(block, Interval) or is_squares(block)


class Program:
    """min ½xᵀHx + cᵀx + Σ w‖z_g‖ over the unknowns that are not fixed, where z = K·x + d.

    The rows of the cones come first, then those that are at most 0, then those that are 0.
    """

    def __init__(self, split: Split) -> None:
        """Of a split that gives every function a block."""
        lower, upper = split.form.box
        self.free, self.fixed = lower < upper, np.where(lower < upper, 0.0, lower)
        matrix = sp.vstack([sp.csr_array(b.arg.map.matrix()) for b in split.blocks], format="csr")
        offset = matrix @ self.fixed + split.offset
        matrix, ends = matrix[:, self.free], np.zeros((2, len(offset)))
        #: Of each of the split's rows: its loss's curvature, its weight, and its cone.
        self.curvatures, weights, owners = np.zeros((3, len(offset)))
        ends[0], ends[1] = -np.inf, np.inf
        for block, rows in split:
            if isinstance(block, Norms) and (runs := _runs(block)):
                weights[rows] = block.row_segments.spread(block.weights)
                owners[rows] = rows.start + runs.owners
            elif isinstance(block, Interval):
                ends[:, rows] = block.lower, block.upper
            else:
                self.curvatures[rows] = curvature(block)
        ends[:, np.isinf(weights)] = 0.0
        moving, equal = np.diff(matrix.indptr) > 0, ends[0] == ends[1]
        conic = np.flatnonzero((weights > 0) & ~equal)
        above, below = (np.flatnonzero(moving & ~equal & np.isfinite(end)) for end in ends)
        equations = np.flatnonzero(moving & equal)
        self.runs = Segments(np.unique(owners[conic], return_counts=True)[1])
        self.weights = weights[conic[self.runs.starts]]
        self.cones = slice(len(conic))
        self.sides = slice(len(conic), len(conic) + len(above) + len(below))
        self.equations = slice(self.sides.stop, None)
        #: Which of the split's rows each of K's is, and what it was multiplied by.
        self.sources = np.concatenate([conic, above, below, equations])
        shifts = np.r_[0.0 * conic, ends[0, above], ends[1, below], ends[0, equations]]
        self.factors = np.ones(len(shifts))
        others = self.sources[len(conic) :]
        self.factors[len(conic) :] = fill_zeros(matrix[others].power(2).sum(axis=1)) ** -0.5
        self.factors[len(conic) : len(conic) + len(above)] *= -1
        self.rows = sp.csr_array(sp.diags_array(self.factors) @ matrix[self.sources])
        self.offset = self.factors * (offset[self.sources] - shifts)
        self._fitted = np.flatnonzero(self.curvatures)
        self._data = matrix[self._fitted], offset[self._fitted], self.curvatures[self._fitted]
        self.hessian = sp.csr_array(self._data[0].T @ (self._data[0] * self._data[2][:, None]))
        self.linear = split.linear[self.free]

    def squares(self, x: Array) -> tuple[float, Array]:
        """Their value, and the multipliers of their rows."""
        matrix, offset, curvatures = self._data
        residual = matrix @ x + offset
        return float(curvatures @ residual**2) / 2, curvatures * residual

    def gradient(self, slopes: Array) -> Array:
        return self._data[0].T @ slopes + self.linear

    def restated(self, x: Array, y: Array) -> tuple[Array, Array]:
        """All the unknowns, and the multipliers of the split's rows."""
        whole = self.fixed.copy()
        whole[self.free] = x
        multipliers = np.bincount(self.sources, self.factors * y, len(self.curvatures))
        multipliers[self._fitted] = self.squares(x)[1]
        return whole, multipliers
