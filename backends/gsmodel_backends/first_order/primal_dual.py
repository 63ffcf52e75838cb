"""Chambolle and Pock's primal-dual step, which needs only products and proxes."""

from operator import is_

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, fill_zeros
from gsmodel.canonical import CanonicalForm
from gsmodel.functions import Function
from gsmodel.functions.base import Steps
from gsmodel.linear import LinearMap, Matrix, Selection
from gsmodel.linear.algebra import Apply, largest_eigenvalue
from gsmodel.linear.sparse import is_thin
from gsmodel.split import Split
from gsmodel_backends.first_order.model import Iterate, Natural, curvature, is_squares


def _single(values: Array, spread: float = 1.0) -> Steps:
    """The largest value if none is `spread` times smaller: one number is quicker to multiply by."""
    top = float(values.max())
    return top if top <= spread * values.min() else values


def _adjoint(linear: LinearMap) -> Apply:
    """Stored by rows, a sparse transpose is about twice as quick."""
    if isinstance(linear, Matrix) and linear.sparse:
        return sp.csr_array(linear.data.T).dot
    return linear.rmatvec


def _bound(linear: LinearMap, form: CanonicalForm) -> Steps:
    """A diagonal that exceeds KᵀK, whatever the units of the unknowns."""
    if isinstance(linear, Selection):
        return _single(linear.column_squares())
    if isinstance(linear, Matrix) and linear.sparse and is_thin(linear):
        rows, columns = sp.csr_array(linear.data), np.ones(form.size)
        entries = np.abs(rows.data)
        sizes = sp.csr_array((entries, rows.indices, rows.indptr), rows.shape)
        least = entries.min(initial=np.inf, where=entries > 0)
        if len(form.blocks) > 1 or entries.max(initial=0) > 8 * least:
            columns = np.sqrt(fill_zeros(linear.column_squares()))
        return _single(columns * (sizes.T @ (sizes @ (1 / columns))), 4.0)
    squares = np.ones(form.size)
    if linear.explicit or len(form.blocks) > 1:
        squares = linear.column_squares()
    for variable in () if linear.explicit else form.blocks:  # an operator's are only estimates
        squares[variable.entries] = squares[variable.entries].mean()
    units = np.sqrt(fill_zeros(squares))
    top = largest_eigenvalue(
        lambda x: linear.rmatvec(linear.matvec(x / units)) / units, form.size, 1e-3, 20
    )
    return _single(1.05 * top * squares)


