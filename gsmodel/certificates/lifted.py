"""A small model as functions of the rows of one dense matrix, with its group norms laid bare.

A concave φ is lifted to φ(t) with ‖group‖ ≤ t. On a box of such t, chords of φ give a convex
relaxation. Arrays over rows or groups have one column for each box.
"""

from dataclasses import dataclass, replace

import numpy as np

from gsmodel import limits
from gsmodel.arrays import Array
from gsmodel.canonical import (
    Affine,
    AffineConstraint,
    CanonicalForm,
    PenaltyTerm,
    Terms,
)
from gsmodel.canonical.origin import fitted_origin, moved
from gsmodel.linear import Segments, dense
from gsmodel.losses import EntrywiseLoss, Norm, Squared
from gsmodel.penalties import Linear
from gsmodel.penalties.inner_norm import dual_exponent


def too_large(form: CanonicalForm) -> str | None:
    """Why the model is past the size limits of a proof, as a clause; None if it is not."""
    terms = [*form.objective.penalties, *(term for term, _ in form.counts)]
    groups = sum(term.segments.count for term in terms if not term.phi.convex)
    entries = form.size * sum(len(arg.offset) for arg in form.arguments)
    for size, limit, what in (
        (groups, limits.MAX_EXACT_GROUPS, "groups under nonconvex penalties"),
        (form.size, limits.MAX_EXACT_UNKNOWNS, "unknowns"),
        (entries, limits.MAX_EXACT_ENTRIES, "matrix entries"),
    ):
        if size > limit:
            return f"it has {size:,} {what}, past the limit of {limit:,}"
    return None


def _graded(design: Array) -> bool:
    """Whether a few large rows make the columns look dependent, so that rows may not be mixed."""
    entries = np.abs(design)
    peaks = entries.max(axis=0)
    if not peaks.any():
        return False
    entries, peaks, design = entries[:, peaks > 0], peaks[peaks > 0], design[:, peaks > 0]
    sizes = (entries.max(axis=1), (entries / peaks).max(axis=1))
    uneven = any(rows.max() > 1e3 * rows[rows > 0].min() for rows in sizes)
    return uneven and bool(np.linalg.cond(design / peaks) > 1e5)


@dataclass(frozen=True, eq=False)
class Part:
    """Consecutive rows that one function reads. It belongs to the sum held in row `level`."""

    rows: slice
    complex: bool
    level: int

    def entries(self, values: Array) -> Array:
        own = values[self.rows]
        return own[0::2] + 1j * own[1::2] if self.complex else own


@dataclass(frozen=True, eq=False)
class SmoothPart(Part):
    #: A column, with one weight for each entry.
    weights: Array
    loss: EntrywiseLoss


@dataclass(frozen=True, eq=False)
class NormPart(Part):
    groups: slice
    term: PenaltyTerm

    @property
    def euclidean(self) -> bool:
        return self.term.p == 2 or self.term.segments.width == 1


