"""Meet constraints whose data the answer dwarfs, as x = (1e8, −1e8) does that of sum(x) == 1.

A method meets each row to a share of its products, which may be more than the whole datum. The
step that closes the rest is a model of its own, in which the violation is the only scale.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Solution
from gsmodel.canonical import FEASIBILITY_TOL, Affine, AffineConstraint, CanonicalForm, Terms
from gsmodel.canonical.nearest import least_norm
from gsmodel.canonical.origin import moved
from gsmodel.certificates.offsets import dwarfed_violation
from gsmodel.certificates.tolerances import GAP_TOL, objective_size
from gsmodel.errors import SolverError
from gsmodel.linear import Selection

_Solve = Callable[[CanonicalForm], Solution]


def _stepped(form: CanonicalForm, x: Array, solve: _Solve) -> Array | None:
    """The nearest feasible point with the same zeros, if it is as good."""
    model = least_norm(moved(replace(form, objective=Terms()), x))
    if len(held := np.flatnonzero(x == 0)):
        still = AffineConstraint(Affine(Selection(held, form.size), np.zeros(len(held))), True)
        model = replace(model, constraints=(*model.constraints, still))
    if (step := solve(model).x) is None:
        return None
    point = np.clip(x + step * (x != 0), *form.box)
    rise = form.objective.value(point) - form.objective.value(x)
    met = max(form.infeasibility(point), dwarfed_violation(form, point)) <= FEASIBILITY_TOL
    return point if met and rise <= GAP_TOL / 2 * objective_size(form, x) else None


def repaired(form: CanonicalForm, solution: Solution, solve: _Solve) -> Solution:
    """The solution at a point that meets such constraints, `infeasible`, or as it was."""
    x = solution.x
    assert x is not None
    if dwarfed_violation(form, x) <= FEASIBILITY_TOL:
        return solution
    if form.infeasibility(x) > 10 * FEASIBILITY_TOL:  # the method failed, and no short step helps
        return solution
    try:
        if solve(least_norm(form)).status == "infeasible":
            return Solution("infeasible")
        point = _stepped(form, x, solve)
    except SolverError:
        return solution
    return solution if point is None else replace(solution, x=point)
