"""The Newton system E + K·J·Kᵀ: factorised on its smaller side, or by conjugate gradients."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.linear import LinearMap, Segments, dense
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel.linear.maps import Explicit
from gsmodel_backends.native.design import worth_densifying
from gsmodel_backends.native.jacobian import Jacobian, row_matrix
from gsmodel_backends.native.multipliers import woodbury
from gsmodel_backends.native.multipliers.blocks import BoxBlock, NormsBlock, SmoothBlock
from gsmodel_backends.native.multipliers.splitting import Splitting
from gsmodel_backends.native.multipliers.units import Scales
from gsmodel_backends.native.multipliers.woodbury import Apply, Piece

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


def _is_thin(linear: LinearMap) -> bool:
    return linear.explicit and linear.stored <= 12 * linear.shape[0]


def _transposed(linear: LinearMap) -> Explicit | None:
    """Kᵀ in a layout whose rows are quick to gather, if it is small enough to copy."""
    if not _is_thin(linear) and not (linear.explicit and linear.stored <= 2e6):
        return None
    matrix = linear.matrix().T
    if sp.issparse(matrix) and not worth_densifying(matrix):
        return matrix.tocsr()
    return np.ascontiguousarray(dense(matrix))


class NewtonSystem:
    def __init__(self, split: Splitting, scales: Scales) -> None:
        self._split, self._scales = split, scales
        maps = [block.arg.map for block in split.blocks]
        self._explicit = all(linear.explicit for linear in maps)
        self._height, self._stored = len(split.offset), sum(linear.stored for linear in maps)
        self._transposed = [_transposed(linear) for linear in maps]
        self._thin = self._thin_blocks() if self._height > 400 or not self._explicit else []

    def _thin_blocks(self) -> list[int]:
        """The blocks, such as differences, that a sparse factorisation can eliminate."""
        split, thin, patterns = self._split, [], []
        if any(block.row_segments.sizes.max() > 100 for block in split.own.grouped):
            return []
        for number, block in enumerate(split.blocks):
            local = isinstance(block, BoxBlock | SmoothBlock)
            local |= isinstance(block, NormsBlock) and (
                block.p == 1 or block.row_segments.sizes.max() <= 100
            )
            if local and _is_thin(block.arg.map):
                rows = sp.csr_array(block.arg.map.matrix())
                if np.diff(rows.indptr).max() <= 100:
                    thin.append(number)
                    patterns.append(abs(rows).T @ abs(rows))
        return thin if thin and woodbury.stays_sparse(sum(patterns[1:], patterns[0])) else []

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
            return self._iterative(own, parts, rhs, coupling)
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

    def _iterative(
        self, own: Jacobian, parts: list[Jacobian], rhs: Array, coupling: Array
    ) -> Array:
        """Eliminate the thin blocks exactly, and iterate on the rows that are left."""
        size = len(own.diagonal)
        rest = [n for n in range(len(parts)) if n not in self._thin]
        pieces: list[Piece] = []
        through: Apply = own.__matmul__
        shift, answer = np.zeros(size), np.zeros(len(rhs))
        if self._thin:
            used, root = _root(own)
            pieces = [self._piece(number, parts[number], used, root) for number in self._thin]
            inner = woodbury.sparse_solver(woodbury.sparse_capacitance(pieces))
            back = root.T

            def lifted(reduced: Array) -> Array:
                x = np.zeros(size)
                x[used] = back @ reduced
                return x

            def through(x: Array) -> Array:
                return lifted(inner(root @ x[used]))

            first = inner(woodbury.gathered(pieces, rhs))
            shift = lifted(first)
        pulled = np.zeros(size)
        if rest:
            pulled = self._iterate(rest, parts, through, rhs, shift, coupling, answer)
        if pieces:
            reduced = first + inner(root @ pulled[used])
            for piece in pieces:
                answer[piece.rows] = piece.local_solve(rhs[piece.rows] - reduced @ piece.factor)
        return answer

    def _iterate(
        self,
        rest: list[int],
        parts: list[Jacobian],
        through: Apply,
        rhs: Array,
        shift: Array,
        coupling: Array,
        answer: Array,
    ) -> Array:
        """Fill in `answer` on the blocks in `rest`, and return its image under Kᵀ."""
        blocks = [(self._split.blocks[n].arg.map, parts[n], self._split.rows[n]) for n in rest]
        # Solved in units where the diagonal is about 1, so that a tolerance has meaning.
        units, reduced_rhs = np.zeros(len(rhs)), np.zeros(len(rhs))
        for linear, local, rows in blocks:
            units[rows] = (local.main_diagonal() + coupling[rows]) ** -0.5
            reduced_rhs[rows] = rhs[rows] - (linear.matvec(shift) if shift.any() else 0.0)

        def pull(y: Array) -> Array:
            return reduce(np.add, (linear.rmatvec(y[rows]) for linear, _, rows in blocks))

        def apply(v: Array) -> Array:
            y, image = units * v, np.zeros(len(v))
            x = through(pull(y))
            for linear, local, rows in blocks:
                image[rows] = local @ y[rows] + linear.matvec(x)
            return units * image

        answer += units * conjugate_gradients(apply, units * reduced_rhs, tol=0.1, max_iter=200)
        return pull(answer) if self._thin else shift
