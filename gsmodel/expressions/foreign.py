"""Living with libraries whose operators do not defer to ours."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.expressions.base import Expression
from gsmodel.expressions.data import column_types

_USE_OPERATOR = "Wrap a matrix-free operator or Dask array, and multiply: gs.operator(op) @ x."


def as_object_array(expression: Expression, entries: Callable[[], Array] | None = None) -> Array:
    """What `np.asarray(expression)` gives, which must depend on who asks.

    SciPy's sparse matrices defer to us only on seeing an opaque 0-d array. Others get `entries()`,
    if the expression has that to offer.
    """
    caller = sys._getframe(2)
    # Newer versions of SciPy reach np.asarray through their array API wrappers.
    while caller.f_back and "array_api" in caller.f_globals.get("__name__", ""):
        caller = caller.f_back
    module = caller.f_globals.get("__name__", "")
    if module.startswith(("scipy.sparse.linalg", "pylops", "dask")):
        raise ModelError(_USE_OPERATOR)
    if module.startswith("numpy.linalg"):
        raise ModelError("np.linalg cannot take an expression; use gs.norm, or pass its .value.")
    if module.startswith("cvxpy"):
        raise ModelError(
            "A gsmodel expression cannot be mixed into a CVXPY one; use the gs atoms throughout, "
            "or export the model with problem.to_cvxpy()."
        )
    if entries and not module.startswith("scipy"):
        return entries()
    opaque = np.empty((), dtype=object)
    opaque[()] = expression
    return opaque


def expressions_inside(value: Any) -> Array | None:
    """`value` as an object array, if it is a list, array or pandas object with expressions."""
    if isinstance(value, list | tuple):
        if any(isinstance(item, Expression) for item in value):
            return np.fromiter(value, dtype=object)
        rows = [expressions_inside(item) for item in value if isinstance(item, list | tuple)]
        if any(row is not None for row in rows):
            return np.array([np.fromiter(item, dtype=object) for item in value])
    elif (types := column_types(value)) and all(dtype.kind != "O" for dtype in types):
        return None
    elif hasattr(value, "__array__") and (items := np.asarray(value)).dtype == object:
        return items if any(isinstance(item, Expression) for item in items.flat) else None
    return None


def reject_foreign(value: Any) -> None:
    """Name the remedy for objects that look like data but are not."""
    module = type(value).__module__
    if module.startswith("cvxpy"):
        raise ModelError(
            "A CVXPY expression cannot be mixed into a gsmodel one; use gs.Variable, "
            "gs.Parameter and the gs atoms throughout."
        )
    if hasattr(value, "matvec") or module.startswith("dask") or hasattr(value, "_operator"):
        raise ModelError(_USE_OPERATOR)
    if module == "gsmodel.expressions.views":
        raise ModelError(
            "gs.grouped, gs.entries and gs.singular_values only name the groups of a penalty, as "
            "in gs.group_lasso(gs.entries(x)). Do the arithmetic inside them."
        )
