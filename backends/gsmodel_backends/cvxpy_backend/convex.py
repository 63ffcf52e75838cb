"""A convex model: solve, correct the scaling if it was far off, then clear the small groups."""

from dataclasses import replace
from typing import cast

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.backend import Settings, Solution, Status, Step, drive
from gsmodel.canonical import CanonicalForm
from gsmodel.compiler.units import objective_scale, term_sizes, typical_magnitudes
from gsmodel_backends.cvxpy_backend.conic import ConicSolver
from gsmodel_backends.cvxpy_backend.subproblem import Answer, Subproblem
from gsmodel_backends.cvxpy_backend.whitening import whitened
from gsmodel_backends.cvxpy_backend.zeros import Sparsifier


def _capped(form: CanonicalForm, units: Array, scale: float) -> Array:
    """A heavily weighted group cannot be so large that it alone outweighs the objective."""
    units = units.copy()
    for term in form.objective.penalties:
        if (unknowns := term.arg.unknowns) is not None:
            cap = term.row_segments.spread(1e2 * scale / term.weights)
            np.minimum.at(units, unknowns, np.where(cap > 0, cap, np.inf))
    return units


def _well_scaled(form: CanonicalForm, solver: ConicSolver) -> tuple[Answer, Array, float]:
    """The answer, with the units and the objective's scale that it was found at."""
    guess = typical_magnitudes(form)
    scale = objective_scale(form, guess)
    zero_fits = not form.infeasibility(np.zeros(form.size)) and form.objective.linear is None
    units = _capped(form, guess, scale) if zero_fits else guess
    subproblem = Subproblem(form, solver, units)
    answer = subproblem.solve(scale)
    for _ in range(2):
        if answer.x is None or answer.status == "user_limit" or solver.settings.out_of_time:
            break
        size, reach = subproblem.size_at(answer.x), largest(answer.x / units)
        far_off = reach > 1e3 or (1e-9 < reach < 1e-4 and not zero_fits)
        if size == 0 or (1e-3 < size / scale < 1e3 and not far_off):
            break
        new_scale = max(size, 1e-6 * scale)
        new_units = units * reach if far_off else units
        subproblem = Subproblem(form, solver, new_units) if far_off else subproblem
        again = subproblem.solve(new_scale)
        if again.x is None or form.merit(again.x) > form.merit(answer.x):
            break
        # A worse status on a better point only says that the tighter aim was missed.
        status = "optimal" if "optimal" in (again.status, answer.status) else again.status
        answer, units, scale = replace(again, status=status), new_units, new_scale
    return answer, units, scale


def _sparsest(
    form: CanonicalForm, solver: ConicSolver, x: Array, units: Array, scale: float
) -> Array:
    """x with as many exact zeros as cost nothing, the rest refitted to stay feasible."""
    sparsifier = Sparsifier(form, units)
    excess, value = form.merit(x)
    slack = 1e-10 * scale + 1e-3 * min(solver.tol, 1e-6) * term_sizes(form.objective, x)
    tried = 0
    for threshold in (1e-5, 1e-7, 1e-9):
        zeros = sparsifier.small(x, threshold)
        if (count := sum(int(mask.sum()) for mask in zeros.values())) in (0, tried):
            continue
        tried = count
        late = solver.settings.out_of_time
        refitted = None if late else Subproblem(form, solver, units, zeros).solve(scale).x
        for point in (refitted, x):
            if point is not None:
                point = sparsifier.cleared(point, zeros)
                if form.merit(point) <= (excess, value + slack):
                    return point
    return x


def solve_convex(form: CanonicalForm, settings: Settings, solver: ConicSolver) -> Solution:
    model, change = whitened(form) or (form, None)
    answer, units, scale = _well_scaled(model, solver)
    if answer.status == "failed" and solver.give_way():
        answer, units, scale = _well_scaled(model, solver)
    if answer.status == "failed":
        raise solver.error()
    status, x = cast(Status, answer.status), answer.x
    if status in ("infeasible", "unbounded"):
        return Solution(status, iterations=solver.iterations)
    iterations = solver.iterations
    if x is None:
        x = np.clip(np.zeros(form.size), *form.box)
    elif status != "user_limit":
        x = _sparsest(model, solver, x, units, scale)
    x = change.matvec(x) if change else x
    starts = [start for start in (settings.initial, settings.warm) if start is not None]
    if settings.initial is None and status == "optimal":
        starts = []  # a warm start that wins by a rounding error would only hide the new zeros
    x = min([x, *starts], key=form.merit)
    step = Step(x, 0.0 if status == "optimal" else np.inf, duals=answer.duals)
    solution = drive([step], form, settings, tol=solver.tol, max_iter=2)
    return replace(solution, status=status, iterations=iterations)
