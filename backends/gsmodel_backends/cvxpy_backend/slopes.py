"""The weights that stand in for a nonconvex term in one subproblem."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import PenaltyTerm
from gsmodel.canonical.tangent import sloped


def tangent_slopes(term: PenaltyTerm, norms: Array) -> Array:
    return sloped(term, term.phi.derivative(norms))


def smoothed_slopes(term: PenaltyTerm, norms: Array) -> Array:
    """Slopes at positive norms that still pull where φ is flat.

    Half the chord from 0 is the tangent of √t, and keeps a group under a count exactly when
    hard thresholding would.
    """
    return sloped(term, np.maximum(term.phi.derivative(norms), term.phi.value(norms) / norms / 2))


def outside_budget(term: PenaltyTerm, strengths: Array, bound: float) -> Array:
    """A mask of the groups left over when a count's bound is spent on the strongest."""
    order = np.argsort(-(strengths**2) / term.weights, kind="stable")
    order = order[term.weights[order] <= bound]
    outside = np.ones(len(strengths), dtype=bool)
    while len(order):
        fitting = order[np.cumsum(term.weights[order]) <= bound * (1 + 1e-12)]
        outside[fitting] = False
        bound -= term.weights[fitting].sum()
        order = order[outside[order] & (term.weights[order] <= bound)]
    return outside
