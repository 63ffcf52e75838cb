"""The default solver."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from gsmodel.backend import Backend, Settings, Solution, drive
from gsmodel.canonical import CanonicalForm
from gsmodel.errors import SolverError
from gsmodel_backends.compression import compressed
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.cvxpy_backend import Cvxpy
from gsmodel_backends.native.convex import ConvexSolve
from gsmodel_backends.native.search.search import Search

_TOL = 1e-6
_MAX_ITER = 100_000
# Stored entries up to which CVXPY answers within some seconds.
_MAX_FALLBACK = 500_000


@dataclass(frozen=True)
class NativeOptions:
    #: How hard to search a nonconvex model: 0 is one start and no moves; time grows about in step.
    effort: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.effort, Real) and 0 <= self.effort <= 1e6):
            raise SolverError(f"effort must be a number, at least 0; got {self.effort!r}.")


class Native(Backend):
    """Working sets or multipliers for convex models; a search over starts for the others."""

    name = "NATIVE"
    Options = NativeOptions
    priority = 100

    def refusal(self, form: CanonicalForm) -> str | None:
        if form.has_spectral:
            return "it has a penalty on singular values"
        if form.has_regions:
            return "a constraint is known only by its projection"
        if any(len(terms.all) > 1 or terms.linear is not None for terms in form.sums[1:]):
            return "a constraint bounds several terms at once, or a term by a variable"
        return None

    @conditioned
    @compressed
    def solve(self, form: CanonicalForm, settings: Settings, options: NativeOptions) -> Solution:
        tol = _TOL if settings.tol is None else settings.tol
        run: ConvexSolve | Search
        if form.convex:
            run = ConvexSolve(form, settings, tol)
        else:
            run = Search(form, settings, tol, options.effort)
        solution = drive(run.steps(), form, settings, tol=tol, max_iter=_MAX_ITER)
        if run.verdict:
            return replace(solution, status=run.verdict, x=None, duals=None)
        if isinstance(run, Search):
            extra = {"best_start": run.descents.best_start, "descents": run.descents.count}
            return replace(solution, extra=extra)
        if solution.status == "optimal_inaccurate" and tol >= 1e-8:
            return _second_opinion(form, settings, solution)
        return solution if run.gap is None else replace(solution, extra={"gap": run.gap})


def _second_opinion(form: CanonicalForm, settings: Settings, ours: Solution) -> Solution:
    """CVXPY's answer to a small convex model that stalled here, if that is conclusive."""
    fallback = Cvxpy()
    if fallback.refusal(form) or sum(arg.map.stored for arg in form.arguments) > _MAX_FALLBACK:
        return ours
    try:
        theirs = fallback.solve(form, replace(settings, callback=None), fallback.Options())
    except SolverError:
        return ours
    infeasibility, value = (np.inf, np.inf) if ours.x is None else form.merit(ours.x)
    if theirs.status == "optimal" and theirs.x is not None:
        conclusive = form.merit(theirs.x) <= (infeasibility, value + _TOL * abs(value))
    else:
        conclusive = theirs.status == "unbounded" or (
            theirs.status == "infeasible" and infeasibility > 0
        )
    return replace(theirs, extra={"finished_by": fallback.name}) if conclusive else ours