class PrimalDual:
    """Each block has a weight σ, its dual step. x takes the step 1/Σσ·bound, entry by entry."""

    def __init__(self, split: Split, natural: Natural) -> None:
        self._own, self._natural, size = split.own, natural, split.form.size
        #: Squares of single unknowns are minimised exactly with x, and have no multiplier.
        self.squares = [block for block in split.blocks if is_squares(block) and block.local]
        self.blocks: list[Function] = [b for b in split.blocks if b not in self.squares]
        hessian, pull = np.zeros(size), split.linear.copy()
        for block in self.squares:
            hessian += curvature(block) * block.arg.map.column_squares()
            pull += curvature(block) * block.arg.map.rmatvec(block.arg.offset)
        self._hessian, self._pull = _single(hessian), pull if pull.any() else None
        #: The Hessian's diagonal, if the model is strongly convex through it.
        self.convexity: Steps | None = self._hessian if hessian.min() > 0 else None
        self._bounds = [_bound(block.arg.map, split.form) for block in self.blocks]
        self._adjoints = [_adjoint(block.arg.map) for block in self.blocks]
        #: The multipliers last measured, and their image under Kᵀ.
        self._last: tuple[list[Array], Array] = [], pull
        self._offsets = [b.arg.offset if b.arg.offset.any() else None for b in self.blocks]

    def first_point(self) -> Array | None:
        """The data, in a model that denoises it."""
        return (
            None if self.convexity is None or self._pull is None else -self._pull / self.convexity
        )

    def first_weights(self) -> Array:
        if self.convexity is None:
            return np.array([self._natural.weight(block) for block in self.blocks])
        return np.array([np.mean(self.convexity) / (np.mean(b) or 1.0) for b in self._bounds])

    def restart(self, point: Iterate, weights: Array) -> bool:
        #: What a step maps; a caller may put other arrays in its place.
        self.state = [point.x, *point.ys]
        self.set_weights(weights)
        return True

    def set_weights(self, weights: Array) -> None:
        self.weights = weights
        total: Steps = sum(map(np.multiply, weights, self._bounds), self._hessian)
        if isinstance(total, np.ndarray):
            total = np.where(total > 0, total, 1e-12 * total.max())
            for function in (*self._own.grouped, *self._own.spectral):
                at, ties = function.arg.key, function.ties
                total[at] = ties.spread(ties.max(total[at]))
        self._steps = 1 / total if np.any(total) else 1.0
        self._metric = total - self._hessian
        self._kept = self._metric * self._steps if self.squares else None

    def _back(self, ys: list[Array]) -> Array:
        parts = [adjoint(y) for adjoint, y in zip(self._adjoints, ys, strict=True)]
        return sum(parts[1:], parts[0]) if parts else np.zeros(len(self.state[0]))

    def step(self, accelerated: bool = False, measured: bool = False) -> Iterate | None:
        """`accelerated` lengthens the dual steps as fast as strong convexity allows."""
        x, *ys = self.state
        known = len(ys) == len(self._last[0]) and all(map(is_, ys, self._last[0]))
        back, metric = self._last[1] if known and ys else self._back(ys), self._metric
        moved = back * -self._steps if self._pull is None else back + self._pull
        if self._pull is not None:
            moved *= -self._steps
        moved += x if self._kept is None else self._kept * x
        new = self._own.prox(moved, self._steps, rough=not measured)
        ahead = new - x
        if accelerated:
            growth = float(
                np.sqrt(
                    1 + np.min(self._hessian / np.maximum(metric, 1e-30 * self._hessian + 1e-300))
                )
            )
            self.set_weights(self.weights * min(growth, 2.0))
            ahead /= growth
        ahead += new
        zs, fresh = [], []
        for block, y, weight, offset in zip(
            self.blocks, ys, self.weights, self._offsets, strict=True
        ):
            if offset is None:  # differences have more rows than unknowns, so these are scaled
                pushed = block.arg.map.matvec(weight * ahead)
            else:
                pushed = block.arg.map.matvec(ahead) + offset
                pushed *= weight
            pushed += y
            if measured:
                zs.append(block.prox(pushed / weight, 1 / weight))
                fresh.append(np.subtract(pushed, weight * zs[-1], out=pushed))
            else:
                fresh.append(block.dual_prox(pushed, weight))
        self.state = [new, *fresh]
        if not measured:
            return None
        self._last = fresh, self._back(fresh)
        move, turn = new - x, self._last[1] - back
        energy = float(move @ (metric * move) - 2 * move @ turn)
        for weight, y, old in zip(self.weights, fresh, ys, strict=True):
            energy += float(np.linalg.norm(y - old)) ** 2 / weight
        imbalance = turn - metric * move
        images = [block.at(new) for block in self.blocks]
        return Iterate(new, zs, fresh, images, new, imbalance, imbalance, abs(energy) ** 0.5)

    def distances(self, old: Iterate, new: Iterate) -> tuple[Array, Array]:
        """For each weight, how far the primal and the dual point have gone."""
        squares = (new.x - old.x) ** 2
        primal = [np.sqrt(np.sum(bound * squares)) for bound in self._bounds]
        dual = [np.linalg.norm(y - before) for y, before in zip(new.ys, old.ys, strict=True)]
        return np.array(primal), np.array(dual)
