"""Affine functions of expressions, named as in CVXPY."""

import builtins
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from gsmodel.arrays import Shape
from gsmodel.errors import ModelError, warn_of_model
from gsmodel.expressions.affine import ComplexPart, Concatenate, Select, Total
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_affine, as_expression, entrywise_product, joinable


class _Unstated(str):
    """A default that reads as its value, but can be told from the same value written out."""


_ROWS_FIRST: Any = _Unstated("C")


def _axis(expr: Expression, axis: Any) -> int:
    if not isinstance(axis, int | np.integer) or not -expr.ndim <= axis < expr.ndim:
        raise ModelError(f"axis {axis!r} does not exist in shape {expr.shape}.")
    return int(axis) % expr.ndim


def _keeping(reduced: Expression, expr: Expression, axis: int | None, keepdims: bool) -> Expression:
    """With `keepdims`, the axes that were reduced stay, with length 1."""
    if not keepdims:
        return reduced
    axes = range(expr.ndim) if axis is None else [_axis(expr, axis)]
    shape = [1 if number in axes else side for number, side in enumerate(expr.shape)]
    return Select(reduced, reduced._positions.reshape(shape), "")


def multiply(left: Any, right: Any) -> Expression:
    """The entrywise product.

    Args:
        left: An expression or data.
        right: Another, broadcast as in a sum. One of the two must be free of variables.

    Examples:
        >>> gs.multiply([1, 2], [3, 4]).value.tolist()
        [3.0, 8.0]
    """
    return entrywise_product(left, right)


