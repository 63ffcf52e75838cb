"""Find the offsets that a point's own free unknowns cancel, so that they set no tolerance."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array, fill_zeros, largest
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LevelConstraint, Terms
from gsmodel.canonical.constraints import affine_rows
from gsmodel.canonical.origin import KEPT, fitted_origin, moved
from gsmodel.canonical.terms import tail_slopes
from gsmodel.losses import Norm

#: An unknown holds an offset once it adds this many times more to its rows than the rest does.
_TOWERING = 100.0
#: The ratio of a row's products to its data, past which they only cancel each other.
_CANCELLING = 1e3


def _free(form: CanonicalForm) -> Array:
    """The unknowns that no penalty reads directly."""
    free = np.ones(form.size, dtype=bool)
    for terms in form.sums:
        for arg in [t.arg for t in terms.penalties] + [t.arg for t in terms.spectral]:
            if arg.unknowns is not None:
                free[arg.unknowns] = False
    return free


def _with_data(form: CanonicalForm) -> tuple[list[Affine], list[Affine]]:
    """The arguments that have an offset: those of the objective, and those of the constraints."""
    own = [term.arg for term in form.objective.all]
    limiting: list[Affine] = []
    for c in form.general_constraints:
        limiting += [t.arg for t in c.terms.all] if isinstance(c, LevelConstraint) else [c.arg]
    return [a for a in own if a.offset.any()], [a for a in limiting if a.offset.any()]


def _spread(arg: Affine) -> float:
    """How much the data varies; inf if it does not, and so gives no scale."""
    entries = arg.view(arg.offset)
    spread = float(np.linalg.norm(entries - entries.mean()))
    return spread if spread > 1e-13 * np.linalg.norm(entries) else np.inf


def _excess(form: CanonicalForm, x: Array) -> Array:
    """The part of each free unknown that only cancels an offset."""
    excess, free = np.zeros(form.size), _free(form)
    if not (free & (x != 0)).any():
        return excess
    own, limiting = _with_data(form)
    # A constraint is met only to a share of its unknowns, so those keep the size of the data.
    constrained = np.zeros(form.size, dtype=bool)
    for arg in replace(form, objective=Terms()).arguments:
        constrained |= arg.map.column_squares() > 0
    for terms in form.sums[1:]:
        constrained |= False if terms.linear is None else terms.linear != 0
    for arg in (*own, *limiting):
        lengths = np.sqrt(arg.map.column_squares())
        read = np.flatnonzero(lengths)
        if not free[read].any():
            continue
        parts, spread = np.abs(x[read]) * lengths[read], _spread(arg)
        typical = max(np.linalg.norm(arg(x)), np.quantile(parts, 0.25, method="lower"))
        # Beside unknowns that are truly zero, every other one would pass for an offset.
        rest = np.minimum(np.maximum(typical, KEPT * parts), spread)
        rest[constrained[read]] = spread
        found, kept = np.zeros(form.size), np.maximum(_TOWERING * rest, KEPT * parts)
        found[read] = np.sign(x[read]) * np.maximum(parts - kept, 0) / lengths[read]
        found *= free
        if found.any() and np.linalg.norm(arg(found)) < 0.5 * np.linalg.norm(arg.offset):
            excess = np.where(np.abs(found) > np.abs(excess), found, excess)
    return excess


def centred(form: CanonicalForm, x: Array) -> tuple[CanonicalForm, Array]:
    """The form and the point, without the offsets that the point's free unknowns cancel."""
    origin = fitted_origin(form) * (1 - KEPT)
    origin += _excess(moved(form, origin), x - origin)
    return moved(form, origin, x - origin), x - origin


def _dwarfing(arg: Affine, x: Array, robust: bool) -> float:
    """The ratio of the products in these rows to their data, or to its median beside outliers."""
    if not robust:
        return float(np.linalg.norm(arg.term_sizes(x)) / np.linalg.norm(arg.offset))
    lengths = fill_zeros(arg.row_norms)
    data = np.abs(arg.offset / lengths)
    return largest(arg.term_sizes(x) / lengths) / float(np.median(data[data > 0]))


