"""Maps built from other maps. `compose`, `add` and `stack` simplify as they build."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, as_complex, as_real, slices
from gsmodel.errors import ModelError
from gsmodel.limits import MAX_OPERATOR_DEPTH
from gsmodel.linear.maps import Explicit, LinearMap, Matrix, Selection, Triplets, dense

# More parts or levels than this are multiplied out, so that a product is no Python loop.
_MAX_LAZY = 12
# Parts that store fewer numbers than this, on average, are joined entry by entry.
_SMALL = 500
# Columns of up to this many entries in all cost less as a dense array than any sparse one does.
_FEW = 40_000


class Composite(LinearMap):
    def __init__(self, parts: Sequence[LinearMap], shape: tuple[int, int]) -> None:
        self.parts = tuple(parts)
        self.shape = shape
        for part in parts:
            self.explicit &= part.explicit
            self.gatherable &= part.gatherable
            self.stored += part.stored
            self.depth = max(self.depth, 1 + part.depth)


class Product(Composite):
    """`outer` after `inner`."""

    def __init__(self, outer: LinearMap, inner: LinearMap) -> None:
        super().__init__((outer, inner), (outer.shape[0], inner.shape[1]))
        self.outer, self.inner = outer, inner

    def matvec(self, x: Array) -> Array:
        return self.outer.matvec(self.inner.matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return self.inner.rmatvec(self.outer.rmatvec(y))

    def _after(self, right: Explicit) -> Explicit:
        if isinstance(self.outer, Selection) or not sp.issparse(right):
            return self.outer.matvec(right)
        right = right.tocsr(copy=True)
        right.eliminate_zeros()
        used = np.flatnonzero(np.diff(right.indptr))
        left = self.outer.columns(used)
        if right.shape[1] > 4 * right.nnz:
            left = sp.csr_array(left)
        return left @ right[used]

    def _gathered(self, indices: Array) -> Explicit | None:
        """Columns of `outer` that `inner` only moves, unless many of those asked for are zero."""
        inner = self.inner
        if not (isinstance(inner, Selection) and inner.injective and np.ndim(inner.scale) == 0):
            return None
        present = (positions := inner.positions[indices]) >= 0
        if not present.any() and self.shape[0] * len(indices) <= _FEW:
            return np.zeros((self.shape[0], len(indices)))
        if 2 * np.count_nonzero(present) < len(indices):
            return None
        columns = self.outer.columns(positions[present])
        columns = columns if inner.scale == 1 else inner.scale * columns
        if present.all() or sp.issparse(columns):
            return columns if present.all() else None
        padded = np.zeros((self.shape[0], len(indices)), order="F")
        padded[:, present] = columns
        return padded

    def columns(self, indices: Array) -> Explicit:
        found = self._gathered(indices)
        return self._after(self.inner.columns(indices)) if found is None else found

    def matrix(self) -> Explicit:
        found = self._gathered(np.arange(self.shape[1])) if self.outer.explicit else None
        return self._after(self.inner.matrix()) if found is None else found

    def triplets(self) -> Triplets:
        outer, inner = self.outer, self.inner
        if isinstance(inner, Selection):
            values, rows, columns = outer.triplets()
            return values * inner.scales[columns], rows, inner.indices[columns]
        if isinstance(outer, Selection) and outer.is_diagonal:
            values, rows, columns = inner.triplets()
            return values * outer.scales[rows], rows, columns
        return super().triplets()

    def column_squares(self) -> Array:
        outer, inner = self.outer, self.inner
        if isinstance(inner, Selection):
            squares = outer.column_squares() * inner.scale**2
            return np.bincount(inner.indices, squares, self.shape[1])
        if isinstance(outer, Selection) and outer.is_diagonal:
            squares = np.square(outer.scale)
            # Very uneven factors may be there to even the rows out, and then their mean misleads.
            if np.max(squares) <= 500 * np.min(squares, where=squares > 0, initial=np.inf):
                return np.mean(squares) * inner.column_squares()
        return super().column_squares()


def _added(matrices: Sequence[Explicit]) -> Explicit:
    scattered = [matrix.tocoo() for matrix in matrices if sp.issparse(matrix)]
    full = [matrix for matrix in matrices if not sp.issparse(matrix)]
    if not scattered:
        return sum(full[1:], full[0])
    values, rows, columns = (
        np.concatenate([getattr(matrix, field) for matrix in scattered])
        for field in ("data", "row", "col")
    )
    if not full:
        return sp.csr_array((values, (rows, columns)), scattered[0].shape)
    total = sum(full[1:], full[0].astype(float))
    np.add.at(total, (rows, columns), values)
    return total


def _stacked(matrices: Sequence[Explicit]) -> Explicit:
    stored = sum(matrix.size for matrix in matrices)  # of a sparse matrix: its nonzeros
    if 4 * stored > sum(matrix.shape[0] for matrix in matrices) * matrices[0].shape[1]:
        return np.vstack([dense(matrix) for matrix in matrices])
    return sp.vstack([sp.csr_array(matrix) for matrix in matrices], format="csr")


class Sum(Composite):
    def __init__(self, parts: Sequence[LinearMap]) -> None:
        super().__init__(parts, parts[0].shape)

    def matvec(self, x: Array) -> Array:
        return sum((part.matvec(x) for part in self.parts[1:]), self.parts[0].matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return sum((part.rmatvec(y) for part in self.parts[1:]), self.parts[0].rmatvec(y))

    def columns(self, indices: Array) -> Explicit:
        few = self.shape[0] * len(indices) <= _FEW
        return _added(
            [
                (part.indices[:, None] == indices) * part.scales[:, None]
                if few and isinstance(part, Selection)
                else part.columns(indices)
                for part in self.parts
            ]
        )

    def matrix(self) -> Explicit:
        return _added([part.matrix() for part in self.parts])

    def triplets(self) -> Triplets:
        values, rows, columns = zip(*(part.triplets() for part in self.parts), strict=True)
        return np.concatenate(values), np.concatenate(rows), np.concatenate(columns)

    def column_squares(self) -> Array:
        # Exact when the parts act on different variables, as they nearly always do.
        return np.sum([part.column_squares() for part in self.parts], axis=0)


def selections(linear: LinearMap) -> list[Selection]:
    """The map as a sum of selections, as X + E and differences are; empty if it is not one."""
    parts = linear.parts if isinstance(linear, Sum) else (linear,)
    found = [part for part in parts if isinstance(part, Selection)]
    return found if len(found) == len(parts) else []


class Stack(Composite):
    """The parts' outputs, one after another."""

    def __init__(self, parts: Sequence[LinearMap]) -> None:
        self.rows = slices(part.shape[0] for part in parts)
        super().__init__(parts, (int(self.rows[-1].stop), parts[0].shape[1]))

    def matvec(self, x: Array) -> Array:
        return np.concatenate([part.matvec(x) for part in self.parts])

    def rmatvec(self, y: Array) -> Array:
        products = (part.rmatvec(y[rows]) for part, rows in zip(self.parts, self.rows, strict=True))
        return sum(products, next(products))

    def columns(self, indices: Array) -> Explicit:
        return _stacked([part.columns(indices) for part in self.parts])

    def matrix(self) -> Explicit:
        return _stacked([part.matrix() for part in self.parts])

    def triplets(self) -> Triplets:
        values, rows, columns = zip(*(part.triplets() for part in self.parts), strict=True)
        shifts = np.repeat([run.start for run in self.rows], [len(part) for part in rows])
        return np.concatenate(values), np.concatenate(rows) + shifts, np.concatenate(columns)

    def column_squares(self) -> Array:
        return np.sum([part.column_squares() for part in self.parts], axis=0)


