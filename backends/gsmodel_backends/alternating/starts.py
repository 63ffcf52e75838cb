"""Convex stand-ins for a nonconvex model, whose solutions are good starts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import (
    AffineConstraint,
    CanonicalForm,
    LevelConstraint,
    PenaltyTerm,
    SpectralTerm,
    Terms,
)
from gsmodel.penalties import Linear
from gsmodel.penalties.inner_norm import dual_exponent
from gsmodel_backends.alternating.units import unit_sizes

Penalised = PenaltyTerm | SpectralTerm


def _pulls(term: Penalised, gradient: Array) -> Array:
    """How hard a gradient pulls on each group, or on the leading singular value."""
    entries = term.arg.view(term.arg.map.matvec(gradient))
    if isinstance(term, SpectralTerm):
        return np.linalg.svd(entries.reshape(term.shape), compute_uv=False)[:1]
    return term.segments.norms(entries, dual_exponent(term.p))


def _typical(weights: Array) -> float:
    usable = weights[np.isfinite(weights) & (weights > 0)]
    return float(usable.mean()) if len(usable) else 1.0


def _convex(term: Penalised, slope: float) -> Penalised:
    if isinstance(term, SpectralTerm):
        return replace(term, phi=Linear(), weights=np.full(len(term.weights), slope))
    return replace(term, phi=Linear(), weights=term.weights * (slope / _typical(term.weights)))


def relaxations(form: CanonicalForm, seed: int) -> Iterator[CanonicalForm]:
    """The model with each φ made linear, its slopes in two proportions.

    One keeps the proportions of the model's weights. In the other, noise in the data pulls
    equally hard on every penalty, which is about where convex recovery works.
    """
    objective, rng = form.objective, np.random.default_rng(seed)
    # A bound on a count of groups becomes one more penalty.
    counts = {c: c.count for c in form.constraints if isinstance(c, LevelConstraint) and c.count}
    kept = tuple(c for c in form.constraints if c not in counts)
    terms: list[Penalised] = [*objective.spectral, *objective.penalties, *counts.values()]
    if not terms:
        return
    fitted = [term.arg for term in objective.losses]
    for constraint in form.constraints:
        if isinstance(constraint, AffineConstraint):
            fitted += [constraint.arg] if constraint.equality else []
        elif constraint.ball:
            fitted.append(constraint.ball.arg)
    zero = np.zeros(form.size)
    noise = sum((arg.map.rmatvec(rng.standard_normal(len(arg.offset))) for arg in fitted), zero)
    balanced = np.array([_pulls(term, noise).mean() for term in terms])
    as_given = np.array([_typical(term.weights) for term in terms])

    # The first slope is a share of the one that would keep its term at zero.
    gradient = sum((term.gradient(zero) for term in objective.losses if term.smooth), zero)
    top = float(_pulls(terms[0], gradient).max())
    if not top:  # no smooth loss to weigh against: keep the term's value at the data's size
        size = float(_pulls(terms[0], unit_sizes(form) * rng.standard_normal(form.size)).max())
        slope = as_given[0] * float(terms[0].phi.value(size)) / size if size else 1.0
    for shares, level in ((balanced, 0.02), (as_given, 0.1)):
        if shares.all():
            slopes = shares / shares[0] * (level * top if top else slope)
            convex = [_convex(term, each) for term, each in zip(terms, slopes, strict=True)]
            yield replace(form, objective=Terms.of([*objective.losses, *convex]), constraints=kept)
        if len(terms) == 1 and not top:
            return
