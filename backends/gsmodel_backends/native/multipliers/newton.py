"""The Newton system E + K·J·Kᵀ: factorised on its smaller side, or by conjugate gradients."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.functions import Interval, Norms, Smooth
from gsmodel.functions.jacobian import Jacobian, row_matrix
from gsmodel.linear import LinearMap, Segments, dense
from gsmodel.linear.algebra import Apply, conjugate_gradients
from gsmodel.linear.maps import Explicit, worth_densifying
from gsmodel.linear.sparse import gram_stays_sparse, is_thin, sparse_solver, thin_rows
from gsmodel.split import Scales, Split
from gsmodel_backends.native.multipliers import woodbury
from gsmodel_backends.native.multipliers.woodbury import Piece

# Past these, an iterative solve is quicker than a dense factorisation, and smaller.
_MAX_ORDER = 2500
_MAX_CELLS = 4e7


def _root(jacobian: Jacobian) -> tuple[Array, Explicit]:
    """The unknowns that J touches, and T on those with J = TᵀT."""
    diagonal = np.flatnonzero(jacobian.diagonal > 0)
    indices, values = [diagonal], [np.sqrt(jacobian.diagonal[diagonal])]
    sizes = [np.ones(len(diagonal), dtype=np.intp)]
    for level in jacobian.levels:
        lengths = np.sqrt(np.maximum(level.coefficients, 0))
        indices.append(level.indices)
        values.append(level.values * level.segments.spread(lengths))
        sizes.append(level.segments.sizes)
    flat, segments = np.concatenate(indices), Segments(np.concatenate(sizes))
    touched = np.zeros(len(jacobian.diagonal), dtype=bool)
    touched[flat] = True
    used, local = np.flatnonzero(touched), (np.cumsum(touched) - 1)[flat]
    return used, row_matrix(np.concatenate(values), local, segments, len(used))


def _transposed(linear: LinearMap) -> Explicit | None:
    """Kᵀ in a layout whose rows are quick to gather, if it is small enough to copy."""
    if not is_thin(linear) and not (linear.explicit and linear.stored <= 2e6):
        return None
    matrix = linear.matrix().T
    if sp.issparse(matrix) and not worth_densifying(matrix):
        return matrix.tocsr()
    return np.ascontiguousarray(dense(matrix))


class NewtonSystem:
    def __init__(self, split: Split, scales: Scales) -> None:
        self._split, self._scales = split, scales
        maps = [block.arg.map for block in split.blocks]
        self._explicit = all(linear.explicit for linear in maps)
        self._height, self._stored = len(split.offset), sum(linear.stored for linear in maps)
        self._transposed = [_transposed(linear) for linear in maps]
        self._thin = self._thin_blocks() if self._height > 400 or not self._explicit else []

    def _thin_blocks(self) -> list[int]:
        """The blocks, such as differences, that a sparse factorisation can eliminate."""
        split, thin = self._split, {}
        if any(block.row_segments.sizes.max() > 100 for block in split.own.grouped):
            return []
        for number, block in enumerate(split.blocks):
            local = isinstance(block, Interval | Smooth)
            local |= isinstance(block, Norms) and (
                block.p == 1 or block.row_segments.sizes.max() <= 100
            )
            if local and (rows := thin_rows(block.arg.map)) is not None:
                thin[number] = rows
        return list(thin) if thin and gram_stays_sparse(list(thin.values())) else []

    def _piece(self, number: int, local: Jacobian, used: Array, root: Explicit) -> Piece:
        known, split = self._transposed[number], self._split
        columns = split.blocks[number].arg.map.columns(used).T if known is None else known[used]
        return Piece(local, root @ columns, split.rows[number])

    def solve(self, own: Jacobian, parts: list[Jacobian], rhs: Array) -> Array:
        """`own` is J, and `parts` are the positive definite blocks of E."""
        split, height = self._split, self._height
        rank = int(np.count_nonzero(own.diagonal)) + sum(
            level.segments.count for level in own.levels
        )
        # What K·J·Kᵀ has on its diagonal, roughly.
        coupling = np.mean(own.main_diagonal() / self._scales.columns**2) / self._scales.rows**2
        fits = height * rank <= _MAX_CELLS or (rank <= height and self._stored <= _MAX_CELLS)
        order = min(height, rank)
        if not (self._explicit and fits and order <= (400 if self._thin else _MAX_ORDER)):
            return self._reduced(own, parts, rhs, coupling)
        used, root = _root(own)
        pieces = [self._piece(number, part, used, root) for number, part in enumerate(parts)]
        if height <= rank:
            return woodbury.on_rows(pieces)(rhs)
        direct = woodbury.on_columns(pieces)
        if all(
            (p.local.diagonal > 1e-8 * coupling[p.rows]).all() and not p.local.levels
            for p in pieces
        ):
            return direct(rhs)

        def apply(v: Array) -> Array:
            local = np.concatenate([piece.local @ v[piece.rows] for piece in pieces])
            return local + split.times(own @ split.transposed_times(v))

        # Woodbury's identity cancels digits when E is small; a few iterations bring them back.
        return conjugate_gradients(apply, rhs, tol=1e-3, max_iter=6, precondition=direct)

    def _reduced(self, own: Jacobian, parts: list[Jacobian], rhs: Array, coupling: Array) -> Array:
        """Eliminate the thin blocks by a sparse factor; then solve for the rows that are left."""
        split, answer = self._split, np.zeros(len(rhs))
        rest = [number for number in range(len(parts)) if number not in self._thin]
        if not self._thin:
            return self._iterate(rest, parts, own.__matmul__, rhs, coupling)
        used, root = _root(own)
        thin = [self._piece(number, parts[number], used, root) for number in self._thin]
        inner, back = sparse_solver(woodbury.sparse_capacitance(thin)), root.T

        def lifted(reduced: Array) -> Array:
            x = np.zeros(len(own.diagonal))
            x[used] = back @ reduced
            return x

        reduced = inner(woodbury.gathered(thin, rhs))
        if rest:
            left = rhs - split.times(lifted(reduced))
            rows = np.r_[tuple(split.rows[number] for number in rest)]
            if self._explicit and len(rows) <= 300 and len(rows) * len(reduced) <= 1e6:
                pieces = [self._piece(number, parts[number], used, root) for number in rest]
                answer[rows] = woodbury.on_rows(pieces, inner)(left[rows])
            else:
                answer = self._iterate(
                    rest, parts, lambda x: lifted(inner(root @ x[used])), left, coupling
                )
            reduced = reduced + inner(root @ split.transposed_times(answer)[used])
        for piece in thin:
            answer[piece.rows] = piece.local_solve(rhs[piece.rows] - reduced @ piece.factor)
        return answer

    def _iterate(
        self, chosen: list[int], parts: list[Jacobian], middle: Apply, rhs: Array, coupling: Array
    ) -> Array:
        """Solve E + K·middle(Kᵀ) on the chosen blocks' rows; the answer is zero on the others."""
        blocks = [(self._split.blocks[n].arg.map, parts[n], self._split.rows[n]) for n in chosen]
        # Solved in units where the diagonal is about 1, so that a tolerance has meaning.
        units = np.zeros(len(rhs))
        for _, local, rows in blocks:
            units[rows] = (local.main_diagonal() + coupling[rows]) ** -0.5

        def apply(v: Array) -> Array:
            y, image = units * v, np.zeros(len(v))
            x = middle(reduce(np.add, (linear.rmatvec(y[rows]) for linear, _, rows in blocks)))
            for linear, local, rows in blocks:
                image[rows] = local @ y[rows] + linear.matvec(x)
            return units * image

        return units * conjugate_gradients(apply, units * rhs, tol=0.1, max_iter=200)
