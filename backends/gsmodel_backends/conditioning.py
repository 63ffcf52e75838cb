"""Exact restatements of a model that take away what its answer does not depend on.

Methods measure their progress against the size of the data. An offset that an intercept absorbs,
in the target or in a column, one large row among the constraints, or a gross outlier under a robust
loss, would otherwise set that size for everything else.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from gsmodel.arrays import Array, as_real
from gsmodel.backend import Progress, Settings, Solution
from gsmodel.canonical import Affine, CanonicalForm
from gsmodel.canonical.origin import (
    FEW_FREE,
    LARGE_OFFSET,
    fitted_origin,
    free_unknowns,
    moved,
    reads,
    revealed_origin,
)
from gsmodel.canonical.outliers import Outliers
from gsmodel.errors import SolverError
from gsmodel.linear import Matrix, Selection, dense
from gsmodel_backends.constraint_rows import jointly_reconciled, reconciled, with_even_rows

Solve = TypeVar("Solve", bound=Callable[..., Solution])
_Bound = Callable[[CanonicalForm, Settings], Solution]

#: The largest matrix that is copied in order to centre its columns.
_MAX_COPIED = 30_000_000


def _absorbed(arg: Affine, free: Array) -> Any:
    """W, where x + Wx has the same fit with the columns that `free` nearly spans centred."""
    F = dense(arg.map.columns(free))
    F = F / (units := np.linalg.norm(F, axis=0))
    if not np.isfinite(F).all():
        return None
    along = np.sum(arg.map.rmatvec(la.orth(F)) ** 2, axis=1)
    suspects = np.setdiff1d(np.flatnonzero(along > 0.9 * arg.map.column_squares()), free)
    if not 0 < len(suspects) * len(F) <= _MAX_COPIED:
        return None
    columns = dense(arg.map.columns(suspects))
    fits = np.linalg.lstsq(F, columns, rcond=1e-8)[0]
    before, after = (np.linalg.norm(M, axis=0) for M in (columns, columns - F @ fits))
    # What is left of a constant column is rounding error, which must not become a feature.
    rounding = 1e-14 * np.maximum(before, np.linalg.norm(fits, axis=0))
    if not (chosen := (rounding < after) & (after < before / LARGE_OFFSET)).any():
        return None
    rows, at = np.meshgrid(free, suspects[chosen], indexing="ij")
    values = fits[:, chosen] / units[:, None]
    return sp.csr_array((values.ravel(), (rows.ravel(), at.ravel())), (arg.map.shape[1],) * 2)


def _with_centred_columns(form: CanonicalForm) -> tuple[CanonicalForm, Any]:
    """The model in the unknowns x + Wx, and W if any. Only free unknowns of one term change."""
    free = free_unknowns(form)
    if not len(free) or not form.explicit or any(t.linear is not None for t in form.sums[1:]):
        return form, None
    read_by = {arg: reads(arg, free) for arg in form.arguments}
    alone = np.sum([read_by[arg] for arg in form.arguments], axis=0) == 1
    changed: dict[Affine, Affine] = {}
    W: Any = 0
    for arg, read in read_by.items():
        own, small = free[read & alone], arg.map.stored <= _MAX_COPIED
        worth = small and 0 < len(own) <= FEW_FREE and not isinstance(arg.map, Selection)
        if worth and (found := _absorbed(arg, own)) is not None:
            matrix, W = arg.map.matrix(), W + found
            changed[arg] = replace(arg, map=Matrix(matrix - matrix @ found))
    if not changed:
        return form, None
    model = form.restated(lambda arg: changed.get(arg, arg))
    if (linear := form.objective.linear) is not None:
        model = replace(model, objective=replace(model.objective, linear=linear - W.T @ linear))
    return model, W


@dataclass(frozen=True)
class _Change:
    """The restated model's unknowns are x + Wx − origin. W² is 0, so its inverse is as simple."""

    form: CanonicalForm
    origin: Array
    W: Any = None

    def _mixed(self, x: Array) -> Array | float:
        return 0.0 if self.W is None else self.W @ x

    def forward(self, x: Array | None) -> Array | None:
        return None if x is None else x + self._mixed(x) - self.origin

    def back(self, z: Array) -> Array:
        x = np.where(self.origin != 0, np.clip(z + self.origin, *self.form.box), z)
        return x - self._mixed(x)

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
        model, W = _with_centred_columns(model)
        origin = fitted_origin(model)
    if W is None and not origin.any():
        solution = solve(model, settings)
    else:
        solution = _solve_changed(solve, moved(model, origin), _Change(form, origin, W), settings)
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
