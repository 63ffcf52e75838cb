"""What the operators of an expression do: check shapes and roles, then make the node."""

import math
from typing import Any

import numpy as np

from gsmodel.arrays import Shape
from gsmodel.errors import ModelError
from gsmodel.expressions.affine import (
    Combination,
    Concatenate,
    Function,
    MatMul,
    Multiply,
    OperatorProduct,
    Select,
    Total,
    Transpose,
)
from gsmodel.expressions.base import Expression, Role
from gsmodel.expressions.foreign import expressions_inside, reject_foreign
from gsmodel.expressions.frames import Labelled
from gsmodel.expressions.leaves import Constant, OperatorLeaf
from gsmodel.linear import dense

SUBTRACTED = (
    "A penalty or loss is subtracted, or has a negative weight. Write the objective as a sum of "
    "such terms with nonnegative weights."
)
_BILINEAR = (
    "Both sides of the product hold variables, so it is not affine. Make one a Parameter and "
    "alternate, or for dictionary learning use gsmodel.estimators.StructuredDictionaryClassifier."
)


def as_expression(value: Any, data: type[Constant] = Constant) -> Expression:
    if isinstance(value, Expression):
        return value._args[0] if type(value) is Labelled else value
    if isinstance(value, float | int) or (type(value) is np.ndarray and value.dtype != object):
        return data(value)
    reject_foreign(value)
    if (items := expressions_inside(value)) is None:
        return data(value)
    entries = joinable(items.reshape(-1))
    if any(entry.shape for entry in entries):
        raise ModelError(
            "To join vector or matrix expressions use gs.hstack or gs.vstack. If this array came "
            "from np.dot(A, x) or A.dot(x), write A @ x."
        )
    joined = Concatenate(entries)
    return Select(joined, joined._positions.reshape(items.shape), "")


def joinable(values: Any) -> list[Expression]:
    args = [as_expression(value) for value in values]
    roles = {arg._role for arg in args} - {Role.AFFINE}
    if len(roles) > 1:
        raise ModelError(SUBTRACTED)
    if roles and any(arg._complex for arg in args):
        raise ModelError("A complex term cannot be joined to a loss or penalty; use gs.real.")
    return args


def as_affine(value: Any, user: str) -> Expression:
    expression = as_expression(value)
    if expression._role:
        raise ModelError(
            f"{user} needs an affine expression, but {expression!s:.80} holds a loss or penalty. "
            "Those can only be weighted and added."
        )
    return expression


def _common_shape(left: Expression, right: Expression) -> Shape:
    """NumPy's broadcast shape, unless both sides would grow: (m,) with (m, 1) is a mistake."""
    if left.shape == right.shape:
        return left.shape
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise ModelError(f"Shapes {left.shape} and {right.shape} do not match.") from None
    if np.prod(shape) > max(left.size, right.size):
        raise ModelError(
            f"Shapes {left.shape} and {right.shape} would broadcast to {shape}. Give both sides "
            "one shape, for example with b.ravel()."
        )
    return shape


def _broadcast(arg: Expression, shape: Shape) -> Expression:
    return arg if arg.shape == shape else Select(arg, np.broadcast_to(arg._positions, shape), "")


def _signed(role: Role, sign: float) -> Role:
    return Role(-role) if role and sign < 0 else role


def _factored(arg: Expression) -> tuple[float, Expression]:
    if isinstance(arg, Combination) and len(arg._args) == 1:
        return arg._coefficients[0], arg._args[0]
    return 1.0, arg


def combine(left: Any, right: Any, sign: float) -> Expression:
    """left + sign·right."""
    if type(left) is int and left == 0 and sign > 0:  # how Python's sum starts
        return right
    left, right = as_expression(left), as_expression(right)
    shape = _common_shape(left, right)
    added = _signed(right._role, sign)
    if left._role * added < 0:
        raise ModelError(SUBTRACTED)
    role = left._role or added
    if role and (left._complex or right._complex):
        raise ModelError("A complex term cannot be added to a loss or penalty; use gs.real.")
    first, left = _factored(_broadcast(left, shape))
    second, right = _factored(_broadcast(right, shape))
    return Combination((first, sign * second), (left, right), role)


