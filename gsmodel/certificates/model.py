"""A convex model's split view, its scales, and first guesses at its multipliers."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm
from gsmodel.canonical.terms import likely_tilt
from gsmodel.functions import EDGE, Function, Interval, Level, NormBall, Smooth, Spectral
from gsmodel.split import Split
from gsmodel.split.scaling import graded, pooled_squares, row_squares

#: One vector for each function of a model.
Multipliers = list[Array]
#: Forces count as cancelled when their sum is this fraction of the numbers summed in it.
ROUNDING = 1e-12


class Model:
    """Minimise constant + linear·x + Σ functions, with the unknowns outside `movable` held at 0."""

    def __init__(self, form: CanonicalForm, extra: Sequence[Function] = ()) -> None:
        assert form.convex
        self.objective = form.objective
        self.size, self.constant = form.size, form.objective.constant
        # Groups of weight 0 or inf are left out; the second kind cannot move.
        terms = form.objective.penalties
        kept = {t: np.flatnonzero(np.isfinite(t.weights) & (t.weights > 0)) for t in terms}
        kept = {term: groups for term, groups in kept.items() if len(groups)}
        priced = [t if len(g) == len(t.weights) else t.take(g) for t, g in kept.items()]
        self._split = split = Split(form, priced, separate=True)
        self.linear, self.functions = split.linear, [*split.blocks, *extra]
        #: For a penalty's number: the function that holds it, and which of its groups those are.
        self.norms = {
            terms.index(term): (norms, kept[term])
            for term, norms in zip(kept, split.norms, strict=True)
        }
        #: The number of the function that holds the bounds on single unknowns, if there are any.
        self.box = self.functions.index(split.bounds) if split.bounds else None
        self.constrained = bool(split.places)
        #: Unchecked multipliers that a solver offers, by the argument that they are for.
        self.hints: dict[Affine, Any] = {}
        lower, upper = form.box
        self.movable = ((lower != 0) | (upper != 0)) & ~form.forced_to_zero

    @cached_property
    def cost(self) -> int:
        """The arithmetic in one product with every map, roughly."""
        spectral = (p.shape for p in self.functions if isinstance(p, Spectral))
        products = sum(p.arg.map.stored + 30 * len(p.arg.offset) for p in self.functions)
        return products + sum(10 * rows * cols * min(rows, cols) for rows, cols in spectral)

    @cached_property
    def penalised(self) -> Array:
        """The unknowns under a group penalty; all of them if there is none."""
        if not (terms := self.objective.penalties):
            return np.ones(self.size, dtype=bool)
        return np.any([term.arg.map.column_squares() > 0 for term in terms], axis=0)

    @cached_property
    def anchor(self) -> Multipliers | None:
        """Nearly balanced multipliers within their domains, towards which others can shrink.

        They are zero but for the loss that a linear term belongs to, as in a hinge or a likelihood.
        """
        ys, linear = self.zeros(), self.linear * self.movable
        if not linear.any():
            return ys
        tilts = {term.arg: likely_tilt(term) for term in self.objective.all}
        for k, function in enumerate(self.functions):
            if (slopes := tilts.get(function.arg)) is None:
                continue
            force = self.units * function.arg.map.rmatvec(slopes)
            trial = list(ys)
            trial[k] = -slopes * float(force @ (self.units * linear)) / (force @ force or 1.0)
            if self.is_balanced(trial, 1e-6) and function.gauge(trial[k]) <= 1 + EDGE:
                return trial
        return None

    @cached_property
    def tilted(self) -> bool:
        """Whether a linear term keeps multipliers from being shrunk."""
        levels = (function.tilted for function in self.functions if isinstance(function, Level))
        return self.anchor is None or any(levels)

    def steeper(self, factor: float) -> "Model":
        """The model with its linear terms multiplied by a factor just above 1.

        Its multipliers, `flattened`, lie strictly inside their domains and so survive a repair.
        """
        model = copy(self)
        model.linear, model.functions = factor * self.linear, list(self.functions)
        for k, function in enumerate(self.functions):
            if isinstance(function, Level) and function.linear:
                model.functions[k] = Level(
                    function.parts, function.linear.times(factor), function.bound
                )
        return model

    def flattened(self, ys: Multipliers, factor: float) -> Multipliers:
        """This model's multipliers, from those of `steeper(factor)`."""
        ys = [y / factor for y in ys]
        for function, y in zip(self.functions, ys, strict=True):
            if isinstance(function, Level):
                y[function.tail] *= factor
        return ys

    @cached_property
    def column_squares(self) -> list[Array]:
        return [function.arg.map.column_squares() for function in self.functions]

    @cached_property
    def units(self) -> Array:
        """A size for each unknown that evens out the columns; 0 if it cannot move."""
        total = np.zeros(self.size)
        for local in (False, True):
            unset = total == 0
            for function, squares in zip(self.functions, self.column_squares, strict=True):
                if function.local == local and squares.any():
                    shared = (squares > 0) & ~unset
                    # A later function is brought to the scale of those it shares unknowns with.
                    ratios = squares[shared] / total[shared] if shared.any() else squares
                    total = total + unset * squares / np.median(ratios[ratios > 0])
        return self.movable / np.sqrt(np.where(total > 0, total, 1.0))

    @cached_property
    def _row_squares(self) -> list[Array]:
        rng = np.random.default_rng(0)
        return [
            row_squares(f.arg.map, self.units, rng, 8 if isinstance(f, Interval) else 3)
            for f in self.functions
        ]

    @cached_property
    def _graded(self) -> list[bool]:
        pairs = zip(self.functions, self._row_squares, strict=True)
        return [graded(function.arg, squares) is not None for function, squares in pairs]

    @cached_property
    def smooth(self) -> list[bool]:
        """Whether each function's multiplier is its gradient at the point.

        In a row that dwarfs the others, the gradient is mostly the point's error. Such a loss acts
        as a constraint does, and its multipliers are sought in the same way.
        """
        pairs = zip(self.functions, self._graded, strict=True)
        return [isinstance(function, Smooth) and not uneven for function, uneven in pairs]

    @cached_property
    def metric(self) -> list[Array]:
        """For each row, 1 over its squared norm in those units, pooled as its function requires."""
        weights = []
        for function, squares in zip(self.functions, self._row_squares, strict=True):
            entrywise = isinstance(function, Smooth) or getattr(function, "entrywise", False)
            pooled = (
                pooled_squares(function, squares) if entrywise else function.ties.pooled(squares)
            )
            weights.append(1 / np.where(pooled > 0, pooled, pooled.max() or 1.0))
        return weights

    def at(self, x: Array) -> list[Array]:
        return [function.at(x) for function in self.functions]

    def zeros(self) -> Multipliers:
        return [np.zeros(len(function.arg.offset)) for function in self.functions]

    def forces(self, ys: Multipliers) -> Iterator[Array]:
        """Each part of the Lagrangian's gradient, over the unknowns that can move."""
        yield self.linear * self.movable
        for function, y in zip(self.functions, ys, strict=True):
            if y.any():
                yield function.arg.map.rmatvec(y) * self.movable

    def residual(self, ys: Multipliers) -> Array:
        """The Lagrangian's gradient, which is 0 for exact multipliers."""
        return sum(self.forces(ys), np.zeros(self.size))

    def magnitudes(self, ys: Multipliers) -> Array:
        """For each unknown, about the size of the numbers that are summed to give its residual."""
        rng, total = np.random.default_rng(0), np.abs(self.linear)
        for function, y in zip(self.functions, ys, strict=True):
            for _ in range(2 * y.any()):
                total = (
                    total + np.abs(function.arg.map.rmatvec(y * rng.standard_normal(len(y)))) / 2
                )
        return total * self.movable

    def is_balanced(self, ys: Multipliers, share: float = ROUNDING) -> bool:
        return bool((np.abs(self.residual(ys)) <= share * self.magnitudes(ys)).all())

    def length(self, zs: list[Array]) -> float:
        """The size of the arguments and their data, in the units of `metric`."""
        squares = 0.0
        for function, z, weights in zip(self.functions, zs, self.metric, strict=True):
            squares += weights @ (z - function.arg.offset) ** 2
            if not isinstance(function, Interval):  # a far bound says nothing of the scale
                squares += weights @ function.arg.offset**2
        return float(np.sqrt(squares)) or 1.0

    def guess(self, x: Array, duals: Duals | None = None) -> Multipliers:
        """Subgradients at x, and for the constraints whatever is usable in `duals`."""
        zs = self.at(x)
        ys = [function.slope(z) for function, z in zip(self.functions, zs, strict=True)]
        for k, function in enumerate(self.functions):
            if ys[k].any() and self._graded[k]:
                # The slope in a large row that is all but fitted would swamp the other forces.
                ys[k] = ys[k] * (np.abs(zs[k]) > 1e-5 * function.arg.magnitudes(x))
        if self.box is not None and duals is not None:
            box = self.functions[self.box]
            ys[self.box] = box.arg.map.matvec(self._bound_forces(duals))
        for number, (block, rows) in self._split.places.items():
            k, hint = self._split.blocks.index(block), _usable(duals, number)
            if isinstance(self._split.form.constraints[number], AffineConstraint):
                if hint.shape == ys[k][rows].shape and isinstance(block, Interval):
                    ys[k][rows] = hint
                    ys[k] = block.signed(ys[k])
            elif hint.shape == (1,) and isinstance(block, NormBall | Level):
                ys[k] = max(hint[0], 0.0) * block.normal(zs[k])
        return ys

    def _bound_forces(self, duals: Duals) -> Array:
        forces = np.zeros(self.size)
        for number, c in enumerate(self._split.form.constraints):
            if isinstance(c, AffineConstraint) and c.is_box:
                hint = _usable(duals, number)
                forces += c.arg.map.rmatvec(hint) if hint.shape == c.arg.offset.shape else 0.0
        return forces

    def hinted(self, ys: Multipliers) -> Multipliers:
        hints = (_usable([self.hints.get(function.arg)], 0) for function in self.functions)
        return [hint if hint.shape == y.shape else y for hint, y in zip(hints, ys, strict=True)]


def _usable(duals: Duals | None, number: int) -> Array:
    try:
        hint = np.asarray((duals or ())[number], dtype=float).reshape(-1)
    except (TypeError, ValueError, IndexError):
        return np.zeros(0)
    return hint if np.isfinite(hint).all() else np.zeros(0)
