"""The group-lasso counterpart of an expression."""

import copy

from gsmodel.expressions.affine import Combination
from gsmodel.expressions.base import Expression, walk
from gsmodel.expressions.penalty_node import PenaltyAtom


def relaxed(root: Expression) -> Expression:
    """The same expression on the same variables, with each φ replaced by t."""
    twins: dict[int, Expression] = {}
    for node in walk([root], lambda node: node._operands() if node._role else ()):
        twin = node
        if node._role and isinstance(node, PenaltyAtom):
            twin = node._relaxed()
        elif node._role:
            operands = tuple(twins[id(operand)] for operand in node._operands())
            if isinstance(node, Combination):
                twin = Combination(node._flat[0], operands, node._role)
            else:
                twin = copy.copy(node)
                twin._args = operands
        twins[id(node)] = twin
    return twins[id(root)]
