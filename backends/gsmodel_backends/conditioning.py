"""Exact restatements of a model that take away what its answer does not depend on.

Methods measure their progress against the size of the data. An offset that an intercept absorbs,
in the target or in a column, one large row among the constraints, or a gross outlier under a robust
loss, would otherwise set that size for everything else.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.backend import Progress, Settings, Solution
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.centring import Centring, with_centred_columns
from gsmodel.canonical.origin import fitted_origin, moved, revealed_origin
from gsmodel.canonical.outliers import Outliers
from gsmodel.errors import SolverError
from gsmodel_backends.constraint_rows import jointly_reconciled, reconciled, with_even_rows

Solve = TypeVar("Solve", bound=Callable[..., Solution])
_Bound = Callable[[CanonicalForm, Settings], Solution]


@dataclass(frozen=True)
class _Change:
    """The restated model's unknowns are those of the centred columns, less `origin`."""

    form: CanonicalForm
    origin: Array
    centring: Centring = field(default_factory=Centring)

    def forward(self, x: Array | None) -> Array | None:
        return None if x is None else self.centring.forward(x) - self.origin

    def back(self, z: Array) -> Array:
        x = np.where(self.origin != 0, np.clip(z + self.origin, *self.form.box), z)
        return self.centring.back(x)

    def settings(self, given: Settings) -> Settings:
        def callback(progress: Progress) -> Any:
            assert given.callback is not None
            z = np.concatenate([as_real(value) for value in progress.values.values()])
            return given.callback(replace(progress, values=self.form.unpack(self.back(z))))

        initial, warm = self.forward(given.initial), self.forward(given.warm)
        return replace(given, initial=initial, warm=warm, callback=given.callback and callback)


def _solve_changed(solve: _Bound, near: CanonicalForm, change: _Change, how: Settings) -> Solution:
    """Solve `near`, the model that the change leaves, and give the answer in the old unknowns."""

    def attempt(model: CanonicalForm) -> Solution:
        solution = solve(model, change.settings(how))
        return solution if solution.x is None else replace(solution, x=change.back(solution.x))

    if not change.origin.any():
        return attempt(near)
    solution = attempt(reconciled(near, change.origin))
    if solution.status not in ("infeasible", "optimal_inaccurate"):
        return solution
    if (model := jointly_reconciled(near, change.origin)) is None:
        return solution
    second = attempt(model)
    return solution if second.x is None else second


def _solve_centred(solve: _Bound, form: CanonicalForm, settings: Settings) -> Solution:
    with np.errstate(all="ignore"):  # data that overflows is the backend's to report
        model, factors = with_even_rows(form)
        model, centring = with_centred_columns(model)
        origin = fitted_origin(model)
    if not centring and not origin.any():
        solution = solve(model, settings)
    else:
        change = _Change(form, origin, centring)
        solution = _solve_changed(solve, moved(model, origin), change, settings)
    duals = solution.duals
    if duals and factors:
        pairs = zip(form.constraints, duals, strict=False)
        duals = [y if y is None else y * factors.get(c, 1.0) for c, y in pairs]
    return replace(solution, duals=duals)


def _solve_drawn_in(solve: _Bound, form: CanonicalForm, settings: Settings) -> Solution:
    """Solve with the outliers nearer. One that the answer then reaches goes back to its place."""

    def attempt(outliers: Outliers) -> tuple[Solution | None, Outliers]:
        """The answer if it holds for the model itself, and the outliers that it left alone."""
        solution = _solve_centred(solve, outliers.drawn_in(), settings)
        if not outliers or solution.status in ("unbounded", "user_limit"):
            return solution, outliers
        if solution.x is None:
            return None if outliers.constrain else solution, Outliers(form)
        unfitted = outliers.unfitted(solution.x, drawn_in=True)
        return solution if len(unfitted) == len(outliers) else None, unfitted

    solution, outliers = attempt(Outliers.of(form))
    if solution is None:
        solution, outliers = attempt(outliers)
    if solution is None:
        solution, outliers = attempt(Outliers(form))
    assert solution is not None
    # Some show only in the answer's residuals, and more clearly as the answer improves.
    while solution.x is not None and solution.status != "user_limit":
        seen = Outliers.of(form, solution.x)
        clearer = len(seen) == len(outliers) and seen.cost < outliers.cost / 30
        if not (len(seen) > len(outliers) or clearer):
            break
        better, outliers = attempt(seen)
        if better is None:
            break
        solution = better
    return solution


def _solve_refined(solve: _Bound, form: CanonicalForm, settings: Settings) -> Solution:
    """Solve, and then again from the answer if that shows an offset which set the tolerances."""
    first = _solve_drawn_in(solve, form, settings)
    if first.x is None or first.status == "user_limit" or settings.out_of_time:
        return first
    with np.errstate(all="ignore"):
        origin = revealed_origin(form, first.x)
    if not origin.any():
        return first
    near = moved(form, origin)
    how = replace(settings, initial=first.x, warm=None, callback=None, verbose=False)
    try:
        second = _solve_changed(
            functools.partial(_solve_drawn_in, solve), near, _Change(form, origin), how
        )
    except SolverError:
        return first
    if second.x is None or second.status == "user_limit":
        return first
    if near.merit(second.x - origin) >= near.merit(first.x - origin):
        return first
    return replace(second, iterations=first.iterations, history=first.history)


def conditioned(solve: Solve) -> Solve:
    """Give a backend's `solve` the restated model, and restate its answer for the given one."""

    @functools.wraps(solve)
    def wrapped(self: Any, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
        return _solve_refined(lambda model, how: solve(self, model, how, options), form, settings)

    return cast(Solve, wrapped)
