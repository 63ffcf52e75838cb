"""The ℓp,q model that IRLS and InISSAPL solve: one fidelity and one power of group norms."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm, PenaltyTerm
from gsmodel.penalties import Power
from gsmodel.split.scaling import checked_squares, group_metric


def power_refusal(form: CanonicalForm) -> str | None:
    """Why the model is not losses plus one ℓp,q penalty, if it is not."""
    objective = form.objective
    if form.constraints:
        return "it takes no constraints"
    if objective.spectral or len(objective.penalties) != 1:
        return "it needs exactly one penalty, gs.lpq with 0 < q < 1 and a positive weight"
    term = objective.penalties[0]
    if not isinstance(term.phi, Power) or term.phi.convex:
        return "it needs the penalty gs.lpq with 0 < q < 1"
    if not term.direct:
        return "the penalty has overlapping groups or acts on an affine expression"
    if objective.linear is not None:
        return "it takes no linear term"
    return None


def uniform_start(residual: Affine, term: PenaltyTerm) -> Array:
    """The papers' vector of ones, in the units of x: each entry is ‖b‖/‖A‖_F for even columns."""
    squares = checked_squares(residual)
    metric = group_metric(squares, [term])
    return np.linalg.norm(residual.offset) / np.sqrt(((squares / metric).sum() or np.inf) * metric)


def per_unknown(term: PenaltyTerm, per_group: Array, elsewhere: float) -> Array:
    """Give each unknown its group's value."""
    values = np.full(term.arg.map.shape[1], elsewhere)
    values[term.arg.unknowns] = term.row_segments.spread(per_group)
    return values


def keep_groups(term: PenaltyTerm, x: Array, kept: Array) -> Array:
    """A copy of x with the other groups at zero."""
    return x * per_unknown(term, kept, 1.0)


def group_change(term: PenaltyTerm, old: Array, new: Array) -> float:
    """The largest move of a group, or of the free unknowns, relative to its own size.

    The papers' ‖Δx‖/‖x‖ is never larger, but it passes while a small group is still dying.
    """
    sizes = np.maximum(term.norms(old), term.norms(new))
    moves = term.norms(new - old) / np.where(sizes > 0, sizes, 1.0)
    overall = np.linalg.norm(new - old) / (max(np.linalg.norm(old), np.linalg.norm(new)) or 1.0)
    return float(max(moves.max(), overall))


def pruned(form: CanonicalForm, x: Array) -> Array | None:
    """x without the groups that cost more than they explain; None if there are none.

    Reweighting stops at the first local minimum that it meets, even where 0 is better for a group.
    """
    term, residual = form.objective.penalties[0], form.objective.least_squares()
    norms = term.norms(x)
    if residual is None or not norms.any():
        return None
    # Trying a group costs a product, so the diagonal of AᵀA picks the suspects.
    added = x * (residual.map.column_squares() * x / 2 - residual.map.rmatvec(residual(x)))
    saved = np.where(norms > 0, term.weights, 0.0) * term.phi.value(norms)
    gain = saved - term.row_segments.sum(added[term.arg.unknowns])
    suspects = np.argsort(-gain)[: np.count_nonzero(gain > 0)]
    while len(suspects):
        trial = keep_groups(term, x, ~np.isin(np.arange(len(norms)), suspects))
        if form.objective.value(trial) < form.objective.value(x):
            return trial
        suspects = suspects[: len(suspects) // 2]
    return None
