"""How a weighted sum passes down the tree, and which part of it is a slope along a loss's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine
from gsmodel.expressions.affine import (
    Combination,
    Concatenate,
    MatMul,
    Multiply,
    OperatorProduct,
    Select,
    Total,
)
from gsmodel.expressions.base import Expression, walk
from gsmodel.expressions.leaves import Variable
from gsmodel.expressions.lowering import Lowering
from gsmodel.linear import add, dense

Summand = tuple[Expression, Any]


def passed_down(node: Expression, weight: Array, lowering: Lowering) -> list[Array]:
    """The weights on a node's operands, given the weight on each of its own entries."""
    if isinstance(node, Combination):
        return [coefficient * weight for coefficient in node._flat[0]]
    if isinstance(node, Multiply):
        return [weight * dense(lowering.constant(node._args[0]))]
    if isinstance(node, Total):
        return [node._spread(weight)]
    if isinstance(node, Concatenate):
        ends = np.cumsum([arg.size for arg in node._args])
        shares = np.split(np.broadcast_to(weight, node.shape), ends[:-1])
        return [share.reshape(arg.shape) for share, arg in zip(shares, node._args, strict=True)]
    assert isinstance(node, Select)
    arg, flat = node._args[0], np.broadcast_to(weight, node.shape).reshape(-1)
    return [np.bincount(node._picked, flat, arg.size).reshape(arg.shape)]


def _weighs_by_data(node: Expression) -> bool:
    if isinstance(node, Multiply):
        return node._args[0].size > 1
    return isinstance(node, MatMul | OperatorProduct)


def _operand_weights(node: Expression, weight: Array, lowering: Lowering) -> list[Summand] | None:
    """The same weighted sum, over the node's operands; None if it cannot be taken apart."""
    if any(arg._complex for arg in node._args):
        return None
    if isinstance(node, Combination | Multiply | Select | Total):
        operands = node._args[1:] if isinstance(node, Multiply) else node._operands()
        return list(zip(operands, passed_down(node, weight, lowering), strict=True))
    if not isinstance(node, MatMul):
        return None
    left, right = node._args
    inner, table = right.shape[0], weight.reshape(left.size // right.shape[0], -1)
    if right._has_variables:
        passed = lowering.constant(left).reshape(-1, inner).T @ table
        return [(right, dense(passed).reshape(right.shape))]
    passed = table @ lowering.constant(right).reshape(inner, -1).T
    return [(left, dense(passed).reshape(left.shape))]


def _columns_of(
    summands: Sequence[Summand], rows: int, lowering: Lowering
) -> tuple[list[Affine], bool, bool]:
    """The weighted vectors of `rows` entries that a linear part adds up.

    Also whether data weighs those vectors, and whether it weighs the rest.
    """
    found, among, beside = [], False, False
    pending = [(node, weight, False) for node, weight in summands]
    while pending:
        node, weight, weighed = pending.pop()
        weight = np.broadcast_to(weight, node.shape)
        if not node._has_variables or not weight.any():
            continue
        if isinstance(node, Total) and isinstance(node._args[0], Variable) and not weighed:
            continue  # a penalty, however long the variable is
        # A loss leaves out its entries of weight 0.
        used = np.arange(rows) if node.size == rows else np.flatnonzero(weight)
        if len(used) == rows:
            part = lowering.affine(node)
            found.append((part if node.size == rows else part.take(used)).times(weight.flat[used]))
            among = among or weighed or any(map(_weighs_by_data, walk([node])))
        elif (operands := _operand_weights(node, weight, lowering)) is not None:
            pending += [(*pair, weighed or _weighs_by_data(node)) for pair in operands]
        else:
            beside = beside or weighed or any(map(_weighs_by_data, walk([node])))
    return found, among, beside


def multiples(part: Affine, of: Affine) -> Array | None:
    """The factor that takes each row of one map to that of another, if there is one."""
    scales = np.sqrt(of.map.column_squares())
    probes = np.random.default_rng(0).standard_normal((4, len(scales)))
    probes /= np.where(scales > 0, scales, 1.0)
    own, other = (np.array([arg.map.matvec(probe) for probe in probes]) for arg in (of, part))
    # A row that no unknown enters is told by its offset.
    empty = ~own.any(axis=0) & ~other.any(axis=0) & (of.offset != 0)
    own[0, empty], other[0, empty] = of.offset[empty], part.offset[empty]
    squares = np.sum(own**2, axis=0)
    factors = np.sum(own * other, axis=0) / np.where(squares > 0, squares, 1.0)
    misfit, size = (np.linalg.norm(v, axis=0) for v in (other - factors * own, other))
    return factors if (misfit <= 1e-8 * size).all() else None


def slopes_along(
    summands: Sequence[Summand], arg: Affine, lowering: Lowering
) -> tuple[Array | None, bool]:
    """s, where the summands hold ⟨s, arg⟩; and whether they hold data in any other way."""
    parts, among, beside = _columns_of(summands, len(arg.offset), lowering)
    slopes = None
    if parts and not arg.complex:
        offset = np.sum([part.offset for part in parts], axis=0)
        slopes = multiples(Affine(add([part.map for part in parts]), offset), arg)
    return slopes if np.any(slopes) else None, beside or (among and slopes is None)
