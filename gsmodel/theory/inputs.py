"""Check what the theory's functions are given."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear import Groups, LinearMap, Matrix
from gsmodel.linear.checks import checked_operator


def number(
    name: str, value: Any, low: float, high: float = np.inf, *, closed: bool = False
) -> float:
    """A real number above `low`, or at it if `closed`, and below `high`."""
    if not (isinstance(value, Real) and (low <= value if closed else low < value) and value < high):  # type: ignore[operator]
        raise ModelError(
            f"{name} must lie in {'[' if closed else '('}{low:g}, {high:g}); got {value!r}."
        )
    return float(value)


def count(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < 1:
        raise ModelError(f"{name} must be a positive integer; got {value!r}.")
    return int(value)


def group_numbers(name: str, value: Any, groups: int) -> Array:
    """Sorted, and each once."""
    numbers = np.asarray(value)
    whole = numbers.dtype.kind in "iu" and np.all((numbers >= 0) & (numbers < groups))
    if numbers.ndim != 1 or (numbers.size and not whole):
        raise ModelError(
            f"{name} must list group numbers from 0 to {groups - 1}; got {value!r:.60}."
        )
    return np.unique(numbers).astype(np.intp)


def array(name: str, value: Any, ndim: int) -> Array:
    try:
        values = np.asarray(value.toarray() if sp.issparse(value) else value)
        values = values.astype(complex if values.dtype.kind == "c" else float, copy=False)
    except (TypeError, ValueError):
        raise ModelError(
            f"{name} must be an array of numbers; got {type(value).__name__}."
        ) from None
    if values.ndim > ndim or not values.size or not np.isfinite(values).all():
        raise ModelError(f"{name} must be a non-empty {ndim}-dimensional array without NaN or inf.")
    return np.atleast_2d(values) if ndim == 2 else np.atleast_1d(values)


def linear_map(A: Any) -> LinearMap:
    """A dense or sparse matrix, or anything with `shape`, `matvec` and `rmatvec`."""
    if sp.issparse(A):
        matrix = sp.csr_array(A) * 1.0
        if not np.isfinite(matrix.data).all():
            raise ModelError("A holds NaN or inf.")
        return Matrix(matrix)
    return checked_operator(A) if hasattr(A, "matvec") else Matrix(array("A", A, 2))


def partition(groups: Any, size: int) -> Groups:
    resolved = Groups.resolve(groups, (size,))
    if not np.array_equal(np.sort(resolved.indices), np.arange(size)):
        raise ModelError("The theory needs groups that hold every column of A exactly once.")
    return resolved
