"""The columns of a working set, gathered once and kept from pass to pass."""

from functools import reduce
from typing import Any

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import LinearMap, Matrix, Segments, dense
from gsmodel_backends.native.design import Design

# Columns are gathered in batches of about this many numbers, to stay in the cache.
_BATCH = 2**18


def _grown(buffer: Array, used: int, shape: tuple[int, int]) -> Array:
    larger = np.empty(shape, buffer.dtype)
    larger[:used, : min(buffer.shape[1], shape[1])] = buffer[:used]
    return larger


class Columns:
    """The working set's columns, for an approximate Hessian; this base class leaves them in A.

    `basis` spans the free columns, which the Hessian is projected off.
    """

    #: The columns are stored divided by this.
    scale = 1.0
    #: One orthogonal matrix for each group, if their columns are stored rotated.
    rotations: Array | None = None
    #: Whether the stored columns are already orthogonal to the free ones.
    projected = False
    #: Set while an update is under way, so that a half-made one is never reused.
    interrupted = False

    def __init__(self, basis: Array) -> None:
        self.basis = basis
        self.groups = np.zeros(0, dtype=np.intp)
        #: A squared norm for each column: its own if rotated, else the mean of its group's.
        self.squares = np.zeros(0)
        self._map: LinearMap

    def update(self, design: Design, kept: Array, added: Array) -> None:
        """Keep the groups flagged in `kept`, then append the groups numbered in `added`."""
        self.groups = np.concatenate([self.groups[kept], added])
        segments, positions = design.groups.take(self.groups)
        self._map = design.factor  # frees the old columns first
        self._map = design.restricted(positions)
        if isinstance(self._map, Matrix):
            squares = fill_zeros(segments.mean(self._map.column_squares()))
        else:
            squares = design.group_squares[self.groups]
        self.squares = segments.spread(squares)

    def exact(self, design: Design) -> LinearMap | None:
        """The columns in full precision, if that is quicker than all of A."""
        return self._map

    def times(self, delta: Array) -> Array:
        return self._map.matvec(delta)

    def transposed_times(self, rows: Array) -> Array:
        return self._map.rmatvec(rows)

    def gram(self, iterations: float) -> Array | None:
        """The Gram matrix, if it pays over about this many products."""
        return None


class ExactColumns(Columns):
    """Dense columns in double precision, from any map: an operator pays a product for each."""

    def __init__(self, basis: Array) -> None:
        super().__init__(basis)
        self.matrix = np.zeros((len(basis), 0))

    def update(self, design: Design, kept: Array, added: Array) -> None:
        staying = kept.repeat(design.groups.sizes[self.groups])
        new = dense(design.columns(design.groups.take(added)[1]))
        self.matrix = np.hstack([self.matrix[:, staying], new])
        self.groups = np.concatenate([self.groups[kept], added])
        self._map = Matrix(self.matrix)


class _Chunks(LinearMap):
    """Blocks of gathered columns side by side, of which `picked` are in use."""

    def __init__(self, chunks: list[Array], picked: Array) -> None:
        self._chunks, self._picked = chunks, picked
        self._ends = np.cumsum([chunk.shape[1] for chunk in chunks])
        self.shape = (len(chunks[0]), len(picked))

    def matvec(self, x: Array) -> Array:
        padded = np.zeros((self._ends[-1], *x.shape[1:]))
        padded[self._picked] = x
        parts = zip(self._chunks, self._ends, strict=True)
        return reduce(np.add, (chunk @ padded[end - chunk.shape[1] : end] for chunk, end in parts))

    def rmatvec(self, y: Array) -> Array:
        return np.concatenate([chunk.T @ y for chunk in self._chunks])[self._picked]

    def columns(self, indices: Array) -> Any:
        return np.hstack(self._chunks)[:, self._picked[indices]]


