"""What studies measure at a point: the fit to the data, the active groups, and the error."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import AffineConstraint, CanonicalForm
from gsmodel.canonical.likelihood import is_likelihood
from gsmodel.errors import ModelError
from gsmodel.expressions.affine import Select
from gsmodel.expressions.data import read_array
from gsmodel.expressions.leaves import GroupVariable, Variable
from gsmodel.expressions.loss_atoms import NormsAtom
from gsmodel.expressions.penalty_node import PenaltyAtom
from gsmodel.expressions.rewriting import atoms_of
from gsmodel.linear import Groups, Segments
from gsmodel.problem import Problem
from gsmodel.studies.observations import data_losses, observations


def fit(problem: Problem, form: CanonicalForm, x: Array) -> float:
    """The Euclidean norm of the data's residual; under a likelihood, the sum of that loss."""
    losses = data_losses(form)
    if losses and all(is_likelihood(term) for term in losses):
        total = sum(term.loss.value(term.arg(x)) for term in losses)
        if len(losses) == 1 and (slopes := observations(problem, "").slopes) is not None:
            total += float(slopes / losses[0].weight @ losses[0].arg(x))
        return total
    general = form.general_constraints
    args = (
        [term.arg for term in losses if not is_likelihood(term)]
        or [term.arg for terms in form.sums for term in terms.all if term.arg.offset.any()]
        or [c.arg for c in general if isinstance(c, AffineConstraint) and c.equality]
        or [term.arg for term in form.objective.losses]
    )
    return float(np.linalg.norm(np.concatenate([arg(x) for arg in args]))) if args else np.nan


def grouping(problem: Problem) -> dict[Variable, Groups]:
    """The groups of each variable that has some: its own, or else those of its penalty."""
    found: dict[Variable, Groups] = {}
    for node in problem._compiler.nodes:
        if isinstance(node, GroupVariable):
            found[node] = node.groups
        elif isinstance(node, PenaltyAtom) and (groups := node._view.groups) is not None:
            variable = node._view.expr
            if type(variable) is Variable and len(groups) <= len(found.get(variable, groups)):
                found[variable] = groups
    return _spelt_as_norms(problem) | found


def _spelt_as_norms(problem: Problem) -> dict[Variable, Groups]:
    """The groups of an objective such as Σ norm(x[g]), as CVXPY's users write it."""
    parts: dict[Variable, list[tuple[Array, Array]]] = {}
    for atom in atoms_of(problem.objective.expr):
        if (norms := atom if isinstance(atom, NormsAtom) else NormsAtom.of(atom)) is None:
            continue
        node, positions = norms._args[0], norms._groups.indices
        while isinstance(node, Select):
            positions, node = node._picked[positions], node._args[0]
        if type(node) is Variable and (norms._p != 1 or norms.shape):
            parts.setdefault(node, []).append((norms._groups.sizes, positions))
    found = {}
    for variable, own in parts.items():
        # Beside groups, an ℓ1 norm of many entries adds none.
        kept = [part for part in own if len(part[0]) == 1 or part[0].max() > 1] or own
        sizes, positions = map(np.concatenate, zip(*kept, strict=True))
        if len(sizes) > 1:
            found[variable] = Groups.resolve(Groups(Segments(sizes), positions), variable.shape)
    return found


def active_groups(problem: Problem, form: CanonicalForm, x: Array) -> int:
    """The nonzero groups of the variables; if they have none, those of the penalties."""
    values = form.unpack(x)
    if groups := grouping(problem):
        return sum(int(np.count_nonzero(g.norms(values[v], 1))) for v, g in groups.items())
    # An expression such as a difference is zero only to the solver's accuracy.
    scale = 1e-6 * np.abs(x).max(initial=0.0)
    count: Any = 0
    for terms in form.sums:
        for term in terms.penalties:
            floor = 1e6 * term.arg.rounding(x).max()
            count += np.count_nonzero(term.norms(x) > floor)
        count += sum(np.count_nonzero(t.singular_values(x) > scale) for t in terms.spectral)
    return int(count)


def read_truth(truth: Any, problem: Problem) -> dict[Variable, Array]:
    """`truth=`, an array or a dict by variable, for the variables of this problem."""
    variables = problem.variables()
    if isinstance(truth, Mapping):
        if not all(isinstance(key, Variable) for key in truth):
            raise ModelError("truth must be an array, or a dict from variables to arrays.")
        known = {v: v._checked(truth[v]) for v in variables if v in truth}
        if not known:
            raise ModelError("truth names no variable of this problem.")
        return known
    array = read_array(truth, "truth")
    fitting = [v for v in variables if v.shape == array.shape]
    if len(fitting) > 1:
        fitting = [v for v in fitting if isinstance(v, GroupVariable)] or fitting
    if len(fitting) != 1:
        raise ModelError(
            f"truth has shape {array.shape}, as {len(fitting)} of the problem's variables do. "
            "Give the true value of one variable, or a dict {variable: value}."
        )
    return {fitting[0]: array}


def relative_error(values: Mapping[Variable, Array], truth: Mapping[Variable, Array]) -> float:
    """‖x − truth‖ / ‖truth‖; the distance itself if the truth is zero."""
    distance = np.linalg.norm([np.linalg.norm(values[v] - true) for v, true in truth.items()])
    return float(distance / (np.linalg.norm([np.linalg.norm(t) for t in truth.values()]) or 1.0))


def support_scores(
    values: Mapping[Variable, Array], truth: Mapping[Variable, Array], problem: Problem
) -> tuple[float, float]:
    """Precision and recall over groups. A share of no groups is 1; without groups both are NaN."""
    groups = {v: g for v, g in grouping(problem).items() if v in truth}
    if not groups:
        return np.nan, np.nan
    found, true = (
        np.concatenate([g.norms(source[v], 1) > 0 for v, g in groups.items()])
        for source in (values, truth)
    )
    precision, recall = (
        float((found & true).sum() / whole.sum()) if whole.any() else 1.0 for whole in (found, true)
    )
    return precision, recall
