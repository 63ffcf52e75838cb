"""Read the user's numbers: checked, as float64 or complex128, and uncopied where they are."""

import math
import sys
from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, Shape
from gsmodel.errors import ModelError
from gsmodel.limits import MAX_ENTRIES
from gsmodel.linear.checks import compressed

_ONLY_BOUNDS = " Only plain numbers that are one whole side of <= or >= may be infinite."


def describe(shape: Shape) -> str:
    if len(shape) == 2:
        return f"{shape[0]}×{shape[1]} matrix"
    return f"vector of length {shape[0]}" if shape else "scalar"


def check_shape(shape: Any) -> Shape:
    dimensions = tuple(shape) if np.iterable(shape) else (shape,)
    valid = all(isinstance(n, int | np.integer) and not isinstance(n, bool) for n in dimensions)
    if not valid or any(n < 1 for n in dimensions):
        raise ModelError(
            f"A shape is a positive integer or a tuple of them; got {shape!r:.60}. "
            "Give a value separately, as in gs.Parameter(value=0.5)."
        )
    if len(dimensions) > 2:
        raise ModelError(
            f"Shape {dimensions} has more than two dimensions. Flatten it to a matrix, such as "
            "pixels × channels."
        )
    checked = tuple(int(n) for n in dimensions)
    if (entries := math.prod(checked)) > MAX_ENTRIES:
        raise ModelError(
            f"Shape {checked} needs {8 * entries / 1e9:,.0f} GB for each copy, past the limit of "
            f"{MAX_ENTRIES:,} entries. Split the model into smaller ones."
        )
    return checked


def _all_finite(array: Array) -> bool:
    if array.ndim == 2 and array.size > 10_000:  # one threaded pass, and no large temporary
        with np.errstate(all="ignore"):
            if np.isfinite(array @ np.ones(array.shape[1])).all():
                return True
    return np.count_nonzero(np.isfinite(array)) == array.size


def column_types(data: Any) -> set[Any]:
    """The dtypes of a DataFrame or Series; of anything else, none."""
    pandas = sys.modules.get("pandas")
    if not pandas or not isinstance(data, pandas.DataFrame | pandas.Series):
        return set()
    return set(data.dtypes.tolist()) if data.ndim == 2 else {data.dtype}


def _from_pandas(table: Any, types: set[Any]) -> Array:
    if any(dtype.kind in "mM" for dtype in types):
        raise TypeError("it holds dates or durations")
    wanted = complex if any(dtype.kind == "c" for dtype in types) else float
    if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in types):
        return table.to_numpy(wanted)
    return table.to_numpy(wanted, na_value=np.nan)


def _floats(data: Any, name: str) -> Array:
    if type(data) is np.ndarray and data.dtype == np.float64:
        return data
    if np.ma.is_masked(data):
        raise ModelError(f"{name} has masked entries; fill or drop them first.")
    try:
        array = _from_pandas(data, types) if (types := column_types(data)) else np.asarray(data)
        if array.dtype.kind not in "biufcO" or data is None:
            raise TypeError(f"its type is {type(data).__name__ if not array.ndim else array.dtype}")
        return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} is not an array of numbers: {error}.") from None


def read_array(data: Any, name: str, *, allow_inf: bool = False) -> Array:
    """A dense array of up to two dimensions."""
    array = _floats(data.toarray() if sp.issparse(data) else data, name)
    if array.ndim > 2 or array.size == 0:
        raise ModelError(
            f"{name} has shape {array.shape}; it must be a non-empty scalar, vector or matrix."
        )
    if not _all_finite(array):
        bad = np.isnan(array) if allow_inf else ~np.isfinite(array)
        if bad.any():
            where = tuple(int(i) for i in np.argwhere(bad)[0]) if array.ndim else ()
            place = f" at index {where[0] if len(where) == 1 else where}" if where else ""
            kind = "NaN" if np.isnan(array[where]) else "inf"
            raise ModelError(
                f"{name} (a {describe(array.shape)}) has {kind}{place}. Data must be finite; "
                f"fill or drop such entries first.{_ONLY_BOUNDS * (kind == 'inf')}"
            )
    return array


def read_data(data: Any, name: str, *, allow_inf: bool = False) -> Any:
    """A dense array, or a sparse matrix in a compressed format."""
    if not sp.issparse(data) or data.ndim != 2 or 0 in data.shape:
        array = read_array(data, name, allow_inf=allow_inf)
        # BLAS needs one unit stride; NumPy would otherwise copy the matrix at every product.
        strided = array.ndim == 2 and (
            array.itemsize not in array.strides or min(array.strides) <= 0
        )
        return np.ascontiguousarray(array) if strided else array
    matrix = compressed(data)
    matrix = matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64, copy=False)
    if np.isnan(matrix.data).any() if allow_inf else not np.isfinite(matrix.data).all():
        raise ModelError(
            f"{name} (a sparse {describe(matrix.shape)}) has NaN or inf. Data must be finite; "
            "fill or drop such entries first."
        )
    return matrix


def read_number(value: Any, name: str) -> float:
    """A real number; "inf" is accepted, as in CVXPY."""
    if isinstance(value, float | int) and value == value:
        return float(value)
    if isinstance(value, str) and value.lower() == "inf":
        return np.inf
    if hasattr(value, "parameters"):
        raise ModelError(f"{name} must be a plain number, not a parameter or an expression.")
    array = read_array(value, name, allow_inf=True)
    if array.size != 1 or array.dtype.kind == "c":
        raise ModelError(f"{name} must be one real number; got {value!r:.60}.")
    return float(array.item())
