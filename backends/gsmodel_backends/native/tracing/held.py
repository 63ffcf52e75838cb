"""The working set of a path: its columns, and their Gram matrix once that pays."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.linear import Segments, dense
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.kernels.hessian import Hessian
from gsmodel_backends.native.smooth.free import FreeColumns

# Columns are gathered in batches of about this many numbers, to stay in the cache.
_BATCH = 2**17


def _suits_single_precision(rows: Array) -> bool:
    """Whether their products and ratios stay well inside its range."""
    squares = np.einsum("ij,ij->i", rows, rows)
    return bool(squares.min() > 1e-20 and squares.max() < 1e20)


def times(V: Array, matrix: Array) -> Array:
    """One product for all points and tasks."""
    return (V.reshape(len(V) * V.shape[1], -1) @ matrix).reshape(*V.shape[:2], matrix.shape[1])


class Held:
    """The columns are the rows of `rows`. The free ones come first, as one orthonormal group.

    Dense columns are projected off the free ones, so that a large mean costs no sweeps. `rough`
    ones are in single precision: they serve the sweeps, and readings come from the design itself.
    """

    def __init__(self, design: Design, rough: bool = False) -> None:
        self._design, self.free = design, FreeColumns(design)
        #: The free group's rows.
        self.lead = self.free.basis.shape[1]
        self.sparse = design.is_sparse
        self._gram = np.empty((0, 0))
        sizes = np.append(design.groups.sizes * ~design.free, self.lead)
        self._slots = Segments(1 + sizes + sizes**2)
        self._clear(rough and not self.sparse and _suits_single_precision(design.offset.T))

    def _clear(self, rough: bool) -> None:
        self.rough, self.groups = rough, np.zeros(0, dtype=np.intp)
        self._buffer = np.ascontiguousarray(self.free.basis.T, np.float32 if rough else float)
        self.rows: Any = sp.csr_array(self._buffer) if self.sparse else self._buffer
        #: What was projected off each held column, in the free basis.
        self.overlaps = np.zeros((0, self.lead))
        self.weigh(None)
        self._index()

    def _index(self) -> None:
        runs, self.positions = self._design.groups.take(self.groups)
        self.runs = Segments(np.append(self.lead, runs.sizes)) if self.lead else runs
        #: The group of each run; −1 for the free one.
        self.members = np.append(-1, self.groups) if self.lead else self.groups

    def weigh(self, curvature: Array | None) -> None:
        """From now on the Hessian weighs each observation so."""
        self._roots = None if curvature is None else np.sqrt(curvature)
        self._spectra, self._weighted = np.zeros(self._slots.total), None
        #: The order of the Gram matrix so far.
        self.known = 0

    def keep(self, groups: Array) -> Array:
        """Drop all but the flagged groups. Returns the rows that stay."""
        rows = np.flatnonzero(self.runs.spread(np.append(True, groups) if self.lead else groups))
        if self.sparse:
            self.rows = self.rows[rows]
        else:
            self._buffer[: len(rows)] = self.rows[rows]
            self.rows = self._buffer[: len(rows)]
        inside = rows[rows < self.known]
        self._gram[: len(inside), : len(inside)] = self._gram[inside].take(inside, axis=1)
        self.overlaps, self.known = self.overlaps[rows[self.lead :] - self.lead], len(inside)
        self.groups, self._weighted = self.groups[groups], None
        self._index()
        return rows

    def add(self, groups: Array) -> None:
        design, used = self._design, self.rows.shape[0]
        positions = design.groups.take(groups)[1]
        overlaps, needed = np.zeros((len(positions), self.lead)), used + len(positions)
        if self.sparse:
            new = sp.csr_array(design.columns(positions).T)
            self.rows = sp.vstack([self.rows, new], format="csr") if used else new
        else:
            if needed > len(self._buffer):
                room = min(max(3 * needed, design.height), design.width)
                self._buffer = np.empty((max(room, needed), design.height), self.rows.dtype)
                self._buffer[:used] = self.rows
            self.rows, batch = self._buffer[:needed], max(_BATCH // design.height, 64)
            for start in range(0, len(positions), batch):
                part = slice(start, start + batch)
                block = dense(design.columns(positions[part])).T
                if self.lead:
                    overlaps[part] = self.free.project(block := block.copy())
                with np.errstate(over="ignore"):
                    self.rows[used:][part] = block
                if self.rough and not _suits_single_precision(self.rows[used:][part]):
                    groups = np.concatenate([self.groups, groups])
                    self._clear(rough=False)
                    return self.add(groups)
        self.overlaps = np.concatenate([self.overlaps, overlaps])
        self.groups, self._weighted = np.concatenate([self.groups, groups]), None
        self._index()

    def image(self, V: Array) -> Array:
        """From (points, tasks, rows) to the product with the columns, in double precision."""
        if not (self.rough and V.size):
            return times(V, self.rows)
        own = V[0, :, self.lead :]
        fit = self._design.times_rows(self.positions, own.T).T
        if self.lead:
            fit = fit + (V[0, :, : self.lead] - own @ self.overlaps) @ self.free.basis.T
        return fit[None]

    def _weighted_rows(self) -> Any:
        if self._roots is not None and self._weighted is None:
            scale = sp.diags_array(self._roots) if self.sparse else None
            self._weighted = self.rows @ scale if self.sparse else self.rows * self._roots
        return self.rows if self._roots is None else self._weighted

    def gram(self) -> Array:
        """The Gram matrix in the corner of a larger array."""
        size, known = self.runs.total, self.known
        if size > len(self._gram):
            room = max(min(size + size // 2, self._design.width), size)
            self._gram, old = np.empty((room, room)), self._gram[:known, :known]
            self._gram[:known, :known] = old
        if known < size:
            rows = self._weighted_rows()
            new = rows[known:]
            self._gram[known:size, known:size] = dense(new @ new.T)
            self._gram[known:size, :known] = across = dense(new @ rows[:known].T)
            self._gram[:known, known:size], self.known = across.T, size
        return self._gram

    def hessian(self, as_gram: bool) -> Hessian:
        matrix = self.gram() if as_gram else self._weighted_rows()
        slots = self._slots.starts[self.members]
        return Hessian(matrix, as_gram, self.runs, self._spectra, slots)

    def squares(self) -> Array:
        """Each row's squared norm."""
        if self.known == self.runs.total and self._roots is None:
            return self._gram.diagonal()[: self.known]
        if self.sparse:
            return self.rows.power(2).sum(axis=1)
        return np.einsum("ij,ij->i", self.rows, self.rows)

    def unknowns(self, X: Array) -> Array:
        """From (points, rows, tasks) to a vector of the form's unknowns for each point."""
        design, own = self._design, X[:, self.lead :]
        x = np.zeros((len(X), design.size))
        x[:, design.entries[self.positions]] = own
        if self.lead:
            free = self.free.to_columns(X[:, : self.lead] - self.overlaps.T @ own)
            x[:, design.entries[self.free.positions]] = free
        return x + 0.0

    def coordinates(self, X: Array) -> Array:
        """The design's whole X, which is zero outside the working set, as (rows, tasks)."""
        own, free = X[self.positions], self.free.from_columns @ X[self.free.positions]
        return np.concatenate([free + self.overlaps.T @ own, own])
