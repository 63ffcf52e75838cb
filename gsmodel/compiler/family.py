"""The penalties at every value of a parameter that changes nothing else, without compiling each."""

from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm, PenaltyTerm
from gsmodel.compiler.canonicalize import Compiler
from gsmodel.errors import ModelError, ParameterError
from gsmodel.expressions.affine import Multiply
from gsmodel.expressions.base import Expression, evaluate
from gsmodel.expressions.leaves import Parameter
from gsmodel.expressions.penalty_node import PenaltyAtom
from gsmodel.penalties import Penalty

#: The objective's penalties at each point.
Penalties = list[tuple[PenaltyTerm, ...]]


def _uses(
    compiler: Compiler, parameter: Parameter
) -> tuple[list[Expression], list[PenaltyAtom]] | None:
    """The scalar factors of costs, and the atoms whose φ, that the parameter moves. None if it
    enters in any other way."""
    moved, factors, atoms = {id(parameter)}, [], []
    for node in compiler.nodes:
        if not (touched := [arg for arg in node._operands() if id(arg) in moved]):
            continue
        if not node._has_variables:
            moved.add(id(node))
        elif isinstance(node, Multiply) and node._role and node._args[0].size == 1:
            factors.append(node._args[0])
        elif isinstance(node, PenaltyAtom) and all(arg is not node._weights for arg in touched):
            atoms.append(node)
        else:
            return None
    limited = any(own is parameter for c in compiler.constraints for own in c._excess.parameters())
    return None if limited or len(atoms) > 1 else (factors, atoms)


def _values(node: Expression, parameter: Parameter, values: Array) -> list[Any]:
    if node is parameter:
        return values.tolist()
    return [np.asarray(evaluate(node, {id(parameter): np.asarray(v)})).item() for v in values]


def _scales(factors: list[Expression], parameter: Parameter, values: Array) -> Array | None:
    """The factors at each value over those at the first, if they all keep in step."""
    table = np.array(
        [_values(node, parameter, values) for node in factors] or [[1.0] * len(values)]
    )
    if not table[:, 0].all():
        return None
    table = table / table[:, :1]
    return table[0] if np.allclose(table, table[0], 1e-14, 0) else None


def _phis(atom: PenaltyAtom, parameter: Parameter, values: Array) -> list[Penalty]:
    columns = [_values(node, parameter, values) for node in atom._recipe.varying.values()]
    return [atom._recipe.make(row) for row in zip(*columns, strict=True)]


def _same_but_for_penalties(one: CanonicalForm, two: CanonicalForm) -> bool:
    a, b = one.objective, two.objective
    counts = [(len(t.losses), len(t.penalties), len(t.spectral)) for t in (a, b)]
    return (
        counts[0] == counts[1]
        and not a.spectral
        and a.constant == b.constant
        and np.array_equal(a.linear, b.linear)  # type: ignore[arg-type]
        and all(
            np.array_equal(s.weight, t.weight) and np.array_equal(s.arg.offset, t.arg.offset)
            for s, t in zip(a.losses, b.losses, strict=True)
        )
        and all(
            s.arg.unknowns is not None and np.array_equal(s.arg.unknowns, t.arg.unknowns)  # type: ignore[arg-type]
            for s, t in zip(a.penalties, b.penalties, strict=True)
        )
    )


def penalties_along(compiler: Compiler, parameter: Parameter, values: Array) -> Penalties:
    """For as many of the first values as leave the model's structure alone; perhaps none.

    Two compiled forms show which terms move. The parameter is left at some value of these.
    """
    parameter.value = values[0]
    first = compiler.form()[0]
    if len(values) < 2 or not (uses := _uses(compiler, parameter)):
        return []
    try:
        scales = _scales(uses[0], parameter, values)
        phis = _phis(uses[1][0], parameter, values) if uses[1] else []
    except (ModelError, ParameterError):  # the solve at that value says what is wrong
        return []
    if scales is None:
        return []
    usable = (scales > 0) & (scales < np.inf)
    if phis:
        usable &= [not phi.convex and phi.supremum > 0 for phi in phis]
    if (count := len(values) if usable.all() else int(usable.argmin())) < 2:
        return []
    far = int(np.abs(np.log(scales[:count])).argmax()) or next(
        (point for point, phi in enumerate(phis[:count]) if phi != phis[0]), 0
    )
    parameter.value = values[far]
    last, columns = compiler.form()[0], []
    if not _same_but_for_penalties(first, last) or (
        phis and phis[far] == phis[0] and len(set(phis)) > 1
    ):
        return []
    for term, other in zip(first.objective.penalties, last.objective.penalties, strict=True):
        moving = term.weights != other.weights
        if not np.allclose(other.weights[moving], scales[far] * term.weights[moving], 1e-13, 0):
            return []
        weights = term.weights * np.where(moving, scales[:count, None], 1.0)
        own = phis if term.phi != other.phi else [term.phi] * count
        rows = zip(weights, own, strict=False)
        columns.append([PenaltyTerm(w, phi, term.p, term.segments, term.arg) for w, phi in rows])
    return [*zip(*columns, strict=True)]
