"""Exact restatements of a model that take away what its answer does not depend on.

Methods measure their progress against the size of the data. An offset that an intercept absorbs,
or one large row among the constraints, would otherwise set that size for everything else.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import scipy.linalg as la

from gsmodel.arrays import Array
from gsmodel.backend import Progress, Settings, Solution
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm
from gsmodel.linear import Selection, dense

Solve = TypeVar("Solve", bound=Callable[..., Solution])

# Below these ratios a model is left alone, so that a named method takes its paper's steps.
_UNEVEN_ROWS, _LARGE_OFFSET = 30.0, 100.0
#: The most free columns that are fitted. An operator pays a product for each.
_MAX_FREE, _MAX_FREE_OF_OPERATOR = 200, 16
_PROBES = 32


def row_norms(arg: Affine) -> Array:
    """Estimated from products, so that an operator will do. An empty row gets a typical norm."""
    if isinstance(arg.map, Selection):
        squares = arg.map.scales**2
    else:
        rng = np.random.default_rng(0)
        images = (arg.map.matvec(rng.standard_normal(arg.map.shape[1])) for _ in range(_PROBES))
        squares = sum((image**2 for image in images), np.zeros(len(arg.offset))) / _PROBES
    typical = np.median(squares[squares > 0]) if (squares > 0).any() else 1.0
    return np.sqrt(np.where(squares > 0, squares, typical))


def _row_factors(constraint: AffineConstraint) -> Array | None:
    """Powers of two, which round nothing, that bring the rows to one size."""
    norms = row_norms(constraint.arg)
    if constraint.arg.complex:
        norms = norms.reshape(-1, 2).max(axis=1).repeat(2)
    if not _UNEVEN_ROWS * norms.min() < norms.max() < np.inf:
        return None
    return 2.0 ** np.round(np.log2(np.median(norms) / norms))


def _with_even_rows(form: CanonicalForm) -> tuple[CanonicalForm, dict[int, Array]]:
    """The model, and what the rows of each changed constraint were multiplied by."""
    constraints, factors = list(form.constraints), {}
    for number, c in enumerate(form.constraints):
        if isinstance(c, AffineConstraint) and (found := _row_factors(c)) is not None:
            constraints[number] = replace(c, arg=c.arg.times(found[:: 1 + c.arg.complex]))
            factors[number] = found
    return replace(form, constraints=tuple(constraints)) if factors else form, factors


def _free_unknowns(form: CanonicalForm) -> Array:
    """Unknowns that no penalty draws to zero, those of the smallest variables first."""
    free = np.ones(form.size, dtype=bool)
    for terms in form.sums:
        for term in terms.all:
            if not isinstance(term, LossTerm) and free.any() and not term.arg.offset.any():
                free &= term.arg.map.column_squares() == 0
    room, chosen = _MAX_FREE if form.explicit else _MAX_FREE_OF_OPERATOR, [np.zeros(0, dtype=int)]
    of_blocks = (b.entries.start + np.flatnonzero(free[b.entries]) for b in form.blocks)
    for unknowns in sorted(of_blocks, key=len):
        if (room := room - len(unknowns)) >= 0:
            chosen.append(unknowns)
    return np.sort(np.concatenate(chosen))


def _origin(form: CanonicalForm) -> Array | None:
    """The free unknowns' least-squares fit to the data, if it explains nearly all of one term's."""
    rows = [c for c in form.general_constraints if isinstance(c, AffineConstraint)]
    # Each function, and the value below which its rows ask for nothing.
    data = [(term.arg, -np.inf) for terms in form.sums for term in terms.all]
    data += [(c.arg, -np.inf if c.equality else 0.0) for c in rows]
    fitted = [
        replace(arg, complex=False).take(np.flatnonzero(arg.offset > 0)) if least == 0 else arg
        for arg, least in data
        if np.maximum(arg.offset, least).any()
    ]
    if not fitted or not len(free := _free_unknowns(form)):
        return None
    # Each function counts equally, whatever its units.
    blocks = [(arg.map.columns(free), arg.offset) for arg in fitted]
    blocks = [(F / size, offset / size) for F, offset in blocks if (size := abs(F).sum())]
    gram = sum((dense(F.T @ F) for F, _ in blocks), np.zeros((len(free), len(free))))
    if not (np.isfinite(gram).all() and gram.any()):
        return None
    units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    inverse, fit = la.pinvh(gram / units / units[:, None], rtol=1e-10), np.zeros(len(free))
    for _ in range(3):  # normal equations lose digits, which repeating them wins back
        pull = sum(F.T @ (F @ fit + offset) for F, offset in blocks)
        fit -= inverse @ (pull / units) / units
    origin = np.zeros(form.size)
    origin[free] = np.clip(fit, form.box[0][free], form.box[1][free])
    for arg, least in data:
        before = np.linalg.norm(np.maximum(arg.offset, least))
        after = np.linalg.norm(np.maximum(arg.map.matvec(origin) + arg.offset, least))
        # An exact fit would leave only rounding error to give the rest of the model its scale.
        if 1e-15 * before < after < before / _LARGE_OFFSET:
            return origin
    return None


def _seen_from(origin: Array, form: CanonicalForm) -> CanonicalForm:
    """The model as a function of x − origin."""

    def moved(arg: Affine) -> Affine:
        offset = arg.map.matvec(origin) + arg.offset
        offset[np.abs(offset) <= 2 * np.finfo(float).eps * np.abs(arg.offset)] = 0.0
        return replace(arg, offset=offset)

    return form.restated(moved, origin)


def _settings_from(origin: Array, form: CanonicalForm, settings: Settings) -> Settings:
    def callback(progress: Progress) -> Any:
        assert settings.callback is not None
        values = {key: progress.values[key] + part for key, part in form.unpack(origin).items()}
        return settings.callback(replace(progress, values=values))

    return replace(
        settings,
        initial=None if settings.initial is None else settings.initial - origin,
        warm=None if settings.warm is None else settings.warm - origin,
        callback=settings.callback and callback,
    )


def conditioned(solve: Solve) -> Solve:
    """Give a backend's `solve` the restated model, and restate its answer for the given one."""

    @functools.wraps(solve)
    def wrapped(self: Any, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
        with np.errstate(all="ignore"):  # data that overflows is the backend's to report
            model, factors = _with_even_rows(form)
            origin = _origin(model)
        if origin is not None:
            model, settings = _seen_from(origin, model), _settings_from(origin, form, settings)
        solution = solve(self, model, settings, options)
        x, duals = solution.x, solution.duals
        if origin is not None and x is not None:
            x = np.where(origin != 0, np.clip(x + origin, *form.box), x)
        if duals and factors:
            duals = [y if y is None else y * factors.get(n, 1.0) for n, y in enumerate(duals)]
        return replace(solution, x=x, duals=duals)

    return cast(Solve, wrapped)
