"""Exact restatements of a model that take away what its answer does not depend on.

Methods measure their progress against the size of the data. An offset that an intercept absorbs,
in the target or in a column, or one large row among the constraints, would otherwise set that size
for everything else.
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
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm
from gsmodel.linear import Matrix, Selection, dense

Solve = TypeVar("Solve", bound=Callable[..., Solution])

# Below these ratios a model is left alone, so that a named method takes its paper's steps.
_UNEVEN_ROWS, _LARGE_OFFSET = 30.0, 100.0
#: The most free columns that are fitted, and the most where each costs a product.
_MAX_FREE, _FEW_FREE = 200, 16
_PROBES = 32
#: The largest matrix that is copied in order to centre its columns.
_MAX_COPIED = 30_000_000


def row_norms(arg: Affine) -> Array:
    """Estimated from products, so that an operator will do. An empty row gets a typical norm."""
    if isinstance(arg.map, Selection):
        if not np.ndim(arg.map.scale):
            return np.full(len(arg.offset), abs(arg.map.scale) or 1.0)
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
            if isinstance(term, LossTerm):
                continue
            if term.arg.unknowns is not None:
                free[term.arg.key] = False
            elif free.any() and not term.arg.offset.any():
                free &= term.arg.map.column_squares() == 0
    room, chosen = _MAX_FREE if form.explicit else _FEW_FREE, [np.zeros(0, dtype=int)]
    of_blocks = (b.entries.start + np.flatnonzero(free[b.entries]) for b in form.blocks)
    for unknowns in sorted(of_blocks, key=len):
        if (room := room - len(unknowns)) >= 0:
            chosen.append(unknowns)
    return np.sort(np.concatenate(chosen))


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
    if not (chosen := (1e-14 * before < after) & (after < before / _LARGE_OFFSET)).any():
        return None
    rows, at = np.meshgrid(free, suspects[chosen], indexing="ij")
    values = fits[:, chosen] / units[:, None]
    return sp.csr_array((values.ravel(), (rows.ravel(), at.ravel())), (arg.map.shape[1],) * 2)


def _reads(arg: Affine, unknowns: Array) -> Array:
    if arg.unknowns is not None:
        return np.isin(unknowns, arg.unknowns)
    return np.asarray(abs(arg.map.columns(unknowns)).sum(axis=0)).reshape(-1) > 0


def _with_centred_columns(form: CanonicalForm) -> tuple[CanonicalForm, Any]:
    """The model in the unknowns x + Wx, and W if any. Only free unknowns of one term change."""
    free = _free_unknowns(form)
    if not len(free) or not form.explicit or any(t.linear is not None for t in form.sums[1:]):
        return form, None
    W = sp.csr_array((form.size, form.size))
    reads = {arg: _reads(arg, free) for arg in form.arguments}
    alone = np.sum([reads[arg] for arg in form.arguments], axis=0) == 1
    changed = {}
    for arg, read in reads.items():
        own, small = free[read & alone], arg.map.stored <= _MAX_COPIED
        worth = small and 0 < len(own) <= _FEW_FREE and not isinstance(arg.map, Selection)
        if worth and (found := _absorbed(arg, own)) is not None:
            matrix, W = arg.map.matrix(), W + found
            changed[arg] = replace(arg, map=Matrix(matrix - matrix @ found))
    if not changed:
        return form, None
    model = form.restated(lambda arg: changed.get(arg, arg))
    if (linear := form.objective.linear) is not None:
        model = replace(model, objective=replace(model.objective, linear=linear - W.T @ linear))
    return model, W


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
        # Nor is it an offset that as many free unknowns as rows have fitted.
        fitted_well = 1e-15 * before < after < before / _LARGE_OFFSET
        if fitted_well and np.count_nonzero(_reads(arg, free)) < len(arg.offset):
            return origin
    return None


def _seen_from(origin: Array, form: CanonicalForm) -> CanonicalForm:
    """The model as a function of x − origin."""

    def moved(arg: Affine) -> Affine:
        offset = arg.map.matvec(origin) + arg.offset
        offset[np.abs(offset) <= 2 * np.finfo(float).eps * np.abs(arg.offset)] = 0.0
        return replace(arg, offset=offset)

    return form.restated(moved, origin)


@dataclass(frozen=True)
class _Change:
    """The restated model's unknowns are x + Wx − origin. W² is 0, so its inverse is as simple."""

    form: CanonicalForm
    W: Any
    origin: Array

    def forward(self, x: Array | None) -> Array | None:
        return None if x is None else x + self.W @ x - self.origin

    def back(self, z: Array) -> Array:
        x = np.where(self.origin != 0, np.clip(z + self.origin, *self.form.box), z)
        return x - self.W @ x

    def settings(self, given: Settings) -> Settings:
        def callback(progress: Progress) -> Any:
            assert given.callback is not None
            z = np.concatenate([as_real(value) for value in progress.values.values()])
            return given.callback(replace(progress, values=self.form.unpack(self.back(z))))

        initial, warm = self.forward(given.initial), self.forward(given.warm)
        return replace(given, initial=initial, warm=warm, callback=given.callback and callback)


def conditioned(solve: Solve) -> Solve:
    """Give a backend's `solve` the restated model, and restate its answer for the given one."""

    @functools.wraps(solve)
    def wrapped(self: Any, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
        with np.errstate(all="ignore"):  # data that overflows is the backend's to report
            model, factors = _with_even_rows(form)
            model, W = _with_centred_columns(model)
            origin = _origin(model)
        change = None
        if origin is not None or W is not None:
            W = sp.csr_array((form.size, form.size)) if W is None else W
            change = _Change(form, W, np.zeros(form.size) if origin is None else origin)
            model, settings = _seen_from(change.origin, model), change.settings(settings)
        solution = solve(self, model, settings, options)
        x, duals = solution.x, solution.duals
        if change and x is not None:
            x = change.back(x)
        if duals and factors:
            duals = [y if y is None else y * factors.get(n, 1.0) for n, y in enumerate(duals)]
        return replace(solution, x=x, duals=duals)

    return cast(Solve, wrapped)
