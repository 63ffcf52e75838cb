"""The Newton system E + K·J·Kᵀ: factorised on its smaller side, or by conjugate gradients."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from gsmodel.arrays import Array
from gsmodel.linear import dense
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel.linear.maps import Explicit, scale_rows
from gsmodel_backends.native.cholesky import Cholesky
from gsmodel_backends.native.design import worth_densifying
from gsmodel_backends.native.jacobian import Jacobian
from gsmodel_backends.native.multipliers.splitting import Splitting
from gsmodel_backends.native.multipliers.units import Scales

Apply = Callable[[Array], Array]

# Past these, an iterative solve is quicker than a dense factorisation, and smaller.
_MAX_ORDER = 2500
_MAX_CELLS = 4e7


def _root(jacobian: Jacobian) -> tuple[Array, sp.csr_array]:
    """The unknowns that J touches, and T on those with J = TᵀT."""
    diagonal = np.flatnonzero(jacobian.diagonal > 0)
    indices, values = [diagonal], [np.sqrt(jacobian.diagonal[diagonal])]
    sizes = [np.zeros(1, dtype=np.intp), np.ones(len(diagonal), dtype=np.intp)]
    for level in jacobian.levels:
        indices.append(level.indices)
        values.append(
            level.values * level.segments.spread(np.sqrt(np.maximum(level.coefficients, 0)))
        )
        sizes.append(level.segments.sizes)
    flat, pointers = np.concatenate(indices), np.cumsum(np.concatenate(sizes))
    touched = np.zeros(len(jacobian.diagonal), dtype=bool)
    touched[flat] = True
    local = (np.cumsum(touched) - 1)[flat]
    used = np.flatnonzero(touched)
    return used, sp.csr_array(
        (np.concatenate(values), local, pointers), (len(pointers) - 1, len(used))
    )


class NewtonSystem:
    def __init__(self, split: Splitting, scales: Scales) -> None:
        self._split, self._scales = split, scales
        maps = [block.arg.map for block in split.blocks]
        self._gatherable = all(linear.explicit for linear in maps)
        self._height, self._stored = len(split.offset), sum(linear.stored for linear in maps)
        self._banded: bool | None = None
        #: The transposes of small blocks, whose rows are quick to gather.
        self._transposed = [
            _by_rows(linear.matrix().T) if linear.explicit and linear.stored <= 2e6 else None
            for linear in maps
        ]

    def solve(self, own: Jacobian, parts: list[Jacobian], rhs: Array) -> Array:
        """`own` is J, and `parts` are the positive definite blocks of E."""
        split = self._split

        def apply(v: Array) -> Array:
            local = [part @ v[rows] for part, rows in zip(parts, split.rows, strict=True)]
            return np.concatenate(local) + split.times(own @ split.transposed_times(v))

        direct = self._factorised(own, parts) if self._gatherable else None
        touched = np.mean(own.main_diagonal() / self._scales.columns**2) / self._scales.rows**2
        local = np.concatenate([part.main_diagonal() for part in parts])
        least = np.concatenate([part.diagonal for part in parts])
        if direct and (least > 1e-8 * touched).all() and not any(part.levels for part in parts):
            return direct(rhs)
        if direct:  # a few iterations mend what rounding did to the factor
            return conjugate_gradients(apply, rhs, tol=1e-3, max_iter=6, precondition=direct)
        # The system is solved in units where its diagonal is 1, so that a tolerance has meaning.
        root = (local + touched) ** -0.5
        return root * conjugate_gradients(
            lambda v: root * apply(root * v), root * rhs, tol=0.03, max_iter=300
        )

    def _factorised(self, own: Jacobian, parts: list[Jacobian]) -> Apply | None:
        height = self._height
        rank = np.count_nonzero(own.diagonal) + sum(level.segments.count for level in own.levels)
        thin = self._stored <= 12 * height and self._banded is not False
        small = min(height, rank) <= _MAX_ORDER
        small = small and (
            height * rank <= _MAX_CELLS or (rank <= height and self._stored <= _MAX_CELLS)
        )
        if not (small or thin):
            return None
        used, root = _root(own)
        factors = [
            root @ (block.arg.map.columns(used).T if known is None else known[used])
            for block, known in zip(self._split.blocks, self._transposed, strict=True)
        ]
        if small and height <= rank:
            return self._on_rows(factors, parts)
        return self._on_columns(
            factors, parts, sparse=thin and (rank > 400 or not small), small=small
        )

    def _on_rows(self, factors: list[Explicit], parts: list[Jacobian]) -> Apply:
        if all(sp.issparse(factor) for factor in factors):
            stacked = sp.hstack(factors, format="csr")
        else:
            stacked = (
                dense(factors[0]) if len(factors) == 1 else np.hstack([dense(f) for f in factors])
            )
        stacked = dense(stacked) if worth_densifying(stacked) else stacked
        matrix = dense(stacked.T @ stacked)
        matrix.flat[:: len(matrix) + 1] += np.concatenate([part.diagonal for part in parts])
        for part, rows in zip(parts, self._split.rows, strict=True):
            for level in part.levels:
                vectors = level.rows(len(part.diagonal)).toarray()
                matrix[rows, rows] += (vectors.T * level.coefficients) @ vectors
        return Cholesky(matrix).solve

    def _on_columns(
        self, factors: list[Explicit], parts: list[Jacobian], sparse: bool, small: bool
    ) -> Apply | None:
        """Woodbury's identity, with B = K·Tᵀ: the matrix to factorise is I + BᵀE⁻¹B."""
        rank = factors[0].shape[0]
        inverses = [part.inverse() for part in parts]
        long = any(level.segments.sizes.max() > 100 for part in parts for level in part.levels)
        sparse = sparse and not long and all(sp.issparse(factor) for factor in factors)
        if not (sparse or small):
            return None
        matrix = sp.eye_array(rank, format="csr") if sparse else np.eye(rank)
        for factor, part, inverse in zip(factors, parts, inverses, strict=True):
            factor = dense(factor) if worth_densifying(factor) and not sparse else factor
            scaled = scale_rows(part.diagonal**-0.5, factor.T)
            pieces = [scaled.T @ scaled]
            for vectors, coefficients in inverse:
                images = vectors @ factor.T
                images = dense(images) if worth_densifying(images) and not sparse else images
                pieces.append(images.T @ scale_rows(-coefficients, images))
            for piece in pieces:
                matrix += piece if sparse else dense(piece)
        if sparse and not self._is_banded(matrix):
            return None
        inner = _sparse_solver(matrix) if sparse else Cholesky(matrix).solve
        blocks = list(zip(factors, parts, inverses, self._split.rows, strict=True))

        def local(v: Array) -> Array:
            return np.concatenate(
                [
                    v[rows] / part.diagonal - sum(w.T @ (c * (w @ v[rows])) for w, c in inverse)
                    for _, part, inverse, rows in blocks
                ]
            )

        def solve(v: Array) -> Array:
            first = local(v)
            if rank == 0:
                return first
            reduced = inner(sum(factor @ first[rows] for factor, _, _, rows in blocks))
            return first - local(np.concatenate([reduced @ factor for factor in factors]))

        return solve

    def _is_banded(self, matrix: Explicit) -> bool:
        """Whether a sparse factorisation will stay sparse, as on chains and grids."""
        if self._banded is None:
            order = np.argsort(reverse_cuthill_mckee(matrix.tocsr(), symmetric_mode=True))
            entries = matrix.tocoo()
            width = int(np.abs(order[entries.row] - order[entries.col]).max())
            self._banded = (
                width <= 8 * np.sqrt(matrix.shape[0]) and width**2 * matrix.shape[0] <= 1e12
            )
        return self._banded


def _by_rows(matrix: Explicit) -> Explicit:
    if sp.issparse(matrix) and not worth_densifying(matrix):
        return matrix.tocsr()
    return np.ascontiguousarray(dense(matrix))


def _sparse_solver(matrix: Explicit) -> Apply:
    matrix = matrix + sp.diags_array(1e-14 * np.abs(matrix.diagonal()))
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve
