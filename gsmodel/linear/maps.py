"""Real linear maps: the interface, and the leaves that hold data."""

from abc import abstractmethod
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear.deadline import check_deadline

#: A NumPy array or a SciPy sparse array.
Explicit: TypeAlias = Any
#: Values, with their rows and columns. Repeated positions add up.
Triplets: TypeAlias = tuple[Array, Array, Array]

# Gathered columns stay in the cache in batches of about this many numbers.
_BATCH = 2**16


def dense(matrix: Explicit) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def worth_densifying(matrix: Explicit) -> bool:
    cells = matrix.shape[0] * matrix.shape[1]
    return sp.issparse(matrix) and (cells <= 40_000 or 8 * matrix.nnz > cells)


def scale_rows(scale: float | Array, rows: Explicit) -> Explicit:
    if np.ndim(scale) == 0:
        return rows if scale == 1 else scale * rows
    if sp.issparse(rows):
        return sp.diags_array(scale) @ rows
    return (scale * rows.T).T


class LinearMap:  # no ABC: its isinstance is slow, and compiling asks very often
    """A linear map, applied to a vector or to each column of a matrix.

    A product may be a view of its input, so callers do not write to it.
    """

    shape: tuple[int, int]
    #: False when the map holds a matrix-free operator.
    explicit = True
    #: Whether `columns` is cheap: so for explicit maps, and for a distributed matrix.
    gatherable = True
    #: Numbers stored in the matrix, roughly: what one product costs.
    stored = 0
    depth = 1

    @abstractmethod
    def matvec(self, x: Array) -> Array: ...

    @abstractmethod
    def rmatvec(self, y: Array) -> Array: ...

    @abstractmethod
    def columns(self, indices: Array) -> Explicit:
        """These columns, dense or sparse. A matrix-free map pays one product for each."""

    def matrix(self) -> Explicit:
        """The whole matrix, dense or sparse. It may be the user's own data."""
        return self.columns(np.arange(self.shape[1]))

    def triplets(self) -> Triplets:
        """The matrix entry by entry: the quick way to join many small maps."""
        matrix = sp.coo_array(self.matrix())
        return matrix.data, matrix.row, matrix.col

    def column_squares(self) -> Array:
        """Squared column norms, for preconditioning: estimated where exact ones are costly."""
        rows = self.shape[0]
        if rows <= 16:
            return np.sum(np.abs(self.rmatvec(np.eye(rows))) ** 2, axis=1)
        rng = np.random.default_rng(0)
        probes = (self.rmatvec(rng.choice([-1.0, 1.0], rows)) for _ in range(16))
        return sum((np.abs(probe) ** 2 for probe in probes), np.zeros(self.shape[1])) / 16


