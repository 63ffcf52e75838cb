"""A nonconvex model: the default solver's search, with every tangent model solved by CVXPY."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Solution, Status, Step, drive
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.tangent import Weights
from gsmodel.compiler.units import objective_scale, typical_magnitudes
from gsmodel.errors import SolverError
from gsmodel_backends.cvxpy_backend.conic import ConicSolver
from gsmodel_backends.cvxpy_backend.subproblem import Subproblem, reweighted_terms
from gsmodel_backends.cvxpy_backend.zeros import Sparsifier
from gsmodel_backends.native.reweighting.weighted import WeightedModel
from gsmodel_backends.native.search.search import Search

# A group is zero when it is this small beside its typical size.
_ZERO = 1e-7
# A conic solve takes about this many Newton steps, in which the search counts its work.
_STEPS = 15


class ConicModel(WeightedModel):
    def __init__(self, form: CanonicalForm, solver: ConicSolver) -> None:
        super().__init__(form, solver.settings)
        self._solver, self._units = solver, typical_magnitudes(form)
        self.sparsifier = Sparsifier(form, self._units)
        self._scale = objective_scale(form, self._units)
        self._last: tuple[bytes, Subproblem] | None = None
        #: Whether the conic solver has given anything but a failure.
        self.answered = False

    @property
    def work(self) -> int:
        return _STEPS * self._solver.calls

    def like(self, form: CanonicalForm) -> WeightedModel:
        return ConicModel(form, self._solver)

    def solve(
        self, weights: Weights, start: Array | None, tol: float, resume: bool = False
    ) -> Step | None:
        form, given = self.form, dict(zip(self.terms, weights, strict=True))
        held = {term: np.isinf(w) for term, w in given.items()}
        key = b"".join(mask.tobytes() for mask in held.values())
        if not self._last or self._last[0] != key:
            self._last = key, Subproblem(form, self._solver, self._units, held)
        subproblem, slopes = self._last[1], [given[term] for term in reweighted_terms(form)]
        near = self._units / np.sqrt(form.size) if start is None else start
        size = subproblem.size_at(near, slopes)
        answer = subproblem.solve(max(size, 1e-6 * self._scale), slopes)
        self.answered |= answer.status != "failed"
        proved = answer.status in ("infeasible", "unbounded")
        self.verdict = cast(Status, answer.status) if proved else None
        if answer.x is None:
            return None
        small = self.sparsifier.small(answer.x, _ZERO)
        x = self.sparsifier.cleared(answer.x, small)
        if form.excess_infeasibility(x) > form.excess_infeasibility(answer.x):
            x = self.sparsifier.cleared(answer.x, held)
        # The solver's noise would keep the tangents moving long after the objective has stopped.
        if resume and start is not None and not form.excess_infeasibility(start):
            excluded = any(term.norms(start)[mask].any() for term, mask in held.items())
            fall = subproblem.value_at(start, slopes) - subproblem.value_at(x, slopes)
            x = x if excluded or fall > 1e-6 * self._solver.tol * size else start
        return Step(x, 0.0 if answer.status == "optimal" else 1e-3)


def _steps(search: Search, model: ConicModel, solver: ConicSolver) -> Iterator[Step]:
    # Far from zero φ hardly pulls, so this start finds groups that pay only when they are large.
    far = [1e3 * model.sparsifier.sizes(term) for term in model.terms]
    yield from search.steps(far)
    if search.descents.best or search.verdict:
        return
    if not model.answered:
        raise solver.error()
    yield Step(np.clip(np.zeros(model.form.size), *model.form.box), np.inf)


def solve_reweighted(form: CanonicalForm, settings: Settings, solver: ConicSolver) -> Solution:
    model = ConicModel(form, solver)
    search = Search(form, settings, solver.tol, 1.0, model)
    steps = _steps(search, model, solver)
    try:
        solution = drive(steps, form, settings, tol=solver.tol, max_iter=10**6)
    except SolverError:
        if model.answered or not solver.give_way():
            raise
        return solve_reweighted(form, settings, solver)
    if search.verdict:
        return Solution(search.verdict, iterations=solution.iterations)
    return replace(solution, duals=None)
