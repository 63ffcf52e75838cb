"""A Dask array as a matrix: products run where its blocks are, and columns come on request."""

import sys
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear.deadline import check_deadline
from gsmodel.linear.maps import Explicit, Operator, dense


def is_dask_array(value: Any) -> bool:
    module = sys.modules.get("dask.array")  # whoever holds one has imported it
    return module is not None and isinstance(value, module.Array)


def _plain(block: Any) -> Explicit:
    """A chunk of any type as a NumPy or SciPy array."""
    if np.ma.is_masked(block):
        raise ModelError("The Dask array has masked entries; fill or drop them first.")
    if hasattr(block, "todense") and not sp.issparse(block):  # of the package `sparse`
        scattered = hasattr(block, "to_scipy_sparse") and block.fill_value == 0
        block = block.to_scipy_sparse() if scattered else block.todense()
    return block if sp.issparse(block) else np.asarray(block)


def _block_product(block: Any, x: Array, adjoint: bool) -> Array:
    block = _plain(block)
    product = (x.conj().T @ block).conj().T if adjoint else block @ x
    # SciPy's COO arrays make a scalar of a product with one entry.
    return np.asarray(product).reshape(block.shape[adjoint], *x.shape[1:])


def _total(*parts: Array) -> Array:
    return sum(parts[1:], parts[0])


def _block_columns(block: Any, indices: Array) -> Array:
    block = _plain(block)
    return dense((sp.csc_array(block) if sp.issparse(block) else block)[:, indices])


def _block_squares(block: Any) -> Array:
    return np.square(np.abs(dense(_plain(block))), dtype=float).sum(axis=0)


class DaskMatrix(Operator):
    """Each product is one task a block. Sums run in a fixed order, whichever worker does them."""

    gatherable = True

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise ModelError("The Dask array's shape is unknown; call compute_chunk_sizes() first.")
        if array.ndim != 2 or array.size == 0 or array.dtype.kind not in "biufc":
            raise ModelError(
                f"The Dask array must be a matrix of numbers; it has shape {array.shape} and "
                f"type {array.dtype}."
            )
        super().__init__(array, complex if array.dtype.kind == "c" else float)
        self.stored = int(array.size)
        if not np.isfinite(self.matvec(np.ones(self.shape[1]))).all():
            raise ModelError("The Dask array has NaN or inf. Data must be finite.")

    @cached_property
    def _blocks(self) -> Array:
        return self.operator.to_delayed()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_blocks"}

    def _apply(self, method: str, x: Array, rows: int) -> Array:
        import dask

        check_deadline()
        adjoint = method == "rmatvec"
        ends = np.cumsum(self.operator.chunks[0 if adjoint else 1])
        pieces: list[Array] = np.split(x.astype(self.dtype), ends[:-1])
        # A sparse x touches few blocks.
        used = [number for number, piece in enumerate(pieces) if piece.any()]
        if not used:
            return np.zeros((rows, *x.shape[1:]), self.dtype)
        product, total = dask.delayed(_block_product), dask.delayed(_total)
        sums = [
            total(*(product(line[number], pieces[number], adjoint) for number in used))
            for line in (self._blocks.T if adjoint else self._blocks)
        ]
        return np.concatenate(dask.compute(*sums, optimize_graph=False))

    def columns(self, indices: Array) -> Explicit:
        if len(indices) == 0:
            return np.zeros((self.shape[0], 0), self.dtype)
        import dask

        wanted, places = np.unique(indices, return_inverse=True)
        starts = np.cumsum([0, *self.operator.chunks[1][:-1]])
        pieces = np.split(wanted, np.searchsorted(wanted, starts[1:]))
        take = dask.delayed(_block_columns)
        used = [number for number, piece in enumerate(pieces) if len(piece)]
        tasks = [
            [take(line[number], pieces[number] - starts[number]) for number in used]
            for line in self._blocks
        ]
        gathered = np.block(list(dask.compute(*tasks, optimize_graph=False)))
        return gathered.astype(self.dtype, copy=False)[:, places]

    @cached_property
    def _squares(self) -> Array:
        import dask

        squares, total = dask.delayed(_block_squares), dask.delayed(_total)
        return np.concatenate(dask.compute(*(total(*map(squares, c)) for c in self._blocks.T)))

    def column_squares(self) -> Array:
        return self._squares
