"""The same sum of costs, on the same variables, with some of its atoms replaced."""

import copy
from collections.abc import Callable, Sequence

from gsmodel.expressions.affine import Combination, Multiply
from gsmodel.expressions.atom import Atom
from gsmodel.expressions.base import Expression, Role, walk


def cost_operands(node: Expression) -> Sequence[Expression]:
    """The nodes that a weight on this one passes down to."""
    if not node._role or isinstance(node, Atom):
        return ()
    return node._args[1:] if isinstance(node, Multiply) else node._operands()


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
