"""Nonconvex functions of groups, which have a global prox and no useful conjugate."""

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import PenaltyTerm
from gsmodel.canonical.tangent import within_count
from gsmodel.canonical.terms import weighted_sum
from gsmodel.functions.base import Function, Steps, steps_at
from gsmodel.linear import Segments
from gsmodel.penalties.group_prox import group_prox


class Concave(Function):
    """Σ_g weights[g]·φ(‖z_g‖_p)."""

    convex = False

    def __init__(self, term: PenaltyTerm) -> None:
        self.term, self.arg = term, term.arg

    @property
    def ties(self) -> Segments:
        return self.term.row_segments

    def value(self, z: Array) -> float:
        term = self.term
        norms = term.segments.norms(self.arg.view(z), term.p)
        return weighted_sum(term.weights, term.phi.value(norms))

    def prox(self, v: Array, steps: Steps) -> Array:
        term, steps = self.term, steps_at(steps, self.ties.starts)
        return as_real(
            group_prox(term.phi, self.arg.view(v), steps * term.weights, term.segments, term.p)
        )


class Count(Function):
    """The constraint that the weights of the nonzero groups add up to at most `bound`.

    It keeps the largest groups, which is the projection when the weights are equal.
    """

    convex, is_constraint = False, True

    def __init__(self, term: PenaltyTerm, bound: float) -> None:
        self.term, self.arg, self._bound = term, term.arg, bound

    def prox(self, v: Array, steps: Steps) -> Array:
        runs = self.term.row_segments
        ranked, kept = np.argsort(-runs.norms(v), kind="stable"), np.zeros(runs.count)
        kept[ranked] = within_count(self.term.weights[ranked], self._bound)
        return v * runs.spread(kept)
