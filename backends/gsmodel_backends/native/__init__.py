"""The default solver."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from gsmodel.backend import Backend, Settings, Solution, drive
from gsmodel.canonical import CanonicalForm, PenaltyTerm
from gsmodel.canonical.likelihood import as_deviance
from gsmodel.canonical.softmax import as_exponentials
from gsmodel.errors import SolverError
from gsmodel.lifting import through_exponentials
from gsmodel_backends.compression import compressed
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.cvxpy_backend import Cvxpy
from gsmodel_backends.native import kernels
from gsmodel_backends.native.routes import ROUTES, TOL, Job
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet
from gsmodel_backends.native.tracing.path import path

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
    """Picks a method by the table in `routes`."""

    name = "NATIVE"
    Options = NativeOptions
    priority = 100
    _takes_softmax = True

    def refusal(self, form: CanonicalForm) -> str | None:
        if form.has_spectral:
            return "it has a penalty on singular values"
        if form.has_regions:
            return "a constraint is known only by its projection"
        if any(len(terms.all) > 1 or terms.linear is not None for terms in form.sums[1:]):
            return "a constraint bounds several terms at once, or a term by a variable"
        return None

    def describe(self, form: CanonicalForm) -> list[str]:
        chosen = Job(_as_likelihood(form) or as_exponentials(form)).chosen[0]
        rows = (route for route in ROUTES if route.convex in (None, form.convex))
        loops = "compiled" if kernels.is_compiled() else "NumPy, as the C extension was not built"
        return [
            f"Route: {chosen.name}, the first of these that fits",
            *(f"  {route.name}: {route.when}" for route in rows),
            f"Inner loops: {loops}",
        ]

    def path(
        self,
        form: CanonicalForm,
        penalties: Sequence[tuple[PenaltyTerm, ...]],
        settings: Settings,
        options: NativeOptions,
    ) -> Iterable[Solution]:
        def solve(own: CanonicalForm, how: Settings, effort: float) -> Solution:
            return self.solve(own, how, NativeOptions(effort))

        model, tol = _as_likelihood(form) or form, Job(form, settings).tol()
        return path(model, penalties, settings, tol, options.effort, solve)

    def solve(self, form: CanonicalForm, settings: Settings, options: NativeOptions) -> Solution:
        if likelihood := _as_likelihood(form):
            solution = self._solve(likelihood, settings, options)
            if solution.status != "optimal_inaccurate" or not form.convex:
                return _with_own_slopes(solution, form, likelihood)
            settings = replace(settings, initial=None, warm=solution.x)
        return through_exponentials(
            lambda model, how: self._solve(model, how, options), form, settings
        )

    @conditioned
    @compressed
    def _solve(self, form: CanonicalForm, settings: Settings, options: NativeOptions) -> Solution:
        job = Job(form, settings, options.effort)
        tol = job.tol(job.chosen[0].tol)
        solution = drive(job.steps(), form, settings, tol=tol, max_iter=_MAX_ITER)
        if job.verdict:
            return replace(solution, status=job.verdict, x=None, duals=None)
        solution = replace(solution, extra=job.extra)
        stalled = form.convex and solution.status == "optimal_inaccurate" and tol >= 1e-8
        if _found_no_point(form, solution) or (stalled and not job.needs_lifting):
            solution = _second_opinion(form, settings, solution)
        if _found_no_point(form, solution) and form.counts:
            raise SolverError(
                "NATIVE found no point that meets the constraints with so few groups, and cannot "
                'prove that there is none. Raise k or effort, or decide it with solver="EXACT".'
            )
        return solution


def _found_no_point(form: CanonicalForm, solution: Solution) -> bool:
    """Whether a search ran to its end without meeting the constraints."""
    if form.convex or solution.status not in ("optimal", "optimal_inaccurate"):
        return False
    return solution.x is None or bool(form.excess_infeasibility(solution.x))


def _as_likelihood(form: CanonicalForm) -> CanonicalForm | None:
    """A Poisson, softmax or 0/1 logistic model, with its linear term inside the loss."""
    restated = as_deviance(form)
    if restated is None or as_exponentials(restated) is not restated:
        return None
    # Large counts make an exponential and its linear term cancel, and the multipliers diverge.
    if as_exponentials(form) is form:
        return restated
    model = Regression.of(restated)
    return restated if model and (not form.convex or WorkingSet.accepts(model)) else None


def _with_own_slopes(solution: Solution, form: CanonicalForm, restated: CanonicalForm) -> Solution:
    """The subgradients of a restated loss are not those of the model's."""
    pairs = zip(form.objective.losses, restated.objective.losses, strict=True)
    changed = {number for number, (given, own) in enumerate(pairs) if given is not own}
    kept = [None if n in changed else y for n, y in enumerate(solution.subgradients or ())]
    return replace(solution, subgradients=kept or None)


def _second_opinion(form: CanonicalForm, settings: Settings, ours: Solution) -> Solution:
    """CVXPY's answer to a small model that stalled here, if that is conclusive."""
    fallback = Cvxpy()
    if fallback.refusal(form) or sum(arg.map.stored for arg in form.arguments) > _MAX_FALLBACK:
        return ours
    try:
        theirs = fallback.solve(form, replace(settings, callback=None), fallback.Options())
    except SolverError:
        return ours
    infeasibility, value = (np.inf, np.inf) if ours.x is None else form.merit(ours.x)
    if theirs.status == "optimal" and theirs.x is not None:
        conclusive = form.merit(theirs.x) <= (infeasibility, value + TOL * abs(value))
    else:
        can_fall = form.objective.linear is not None
        conclusive = (theirs.status == "unbounded" and can_fall) or (
            theirs.status == "infeasible" and infeasibility > 0
        )
    return replace(theirs, extra={"finished_by": fallback.name}) if conclusive else ours