class Matrix(LinearMap):
    """A dense or sparse matrix, held by reference."""

    def __init__(self, data: Explicit) -> None:
        self.data = data
        self.shape = data.shape
        self.sparse = sp.issparse(data)
        self.stored = data.nnz if self.sparse else data.size

    @cached_property
    def _adjoint(self) -> Explicit:
        return self.data.T.conj() if self.data.dtype.kind == "c" else self.data.T

    @cached_property
    def _by_column(self) -> Explicit:
        return self.data.tocsc()

    def matvec(self, x: Array) -> Array:
        check_deadline()
        if self.stored > 200_000 and isinstance(x, np.ndarray) and not self.sparse:
            # Solutions here are mostly zeros, and then only a few columns need be read.
            used = np.flatnonzero(x if x.ndim == 1 else x.any(axis=1))
            if len(used) * (24 if self.data.flags.c_contiguous else 3) < len(x):
                batch = max(_BATCH // self.shape[0], 8)
                parts = (used[at : at + batch] for at in range(0, max(len(used), 1), batch))
                return reduce(np.add, (self.columns(part) @ x[part] for part in parts))
        return self.data @ x

    def rmatvec(self, y: Array) -> Array:
        check_deadline()
        if self.sparse:
            return self._adjoint @ y
        return (y.conj().T @ self.data).conj().T

    def columns(self, indices: Array) -> Explicit:
        check_deadline()
        if self.sparse:
            return self._by_column[:, indices]
        if self.data.flags.c_contiguous:
            return self.data.take(indices, axis=1)
        return self.data.T[indices].T

    def matrix(self) -> Explicit:
        return self.data

    def triplets(self) -> Triplets:
        if self.sparse:
            return super().triplets()
        rows, columns = self.data.nonzero()
        return self.data[rows, columns], rows, columns

    @cached_property
    def _sparse_squares(self) -> Array:
        if self.data.format == "csr" and self.data.has_canonical_format:
            return np.bincount(self.data.indices, np.abs(self.data.data) ** 2, self.shape[1])
        return np.asarray(abs(self.data).power(2).sum(axis=0)).reshape(-1)

    def column_squares(self) -> Array:
        if self.sparse:
            return self._sparse_squares.copy()
        return np.einsum("ij,ij->j", self.data.conj(), self.data).real


class Selection(LinearMap):
    """x ↦ scale · x[indices]: slices, transposes, broadcasts and diagonal scalings."""

    def __init__(self, indices: Array, size: int, scale: float | Array = 1.0) -> None:
        self.indices = indices
        self.scale = scale
        self.shape = (len(indices), size)
        self.stored = len(indices)

    @classmethod
    def diagonal(cls, size: int, scale: float | Array = 1.0) -> "Selection":
        return cls(np.arange(size), size, scale)

    def take(self, rows: Array) -> "Selection":
        scale = self.scale if isinstance(self.scale, float | int) else self.scales[rows]
        return Selection(self.indices[rows], self.shape[1], scale)

    @property
    def scales(self) -> Array:
        """The scale of each row."""
        scale = self.scale
        return (
            scale if isinstance(scale, np.ndarray) and scale.ndim else np.full(self.stored, scale)
        )

    @property
    def unscaled(self) -> bool:
        return not np.count_nonzero(self.scale != 1)

    @cached_property
    def key(self) -> slice | Array:
        """The indices, as a slice where they are one."""
        indices = self.indices
        if len(indices) and (indices[1:] - indices[:-1] == 1).all():
            return slice(int(indices[0]), int(indices[-1]) + 1)
        return indices

    @cached_property
    def injective(self) -> bool:
        """Whether no entry is selected twice."""
        return isinstance(self.key, slice) or bool(np.diff(np.sort(self.indices)).all())

    @property
    def is_diagonal(self) -> bool:
        return self.shape[0] == self.shape[1] and isinstance(self.key, slice)

    @property
    def is_identity(self) -> bool:
        return self.is_diagonal and np.ndim(self.scale) == 0 and self.unscaled

    @cached_property
    def positions(self) -> Array:
        """For an injective selection, the output row of each input entry, or -1."""
        positions = np.full(self.shape[1], -1)
        positions[self.indices] = np.arange(self.shape[0])
        return positions

    def matvec(self, x: Explicit) -> Explicit:
        if not self.is_diagonal:
            x = x.tocsr()[self.indices] if sp.issparse(x) else x[self.key]
        return scale_rows(self.scale, x)

    def rmatvec(self, y: Array) -> Array:
        y = scale_rows(self.scale, y)
        if self.is_diagonal:
            return y
        if not self.injective and y.shape[1:] in ((), (1,)):
            return np.bincount(self.indices, y.ravel(), self.shape[1]).reshape(-1, *y.shape[1:])
        x = np.zeros((self.shape[1], *y.shape[1:]), y.dtype)
        if self.injective:
            x[self.key] = y
        else:
            np.add.at(x, self.indices, y)
        return x

    def matrix(self) -> Explicit:
        rows = self.shape[0]
        values = np.ones(rows) * self.scale
        return sp.csr_array((values, self.indices, np.arange(rows + 1)), self.shape, copy=True)

    def triplets(self) -> Triplets:
        return self.scales, np.arange(self.shape[0]), self.indices

    def columns(self, indices: Array) -> Explicit:
        return self.matrix()[:, indices]

    def column_squares(self) -> Array:
        return np.bincount(self.indices, np.ones(self.shape[0]) * self.scale**2, self.shape[1])


class Operator(LinearMap):
    """A user's matrix-free operator: anything with `shape`, `matvec` and `rmatvec`."""

    explicit = False
    gatherable = False

    def __init__(self, operator: Any, dtype: type) -> None:
        self.operator = operator
        self.dtype = dtype
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.stored = 20 * sum(self.shape)

    def _apply(self, method: str, x: Array, rows: int) -> Array:
        if x.ndim == 2:
            result: Array = np.empty((x.shape[1], rows), self.dtype)
            for number, column in enumerate(x.T):
                result[number] = self._apply(method, column, rows)
            return result.T
        check_deadline(operator=True)
        # Copies on both sides: an operator may write to its input or reuse its output buffer.
        result = np.array(getattr(self.operator, method)(x.astype(self.dtype))).reshape(-1)
        if result.size != rows:
            raise ModelError(
                f"The operator has shape {self.shape}, but its {method} returned "
                f"{result.size} entries instead of {rows}."
            )
        return result.astype(self.dtype, copy=False)

    def matvec(self, x: Array) -> Array:
        return self._apply("matvec", x, self.shape[0])

    def rmatvec(self, y: Array) -> Array:
        return self._apply("rmatvec", y, self.shape[1])

    def columns(self, indices: Array) -> Explicit:
        result: Array = np.empty((len(indices), self.shape[0]), self.dtype)
        unit = np.zeros(self.shape[1])
        for number, index in enumerate(indices):
            unit[index] = 1
            result[number] = self.matvec(unit)
            unit[index] = 0
        return result.T
