"""Sparse factors, for the Gram matrices of differences on chains and grids."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpbtrf, dpbtrs, dpttrf, dpttrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from gsmodel.arrays import Array
from gsmodel.linear.algebra import Apply
from gsmodel.linear.maps import Explicit, LinearMap, scale_rows


def is_thin(linear: LinearMap) -> bool:
    """Whether the rows have only a few entries each, on average."""
    return linear.explicit and linear.stored <= 12 * linear.shape[0]


def thin_rows(linear: LinearMap) -> Explicit | None:
    """The map as a sparse matrix, if no row is so long that it would fill the Gram matrix."""
    if not is_thin(linear):
        return None
    rows = sp.csr_array(linear.matrix())
    return rows if np.diff(rows.indptr).max() <= 100 else None


def banded_order(pattern: Explicit) -> tuple[Array, int]:
    """For a symmetric pattern: each row's place in an order of small bandwidth, and that width."""
    places = np.argsort(reverse_cuthill_mckee(pattern.tocsr(), symmetric_mode=True))
    entries = pattern.tocoo()
    return places, int(np.abs(places[entries.row] - places[entries.col]).max(initial=0))


def gram_width(matrices: Sequence[Explicit]) -> int:
    """The bandwidth of Σ KᵀK in a good order."""
    first, *rest = (abs(rows).T @ abs(rows) for rows in matrices)
    return banded_order(sum(rest, first))[1]


def gram_stays_sparse(matrices: Sequence[Explicit]) -> bool:
    """Whether a factor of Σ KᵀK has little fill."""
    width, size = gram_width(matrices), matrices[0].shape[1]
    return width <= max(8 * size**0.5, 200) and width**2 * size <= 2e12


def sparse_solver(matrix: Explicit) -> Apply:
    """Of a positive definite matrix. A diagonal or a chain needs no general factorisation."""
    diagonal, beside = (1 + 1e-15) * matrix.diagonal(), matrix.diagonal(1)
    if matrix.count_nonzero() <= len(diagonal):
        return lambda v: scale_rows(1 / diagonal, v)
    if matrix.count_nonzero() == len(diagonal) + 2 * np.count_nonzero(beside):
        pivots, multipliers, failed = dpttrf(diagonal, beside)
        if not failed:
            return lambda v: dpttrs(pivots, multipliers, v)[0]
    matrix = (matrix + sp.diags_array(1e-15 * np.abs(diagonal))).tocsc()
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def banded_solver(matrix: Explicit, places: Array, width: int) -> Apply:
    """Of a positive definite matrix in a `banded_order`; quicker than a sparse factor if narrow."""
    entries = matrix.tocoo()
    rows, columns = places[entries.row], places[entries.col]
    lower, band = rows >= columns, np.zeros((width + 1, len(places)), order="F")
    band[(rows - columns)[lower], columns[lower]] = entries.data[lower]
    band[0] *= 1 + 1e-15
    factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
    if failed:
        return sparse_solver(matrix)
    order = np.argsort(places)
    return lambda v: dpbtrs(factor, v[order], lower=1)[0][places]
