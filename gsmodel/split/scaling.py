"""Scales for the rows and columns of a model, under which its maps are evenly sized."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array, fill_zeros
from gsmodel.canonical import Affine, PenaltyTerm, SpectralTerm
from gsmodel.errors import SolverError
from gsmodel.functions import Function, Interval, Norms, Smooth
from gsmodel.linear import LinearMap, Selection
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel.split.view import Split

_PROBES = 8


@dataclass(frozen=True)
class Scales:
    """diag(rows)·K·diag(columns) has rows of about unit length, and even columns."""

    rows: Array
    columns: Array

    def distance(self, x_move: Array, z_move: Array) -> float:
        return float(np.hypot(norm(x_move / self.columns), norm(self.rows * z_move)))


def _signs(rng: np.random.Generator, scales: Array) -> Array:
    return scales * (2.0 * rng.integers(0, 2, len(scales)) - 1)


def row_squares(
    linear: LinearMap, columns: Array, rng: np.random.Generator, probes: int = _PROBES
) -> Array:
    """The squared row norms of K·diag(columns): exact for a selection, and else estimated."""
    if isinstance(linear, Selection):
        return linear.matvec(columns) ** 2
    # Gaussian, since signs cancel exactly in a row of differences.
    images = (linear.matvec(columns * rng.standard_normal(len(columns))) for _ in range(probes))
    return sum((image**2 for image in images), np.zeros(linear.shape[0])) / probes


def graded(arg: Affine, squares: Array, ratio: float = 1e3) -> Array | None:
    """The squared sizes of a loss's rows if some dwarf many others, from their squared norms.

    A row is no smaller than its datum implies: in the tails of a kernel, it holds only noise.
    """
    if not squares.any():
        return None
    if reach := squares[arg.offset != 0].sum():
        squares = np.maximum(squares, (arg.offset / norm(arg.offset)) ** 2 * reach)
    sizes = squares[squares > 0]
    tenth = np.partition(sizes, len(sizes) // 10)[len(sizes) // 10]
    if not sizes.max() > ratio**2 * tenth:
        return None
    return np.maximum(squares, max(tenth, 1e-24 * sizes.max()))


def pooled_squares(function: Function, squares: Array) -> Array:
    """A function's squared row norms, equal among the rows that share a scale.

    All of them do, unless they are constraints, groups of unknowns, or too uneven for that.
    """
    direct = isinstance(function, Norms) and function.arg.unknowns is not None
    if direct or isinstance(function, Interval):
        return function.ties.pooled(squares)
    if (
        isinstance(function, Smooth | Norms)
        and (sizes := graded(function.arg, squares)) is not None
    ):
        return (function.entries if isinstance(function, Smooth) else function.ties).pooled(sizes)
    return np.full(len(squares), squares.mean())


def _row_scales(split: Split, columns: Array, rng: np.random.Generator) -> Array:
    scales = np.empty(len(split.offset))
    for block, rows in split:
        means = fill_zeros(pooled_squares(block, row_squares(block.arg.map, columns, rng)))
        typical = float(np.median(means))
        # Rows of about the usual size differ only by the noise of the estimate.
        means = np.where((means < 8 * typical) & (8 * means > typical), typical, means)
        scales[rows] = means**-0.5
    return scales


def _column_scales(split: Split, scales: Array, rng: np.random.Generator) -> Array:
    squares = np.zeros(split.form.size)
    parts = list(split)
    for block, rows in [p for p in parts if not isinstance(p[0].arg.map, Selection)] or parts:
        own, linear = scales[rows], block.arg.map
        if own.max() == own.min():
            squares += own[0] ** 2 * linear.column_squares()
        else:
            squares += sum(linear.rmatvec(_signs(rng, own)) ** 2 for _ in range(_PROBES)) / _PROBES
    squares = fill_zeros(squares)
    for function in (*split.own.grouped, *split.own.spectral):
        at, ties = function.arg.key, function.ties
        squares[at] = np.exp(ties.pooled(np.log(squares[at])))
    return squares**-0.5


def equilibrate(split: Split) -> Scales:
    rng = np.random.default_rng(0)
    columns = np.ones(split.form.size)
    for _ in range(1 + (len(split.blocks) > 1)):
        rows = _row_scales(split, columns, rng)
        columns = _column_scales(split, rows, rng)
    return Scales(_row_scales(split, columns, rng), columns)


def natural_origin(split: Split, scales: Scales) -> Array:
    """The point nearest zero within the bounds, with a few free unknowns fitted to the data.

    A large intercept would otherwise pass for the size of everything else.
    """
    origin, own = np.clip(np.zeros(split.form.size), *split.form.box), split.own
    free = np.isinf(own.lower) & np.isinf(own.upper)
    for function in own.functions:
        free[function.arg.key] = False
    if not 0 < 2 * np.count_nonzero(free) <= min(len(split.offset), len(free)):
        return origin
    image = split.times(origin) + split.offset
    wanted = [block.demand(image[at]) != 0 for block, at in split]
    weights, columns = np.concatenate(wanted) * scales.rows**2, free * scales.columns

    def normal(v: Array) -> Array:
        # Without the ridge, dependent columns would magnify rounding error without limit.
        return columns * split.transposed_times(weights * split.times(columns * v)) + 1e-10 * v

    rhs = columns * split.transposed_times(weights * -image)
    return origin + columns * conjugate_gradients(normal, rhs, tol=1e-10, max_iter=20)


def natural_sizes(split: Split, scales: Scales, origin: Array, start: Array) -> tuple[float, float]:
    """How far x is likely to be from the origin, and the weakest force on it, in scaled units."""
    rows, columns = scales.rows, scales.columns
    # Sizes come from the data where it has any, since a start may be far off.
    x = origin if origin.any() or split.offset.any() else start
    image = split.times(x) + split.offset
    sizes, forces = (
        [
            max(
                norm((x - origin) / columns),
                1e-8 * norm(x / columns),
                norm(np.clip(0 * x, *split.form.box) / columns),
            )
        ],
        [norm(columns * split.linear)],
    )
    for block, at in split:
        sizes.append(norm(rows[at] * block.demand(image[at])))
    for block, at, demand in zip(split.blocks, split.rows, sizes[1:], strict=True):
        # The pull of a smooth loss that is already fitted is noise, and would make steps huge.
        if demand > 1e-4 * max(sizes) or not isinstance(block, Smooth):
            pull = np.abs(block.pull(image[at]) / rows[at])
            uneven = pull.any() and rows[at].max() > 1e3 * rows[at].min()
            forces.append(np.median(pull[pull > 0]) * len(pull) ** 0.5 if uneven else norm(pull))
    for function in split.own.functions:
        pull = function.pull(x) * columns[function.arg.key]
        if pull.any():
            forces.append(np.median(pull[pull > 0]) * min(len(pull), len(rows)) ** 0.5)
    if not max(sizes):  # the origin fits, so only how far the constraints reach gives a size
        radii = [b.extent() * rows[at][0] for b, at in split]
        walls = [rows[at] * b.upper for b, at in split if isinstance(b, Interval)]
        reach = np.abs(
            np.concatenate([*(b / columns for b in split.form.box), rows * image, radii, *walls])
        )
        reach = reach[np.isfinite(reach) & (reach > 0)]
        sizes = [np.median(reach) if len(reach) else np.float64(1)]
    # The tangent of a penalty far out on its plateau is no force, and would make steps overflow.
    least = max(1e-40 * max((f for f in forces if f < np.inf), default=0.0), 1e-200)
    return float(max(sizes)), float(min((f for f in forces if least < f < np.inf), default=1.0))


def checked_squares(residual: Affine) -> Array:
    """The squared column norms, of data that must still be finite."""
    squares = residual.map.column_squares()
    if not (np.isfinite(squares).all() and np.isfinite(residual.offset).all()):
        raise SolverError("The data overflows, or has come to hold NaN or inf. Rescale or mend it.")
    return squares


def group_metric(
    column_squares: Array, terms: Sequence[PenaltyTerm], spectral: Sequence[SpectralTerm] = ()
) -> Array:
    """A curvature for each unknown, relative to the median and equal throughout a group.

    It is 1 unless the columns differ by a factor of 3 or so, and the method is then as published.
    Terms that share unknowns come with the coarsest groups last.
    """
    squares = column_squares.copy()
    for term in terms:
        squares[term.arg.key] = term.row_segments.pooled(squares[term.arg.key])
    for matrix in spectral:
        squares[matrix.arg.key] = squares[matrix.arg.key].mean()
    if not squares.any():
        return np.ones(len(squares))
    ratios = np.where(squares > 0, squares / np.median(squares[squares > 0]), 1.0)
    return ratios if ratios.max() > 10 * ratios.min() else np.ones(len(squares))
