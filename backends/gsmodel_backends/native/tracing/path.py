"""The default solver's path."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from gsmodel.arrays import Array
from gsmodel.backend import Record, Settings, Solution
from gsmodel.canonical import CanonicalForm, PenaltyTerm
from gsmodel.canonical.outliers import Outliers
from gsmodel_backends.native import kernels
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.tracing.policy import NonconvexPath, descents
from gsmodel_backends.native.tracing.tracer import Tracer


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
    if not (tracer := Tracer.of(model, terms, tol)):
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

    return NonconvexPath(model, terms, tracer, solve_at, settings, effort).solutions()
