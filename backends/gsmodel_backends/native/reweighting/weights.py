"""Weights on the group norms, which stand in for φ and for bounds on a count."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm, LevelConstraint, PenaltyTerm

#: One array for each penalty, then one for each bound on a count. Group norms come the same way.
Weights = list[Array]


def count_constraints(form: CanonicalForm) -> list[tuple[PenaltyTerm, float]]:
    levels = (c for c in form.constraints if isinstance(c, LevelConstraint))
    return [(level.count, level.bound) for level in levels if level.count]


def scaled_weights(weights: Array, slopes: Array) -> Array:
    """weights·slopes, where an infinite weight stays so even on a flat stretch of φ."""
    return np.where(np.isinf(weights), np.inf, weights * np.where(np.isinf(weights), 1.0, slopes))


def within_count(counts: Array, room: float) -> Array:
    """Which of some ranked groups fit, best first. One that could never fit is passed over."""
    possible = counts <= room * (1 + 1e-12)
    return possible & (np.cumsum(np.where(possible, counts, 0.0)) <= room * (1 + 1e-12))


def tangents(form: CanonicalForm, norms: Weights) -> Weights:
    """The slopes of φ at these norms. A count frees its largest groups and bars the others."""
    penalties = form.objective.penalties
    weights = [
        scaled_weights(term.weights, term.phi.derivative(t))
        for term, t in zip(penalties, norms, strict=False)
    ]
    for (term, bound), t in zip(count_constraints(form), norms[len(penalties) :], strict=True):
        ranked = np.argsort(-t, kind="stable")
        weights.append(np.full(len(t), np.inf))
        weights[-1][ranked[within_count(term.weights[ranked], bound)]] = 0.0
    return weights


def far_slopes(form: CanonicalForm) -> Weights:
    """The weights that the penalties tend to as every group grows."""
    slopes = [term.phi.derivative(1e300) for term in form.objective.penalties]
    return [
        scaled_weights(term.weights, np.where(slope > 1e-20, slope, 0.0))
        for term, slope in zip(form.objective.penalties, slopes, strict=True)
    ]


def drift(old: Array, new: Array, norms: Array) -> float:
    """How far one term's tangents have moved, relative to their size."""
    released = np.isinf(old) & (norms == 0) & np.isfinite(new) & (new > 0)
    if released.any() or (np.isinf(new) & (norms > 0)).any():
        return 1.0
    counted = np.isfinite(old) & np.isfinite(new) & ((norms > 0) | (old != new))
    old, new = old[counted], new[counted]
    change = float(np.linalg.norm(old - new))
    return change and change / float(np.linalg.norm(np.maximum(old, new)))
