"""Admit a user's sparse matrix or operator, after testing that it is what it claims to be."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from gsmodel.errors import ModelError
from gsmodel.linear.distributed import DaskMatrix, is_dask_array
from gsmodel.linear.maps import Operator


def compressed(data: Any) -> Any:
    """A sparse matrix as a CSR or CSC array with sorted, distinct entries; uncopied if it has them.

    SciPy would otherwise sort the user's arrays in place, and scikit-learn miscount duplicates.
    """
    if data.dtype.kind in "iu" and not getattr(data, "has_canonical_format", True):
        data = data.copy()
        data.data = data.data.astype(float)  # duplicates could overflow a small integer type
    matrix = sp.csc_array(data) if data.format == "csc" else sp.csr_array(data)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _check_adjoint(linear: Operator) -> None:
    rng = np.random.default_rng(0)
    x, y = (rng.standard_normal(size) for size in reversed(linear.shape))
    if linear.dtype is complex:
        y = y + 1j * rng.standard_normal(len(y))
    try:
        image, preimage = linear.matvec(x), linear.rmatvec(y)
    except NotImplementedError:
        raise ModelError("The operator needs rmatvec, its conjugate transpose.") from None
    if not (np.isfinite(image).all() and np.isfinite(preimage).all()):
        raise ModelError("The operator returned NaN or inf for a finite input.")
    # Real parts only: an operator on real unknowns may return just that of its adjoint.
    mismatch = abs(np.vdot(y, image).real - np.vdot(preimage, x).real)
    if mismatch > 1e-4 * (np.linalg.norm(image) + np.linalg.norm(preimage)):
        raise ModelError(
            "The operator's rmatvec is not the conjugate transpose of its matvec: "
            "⟨y, matvec(x)⟩ and ⟨rmatvec(y), x⟩ differ on random vectors."
        )


def checked_operator(op: Any) -> Operator:
    if is_dask_array(op):
        return DaskMatrix(op)
    if isinstance(op, np.ndarray) or sp.issparse(op):
        if op.ndim != 2:
            raise ModelError(f"gs.operator needs a matrix, not shape {op.shape}; write a @ x.")
        if np.ma.is_masked(op):
            raise ModelError("The matrix has masked entries; fill or drop them first.")
        op = aslinearoperator(compressed(op) if sp.issparse(op) else np.asarray(op))
    missing = [name for name in ("shape", "matvec", "rmatvec") if not hasattr(op, name)]
    if missing or len(op.shape) != 2:
        raise ModelError(
            "gs.operator needs an object with a two-dimensional shape, matvec and rmatvec; "
            f"this {type(op).__name__} lacks {' and '.join(missing) or 'such a shape'}."
        )
    # A declared dtype can be wrong, and casting to it would silently drop an imaginary part.
    is_complex = np.dtype(getattr(op, "dtype", None) or float).kind == "c" or np.iscomplexobj(
        op.matvec(np.ones(op.shape[1]))
    )
    linear = Operator(op, complex if is_complex else float)
    _check_adjoint(linear)
    return linear
