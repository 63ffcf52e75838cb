"""The default solver's path."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpocon, dpotrf

from gsmodel.arrays import Array
from gsmodel.backend import Record, Settings, Solution
from gsmodel.canonical import Affine, CanonicalForm, PenaltyTerm
from gsmodel.canonical.gram import gram, shared_gram, tall_squares
from gsmodel.canonical.outliers import Outliers
from gsmodel.linear import Matrix
from gsmodel_backends.native import kernels
from gsmodel_backends.native.smooth.convexity import is_convex_overall
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet
from gsmodel_backends.native.tracing.policy import NonconvexPath, descents
from gsmodel_backends.native.tracing.tracer import Tracer


def _shortened(form: CanonicalForm, tol: float) -> CanonicalForm:
    """A tall table as the triangle of its Gram matrix, if that rounds by far less than `tol`."""
    if not (term := tall_squares(form)):
        return form
    G = shared_gram(form, term.arg, lambda: gram(term.arg))
    if not (np.isfinite(G).all() and G.diagonal().min() > 1e-280):
        return form
    units = np.sqrt(G.diagonal())
    R, failed = dpotrf(G / np.outer(units, units))
    if failed or dpocon(R, 1.0)[0] * tol < 1e-14:
        return form
    R *= units
    loss = replace(term, arg=Affine(Matrix(R[:, :-1].copy()), R[:, -1].copy()))
    return replace(form, objective=replace(form.objective, losses=(loss,)))


def _by_working_sets(
    model: Regression, penalties: Sequence[tuple[PenaltyTerm, ...]], settings: Settings, tol: float
) -> Iterator[Solution]:
    """The points of a convex path, on one working set, for as long as that finishes them."""
    limited = settings.time_limit is not None or settings.max_iter is not None
    if limited or not (model.design.factor.gatherable and WorkingSet.accepts(model)):
        return
    solver, x = WorkingSet(model, settings), settings.initial
    for terms in penalties:
        solver.reweight(model.with_penalties(terms))
        steps = enumerate(solver.steps(x, tol), 1)
        if not (done := next(((n, step) for n, step in steps if step.residual <= tol), None)):
            return
        passes, x = done[0], done[1].x
        yield Solution("optimal", x, None, passes)


def path(
    form: CanonicalForm,
    penalties: Sequence[tuple[PenaltyTerm, ...]],
    settings: Settings,
    tol: float,
    effort: float,
    solve: Callable[[CanonicalForm, Settings, float], Solution],
) -> Iterable[Solution]:
    """`solve` is an ordinary solve with an effort, for the points that need one."""
    if len(penalties[0]) != 1 and not form.convex:
        return ()
    model, terms = Regression.of(form), [own[0] for own in penalties if own]
    if not (model and terms) or (not model.loss.quadratic and Outliers.of(form)):
        return ()
    short = _shortened(form, tol)
    if not (swept := model if short is form else Regression.of(short)):
        return ()
    # A convex model has one answer. Working sets reach it sooner than sweeps in NumPy do, or
    # sweeps that have only a bound on the Hessian.
    slow = form.convex and (model.loss.coupled or not kernels.is_compiled())
    tracer = None if slow or len(penalties[0]) != 1 else Tracer.of(swept, terms, tol)
    # Nearly parallel columns need Newton steps. Those of sweeps grow with the cube of the tasks.
    if not tracer or (form.convex and swept.design.tasks > 1 and tracer.is_coherent):
        return _by_working_sets(swept, penalties, settings, tol) if form.convex else ()
    if settings.initial is not None:
        tracer.place(settings.initial)
    if form.convex:
        return descents(tracer, range(len(terms)), settings)

    def solve_at(point: int, start: Array | None, effort: float) -> Solution:
        own = form.with_penalties(penalties[point])
        form.cache.next_solve()
        found = solve(
            own, replace(settings, initial=None, warm=start, started=time.perf_counter()), effort
        )
        if found.x is None:
            return found
        return replace(
            found, history=(Record(found.iterations, own.objective.value(found.x), 0, 0),)
        )

    effort = 0.0 if is_convex_overall(swept, terms) else effort
    return NonconvexPath(model.design, terms, tracer, solve_at, settings, effort).solutions()