def _lists_expressions(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(isinstance(e, Expression) for e in value)


def sum(expr: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    """The sum of all entries, or along an axis.

    Args:
        expr: An expression. A list of expressions is added term by term, as by Python's `sum`.
        axis: None for all entries, 0 for each column, 1 for each row.
        keepdims: Whether the reduced axes stay, with length 1.

    Examples:
        >>> gs.sum([[1, 2], [3, 4]]).value
        10.0
        >>> gs.sum([[1, 2], [3, 4]], axis=0).value.tolist()
        [4.0, 6.0]
    """
    if axis is None and _lists_expressions(expr):
        return as_expression(builtins.sum(expr))
    expr = as_expression(expr)
    return _keeping(Total(expr, None if axis is None else _axis(expr, axis)), expr, axis, keepdims)


def mean(expr: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    """The mean of all entries, or along an axis.

    Args:
        expr: An expression.
        axis: None for all entries, 0 for each column, 1 for each row.
        keepdims: Whether the reduced axes stay, with length 1.

    Examples:
        >>> gs.mean([[1, 2], [3, 4]], axis=1).value.tolist()
        [1.5, 3.5]
    """
    if axis is None and _lists_expressions(expr):
        return sum(expr) / len(expr)
    total = sum(expr := as_expression(expr), axis, keepdims)
    return total * (total.size / expr.size)


def matmul(left: Any, right: Any) -> Expression:
    """The matrix product, which `left @ right` also builds.

    Args:
        left: A vector or a matrix, as an expression or data.
        right: Another. One of the two must be free of variables.

    Examples:
        >>> gs.matmul([[1, 2], [3, 4]], [1, 1]).value.tolist()
        [3.0, 7.0]
    """
    return as_expression(left) @ right


def vec(expr: Any, order: Literal["C", "F"] = "F") -> Expression:
    """The entries as a vector, column by column by default.

    Args:
        expr: An expression.
        order: `"F"` reads column by column, and `"C"` row by row.

    Examples:
        >>> gs.vec([[1, 2], [3, 4]]).value.tolist()
        [1.0, 3.0, 2.0, 4.0]
    """
    return reshape(expr, -1, order)


def diag(expr: Any) -> Expression:
    """The diagonal of a square matrix, or the diagonal matrix of a vector.

    Args:
        expr: A square matrix or a vector. A single row or column counts as a vector.

    Examples:
        >>> gs.diag([[1, 2], [3, 4]]).value.tolist()
        [1.0, 4.0]
        >>> gs.diag([1, 2]).value.tolist()
        [[1.0, 0.0], [0.0, 2.0]]
    """
    expr = as_expression(expr)
    if expr.ndim < 2 or 1 in expr.shape:
        return multiply(np.eye(expr.size), vec(expr))
    if expr.shape[0] != expr.shape[1]:
        raise ModelError(f"diag needs a vector or a square matrix; got shape {expr.shape}.")
    return expr[np.diag_indices(expr.shape[0])]


def trace(expr: Any) -> Expression:
    """The sum of a square matrix's diagonal.

    Args:
        expr: A square matrix expression.

    Examples:
        >>> gs.trace([[1, 2], [3, 4]]).value
        5.0
    """
    if (expr := as_expression(expr)).ndim != 2 or expr.shape[0] != expr.shape[1]:
        raise ModelError(f"trace needs a square matrix; got shape {expr.shape}.")
    return sum(diag(expr))


def cumsum(expr: Any, axis: int = 0) -> Expression:
    """The running sums along an axis.

    Args:
        expr: An affine vector or matrix.
        axis: 0 to run down each column, 1 along each row.

    Examples:
        >>> gs.cumsum([1, 2, 3]).value.tolist()
        [1.0, 3.0, 6.0]
    """
    expr = as_affine(expr, "cumsum")
    sums = np.tri(expr.shape[_axis(expr, axis)])
    return expr @ sums.T if _axis(expr, axis) else sums @ expr


def reshape(expr: Any, shape: int | Shape, order: Literal["C", "F"] = _ROWS_FIRST) -> Expression:
    """The same entries in another shape, row by row by default.

    Args:
        expr: An expression.
        shape: At most two sides, of which one may be -1 for whatever fits.
        order: `"C"` goes row by row, as NumPy does, and `"F"` column by column, as CVXPY does.
            Leaving it out warns wherever the two differ.

    Examples:
        >>> gs.reshape([1, 2, 3, 4], (2, 2), order="C").value.tolist()
        [[1.0, 2.0], [3.0, 4.0]]
    """
    expr = as_expression(expr)
    try:
        positions = expr._positions.reshape(shape, order=order)
    except (TypeError, ValueError) as error:
        raise ModelError(f"Cannot reshape {expr.shape} to {shape}: {error}.") from None
    if positions.ndim > 2:
        raise ModelError(f"Shape {shape} has more than two dimensions.")
    unstated = order is _ROWS_FIRST or order is None
    if unstated and (positions != expr._positions.reshape(shape, order="F")).any():
        warn_of_model(
            f"gs.reshape from {expr.shape} to {positions.shape} goes row by row, as NumPy does; "
            'CVXPY goes column by column. Write order="C" for rows or order="F" for columns.'
        )
    return Select(expr, positions, "")


def _joined(exprs: Iterable[Any], join: Any) -> Expression:
    args = joinable(exprs)
    starts = np.cumsum([0] + [arg.size for arg in args])
    try:
        positions = join([start + arg._positions for start, arg in zip(starts, args, strict=False)])
    except ValueError:
        raise ModelError(f"Cannot {join.__name__} shapes {[arg.shape for arg in args]}.") from None
    return Select(Concatenate(args), positions, "")


def hstack(exprs: Iterable[Any]) -> Expression:
    """Join expressions side by side, as NumPy does.

    Args:
        exprs: Scalars and vectors, which go end to end, or matrices with the same number of rows.

    Examples:
        >>> gs.hstack([gs.Variable(3), 1, gs.Variable(2)]).shape
        (6,)
    """
    return _joined(exprs, np.hstack)


def vstack(exprs: Iterable[Any]) -> Expression:
    """Join expressions one above another, as NumPy does.

    Args:
        exprs: Matrices with the same number of columns. A vector counts as one row.

    Examples:
        >>> gs.vstack([gs.Variable((2, 3)), gs.Variable(3)]).shape
        (3, 3)
    """
    return _joined(exprs, np.vstack)


def diff(expr: Any, k: int = 1, axis: int = 0) -> Expression:
    """The differences between neighbouring entries along an axis.

    Args:
        expr: An affine vector or matrix.
        k: How many times to take differences. Each time shortens the axis by one.
        axis: 0 for differences between rows, 1 between columns.

    Examples:
        >>> gs.diff([1, 4, 9, 16]).value.tolist(), gs.diff([1, 4, 9, 16], k=2).value.tolist()
        ([3.0, 5.0, 7.0], [2.0, 2.0])
    """
    expr = as_affine(expr, "diff")
    before = (slice(None),) * _axis(expr, axis)
    if not isinstance(k, int | np.integer) or not 0 <= k < expr.shape[axis]:
        raise ModelError(f"diff needs an integer k from 0 to {expr.shape[axis] - 1}; got {k!r}.")
    for _ in range(k):
        expr = expr[(*before, slice(1, None))] - expr[(*before, slice(None, -1))]
    return expr


def real(expr: Any) -> Expression:
    """The real part of each entry.

    Args:
        expr: An expression, real or complex.

    Examples:
        >>> gs.real([1 + 2j, 3]).value.tolist()
        [1.0, 3.0]
    """
    expr = as_expression(expr)
    return ComplexPart(expr, "real") if expr._complex else expr


def imag(expr: Any) -> Expression:
    """The imaginary part of each entry.

    Args:
        expr: An affine expression, real or complex.

    Examples:
        >>> gs.imag([1 + 2j, 3]).value.tolist()
        [2.0, 0.0]
    """
    expr = as_affine(expr, "imag")
    return ComplexPart(expr, "imag") if expr._complex else 0 * expr


def conj(expr: Any) -> Expression:
    """The complex conjugate of each entry.

    Args:
        expr: An expression, real or complex.

    Examples:
        >>> gs.conj([1 + 2j, 3 - 1j]).value.tolist()
        [(1-2j), (3+1j)]
    """
    expr = as_expression(expr)
    return ComplexPart(expr, "conj") if expr._complex else expr
