"""Make the vanishing groups of expressions zero to rounding, as a steep φ needs."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, lsmr

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm, PenaltyTerm
from gsmodel.canonical.tangent import Weights
from gsmodel.linear.sparse import thin_rows


def _levelled(rows: Affine, x: Array, movable: Array) -> Array | None:
    """If the rows are plain differences: each patch that they join, at one value."""
    if rows.offset.any() or (matrix := thin_rows(rows.map)) is None:
        return None
    matrix = sp.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    if not np.isin(np.diff(matrix.indptr), (0, 2)).all() or matrix.sum(axis=1).any():
        return None
    ends = matrix.indices.reshape(-1, 2).T
    patches = connected_components(sp.coo_array((np.ones(ends.shape[1]), ends), (len(x),) * 2))[1]
    held = np.bincount(patches, ~movable) > 0
    counted = np.where(held[patches], ~movable, True)
    levels = np.bincount(patches, counted * x) / np.bincount(patches, counted)
    return np.where(movable, levels[patches], x)


def pinned(form: CanonicalForm, terms: Sequence[PenaltyTerm], weights: Weights, x: Array) -> Array:
    """The nearest point at which the groups of infinite weight vanish."""
    held = [
        term.take(np.flatnonzero(np.isinf(w))).arg
        for term, w in zip(terms, weights, strict=True)
        if term.arg.unknowns is None and np.isinf(w).any()
    ]
    if not held:
        return x
    rows, (lower, upper) = Affine.stack_rows(held), form.box
    movable = (x != 0) & (x > lower) & (x < upper)
    if (level := _levelled(rows, x, movable)) is not None:
        return np.clip(level, lower, upper)
    operator = LinearOperator(
        rows.map.shape,
        lambda v: rows.map.matvec(v * movable),
        lambda v: rows.map.rmatvec(v) * movable,
        dtype=float,
    )
    for _ in range(2):
        x = x - lsmr(operator, rows(x), atol=1e-8, btol=1e-8, conlim=1e12, maxiter=2000)[0]
    return np.clip(x, lower, upper)
