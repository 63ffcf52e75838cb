"""A convex model as a list of pieces, and first guesses at their multipliers."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LevelConstraint, Terms
from gsmodel.certificates.deadline import NEVER, Deadline
from gsmodel.certificates.pieces import Interval, Level, NormBall, Norms, Nuclear, Piece, Smooth
from gsmodel.linear import Matrix, Segments, Selection
from gsmodel.losses import Norm

#: One vector for each piece of a model.
Multipliers = list[Array]


def pieces_of(terms: Terms) -> list[Piece]:
    """Convex terms as pieces. Groups of weight 0 or inf are left out."""
    pieces: list[Piece] = []
    for loss in terms.losses:
        if isinstance(loss.loss, Norm):
            whole = Segments.uniform(1, loss.arg.size)
            pieces.append(Norms(loss.arg, np.full(1, loss.weight), whole, loss.loss.order))
        else:
            pieces.append(Smooth(loss))
    for number, term in enumerate(terms.penalties):
        kept = np.isfinite(term.weights) & (term.weights > 0)
        if kept.any():
            term = term if kept.all() else term.take(np.flatnonzero(kept))
            weights = term.weights * term.phi.derivative(0.0)
            norms = Norms(term.arg, weights, term.segments, term.p)
            norms.origin = number, np.flatnonzero(kept)
            pieces.append(norms)
    for spectral in terms.spectral:
        weights = spectral.weights * spectral.phi.derivative(0.0)
        pieces.append(Nuclear(spectral.arg, weights, spectral.shape))
    return pieces


def _level_piece(constraint: LevelConstraint) -> Piece:
    if ball := constraint.ball:
        return NormBall(ball) if ball.radius else Interval(ball.arg, 0.0, 0.0)
    row = constraint.terms.linear
    linear = None if row is None else Affine(Matrix(row[None, :]), np.zeros(1))
    return Level(pieces_of(constraint.terms), linear, constraint.bound)


class Model:
    """Minimise constant + linear·x + Σ pieces, with the unknowns outside `movable` held at 0."""

    def __init__(
        self, form: CanonicalForm, extra: Sequence[Piece] = (), deadline: Deadline = NEVER
    ) -> None:
        assert form.convex
        self.objective, self.deadline = form.objective, deadline
        self.size, self.constant = form.size, form.objective.constant
        linear = form.objective.linear
        self.linear = np.zeros(form.size) if linear is None else linear
        self.pieces = [*pieces_of(form.objective), *extra]
        #: For the number of a piece, the number of the constraint that it stands for.
        self.origins: dict[int, int] = {}
        self.constraints = form.constraints
        for number, constraint in enumerate(form.constraints):
            if isinstance(constraint, LevelConstraint):
                piece = _level_piece(constraint)
            elif not constraint.is_box:
                piece = Interval(constraint.arg, 0.0 if constraint.equality else -np.inf, 0.0)
            else:
                continue
            self.origins[len(self.pieces)] = number
            self.pieces.append(piece)
        self._penalties = [term.arg for term in form.objective.penalties]
        lower, upper = form.box
        self.movable = (lower != 0) | (upper != 0)
        for term in form.objective.penalties:
            if np.isinf(term.weights).any():
                forced = term.take(np.flatnonzero(np.isinf(term.weights)))
                self.movable[forced.arg.unknowns] = False
        bounded = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)) & self.movable)
        #: The number of the piece that holds the bounds on single unknowns, if there are any.
        self.box = len(self.pieces) if len(bounded) else None
        if len(bounded):
            arg = Affine(Selection(bounded, form.size), np.zeros(len(bounded)))
            self.pieces.append(Interval(arg, lower[bounded], upper[bounded]))

    @cached_property
    def cost(self) -> int:
        """The arithmetic in one product with every map, roughly."""
        spectral = (p.shape for p in self.pieces if isinstance(p, Nuclear))
        products = sum(p.arg.map.stored + 30 * len(p.arg.offset) for p in self.pieces)
        return products + sum(10 * rows * cols * min(rows, cols) for rows, cols in spectral)

    @cached_property
    def penalised(self) -> Array:
        """The unknowns under a group penalty; all of them if there is none."""
        if not self._penalties:
            return np.ones(self.size, dtype=bool)
        return np.any([arg.map.column_squares() > 0 for arg in self._penalties], axis=0)

    @cached_property
    def tilted(self) -> bool:
        """Whether there is a linear term, which keeps multipliers from being shrunk at will."""
        levels = (piece.tilted for piece in self.pieces if isinstance(piece, Level))
        return bool((self.linear * self.movable).any()) or any(levels)

    def steeper(self, factor: float) -> "Model":
        """The model with its linear terms multiplied by a factor just above 1.

        Its multipliers, `flattened`, lie strictly inside their domains and so survive a repair.
        """
        model = copy(self)
        model.linear, model.pieces = factor * self.linear, list(self.pieces)
        for k, piece in enumerate(self.pieces):
            if isinstance(piece, Level) and piece.linear:
                model.pieces[k] = Level(piece.parts, piece.linear.times(factor), piece.bound)
        return model

    def flattened(self, ys: Multipliers, factor: float) -> Multipliers:
        """This model's multipliers, from those of `steeper(factor)`."""
        ys = [y / factor for y in ys]
        for piece, y in zip(self.pieces, ys, strict=True):
            if isinstance(piece, Level):
                y[piece.tail] *= factor
        return ys

    @cached_property
    def column_squares(self) -> list[Array]:
        return [piece.arg.map.column_squares() for piece in self.pieces]

    @cached_property
    def units(self) -> Array:
        """A size for each unknown that evens out the columns; 0 if it cannot move."""
        total = np.zeros(self.size)
        for local in (False, True):
            unset = total == 0
            for piece, squares in zip(self.pieces, self.column_squares, strict=True):
                if piece.local == local and squares.any():
                    shared = (squares > 0) & ~unset
                    # A later piece is brought to the scale of those that it shares unknowns with.
                    ratios = squares[shared] / total[shared] if shared.any() else squares
                    total = total + unset * squares / np.median(ratios[ratios > 0])
        return self.movable / np.sqrt(np.where(total > 0, total, 1.0))

    @cached_property
    def metric(self) -> list[Array]:
        """For each row, 1 over its squared norm in those units, pooled as its piece requires."""
        rng, weights = np.random.default_rng(0), []
        for piece in self.pieces:
            linear = piece.arg.map
            if piece.local:
                squares = linear.matvec(self.units) ** 2
            else:
                count = 8 if isinstance(piece, Interval) else 3
                probes = (self.units * rng.standard_normal(self.size) for _ in range(count))
                squares = np.mean([linear.matvec(probe) ** 2 for probe in probes], axis=0)
            pooled = piece.pool(squares)
            weights.append(1 / np.where(pooled > 0, pooled, pooled.max() or 1.0))
        return weights

    def at(self, x: Array) -> list[Array]:
        return [piece.at(x) for piece in self.pieces]

    def zeros(self) -> Multipliers:
        return [np.zeros(len(piece.arg.offset)) for piece in self.pieces]

    def forces(self, ys: Multipliers) -> Iterator[Array]:
        """Each part of the Lagrangian's gradient, over the unknowns that can move."""
        yield self.linear * self.movable
        for piece, y in zip(self.pieces, ys, strict=True):
            if y.any():
                yield piece.arg.map.rmatvec(y) * self.movable

    def residual(self, ys: Multipliers) -> Array:
        """The Lagrangian's gradient, which is 0 for exact multipliers."""
        return sum(self.forces(ys), np.zeros(self.size))

    def magnitudes(self, ys: Multipliers) -> Array:
        """For each unknown, about the size of the numbers that are summed to give its residual."""
        rng, total = np.random.default_rng(0), np.abs(self.linear)
        for piece, y in zip(self.pieces, ys, strict=True):
            for _ in range(2 * y.any()):
                total = total + np.abs(piece.arg.map.rmatvec(y * rng.standard_normal(len(y)))) / 2
        return total * self.movable

    def length(self, zs: list[Array]) -> float:
        """The size of the arguments and their data, in the units of `metric`."""
        squares = 0.0
        for piece, z, weights in zip(self.pieces, zs, self.metric, strict=True):
            squares += weights @ (z - piece.arg.offset) ** 2
            if not isinstance(piece, Interval):  # a far bound says nothing of the scale
                squares += weights @ piece.arg.offset**2
        return float(np.sqrt(squares)) or 1.0

    def guess(self, x: Array, duals: Duals | None = None) -> Multipliers:
        """Subgradients at x, and for the constraints whatever is usable in `duals`."""
        zs = self.at(x)
        ys = [piece.slope(z) for piece, z in zip(self.pieces, zs, strict=True)]
        for k, number in self.origins.items():
            piece, constraint = self.pieces[k], self.constraints[number]
            hint = _usable(duals, number)
            if isinstance(constraint, AffineConstraint):
                if hint.shape == ys[k].shape and isinstance(piece, Interval):
                    ys[k] = piece.signed(hint)
            elif hint.shape == (1,) and isinstance(piece, NormBall | Level):
                slope = constraint.ball.slope if constraint.ball else 1.0
                ys[k] = max(hint[0], 0.0) * slope * piece.normal(zs[k])
        return ys


def _usable(duals: Duals | None, number: int) -> Array:
    try:
        hint = np.asarray((duals or ())[number], dtype=float).reshape(-1)
    except (TypeError, ValueError, IndexError):
        return np.zeros(0)
    return hint if np.isfinite(hint).all() else np.zeros(0)