def _uncancelled_infeasibility(form: CanonicalForm, x: Array) -> float:
    """That of rows and balls, without the room that unknowns make by dwarfing all the data."""
    # Each violation, and the most that it can come to: a ball's radius is a scale of its own.
    missed = []
    for c in form.general_constraints:
        ball = c.ball if isinstance(c, LevelConstraint) else None
        if (ball or isinstance(c, AffineConstraint)) and (share := c.infeasibility(x)):
            sized = ball and ball.radius > 0 and Norm(ball.order).value(ball.arg(x)) / ball.radius
            missed.append((share, min(sized - 1, 1.0) if sized else 1.0))
    if not missed:
        return 0.0
    robust = {t.arg for t in form.objective.all if tail_slopes(t) is not None}
    ratios = (_dwarfing(arg, x, arg in robust) for args in _with_data(form) for arg in args)
    ratio = min(min(ratios, default=0.0), 1 / KEPT)
    # The room shrinks from there on, until a row is held to the size of the data alone.
    room = min((ratio / _CANCELLING) ** 2, ratio)
    return max(min(share * room, most) for share, most in missed)


def _excused_share(form: CanonicalForm, x: Array) -> float:
    """How much of the data is fitted by unknowns that break a row, but pass there for zero.

    An unknown may be tiny only because its column is huge.
    """
    excused = np.zeros(form.size, dtype=bool)
    for c in form.general_constraints:
        rows = affine_rows(c)
        if rows is None or not (slight := rows.arg.negligible(x, 1e-9)).any():
            continue
        values = rows.arg.map.matvec(x)
        broken = slight & (values != 0 if rows.equality else values > 0)
        probe = broken * np.random.default_rng(0).uniform(1, 2, len(broken))
        excused |= rows.arg.map.rmatvec(probe) != 0
    if not (excused & (x != 0)).any():
        return 0.0
    norm, args = np.linalg.norm, (arg for args in _with_data(form) for arg in args)
    shares = (norm(arg.map.matvec(x * excused)) / norm(arg.magnitudes(x)) for arg in args)
    return min(float(max(shares, default=0.0)), 1.0)


def dwarfed_violation(form: CanonicalForm, x: Array) -> float:
    """A hundredth of the worst row's violation, relative to the constraints' own data.

    That is the furthest they ask x to be from zero, and the limits that x breaks.
    """

    def distance(arg: Affine, values: Array) -> float:
        return largest(values / np.where(arg.row_norms > 0, arg.row_norms, np.inf))

    worst = asked = 0.0
    for rows in filter(None, map(affine_rows, form.general_constraints)):
        arg, sizes = rows.arg, rows.arg.magnitudes(x)
        values = arg.map.matvec(x) + arg.offset
        excess = np.abs(values) if rows.equality else np.maximum(values, 0)
        binding = rows.equality | (excess > 0) | (arg.offset > 0)
        # A datum that is lost in the rounding of its row is as good as zero.
        binding &= np.abs(arg.offset) > 1e-13 * sizes
        asked = max(asked, distance(arg, binding * arg.offset))
        worst = max(worst, distance(arg, (excess > 1e-14 * sizes) * excess))
    if worst <= 1e-6 * asked:
        return 0.0
    for c in form.general_constraints:
        if isinstance(c, LevelConstraint) and c.ball and not c.equation and c.violation(0 * x):
            asked = max(asked, distance(c.ball.arg, c.ball.arg.offset))
    return min(worst / asked, 1.0) / 100 if asked else 0.0


def centred_infeasibility(form: CanonicalForm, x: Array) -> float:
    """The infeasibility of x, where no offset, cancelling unknowns or tiny unit excuses it."""
    with np.errstate(all="ignore"):
        excused = _excused_share(form, x)
        if not (infeasibility := form.infeasibility(x)):
            return excused
        excused = max(excused, dwarfed_violation(form, x))
        model, point = centred(form, x)
        hidden = _uncancelled_infeasibility(model, point)
    return max(infeasibility, model.infeasibility(point), hidden, excused)
