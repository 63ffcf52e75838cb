"""Restate the rows of a model's constraints: at one size, and free of rounding's contradictions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsmr

from gsmodel.arrays import Array, fill_zeros
from gsmodel.canonical import (
    Affine,
    AffineConstraint,
    CanonicalForm,
    Constraint,
    LevelConstraint,
    Terms,
)
from gsmodel.canonical.constraints import affine_rows
from gsmodel.linear import Selection

# Below this ratio rows are left alone, so that a named method takes its paper's steps.
_UNEVEN_ROWS = 30.0
_MAX_FIT_STEPS = 300
#: The most entries, and the most seconds, of the linear program that reconciles all rows.
_MAX_JOINT, _JOINT_SECONDS = 500_000, 0.5


def _row_factors(arg: Affine) -> Array | None:
    """Powers of two, which round nothing, that bring the rows to one size."""
    if isinstance(arg.map, Selection) and not np.ndim(arg.map.scale):
        return None
    norms = fill_zeros(arg.row_norms)
    if not _UNEVEN_ROWS * norms.min() < norms.max() < np.inf:
        return None
    # The limit keeps their squares finite.
    return 2.0 ** np.clip(np.round(np.log2(np.median(norms)) - np.log2(norms)), -480, 480)


def _with_rows(c: Constraint, change: Callable[[AffineConstraint], Affine]) -> Constraint:
    if (rows := affine_rows(c)) is None or (arg := change(rows)) is rows.arg:
        return c
    if isinstance(c, AffineConstraint):
        return replace(c, arg=arg)
    return LevelConstraint(Terms((replace(c.terms.losses[0], arg=arg),)))


def with_even_rows(form: CanonicalForm) -> tuple[CanonicalForm, dict[Constraint, Array]]:
    """The model, and what the rows of each changed constraint were multiplied by."""
    factors: dict[Constraint, Array] = {}

    def evened(rows: AffineConstraint) -> Affine:
        if (found := _row_factors(rows.arg)) is None:
            return rows.arg
        factors[rows] = found
        return rows.arg.times(found[:: 1 + rows.arg.complex])

    constraints = tuple(_with_rows(c, evened) for c in form.constraints)
    return replace(form, constraints=constraints) if factors else form, factors


def _grain(arg: Affine, origin: Array) -> Array:
    """How far rounding may have shifted each row of a model that was moved by `origin`."""
    return 1e-15 * arg.term_sizes(origin)


def _is_coarse(arg: Affine, origin: Array) -> bool:
    return bool((_grain(arg, origin) > 1e-10 * np.abs(arg.offset)).any())


def reconciled(form: CanonicalForm, origin: Array) -> CanonicalForm:
    """The moved model, where no system of equations contradicts itself by rounding alone."""

    def eased(rows: AffineConstraint) -> Affine:
        arg = rows.arg
        if not rows.equality or rows.is_box or not _is_coarse(arg, origin):
            return arg
        A = LinearOperator(arg.map.shape, arg.map.matvec, arg.map.rmatvec, dtype=float)
        misfit = arg.offset - A @ lsmr(A, arg.offset, 0, 1e-13, 1e-13, 1e12, _MAX_FIT_STEPS)[0]
        slight = np.linalg.norm(misfit) <= np.linalg.norm(_grain(arg, origin))
        return replace(arg, offset=arg.offset - misfit) if slight else arg

    return replace(form, constraints=tuple(_with_rows(c, eased) for c in form.constraints))


def _point_within_rounding(systems: list[AffineConstraint], origin: Array) -> Array | None:
    """A point that misses no row by over 100 grains, and the worst by as little as can be."""
    from scipy.optimize import linprog

    sides = [(rows.arg, sign) for rows in systems for sign in (1, -1)[: 1 + rows.equality]]
    maps = (arg.map for arg, _ in sides)
    if sum(A.stored if A.explicit else np.prod(A.shape) for A in maps) > _MAX_JOINT:
        return None
    norms = np.concatenate([fill_zeros(arg.row_norms) for arg, _ in sides])
    A = sp.vstack([sign * sp.csr_array(arg.map.matrix()) for arg, sign in sides])
    room = np.concatenate([-sign * arg.offset for arg, sign in sides]) / norms
    grains = np.concatenate([_grain(arg, origin) for arg, _ in sides]) / norms
    unit = grains.max()  # of the unknowns, so that the program's own tolerance is far finer
    found = linprog(
        np.r_[np.zeros(len(origin)), 1.0],
        sp.hstack([sp.diags_array(1 / norms) @ A, -grains[:, None] / unit]),
        room / unit,
        bounds=[(None, None)] * len(origin) + [(0, 100)],
        options={"time_limit": _JOINT_SECONDS},
    )
    return found.x[:-1] * unit if found.success else None


def jointly_reconciled(form: CanonicalForm, origin: Array) -> CanonicalForm | None:
    """The same for all rows at once, bounds included; None if rounding has shifted none."""
    systems = [rows for c in form.constraints if (rows := affine_rows(c))]
    if not any(_is_coarse(rows.arg, origin) for rows in systems):
        return None
    if (point := _point_within_rounding(systems, origin)) is None:
        form = reconciled(form, origin)

    def eased(rows: AffineConstraint) -> Affine:
        arg, grain = rows.arg, _grain(rows.arg, origin)
        met = arg.offset if point is None else -arg.map.matvec(point)
        offset = met if rows.equality else np.minimum(met, arg.offset - grain)
        return replace(arg, offset=np.where(grain > 0, offset, arg.offset))

    return replace(form, constraints=tuple(_with_rows(c, eased) for c in form.constraints))