class Kron(Composite):
    """X ↦ factor @ X, for X with `tasks` columns, flattened in C order."""

    def __init__(self, factor: LinearMap, tasks: int) -> None:
        super().__init__((factor,), (factor.shape[0] * tasks, factor.shape[1] * tasks))
        self.factor, self.tasks = factor, tasks
        self.stored *= tasks

    def matvec(self, x: Array) -> Array:
        product = self.factor.matvec(x.reshape(self.factor.shape[1], -1))
        return product.reshape(self.shape[0], *x.shape[1:])

    def rmatvec(self, y: Array) -> Array:
        product = self.factor.rmatvec(y.reshape(self.factor.shape[0], -1))
        return product.reshape(self.shape[1], *y.shape[1:])

    def _expanded(self, factor: Explicit) -> Explicit:
        return sp.kron(sp.csr_array(factor), sp.eye_array(self.tasks), format="csr")

    def columns(self, indices: Array) -> Explicit:
        used, where = np.unique(indices // self.tasks, return_inverse=True)
        expanded = self._expanded(self.factor.columns(used))
        return expanded[:, where * self.tasks + indices % self.tasks]

    def matrix(self) -> Explicit:
        return self._expanded(self.factor.matrix())

    def column_squares(self) -> Array:
        return self.factor.column_squares().repeat(self.tasks)


class Realified(Composite):
    """A complex matrix or operator, acting on interleaved (real, imaginary) pairs."""

    def __init__(self, inner: LinearMap) -> None:
        super().__init__((inner,), (2 * inner.shape[0], 2 * inner.shape[1]))
        self.inner = inner
        self.stored *= 4

    @staticmethod
    def _pairs(values: Array) -> Array:
        if values.ndim == 1:
            return as_real(values.astype(complex, copy=False))
        return np.stack([values.real, values.imag], axis=1).reshape(
            2 * len(values), *values.shape[1:]
        )

    @staticmethod
    def _joined(pairs: Array) -> Array:
        plain = pairs.ndim == 1 and pairs.dtype == float
        return as_complex(pairs) if plain else pairs[::2] + 1j * pairs[1::2]

    def matvec(self, x: Array) -> Array:
        return self._pairs(self.inner.matvec(self._joined(x)))

    def rmatvec(self, y: Array) -> Array:
        return self._pairs(self.inner.rmatvec(self._joined(y)))

    def columns(self, indices: Array) -> Explicit:
        columns = self.inner.columns(indices // 2)
        turns = np.where(indices % 2, 1j, 1)
        if not sp.issparse(columns):
            return self._pairs(columns * turns)
        columns = columns @ sp.diags_array(turns)
        halves = sp.vstack([columns.real, columns.imag], format="csr")
        return halves[np.arange(self.shape[0]).reshape(2, -1).T.reshape(-1)]

    def column_squares(self) -> Array:
        return self.inner.column_squares().repeat(2)


def _bounded(built: Composite) -> LinearMap:
    """Multiply out a map that has grown too wide or too deep to apply part by part."""
    if built.explicit and max(built.depth, len(built.parts)) > _MAX_LAZY:
        if len(built.parts) <= _MAX_LAZY or built.stored > _SMALL * len(built.parts):
            return Matrix(built.matrix())
        values, rows, columns = built.triplets()
        matrix = sp.csr_array((values, (rows, columns)), built.shape)
        return Matrix(matrix.toarray() if 4 * matrix.nnz > np.prod(built.shape) else matrix)
    if built.depth > MAX_OPERATOR_DEPTH:
        raise ModelError(
            f"More than {MAX_OPERATOR_DEPTH} operations are nested around a matrix-free "
            "operator. Combine them into one operator."
        )
    return built


def _fused(outer: LinearMap, inner: LinearMap) -> LinearMap | None:
    """The product as one map, where that is simpler than the pair."""
    if isinstance(outer, Selection) and outer.is_identity:
        return inner
    if isinstance(inner, Selection) and inner.is_identity:
        return outer
    if isinstance(outer, Kron) and isinstance(inner, Kron) and outer.tasks == inner.tasks:
        return Kron(compose(outer.factor, inner.factor), outer.tasks)
    if not isinstance(outer, Selection):
        return None
    if isinstance(inner, Selection):
        scale = np.asarray(inner.scale)[outer.indices] if np.ndim(inner.scale) else inner.scale
        return Selection(inner.indices[outer.indices], inner.shape[1], outer.scale * scale)
    if isinstance(inner, Sum):
        return add([compose(outer, part) for part in inner.parts])
    if isinstance(inner, Matrix) and 4 * outer.shape[0] <= inner.shape[0]:
        return Matrix(outer.matvec(inner.data))
    return None


def compose(outer: LinearMap, inner: LinearMap) -> LinearMap:
    if fused := _fused(outer, inner):
        return fused
    if isinstance(inner, Product) and (fused := _fused(outer, inner.outer)):
        return compose(fused, inner.inner)
    return _bounded(Product(outer, inner))


def scaled(scale: float | Array, inner: LinearMap) -> LinearMap:
    """`inner` with its output multiplied by a number, or entry by entry."""
    if isinstance(scale, float) or np.ndim(scale) == 0:
        if scale == 1:
            return inner
        if isinstance(inner, Selection):
            return Selection(inner.indices, inner.shape[1], scale * inner.scale)
    return compose(Selection.diagonal(inner.shape[0], scale), inner)


def add(parts: Sequence[LinearMap]) -> LinearMap:
    flat = [leaf for part in parts for leaf in (part.parts if isinstance(part, Sum) else [part])]
    return flat[0] if len(flat) == 1 else _bounded(Sum(flat))


def stack(parts: Sequence[LinearMap]) -> LinearMap:
    if len(parts) == 1:
        return parts[0]
    selections = [part for part in parts if isinstance(part, Selection)]
    if len(selections) < len(parts):
        return _bounded(Stack(parts))
    indices = np.concatenate([part.indices for part in selections])
    if all(isinstance(part.scale, float) for part in selections):
        scale = np.array([part.scale for part in selections]).repeat([p.stored for p in selections])
    else:
        scale = np.concatenate([part.scales for part in selections])
    return Selection(indices, parts[0].shape[1], 1.0 if (scale == 1).all() else scale)


def zero_map(rows: int, columns: int) -> LinearMap:
    return Matrix(sp.csr_array((rows, columns)))
