"""Changes of support that no tangent step can make."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm, LevelConstraint, PenaltyTerm, Regulariser
from gsmodel.linear.algebra import spectral_norm
from gsmodel.losses import EntrywiseLoss


def prox_gradient_point(form: CanonicalForm, x: Array) -> Array | None:
    """One step with the global prox, which weighs every group against zero; None without one."""
    objective, regulariser = form.objective, Regulariser.of(form)
    if regulariser.refusal or objective.spectral:
        return None
    gradient = np.zeros(form.size) if objective.linear is None else objective.linear.copy()
    curvature = 0.0
    for term in objective.losses:
        if not isinstance(term.loss, EntrywiseLoss) or term.loss.max_curvature == np.inf:
            return None
        gradient += term.gradient(x)
        most = float(np.max(term.weight)) * term.loss.max_curvature
        curvature += most * spectral_norm(term.arg.map) ** 2
    return regulariser.prox(x - gradient / curvature, 1 / curvature) if curvature else None


def dropped_groups(strengths: Array) -> list[Array]:
    """Masks of nonzero groups to try at zero: the weakest three singly, then the weaker half."""
    order = np.argsort(strengths, kind="stable")
    order = order[strengths[order] > 0]
    choices = [order[rank : rank + 1] for rank in range(min(3, len(order)))]
    if len(order) > 3:
        choices.append(order[: len(order) // 2])
    return [np.isin(np.arange(len(strengths)), chosen) for chosen in choices]


def _balanced(term: PenaltyTerm, units: Array) -> PenaltyTerm:
    if term.phi.convex or term.arg.unknowns is None:
        return term
    sizes = units[term.arg.unknowns][:: 1 + term.arg.complex]
    segments = term.segments
    factors = segments.spread(np.exp(segments.mean(np.log(sizes)))) / sizes
    uneven = factors.max() > 3 and np.isfinite(term.weights).all()
    return replace(term, arg=term.arg.times(factors)) if uneven else term


def balanced_twin(form: CanonicalForm, units: Array) -> CanonicalForm | None:
    """The model with the entries of each group brought to like sizes; None if they are already.

    A group norm hardly sees an entry whose column is large, so reweighting picks poor supports.
    """
    sums = [
        replace(terms, penalties=tuple(_balanced(term, units) for term in terms.penalties))
        for terms in form.sums
    ]
    if all(new.penalties == old.penalties for new, old in zip(sums, form.sums, strict=True)):
        return None
    levels = map(LevelConstraint, sums[1:])
    constraints = (next(levels) if isinstance(c, LevelConstraint) else c for c in form.constraints)
    return replace(form, objective=sums[0], constraints=tuple(constraints))