class DenseColumns(Columns):
    """Dense columns in single precision, which halves the traffic of every product.

    Where a group's columns are correlated or uneven, they are stored in the eigenbasis of their
    Gram matrix. That leaves the group's Euclidean norm alone and makes its Hessian diagonal.
    """

    projected = True

    def __init__(self, basis: Array, may_rotate: bool) -> None:
        super().__init__(basis)
        self._may_rotate = may_rotate
        self._rows = np.empty((0, len(basis)), np.float32)
        self._gram = np.empty((0, 0), np.float32)
        self._gram_size = 0
        self._chunks: list[Array] | None = []
        self._picked = np.zeros(0, dtype=np.intp)
        self._products = 0

    def update(self, design: Design, kept: Array, added: Array) -> None:
        if not kept.all():
            self._keep(kept, design.groups.take(self.groups)[0].spread(kept))
        segments, positions = design.groups.take(added)
        used, needed = len(self.squares), len(self.squares) + segments.total
        held = sum(chunk.shape[1] for chunk in self._chunks or ())
        if 4 * (held + segments.total) > design.width:
            self._chunks = None
        if 2 * needed > 3 * design.height:
            self._gram, self._gram_size = np.empty((0, 0), np.float32), 0
        if needed > len(self._rows):
            room = min(max(2 * needed, min(design.height, design.width // 4)), design.width)
            self._rows = _grown(self._rows, used, (room, design.height))
        self._picked = np.concatenate([self._picked, held + np.arange(segments.total)])
        batch = max(min(_BATCH, design.factor.stored // 8) // design.height, 1)
        for start in range(0, segments.total, batch):
            block = dense(design.columns(positions[start : start + batch]))
            if self._chunks is not None:
                self._chunks.append(block)
            if used + start == 0:  # before the projection, which may leave only rounding error
                self.scale = float(np.abs(block[:, :64]).max()) or 1.0
            if self.basis.size:
                block = block - self.basis @ (self.basis.T @ block)
            target = self._rows[used + start : used + start + block.shape[1]]
            np.multiply(block.T, 1 / self.scale, out=target, casting="same_kind")
        if len(added):
            self.squares = np.concatenate([self.squares, self._metric(used, segments)])
        self.groups = np.concatenate([self.groups, added])

    def _keep(self, groups: Array, columns: Array) -> None:
        indices = np.flatnonzero(columns)
        self._rows[: len(indices)] = self._rows[indices]
        inside = indices[indices < self._gram_size]
        self._gram[: len(inside), : len(inside)] = self._gram[inside].take(inside, axis=1)
        self._gram_size = len(inside)
        self.groups, self.squares = self.groups[groups], self.squares[columns]
        self._picked = self._picked[columns]
        if self.rotations is not None:
            self.rotations = self.rotations[groups]

    def _metric(self, start: int, segments: Segments) -> Array:
        """Rotate the new columns if that is called for, and return their squares."""
        rows, width = self._rows[start : start + segments.total], segments.width
        if self._may_rotate and width and (start == 0 or self.rotations is not None):
            blocks = rows.reshape(segments.count, width, -1)
            grams = (blocks @ blocks.swapaxes(1, 2)).astype(float)
            traces = np.einsum("gii->g", grams)
            spread = width * np.einsum("gij,gij->g", grams, grams) / fill_zeros(traces) ** 2
            if start or spread.mean() > 1.5:
                values, vectors = np.linalg.eigh(grams)
                blocks[:] = vectors.swapaxes(1, 2).astype(np.float32) @ blocks
                known = [] if start == 0 or self.rotations is None else [self.rotations]
                self.rotations = np.concatenate([*known, vectors])
                return np.maximum(values, 1e-6 * fill_zeros(values[:, -1])[:, None]).reshape(-1)
        squares = np.einsum("ij,ij->i", rows, rows).astype(float)
        return segments.spread(fill_zeros(segments.mean(squares)))

    def exact(self, design: Design) -> LinearMap | None:
        return _Chunks(self._chunks, self._picked) if self._chunks else None

    def times(self, delta: Array) -> Array:
        self._products += 1
        return self._rows[: len(self.squares)].T @ delta.astype(np.float32)

    def transposed_times(self, rows: Array) -> Array:
        return self._rows[: len(self.squares)] @ rows.astype(np.float32, copy=False)

    def gram(self, iterations: float) -> Array | None:
        size, height, known = len(self.squares), len(self.basis), self._gram_size
        # A multiplication inside a matrix product costs about 1/16 of one streamed from memory.
        cost = height * (size**2 - known**2) / 2 / 16
        saving = (2 * height - size) * size * (iterations + self._products)
        if cost > saving or 2 * size > 3 * height:
            return None
        if size > len(self._gram):
            room = min(size + size // 4, 3 * height // 2)
            self._gram = _grown(self._gram[:, :known], known, (room, room))
        old, new = self._rows[:known], self._rows[known:size]
        self._gram[known:size, known:size] = new @ new.T
        self._gram[known:size, :known] = new @ old.T
        self._gram[:known, known:size] = self._gram[known:size, :known].T
        self._gram_size = size
        return self._gram[:size, :size]
