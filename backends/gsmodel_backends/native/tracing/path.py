"""The default solver's path."""

import time
from collections.abc import Callable, Iterable, Sequence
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


def path(
    form: CanonicalForm,
    penalties: Sequence[tuple[PenaltyTerm, ...]],
    settings: Settings,
    tol: float,
    effort: float,
    solve: Callable[[CanonicalForm, Settings, float], Solution],
) -> Iterable[Solution]:
    """`solve` is an ordinary solve with an effort, for the points that need one."""
    # A convex model has one answer, which working sets reach sooner than sweeps in NumPy do.
    if len(penalties[0]) != 1 or (form.convex and not kernels.is_compiled()):
        return ()
    model, terms = Regression.of(form), [own[0] for own in penalties]
    if not model or (not model.loss.quadratic and Outliers.of(form)):
        return ()
    short = _shortened(form, tol)
    swept = model if short is form else Regression.of(short)
    if not (swept and (tracer := Tracer.of(swept, terms, tol))):
        return ()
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