class Lifted:
    """The rows `matrix @ z + offset`, where x = `scale` · z.

    `form` is the `given` one measured from `origin`, without the offsets that free unknowns absorb.
    Row 0 is the affine part of the objective, and each compound constraint has such a row too.
    Every norm in the model is a group; the first `branching` of them are the nonconvex ones.
    """

    def __init__(self, form: CanonicalForm) -> None:
        self.given, self.origin = form, fitted_origin(form)
        self.form = form = moved(form, self.origin)
        self.smooth: list[SmoothPart] = []
        self.norms: list[NormPart] = []
        #: The rows of affine constraints, and whether they are equalities.
        self.affine: list[tuple[slice, bool]] = []
        #: The rows that hold the affine parts of compound constraints.
        self.levels: list[int] = []
        self._blocks: list[tuple[Array, Array, float, int]] = []
        self._pending: list[tuple[PenaltyTerm, int, float, float | None]] = []
        #: Whether the objective's squares have rows of very uneven size, and were left as given.
        self.graded = False
        self._height = 0
        self._add_sum(form.objective)
        for constraint in form.constraints:
            if isinstance(constraint, AffineConstraint):
                rows = self._add(constraint.arg, rank=2 if constraint.is_box else 1)
                self.affine.append((rows, constraint.equality))
            elif count := constraint.count:
                self._pending.append((count, 0, np.inf, constraint.bound))
            elif ball := constraint.ball:
                whole = Segments.uniform(1, ball.arg.size)
                term = PenaltyTerm(np.zeros(1), Linear(), ball.order, whole, ball.arg)
                self._pending.append((term, 0, ball.radius, None))
            else:
                self.levels.append(self._height)
                self._add_sum(constraint.terms)
        self._add_norms()
        self.scale = self._column_scales()
        self.matrix = np.vstack([block[0] for block in self._blocks]) * self.scale
        self.offset = np.concatenate([block[1] for block in self._blocks])[:, None]
        #: How far each row's offset may be off, as the difference of two large numbers.
        self.grain = 1e-15 * np.abs(self.matrix) @ np.abs(self.origin / self.scale)
        #: Rows that may not be positive, so that their multipliers may not be negative.
        self.signed = np.zeros(self._height, dtype=bool)
        self.signed[self.levels] = True
        for rows, equality in self.affine:
            self.signed[rows] = not equality
        #: The rows r of the objective's squares, which add up to ½‖r‖².
        self.squares = np.zeros(self._height, dtype=bool)
        for part in self.smooth:
            self.squares[part.rows] = part.level == 0 and part.loss == Squared()
        self._measure_rows()
        del self._blocks, self._pending

    def _add(self, arg: Affine, rank: int, size: float = 0.0) -> slice:
        return self._add_rows(dense(arg.map.matrix()), arg.offset, rank, size)

    def _add_rows(self, matrix: Array, offset: Array, rank: int, size: float = 0.0) -> slice:
        self._blocks.append((matrix, offset, max(size, float(np.linalg.norm(offset))), rank))
        self._height += len(offset)
        return slice(self._height - len(offset), self._height)

    def _add_sum(self, terms: Terms) -> None:
        linear = np.zeros(self.form.size) if terms.linear is None else terms.linear
        rank = 2 if self._height else 4
        level = self._add_rows(linear[None], np.array([terms.constant]), rank).start
        squares = Terms(tuple(term for term in terms.losses if term.loss == Squared()))
        if residual := squares.least_squares():
            joined = np.column_stack([dense(residual.map.matrix()), residual.offset])
            graded = _graded(joined[:, :-1])
            self.graded |= graded and level == 0
            if len(joined) > joined.shape[1] and not graded:
                joined = np.asarray(np.linalg.qr(joined, mode="r"))
            rows = self._add_rows(joined[:, :-1], joined[:, -1], 0)
            halves = np.full((len(joined), 1), 0.5)
            self.smooth.append(SmoothPart(rows, False, level, halves, Squared()))
        for term in terms.losses:
            size = term.arg.size
            if isinstance(term.loss, Norm):
                count = size if term.loss.order == 1 else 1
                weights, runs = np.full(count, term.weight), Segments.uniform(count, size // count)
                norm = PenaltyTerm(weights, Linear(), term.loss.order, runs, term.arg)
                self._pending.append((norm, level, np.inf, None))
            elif isinstance(term.loss, EntrywiseLoss) and term.loss != Squared():
                rows = self._add(term.arg, 0, np.sqrt(size) * (not term.loss.is_even))
                weights = (np.ones(size) * term.weight)[:, None]
                self.smooth.append(SmoothPart(rows, term.arg.complex, level, weights, term.loss))
        self._pending += [(term, level, np.inf, None) for term in terms.penalties]

    def _add_norms(self) -> None:
        total = sum(term.segments.count for term, *_ in self._pending)
        self.weights, self.slopes = np.zeros((total, 1)), np.zeros((total, 1))
        #: The largest norm that the model allows each group.
        self.ceiling = np.zeros((total, 1))
        self.level_of = np.zeros(total, dtype=int)
        #: For each count constraint, a weight for each branching group, and the bound.
        self.counts: list[tuple[Array, float]] = []
        self.branching = sum(t.segments.count for t, *_ in self._pending if not t.phi.convex)
        start = 0
        for term, level, radius, budget in sorted(self._pending, key=lambda p: p[0].phi.convex):
            groups = slice(start, start + term.segments.count)
            start = groups.stop
            fit = term.phi.convex and term.arg.offset.any()
            size = radius if radius < np.inf else 0.0
            rows = self._add(term.arg, 0 if fit else 2 if size else 3, size)
            self.norms.append(NormPart(rows, term.arg.complex, level, groups, term))
            forced = np.isinf(term.weights)
            self.ceiling[groups, 0] = np.where(forced, 0.0, radius)
            self.level_of[groups] = level
            if budget is None:
                self.weights[groups, 0] = np.where(forced, 0.0, term.weights)
                # Where the final slope is unknown, 0 still lies below it.
                self.slopes[groups] = self.weights[groups] * np.nan_to_num(term.phi.final_slope)
            else:
                counted = np.zeros(self.branching)
                counted[groups] = term.weights
                self.counts.append((counted, budget * (1 + 1e-12)))

    def _column_scales(self) -> Array:
        """How large each unknown must be to matter. Fits say so best, then constraints."""
        scale = np.full(self.form.size, np.inf)
        for rank in range(4):
            found = np.full(self.form.size, np.inf)
            for matrix, _, size, own_rank in self._blocks:
                if own_rank == rank and size > 0:
                    lengths = np.linalg.norm(matrix, axis=0)
                    used = lengths > 0
                    found[used] = np.minimum(found[used], size / lengths[used])
            scale = np.where(np.isinf(scale), found, scale)
        known = np.isfinite(scale)
        if not known.any() and self.smooth and (linear := self.form.objective.linear) is not None:
            curvature = np.max(np.sum(self._blocks[1][0] ** 2, axis=0))
            return np.full(self.form.size, np.abs(linear).max() / (curvature or 1.0))
        return np.where(known, scale, np.median(scale[known]) if known.any() else 1.0)

    def _measure_rows(self) -> None:
        sizes = np.maximum(np.abs(self.matrix).max(axis=1), np.abs(self.offset[:, 0]))
        #: The size of the numbers in each group, and in each row.
        self.group_scale = np.ones((len(self.weights), 1))
        for part in self.smooth:
            sizes[part.rows] = sizes[part.rows].max()
        for norm in self.norms:
            runs = norm.term.row_segments
            peaks = runs.max(sizes[norm.rows])
            self.group_scale[norm.groups, 0] = np.where(peaks > 0, peaks, 1.0)
            sizes[norm.rows] = runs.spread(self.group_scale[norm.groups, 0])
        self.row_scale = np.where(sizes > 0, sizes, 1.0)[:, None]

    def rows_at(self, z: Array) -> Array:
        return self.matrix @ z + self.offset

    def group_norms(self, rows: Array, dual: bool = False) -> Array:
        norms = np.empty((len(self.weights), rows.shape[1]))
        for part in self.norms:
            p = dual_exponent(part.term.p) if dual else part.term.p
            norms[part.groups] = part.term.segments.norms(part.entries(rows), p)
        return norms

    def per_row(self, per_group: Array) -> Array:
        """Each group's value on its rows, and 0 on the other rows."""
        spread = np.zeros((self._height, per_group.shape[1]))
        for part in self.norms:
            spread[part.rows] = part.term.row_segments.spread(per_group[part.groups])
        return spread

    def costs(self, t: Array) -> Array:
        """Each group's weighted φ at a finite t."""
        values = np.empty_like(t)
        for part in self.norms:
            values[part.groups] = part.term.phi.value(t[part.groups])
        return self.weights * values

    def fits(self, nonzero: Array) -> tuple[Array, Array]:
        """Whether the counts allow these nonzero groups, and each other group besides."""
        allowed, room = np.ones(nonzero.shape[1], dtype=bool), np.ones_like(nonzero)
        for weights, budget in self.counts:
            left = budget - weights @ nonzero
            allowed &= left >= 0
            room &= nonzero | (weights[:, None] <= left)
        return allowed, room

    def boxes(self, lower: Array, upper: Array) -> "Boxes":
        """Intervals for the branching groups, narrowed and extended by what the model says."""
        allowed, room = self.fits(lower > 0)
        low = np.zeros((len(self.weights), lower.shape[1]))
        high = low + self.ceiling
        low[: self.branching] = lower
        high[: self.branching] = np.minimum(high[: self.branching], np.where(room, upper, 0.0))
        empty = ~allowed | (low > high).any(axis=0)
        endless = np.isinf(high)
        width = np.where(endless, 0.0, np.maximum(high - low, 0.0))
        base = self.costs(low)
        rise = np.maximum(self.costs(low + width) - base, 0.0)
        with np.errstate(over="ignore"):
            slope = np.where(endless, self.slopes, rise / np.where(width > 0, width, 1.0))
        return Boxes(low, high, base, slope, empty)


@dataclass(frozen=True, eq=False)
class Boxes:
    """lower ≤ t ≤ upper, where each group costs at least base + slope·(t − lower)."""

    lower: Array
    upper: Array
    base: Array
    slope: Array
    empty: Array

    def take(self, chosen: Array) -> "Boxes":
        return replace(self, **{name: array[..., chosen] for name, array in vars(self).items()})
