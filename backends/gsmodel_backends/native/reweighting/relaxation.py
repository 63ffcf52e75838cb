"""A start that needs no data matrix: the group lasso, reweighted step by step towards the model."""

from collections.abc import Sequence

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm, PenaltyTerm
from gsmodel.canonical.tangent import Weights, chord_slopes
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel_backends.native.reweighting.weighted import WeightedModel
from gsmodel_backends.native.smooth.continuation import Pareto

# Each round, the chords reach this much less far beyond the current norms.
_SHRINK = 0.4


def _chords(model: WeightedModel, spans: Weights) -> Weights:
    """The slopes of φ's chords from 0. A count gets a small price, spread in the same way."""
    objective, weights = model.form.objective, []
    for number, (term, span) in enumerate(zip(model.terms, spans, strict=True)):
        if number < len(objective.penalties):
            weights.append(chord_slopes(term, span))
        else:
            at_zero = abs(objective.value(np.zeros(model.form.size)) - objective.constant)
            weights.append((1e-2 * at_zero / len(span) or 1.0) / span)
    return weights


def _group_sizes(term: PenaltyTerm, x: Array) -> Array:
    """The size of the numbers in each group, or of those in a typical one if that is more."""
    sizes = term.row_segments.max(term.arg.magnitudes(x))
    return np.maximum(sizes, np.quantile(sizes, 0.9, method="lower"))


def _clean_norms(model: WeightedModel, x: Array) -> Weights:
    """The norms, with zero for groups of an expression that are within the solver's error."""
    return [
        t if term.direct else np.where(t > 1e-5 * _group_sizes(term, x), t, 0.0)
        for term, t in zip(model.terms, model.norms(x), strict=True)
    ]


def first_reaches(
    form: CanonicalForm, terms: Sequence[PenaltyTerm], data: Affine | None
) -> list[float]:
    """The largest norm in each term, at a rough fit to the data."""
    guess = np.clip(np.zeros(form.size), *form.box)
    if data:
        rhs, linear = -data.map.rmatvec(data.offset), data.map
        guess = conjugate_gradients(
            lambda v: linear.rmatvec(linear.matvec(v)), rhs, tol=1e-3, max_iter=20
        )
    return [float(term.norms(guess).max()) or 1.0 for term in terms]


def relaxations(
    model: WeightedModel, data: Affine | None, rounds: int, tol: float
) -> list[tuple[Array, Weights]]:
    """Each round's point and group norms. `data` gives only the size of a group."""
    reaches = first_reaches(model.form, model.terms, data)
    norms = [np.zeros(term.segments.count) for term in model.terms]
    found: list[tuple[Array, Weights]] = []
    # The first round must settle feasibility. Root finding then keeps it however roughly it solves.
    later = 2e-2 if Pareto.of(model.form) else 1e-3
    for round_ in range(rounds):
        spans = [t + reach * _SHRINK**round_ for t, reach in zip(norms, reaches, strict=True)]
        start, accuracy = (found[-1][0], later) if found else (None, 1e-3)
        if not (step := model.solve(_chords(model, spans), start, max(tol, accuracy), bool(found))):
            break
        previous, norms = norms, _clean_norms(model, step.x)
        if not found:
            reaches = [float(t.max()) or reach for t, reach in zip(norms, reaches, strict=True)]
        found.append((step.x, norms))
        same = all(((old > 0) == (t > 0)).all() for old, t in zip(previous, norms, strict=True))
        if model.settings.out_of_time or (same and round_ > 2):
            break
    return found
