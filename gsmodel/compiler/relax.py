"""From a penalty to the group lasso, and back."""

from collections.abc import Callable
from typing import Any

from gsmodel.errors import ModelError
from gsmodel.expressions.affine import Combination, Concatenate, Select
from gsmodel.expressions.atom import Atom
from gsmodel.expressions.base import Expression, walk
from gsmodel.expressions.leaves import GroupVariable, Variable
from gsmodel.expressions.loss_atoms import LossAtom, NormsAtom
from gsmodel.expressions.penalty_node import PenaltyAtom
from gsmodel.expressions.rewriting import atoms_of, rewritten
from gsmodel.expressions.views import entries


def relaxed(root: Expression) -> Expression:
    """The same expression on the same variables, with each φ replaced by t."""
    return rewritten(root, lambda a: a._relaxed() if isinstance(a, PenaltyAtom | NormsAtom) else a)


def _holds_data(e: Expression) -> bool:
    """Whether a constant is added, as in a residual."""
    nodes = walk([e], lambda node: node._operands() if node._has_variables else ())
    sums = (n for n in nodes if n._has_variables and isinstance(n, Combination | Concatenate))
    return any(not operand._has_variables for node in sums for operand in node._operands())


def _rank(atom: Atom) -> int:
    """3 for a lasso of groups, 2 of entries, 1 for any other norm without data; else 0."""
    if isinstance(atom, PenaltyAtom):
        if atom._name not in ("group_lasso", "norm1", "norm_nuc"):
            return 0
        groups, p = atom._view.groups, atom._p
    elif (norms := NormsAtom.of(atom)) is not None:
        groups, p = norms._groups, norms._p
    else:
        return 0
    if getattr(atom, "_name", "") == "group_lasso":
        return 3
    if groups is None or _holds_data(atom._args[0]):
        return int(groups is None)
    plain = all(isinstance(n, Variable | Select | Concatenate) for n in walk(atom._args[:1]))
    if p == 1 or (groups.sizes.max() == 1 and not isinstance(atom, LossAtom)):
        return 1 + plain
    return 3 if plain or len(groups) > 1 else 1


def penalised(
    root: Expression, penalty: Callable[..., Any], arguments: dict[str, Any]
) -> Expression:
    """With each group lasso replaced by the penalty; if there is none, each lasso."""
    if "weights" in arguments:
        raise ModelError("with_penalty keeps the model's own weights; put them on its group lasso.")
    try:
        sample = penalty(GroupVariable(1, 1), **arguments) if callable(penalty) else None
    except TypeError as error:
        raise ModelError(f"with_penalty passes its keywords on to the penalty: {error}.") from None
    if not isinstance(sample, PenaltyAtom):
        raise ModelError(
            "with_penalty takes a penalty and its arguments, as in with_penalty(gs.lpq, q=0.5)."
        )
    name, recipe, ranks = sample._name, sample._recipe, {id(a): _rank(a) for a in atoms_of(root)}
    if not (best := max(ranks.values(), default=0)):
        raise ModelError(
            "with_penalty found no group lasso in the objective. To replace another penalty, "
            "write problem.relax().with_penalty(...)."
        )

    def replacement(atom: Atom) -> Expression:
        if ranks[id(atom)] < best:
            return atom
        p = sample._p if "p" in arguments else None
        if isinstance(atom, PenaltyAtom):
            return PenaltyAtom(name, atom._view, recipe, atom._weights, p or atom._p)
        norms = NormsAtom.of(atom)
        assert norms is not None
        if isinstance(atom, LossAtom) and norms._p == 1:  # a lasso, and no group
            return penalty(entries(atom._args[0]), **arguments)
        return norms.under(name, recipe, p)

    return rewritten(root, replacement)
