"""A small model on one support, as a smooth objective under inequalities."""

from typing import NamedTuple

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, Constraint, LossTerm
from gsmodel.linear import dense
from gsmodel.losses import Norm, Squared

#: The most unknowns of a program, those that bound absolute values included, and the most rows.
_MAX_ORDER, _MAX_ROWS = 200, 1000


class Rows(NamedTuple):
    """matrix·z + offset, on the first entries of z."""

    matrix: Array
    offset: Array

    def padded(self, size: int) -> "Rows":
        matrix = np.zeros((len(self.offset), size))
        matrix[:, : self.matrix.shape[1]] = self.matrix
        return Rows(matrix, self.offset)


def _is_polyhedral(order: float, arg: Affine) -> bool:
    return order in (1, np.inf) and not arg.complex


def _has_loss(term: LossTerm) -> bool:
    loss = term.loss
    known = loss == Squared() or (isinstance(loss, Norm) and _is_polyhedral(loss.order, term.arg))
    return known and np.ndim(term.weight) == 0


def _has_constraint(constraint: Constraint) -> bool:
    if isinstance(constraint, AffineConstraint):
        return not constraint.equality
    if not (ball := constraint.ball) or not ball.radius > 0:
        return False
    return ball.order == 2 or _is_polyhedral(ball.order, ball.arg)


class Program:
    """Minimise ½‖squares‖² + costs·z + penalties, with linear ≤ 0 and ‖ball‖ ≤ 1 for each ball.

    z holds the support's unknowns, then a bound on each absolute value or maximum.
    """

    @staticmethod
    def accepts(form: CanonicalForm) -> bool:
        objective = form.objective
        return (
            form.explicit
            and all(map(_has_loss, objective.losses))
            and all(map(_has_constraint, form.constraints))
            and sum(len(arg.offset) for arg in form.arguments) <= _MAX_ROWS + form.size
        )

    def __init__(self, form: CanonicalForm, x: Array, support: Array) -> None:
        self._form, self._support = form, support
        self._u = self.start = x[support]
        linear = form.objective.linear
        self.costs = np.zeros(len(support)) if linear is None else linear[support]
        squares: list[Rows] = [Rows(np.zeros((0, 0)), np.zeros(0))]
        self._parts, balls = squares.copy(), list[Rows]()
        for term in form.objective.losses:
            rows = self._rows(term.arg)
            if isinstance(term.loss, Norm):
                self._epigraph(rows, term.loss.order, float(term.weight))
            else:
                squares.append(Rows(*(np.sqrt(2 * term.weight) * part for part in rows)))
        #: For each constraint, where its multipliers are; a Euclidean ball's count from the end.
        self._places: list[slice | int] = []
        for constraint in form.constraints:
            if isinstance(constraint, AffineConstraint):
                self._places.append(self._add(self._rows(constraint.arg)))
                continue
            ball = constraint.ball
            assert ball
            rows = Rows(*(part / ball.radius for part in self._rows(ball.arg)))
            if ball.order == 2:
                balls.insert(0, rows)
                self._places.append(-len(balls))
            else:
                first = self._epigraph(rows, ball.order, 0.0)
                total = 1.0 * (np.arange(len(self.start)) >= first)
                self._places.append(self._add(Rows(total[None], -np.ones(1))).start)
        self.fits = len(self.start) <= _MAX_ORDER
        if self.fits:
            self.squares, whole = self._stacked(squares), self._stacked(self._parts)
            self.balls = [rows.padded(len(self.start)) for rows in balls]
            #: A row without unknowns is left out, so that it need not have any slack.
            self._kept = np.asarray(whole.matrix.any(axis=1))
            self.linear = Rows(*(part[self._kept] for part in whole))

    def _rows(self, arg: Affine) -> Rows:
        return Rows(dense(arg.map.columns(self._support)), arg.offset)

    def _stacked(self, parts: list[Rows]) -> Rows:
        padded = (rows.padded(len(self.start)) for rows in parts)
        return Rows(*map(np.concatenate, zip(*padded, strict=True)))

    def _add(self, rows: Rows) -> slice:
        first = sum(len(part.offset) for part in self._parts)
        self._parts.append(rows)
        return slice(first, first + len(rows.offset))

    def _epigraph(self, rows: Rows, order: float, cost: float) -> int:
        """New unknowns whose sum is at least the norm of the rows. Returns the first's place."""
        first, sizes = len(self.start), np.abs(rows.matrix @ self._u + rows.offset)
        room = max(sizes.mean(), 1e-4 * np.abs(rows.offset).mean())
        bounds = room + (sizes if order == 1 else sizes.max(keepdims=True))
        self.start = np.append(self.start, bounds)
        self.costs = np.append(self.costs, np.full(len(bounds), cost))
        own = np.eye(len(sizes)) if order == 1 else np.ones((len(sizes), 1))
        matrix = rows.padded(first).matrix
        for sign in (1, -1):
            self._add(Rows(np.hstack([sign * matrix, -own]), sign * rows.offset))
        return first

    def duals(self, y: Array) -> Duals:
        """From the multipliers of the linear rows, then of ½‖ball‖² ≤ ½ for each ball."""
        whole = np.zeros(len(self._kept) + len(self.balls))
        whole[np.append(self._kept, np.ones(len(self.balls), dtype=bool))] = y
        return [
            whole[place]
            if isinstance(c, AffineConstraint) or not c.ball
            else float(whole[place]) / (c.ball.radius * c.ball.slope)
            for c, place in zip(self._form.constraints, self._places, strict=True)
        ]
