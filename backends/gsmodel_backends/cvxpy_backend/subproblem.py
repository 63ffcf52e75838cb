"""The convex problem that a model becomes when each nonconvex φ is replaced by a slope."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import CanonicalForm, LevelConstraint, PenaltyTerm
from gsmodel.compiler.cvxpy_lowering import CvxpyLowering
from gsmodel.compiler.units import term_sizes
from gsmodel_backends.cvxpy_backend.conic import ConicSolver

#: For each of several terms, a mask of its groups.
Masks = dict[PenaltyTerm, Array]

# Against an objective of size 1, a larger weight changes nothing but the conditioning.
_MAX_WEIGHT = 1e7


@dataclass(frozen=True)
class Answer:
    status: str
    x: Array | None = None
    duals: Duals | None = None


def reweighted_terms(form: CanonicalForm) -> list[PenaltyTerm]:
    """The terms that take a slope for each group: nonconvex penalties, then counts."""
    nonconvex = [term for term in form.objective.penalties if not term.phi.convex]
    return nonconvex + [term for term, _ in form.counts]


def zeroed_unknowns(form: CanonicalForm, zeros: Masks) -> Array:
    zeroed = form.forced_to_zero.copy()
    for term, mask in zeros.items():
        if term.arg.unknowns is not None:
            zeroed[term.arg.unknowns[term.row_segments.spread(mask)]] = True
    return zeroed


class Subproblem:
    """Built once; slopes and the objective's scale are CVXPY parameters.

    The groups in `zeros` are held at zero, by leaving their unknowns out where they have any.
    """

    def __init__(
        self, form: CanonicalForm, solver: ConicSolver, units: Array, zeros: Masks | None = None
    ) -> None:
        self._form, self._solver, self._zeros = form, solver, zeros or {}
        self._free = ~zeroed_unknowns(form, self._zeros)
        self._terms = reweighted_terms(form)
        convex = tuple(term for term in form.objective.penalties if term.phi.convex)
        self._convex = replace(form.objective, penalties=convex, constant=0.0)
        if not self._free.any():
            return
        self._lowering = lowering = CvxpyLowering(form, units, self._free)
        self._inverse_scale = cp.Parameter(nonneg=True)
        objective = self._inverse_scale * lowering.terms(self._convex)
        self._weights = []
        for term in self._terms:
            norms, sizes = lowering.unit_norms(term)
            weights = cp.Parameter(len(sizes), nonneg=True)
            objective += weights @ norms
            self._weights.append((weights, sizes))
        for term, mask in self._zeros.items():
            if term.arg.unknowns is None and mask.any():
                lowering.hold_at_zero(term, np.flatnonzero(mask))
        self._lowered = [
            None if isinstance(c, LevelConstraint) and c.count else lowering.constraint(c)
            for c in form.constraints
        ]
        constraints = [lowered.cvxpy for lowered in self._lowered if lowered]
        self._problem = cp.Problem(cp.Minimize(objective), constraints + lowering.auxiliary)

    def _sloped(self, x: Array, slopes: Sequence[Array]) -> float:
        finite = (np.where(np.isfinite(slope), slope, 0.0) for slope in slopes)
        return sum(float(s @ term.norms(x)) for s, term in zip(finite, self._terms, strict=True))

    def value_at(self, x: Array, slopes: Sequence[Array]) -> float:
        return self._convex.value(x) + self._sloped(x, slopes)

    def size_at(self, x: Array, slopes: Sequence[Array] = ()) -> float:
        """The size of this problem's objective at x."""
        return term_sizes(self._convex, x) + self._sloped(x, slopes)

    def solve(self, scale: float, slopes: Sequence[Array] = ()) -> Answer:
        """Minimise, where the objective is expected to end up about as large as `scale`."""
        if not self._free.any():
            zero = np.zeros(self._form.size)
            violated = self._form.excess_infeasibility(zero)
            return Answer("infeasible") if violated else Answer("optimal", zero)
        self._inverse_scale.value = 1 / scale
        for (weights, sizes), slope, term in zip(self._weights, slopes, self._terms, strict=True):
            idle = np.isinf(term.weights) | self._zeros.get(term, False)
            weights.value = np.where(idle, 0.0, np.minimum(slope * sizes / scale, _MAX_WEIGHT))
        status = self._solver.solve(self._problem)
        if status == "unbounded" and any((w.value == _MAX_WEIGHT).any() for w, _ in self._weights):
            status = "failed"  # the ray may descend only because a weight was cut
        if status in ("failed", "infeasible", "unbounded") and self._problem.constraints:
            # The constraints are asked by themselves: a large objective makes a distant
            # point look like none, and a ray of descent needs a point to start from.
            bare = self._solver.solve(cp.Problem(cp.Minimize(0), self._problem.constraints))
            if bare in ("infeasible", "user_limit"):
                return Answer(bare)
            if bare == "optimal" and status == "infeasible":
                return Answer("optimal_inaccurate", self._point())
            if bare != "optimal" and status == "unbounded":
                status = "failed"
        if status in ("failed", "infeasible", "unbounded"):
            return Answer(status)
        if (x := self._point()) is None:
            return Answer(status if status == "user_limit" else "failed")
        duals = [lowered.dual(scale) if lowered else None for lowered in self._lowered]
        return Answer(status, x, duals)

    def _point(self) -> Array | None:
        x = self._lowering.point()
        return np.clip(x, *self._form.box) if x is not None and np.isfinite(x).all() else None