def _sign(factor: Expression) -> int:
    """The sign of a weight. One that a parameter decides counts as positive until the solve."""
    if factor._complex:
        raise ModelError("A loss or penalty cannot have a complex weight.")
    if factor._has_parameters:
        if isinstance(factor, Combination) and max(factor._flat[0]) < 0:
            return -1
        return (
            _sign(factor._args[0]) * _sign(factor._args[1]) if isinstance(factor, Multiply) else 1
        )
    values = np.asarray(dense(factor.value))
    if values.min() < 0 < values.max():
        raise ModelError(SUBTRACTED)
    return -1 if values.min() < 0 else 1


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int) and math.isfinite(value)


def entrywise_product(left: Any, right: Any) -> Expression:
    factor, arg = as_expression(left), as_expression(right)
    if factor._has_variables and arg._has_variables:
        raise ModelError(_BILINEAR)
    if factor._has_variables or (not arg._has_variables and not arg.shape):
        factor, arg = arg, factor
    shape = _common_shape(factor, arg)
    arg = _broadcast(arg, shape)
    role = Role(arg._role * _sign(factor)) if arg._role else Role.AFFINE
    if isinstance(factor, Constant) and not (factor.shape or factor._complex or factor._name):
        return Combination((factor.value,), (arg,), role)
    return Multiply(_broadcast(factor, shape) if factor.shape else factor, arg, role)


def scalar_product(left: Any, right: Expression) -> Expression:
    if _is_number(left):
        return Combination((float(left),), (right,), _signed(right._role, left))
    left = as_expression(left)
    if left.size > 1 and right.size > 1 and not (left._has_variables and right._has_variables):
        raise ModelError(
            f"* needs a scalar on one side, but the shapes are {left.shape} and {right.shape}. "
            "Write @ for a matrix product, or gs.multiply for an entrywise one."
        )
    return entrywise_product(left, right)


def divide(numerator: Any, denominator: Any) -> Expression:
    denominator = as_expression(denominator)
    if denominator._has_variables:
        raise ModelError("Dividing by an expression that holds variables is not affine.")
    if denominator._has_parameters:
        inverse = Function(np.reciprocal, denominator.shape, (denominator,))
        return entrywise_product(inverse, numerator)
    values = np.asarray(dense(denominator.value))
    if not values.all():
        raise ModelError("Division by zero.")
    return entrywise_product(1 / values, numerator)


def _check_inner(left: Shape, right: Shape) -> None:
    if not left or not right:
        raise ModelError("@ needs a vector or matrix on both sides; multiply a scalar with *.")
    if left[-1] != right[0]:
        raise ModelError(f"Shapes {left} and {right} do not match for @: {left[-1]} ≠ {right[0]}.")


def matmul(left: Any, right: Any) -> Expression:
    left, right = as_expression(left), as_expression(right)
    if left._has_variables and right._has_variables:
        raise ModelError(f"{_BILINEAR} For a quadratic, use gs.sum_squares or gs.quad_form.")
    _check_inner(left.shape, right.shape)
    if left.ndim == right.ndim == 1 and (left._role or right._role):  # a weighted sum of losses
        return Total(entrywise_product(left, right), None)
    args = (as_affine(left, "@"), as_affine(right, "@"))
    return MatMul(left.shape[:-1] + right.shape[1:], args)


def apply_operator(leaf: OperatorLeaf, arg: Any) -> Expression:
    arg = as_affine(arg, "An operator")
    _check_inner(leaf.shape, arg.shape)
    return OperatorProduct(leaf, arg)


def _key_text(key: Any) -> str:
    if isinstance(key, tuple):
        return ", ".join(map(_key_text, key))
    if isinstance(key, slice):
        ends = f"{'' if key.start is None else key.start}:{'' if key.stop is None else key.stop}"
        return f"{ends}:{key.step}" if key.step else ends
    return str(key) if isinstance(key, int | np.integer) else "…"


def index(arg: Expression, key: Any) -> Expression:
    positions = np.asarray(arg._positions[key])
    if positions.size == 0 or positions.ndim > 2:
        raise ModelError(
            f"Indexing shape {arg.shape} with [{_key_text(key)}] gives shape {positions.shape}; "
            "the result must be a non-empty scalar, vector or matrix."
        )
    return Select(arg, positions, f"[{_key_text(key)}]")


def transpose(arg: Expression) -> Expression:
    if arg.ndim < 2:
        return arg
    if not arg._has_variables:
        return Transpose(arg.shape[::-1], (arg,))
    return Select(arg, arg._positions.T, "ᵀ")
