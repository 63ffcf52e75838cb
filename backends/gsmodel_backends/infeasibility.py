"""Proofs that constraints have no common point, for methods that can only suspect it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.backend import Settings, Solution
from gsmodel.canonical import (
    FEASIBILITY_TOL,
    Affine,
    CanonicalForm,
    LevelConstraint,
)
from gsmodel.canonical.nearest import least_norm
from gsmodel.certificates.rays import CANCELLED, uncancelled
from gsmodel.compiler.cvxpy_limits import lowering_refusal
from gsmodel.errors import SolverError
from gsmodel.split import Split
from gsmodel_backends.cvxpy_backend import Cvxpy
from gsmodel_backends.native.candidate import best_step
from gsmodel_backends.native.multipliers.method import Multipliers


def separates(form: CanonicalForm, parts: Sequence[tuple[Affine, Array]], most: float) -> bool:
    """Farkas's test, for pairs (arg, y) with Σ y·arg(x) ≤ `most` at every feasible x.

    There is no such x if that sum is a larger constant.
    """
    noise = CANCELLED * max(largest(y) for _, y in parts)
    parts = [(arg, y * (np.abs(y) > noise)) for arg, y in parts]
    products = np.concatenate([y * arg.offset for arg, y in parts])
    if not products.sum() - most > FEASIBILITY_TOL * np.abs(products).sum():
        return False
    return not (uncancelled([(arg.map, y) for arg, y in parts]) & ~form.forced_to_zero).any()


def nearest_point(form: CanonicalForm, settings: Settings) -> Solution:
    """CVXPY's least-norm point of the convex constraints, `infeasible`, or neither."""
    nearest, unknown = least_norm(form), Solution("optimal_inaccurate")
    if settings.out_of_time or lowering_refusal(nearest):
        return unknown
    limit = Settings(time_limit=settings.time_limit, started=settings.started)
    try:
        found = Cvxpy().solve(nearest, limit, Cvxpy.Options())
    except SolverError:
        return unknown
    if found.status == "infeasible":
        return Solution("infeasible")
    usable = found.x is not None and not nearest.excess_infeasibility(found.x)
    return Solution("optimal", found.x) if usable else unknown


def is_infeasible(form: CanonicalForm, settings: Settings) -> bool:
    """Whether the convex constraints are proved to have no common point."""
    if form.explicit and not form.has_regions:
        return nearest_point(form, settings).status == "infeasible"
    plain = (c for c in form.constraints if not isinstance(c, LevelConstraint) or c.ball)
    method = Multipliers(Split(least_norm(replace(form, constraints=tuple(plain)))), settings)
    best_step(method.steps(None, FEASIBILITY_TOL), settings)
    return method.verdict == "infeasible"
