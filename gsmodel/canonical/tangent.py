"""The tangent model: each φ replaced by a slope, which leaves a weighted group lasso.

A concave φ lies below its tangents, so minimising that model never raises the objective.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.terms import PenaltyTerm
from gsmodel.penalties import Linear

#: One array for each penalty, then one for each bound on a count. Group norms come the same way.
Weights = list[Array]


def sloped(term: PenaltyTerm, slopes: Array) -> Array:
    """The term's weights times these slopes. An infinite weight stays so, even where φ is flat."""
    forced = np.isinf(term.weights)
    return term.weights * (np.where(forced, 1.0, slopes) if forced.any() else slopes)


def chord_slopes(term: PenaltyTerm, spans: Array) -> Array:
    """The term's weights times the slopes of φ's chords from 0."""
    return sloped(term, term.phi.value(spans) / spans)


def linearised(term: PenaltyTerm, weights: Array) -> PenaltyTerm:
    return replace(term, phi=Linear(), weights=weights)


def tangent_model(form: CanonicalForm, weights: Sequence[Array]) -> CanonicalForm:
    """The form with these weights on its penalties' norms."""
    terms = tuple(map(linearised, form.objective.penalties, weights))
    return replace(form, objective=replace(form.objective, penalties=terms))


def within_count(counts: Array, room: float) -> Array:
    """Which of some ranked groups fit, best first. One that could never fit is passed over."""
    possible = counts <= room * (1 + 1e-12)
    return possible & (np.cumsum(np.where(possible, counts, 0.0)) <= room * (1 + 1e-12))


def tangents(form: CanonicalForm, norms: Weights) -> Weights:
    """The slopes of φ at these norms. A count frees its largest groups and excludes the others."""
    penalties = form.objective.penalties
    weights = [
        sloped(term, term.phi.derivative(t)) for term, t in zip(penalties, norms, strict=False)
    ]
    for (term, bound), t in zip(form.counts, norms[len(penalties) :], strict=True):
        ranked = np.argsort(-t, kind="stable")
        weights.append(np.full(len(t), np.inf))
        weights[-1][ranked[within_count(term.weights[ranked], bound)]] = 0.0
    return weights


def far_slopes(form: CanonicalForm) -> Weights:
    """The weights that the penalties tend to as every group grows."""
    slopes = ((term, term.phi.derivative(1e300)) for term in form.objective.penalties)
    return [sloped(term, np.where(slope > 1e-20, slope, 0.0)) for term, slope in slopes]


def drift(old: Array, new: Array, norms: Array) -> float:
    """How far one term's tangents have moved, relative to their size."""
    released = np.isinf(old) & (norms == 0) & np.isfinite(new) & (new > 0)
    if released.any() or (np.isinf(new) & (norms > 0)).any():
        return 1.0
    counted = np.isfinite(old) & np.isfinite(new) & ((norms > 0) | (old != new))
    old, new = old[counted], new[counted]
    change = float(np.linalg.norm(old - new))
    return change and change / float(np.linalg.norm(np.maximum(old, new)))
