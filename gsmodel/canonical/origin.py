"""Move the origin, so that an offset which free unknowns absorb sets the scale of nothing.

A move restates the model exactly, but for one rounding of its data. So the choice of origin only
sharpens the tolerances, and a poor one makes no claim false.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from gsmodel.arrays import Array
from gsmodel.canonical.affine import Affine
from gsmodel.canonical.constraints import AffineConstraint
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.terms import LossTerm, tail_slopes
from gsmodel.linear import dense
from gsmodel.linear.maps import scale_rows
from gsmodel.losses import Exponential
from gsmodel.losses.deviance import Deviance

#: Below this ratio to the rest an offset stays, so that a named method takes its paper's steps.
LARGE_OFFSET = 100.0
#: The share of an offset that stays, so that no tolerance falls below the rounding of the whole.
KEPT = 1e-7
#: The most free columns that are fitted, and the most where each costs a large product.
_MAX_FREE, FEW_FREE = 200, 16


def free_unknowns(form: CanonicalForm) -> Array:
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
    if not free.any():
        return np.zeros(0, dtype=int)
    cheap = form.explicit or form.size <= _MAX_FREE
    room, chosen = _MAX_FREE if cheap else FEW_FREE, [np.zeros(0, dtype=int)]
    of_blocks = (b.entries.start + np.flatnonzero(free[b.entries]) for b in form.blocks)
    for unknowns in sorted(of_blocks, key=len):
        if (room := room - len(unknowns)) >= 0:
            chosen.append(unknowns)
    return np.sort(np.concatenate(chosen))


def reads(arg: Affine, unknowns: Array) -> Array:
    """Which of these unknowns enter the function."""
    if arg.unknowns is not None:
        return np.isin(unknowns, arg.unknowns)
    return np.asarray(abs(arg.map.columns(unknowns)).sum(axis=0)).reshape(-1) > 0


def _least_squares(blocks: list[tuple[Any, Array]], size: int) -> Array:
    """The minimiser of Σ ‖F·x + offset‖², where each block counts equally, whatever its units."""
    blocks = [(F / total, offset / total) for F, offset in blocks if (total := abs(F).sum())]
    gram, fit = sum((dense(F.T @ F) for F, _ in blocks), np.zeros((size, size))), np.zeros(size)
    if not (np.isfinite(gram).all() and gram.any()):
        return fit
    units = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    inverse = la.pinvh(gram / units / units[:, None], rtol=1e-10)
    for _ in range(3):  # normal equations lose digits, which repeating them wins back
        pull = sum(F.T @ (F @ fit + offset) for F, offset in blocks)
        fit -= inverse @ (pull / units) / units
    return fit


def _robust_fit(args: list[Affine], robust: set[Affine], free: Array, guess: Array | None) -> Array:
    """Least squares, without the pull of gross outliers in the `robust` functions."""
    blocks = [(arg.map.columns(free), arg.offset) for arg in args]
    plain = _least_squares(blocks, len(free))
    if not (chosen := {k: blocks[k] for k, arg in enumerate(args) if arg in robust}):
        return plain

    def misfits(point: Array) -> Array:
        return np.array([np.median(np.abs(F @ point + offset)) for F, offset in chosen.values()])

    levels = LARGE_OFFSET * misfits(plain)

    def gross(point: Array) -> int:
        """An outlier spoils only the rows that share unknowns with it, which may be a few."""
        pairs = zip(chosen.values(), levels, strict=True)
        return sum(int(np.sum(np.abs(F @ point + b) > level)) for (F, b), level in pairs)

    fit, spoilt = plain if guess is None else guess[free], gross(plain)
    # Steps towards the ℓ1 fit find the outliers, and steeper weights then forget them.
    for number, power in enumerate([0.5] * 6 + [1.0] * 6):
        for k, (F, offset) in chosen.items():
            sizes = np.abs(F @ fit + offset)
            typical = np.quantile(sizes, 0.5, method="lower")
            weights = (
                (typical / np.maximum(sizes, typical)) ** power if typical else 1.0 * (sizes == 0)
            )
            blocks[k] = scale_rows(weights, F), weights * offset
        fit = _least_squares(blocks, len(free))
        if number == 3 and not spoilt and (misfits(fit) > 0.9 * misfits(plain)).all():
            break
    better = gross(fit) < spoilt or (LARGE_OFFSET * misfits(fit) < misfits(plain)).any()
    return fit if better else plain


def typical_misfit(arg: Affine, origin: Array, sizes: Array) -> float:
    """The median of these residuals' sizes, without zeros and one for each fitted unknown.

    Such an unknown can make a residual vanish, whatever the scale of the data.
    """
    fitted = np.count_nonzero(reads(arg, np.flatnonzero(origin))) if origin.any() else 0
    rest = np.sort(sizes)[min(fitted, max(len(sizes) - 2, 0)) :]
    return float(np.quantile(rest[rest > 0], 0.5, method="lower")) if rest.any() else 0.0


def _explained(arg: Affine, least: float, robust: bool, origin: Array) -> int:
    """The number of rows, outliers aside, if the origin explains nearly all their data; else 0."""
    residual = arg.map.matvec(origin) + arg.offset
    sizes = np.abs(residual)
    judged = np.flatnonzero(
        sizes <= (1e3 * typical_misfit(arg, origin, sizes) if robust else np.inf)
    )
    before, after = (
        np.linalg.norm(np.maximum(values[judged], least)) for values in (arg.offset, residual)
    )
    # An exact fit would leave only rounding error to give the rest of the model its scale.
    inexact = 1e-15 * before < np.linalg.norm(sizes[judged])
    return len(judged) if inexact and after < before / LARGE_OFFSET else 0


def _is_overdetermined(
    arg: Affine, rows: int, fitted: list[Affine], free: Array, origin: Array
) -> bool:
    """Whether its free unknowns face more rows: its own, or all those that share them."""
    own, norm = reads(arg, free), np.linalg.norm
    sharing = {a: read for a in fitted if ((read := reads(a, free)) & own).any()}
    # What an exact fit of large data leaves in other rows is its rounding error, and no data.
    left, data = [norm(a(origin)) for a in sharing], [norm(a.offset) for a in sharing]
    if len(sharing) > 1 and max(left) <= 1e-15 * max(data):
        return False
    unknowns = int(np.count_nonzero(np.any([own, *sharing.values()], axis=0)))
    return int(np.count_nonzero(own)) < rows or unknowns < sum(len(a.offset) for a in sharing)


def _is_out_of_range(term: LossTerm) -> bool:
    """Whether it is an exponential so large at zero that no method could start there."""
    loss = term.loss.base if isinstance(term.loss, Deviance) else term.loss
    return loss == Exponential() and term.arg.offset.max(initial=0.0) > LARGE_OFFSET


def fitted_origin(form: CanonicalForm, guess: Array | None = None) -> Array:
    """The free unknowns' fit to the data if it explains nearly all of one term's; else zero.

    A `guess` at the answer helps to tell the data from its outliers.
    """
    origin = np.zeros(form.size)
    rows = [c for c in form.general_constraints if isinstance(c, AffineConstraint)]
    # Each function, and the value below which its rows ask for nothing.
    data = [(term.arg, -np.inf) for terms in form.sums for term in terms.all]
    data += [(c.arg, -np.inf if c.equality else 0.0) for c in rows]
    fitted = [
        replace(arg, complex=False).take(np.flatnonzero(arg.offset > 0)) if least == 0 else arg
        for arg, least in data
        if np.maximum(arg.offset, least).any()
    ]
    if not fitted or not len(free := free_unknowns(form)):
        return origin
    robust = {t.arg for terms in form.sums for t in terms.all if tail_slopes(t) is not None}
    fit = _robust_fit(fitted, robust, free, guess)
    origin[free] = np.clip(fit, form.box[0][free], form.box[1][free])
    widths = (form.box[1] - form.box[0])[free]
    if ((widths > 0) & (LARGE_OFFSET * widths < np.abs(origin[free]))).any():
        return origin  # a narrow box far from zero is an offset too
    if any(map(_is_out_of_range, form.objective.losses)):
        return origin
    if guess is not None:  # an unknown that the answer leaves nearer to zero has fitted an outlier
        origin[np.abs(guess) < np.abs(guess - origin)] = 0.0
    for arg, least in data:
        # It is no offset that as many free unknowns as rows have fitted.
        count = _explained(arg, least, arg in robust, origin)
        if count and _is_overdetermined(arg, count, fitted, free, origin):
            return origin
    for bounds in form.box:  # bounds that nearly fit the data are measured from the same offset
        origin = np.zeros(form.size)
        origin[free] = np.nan_to_num(bounds[free], posinf=0.0, neginf=0.0)
        if origin.any() and any(_explained(a, least, a in robust, origin) for a, least in data):
            return origin
    return np.zeros(form.size)


def revealed_origin(form: CanonicalForm, x: Array) -> Array:
    """An answer's own free unknowns, if they cancel data that `fitted_origin` leaves; else zero.

    The data alone cannot show an offset that as many free unknowns as rows absorb.
    """
    origin, free = np.zeros(form.size), free_unknowns(form)
    origin[free] = x[free]

    def is_cancelled(model: CanonicalForm, point: Array) -> bool:
        pairs = ((a.offset, a.map.matvec(point)) for a in model.arguments if a.offset.any())
        return any(
            2 * np.count_nonzero(LARGE_OFFSET**2 * np.abs(data + image) < np.abs(data))
            > np.count_nonzero(data)
            for data, image in pairs
        )

    if origin.any() and is_cancelled(form, origin):
        fit = fitted_origin(form)
        if is_cancelled(moved(form, fit), origin - fit):
            return origin - KEPT * (origin - fit)
    return np.zeros(form.size)


def moved(form: CanonicalForm, origin: Array, x: Array | None = None) -> CanonicalForm:
    """The form in the unknowns less `origin`.

    Rows that vanish at its point x, or at zero, but for the rounding of the move, do so exactly.
    """
    if not origin.any():
        return form

    def argument(arg: Affine) -> Affine:
        image = arg.map.matvec(origin)
        if not image.any():
            return arg
        offset, rest = arg.offset + image, 0.0 if x is None else arg.map.matvec(x)
        vanishing = np.abs(rest + offset) <= 1e-15 * np.abs(image)
        return replace(arg, offset=np.where(vanishing, 0.0 - rest, offset))

    return form.restated(argument, origin)
