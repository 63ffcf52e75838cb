"""The same sum of costs, on the same variables, with some of its atoms replaced."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from gsmodel.expressions.affine import Combination, MatMul, Multiply
from gsmodel.expressions.atom import Atom
from gsmodel.expressions.base import Expression, Role, walk
from gsmodel.expressions.leaves import Constant


def cost_operands(node: Expression) -> Sequence[Expression]:
    """The nodes that a weight on this one passes down to."""
    if not node._role or isinstance(node, Atom):
        return ()
    return node._args[1:] if isinstance(node, Multiply) else node._operands()


def same(one: Expression, two: Expression, depth: int = 6) -> bool:
    """Whether two expressions are plainly one, as `b - A @ x` is when it is written twice."""
    if one is two or type(one) is not type(two) or one.shape != two.shape or not depth:
        return one is two
    if isinstance(one, Constant) and isinstance(two, Constant):
        arrays = isinstance(one._data, np.ndarray) and isinstance(two._data, np.ndarray)
        return one._data is two._data or (arrays and np.array_equal(one._data, two._data))
    if isinstance(one, Combination) and isinstance(two, Combination):
        if one._flat[0] != two._flat[0]:
            return False
    elif not isinstance(one, MatMul | Multiply):
        return False
    pairs = zip(one._operands(), two._operands(), strict=True)
    return all(same(a, b, depth - 1) for a, b in pairs)


def atoms_of(root: Expression) -> list[Atom]:
    return [node for node in walk([root], cost_operands) if isinstance(node, Atom) and node._role]


def rewritten(root: Expression, replacement: Callable[[Atom], Expression]) -> Expression:
    """Where every atom beneath a node becomes affine, so does the node."""
    twins: dict[int, Expression] = {}
    for node in walk([root], cost_operands):
        twin = node
        if node._role and isinstance(node, Atom):
            twin = replacement(node)
        elif node._role:
            operands = tuple(twins.get(id(operand), operand) for operand in node._operands())
            role = node._role if any(operand._role for operand in operands) else Role.AFFINE
            if isinstance(node, Combination):
                twin = Combination(node._flat[0], operands, role)
            else:
                twin = copy.copy(node)
                twin._args, twin._role = operands, role
                twin._has_parameters = any(operand._has_parameters for operand in operands)
        twins[id(node)] = twin
    return twins[id(root)]
