"""A constraint on a vector of losses or norms, as affine constraints or scalar ones."""

from typing import NamedTuple

import numpy as np

from gsmodel.arrays import Array
from gsmodel.expressions.affine import Concatenate, Total
from gsmodel.expressions.atom import Atom
from gsmodel.expressions.base import Expression, walk
from gsmodel.expressions.constraints import Constraint
from gsmodel.expressions.loss_atoms import NormsAtom
from gsmodel.expressions.piecewise import Maximum
from gsmodel.expressions.rewriting import atoms_of, cost_operands, rewritten
from gsmodel.linear import dense


class Parts(NamedTuple):
    """Expressions that must be at most zero. Each is one bounded entry, or else has them all."""

    excess: Expression
    parts: list[Expression]
    by_entry: bool

    def dual(self, duals: list[Array]) -> Array:
        return np.concatenate(duals) if self.by_entry else np.sum(duals, axis=0)


def _bounded_excess(constraint: Constraint, bounded: Array) -> Expression:
    if bounded.all():
        return constraint._excess
    side = constraint._left + np.zeros(bounded.shape)
    excess = side[bounded] - np.broadcast_to(dense(constraint._right.value), bounded.shape)[bounded]
    return excess if constraint._relation == "<=" else -excess


def parts_of(constraint: Constraint, bounded: Array) -> Parts:
    """With one absolute value in each entry, the constraint holds for both of its signs."""
    excess = _bounded_excess(constraint, bounded)
    atoms = [atom for atom in atoms_of(excess) if not isinstance(atom, Maximum)]
    plain = all(isinstance(a, NormsAtom) and a.is_abs and not a._args[0]._complex for a in atoms)
    costs = [node for node in walk([excess], cost_operands) if node._role]
    used = [id(operand) for node in costs for operand in cost_operands(node) if operand._role]
    mixed = len(set(used)) < len(used) or any(isinstance(n, Total | Concatenate) for n in costs)
    if not plain or len(atoms) > 1 or (atoms and mixed):
        return Parts(excess, [excess[index] for index in np.ndindex(excess.shape)], True)

    def side(sign: float) -> Expression:
        def signed(atom: Atom) -> Expression:
            return atom._args[0] * (1.0 if isinstance(atom, Maximum) else sign)

        return rewritten(excess, signed)

    return Parts(excess, [side(1.0), side(-1.0)] if atoms else [side(1.0)], False)
