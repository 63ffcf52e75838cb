"""Mehrotra's predictor and corrector, from a point that need not be feasible."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, largest
from gsmodel.backend import Step
from gsmodel.canonical import AffineConstraint, CanonicalForm
from gsmodel.canonical.tangent import Weights, linearised
from gsmodel.functions import Norms, of_term
from gsmodel.functions.base import rms
from gsmodel.linear import Segments, Selection
from gsmodel.linear.maps import Explicit
from gsmodel.linear.sparse import gram_width, thin_rows
from gsmodel.losses import Squared
from gsmodel.split import Split
from gsmodel_backends.native.interior.cones import Pair, Scaling, determinant, inverse_room
from gsmodel_backends.native.interior.program import Program, is_conic
from gsmodel_backends.native.interior.system import NewtonSystem, Solve
from gsmodel_backends.native.structure import is_chain

_MAX_STEPS = 80
# On a grid of a larger bandwidth, first-order steps reach the default gap sooner.
_MAX_WIDTH = 200


def suits_interior(form: CanonicalForm, tol: float) -> bool:
    """For a chain or a picture. First-order steps are quicker at denoising, or to a loose gap."""
    chain = is_chain(form)
    if not chain and (tol >= 1e-4 or form.size > 2 * _MAX_WIDTH**2 or _denoises(form)):
        return False
    if not all(isinstance(c, AffineConstraint) for c in form.constraints):
        return False
    objective = form.objective
    matrices: list[Explicit] = [thin_rows(arg.map) for arg in form.arguments]
    convex = [linearised(term, term.weights) for term in objective.penalties]
    functions = [*map(of_term, objective.losses), *map(of_term, convex)]
    if any(matrix is None for matrix in matrices) or not all(map(is_conic, functions)):
        return False
    for number, function in enumerate(functions):
        if isinstance(function, Norms) and function.p == 2:  # a group couples all its unknowns
            runs = function.row_segments
            adder = sp.csr_array((np.ones(runs.total), (runs.owners, np.arange(runs.total))))
            matrices[number] = adder @ abs(matrices[number])
    return gram_width(matrices) <= _MAX_WIDTH


def _denoises(form: CanonicalForm) -> bool:
    squares = (term.arg.map for term in form.objective.losses if term.loss == Squared())
    return any(isinstance(m, Selection) and m.shape[0] == form.size for m in squares)


@dataclass(frozen=True)
class _Point:
    """Or a move. The primal cones hold (heads, z) and the slacks; the dual ones (w, −y) and y."""

    x: Array
    y: Array
    primal: Pair
    dual: Pair
    slacks: Array

    def plus(self, length: float, move: "_Point") -> "_Point":
        return _Point(
            self.x + length * move.x,
            self.y + length * move.y,
            self.primal.plus(length, move.primal),
            self.dual.plus(length, move.dual),
            self.slacks + length * move.slacks,
        )


class Interior:
    """It ends early on a model with no solution, which it leaves to another method to prove."""

    def __init__(self, form: CanonicalForm, weights: Weights | None = None) -> None:
        """Of the form, or of its tangent model with these weights."""
        terms = None if weights is None else form.objective.penalties
        split, joint = Split(form, terms, separate=True), Split(form, terms)
        for each in (split, joint) if weights else ():
            each.set_weights(weights or [])
        self._split, self._own = split, joint.own
        self._program = program = Program(split)
        others = len(program.offset) - program.runs.total
        self._runs = Segments(np.r_[program.runs.sizes, np.ones(others)])
        # An unknown that nothing holds must not make the system singular.
        self._size = rms(np.r_[program.offset[program.offset != 0]]) or self._data_size()
        self._force = float(np.median(program.weights)) if len(program.weights) else 1.0
        ridge = 1e-12 * self._force / self._size * sp.eye_array(len(program.linear))
        self._system = NewtonSystem(sp.csr_array(program.hessian + ridge), program.rows, self._runs)

    def _data_size(self) -> float:
        program = self._program
        slope = program.gradient(program.squares(0 * program.linear)[1])
        return rms(slope) / (rms(program.hessian.diagonal()) or np.inf) or 1.0

    def _start(self) -> _Point:
        """Least squares on all rows but the inequalities, moved well inside the cones."""
        program, runs, sides = self._program, self._program.runs, self._program.sides
        softness = np.full(self._runs.count, self._size / self._force)
        softness[runs.count :][: sides.stop - sides.start] *= 1e6
        slope = program.gradient(program.squares(0 * program.linear)[1])
        solve = self._system.factorise(softness, 0 * program.offset)
        x = solve(-slope, -program.offset)[0]
        z, y = program.rows @ x + program.offset, np.zeros(len(program.offset))
        norms = runs.norms(z[program.cones])
        margin = rms(norms) or self._size
        slacks = np.maximum(-z[sides], 0) + max(margin, largest(np.maximum(z[sides], 0)))
        y[sides] = self._force * margin / slacks
        primal = Pair(norms + margin, z[program.cones])
        return _Point(x, y, primal, Pair(program.weights, -y[program.cones]), slacks)

    def _products(self, point: _Point) -> float:
        return point.primal.dot(point.dual) + float(point.slacks @ point.y[self._program.sides])

    def _room(self, point: _Point, move: _Point) -> float:
        runs, sides = self._program.runs, self._program.sides
        rates = np.r_[move.slacks / point.slacks, move.y[sides] / point.y[sides]]
        cones = (
            inverse_room(runs, point.primal, move.primal),
            inverse_room(runs, point.dual, move.dual),
        )
        return 1 / max(*cones, -rates.min(initial=0.0), 1e-10)

    def _next(self, point: _Point, imbalance: Array, z: Array) -> _Point:
        program, runs = self._program, self._program.runs
        cones, sides, forces = program.cones, program.sides, point.y[program.sides]
        scaling = Scaling(runs, point.primal, point.dual)
        firm = np.full(len(z) - sides.stop, 1e-14 * self._size / self._force)
        solve: Solve = self._system.factorise(
            np.r_[scaling.square, point.slacks / forces, firm],
            np.r_[scaling.u.tail, np.zeros(len(z) - cones.stop)],
        )

        def move(aim: Pair, slack_aim: Array) -> _Point:
            """After which the primal cones and slacks are at these aims, less W²·(dual move)."""
            dx, dy = solve(-imbalance, np.r_[aim.tail, -slack_aim, 0 * firm] - z)
            turn = 2 * scaling.square * scaling.u.head * runs.sum(scaling.u.tail * dy[cones])
            reached = z + program.rows @ dx
            primal = Pair(aim.head + turn, reached[cones]).plus(-1, point.primal)
            slacks = slack_aim - point.slacks * (1 + dy[sides] / forces)
            return _Point(dx, dy, primal, Pair(0 * turn, -dy[cones]), slacks)

        guess = move(Pair(np.zeros(runs.count), np.zeros(runs.total)), 0 * forces)
        products, length = self._products(point), min(self._room(point, guess), 1.0)
        target = products / (runs.count + len(forces))
        target *= max((self._products(point.plus(length, guess)) / products) ** 3, 1e-4)
        corrected = move(
            scaling.correction(target, guess.primal, guess.dual),
            (target - guess.slacks * guess.y[sides]) / forces,
        )
        return point.plus(min(0.98 * self._room(point, corrected), 1.0), corrected)

    def steps(self, tol: float) -> Iterator[Step]:
        program, form, point = self._program, self._split.form, self._start()
        for _ in range(_MAX_STEPS):
            z = program.rows @ point.x + program.offset
            fit, slopes = program.squares(point.x)
            imbalance = program.gradient(slopes) + program.rows.T @ point.y
            cost = fit + float(program.weights @ program.runs.norms(z[program.cones]))
            size = cost + abs(float(program.linear @ point.x))
            misfit = np.r_[z[program.sides] + point.slacks, z[program.equations]]
            gap = self._products(point) + np.abs(misfit) @ np.abs(point.y[program.cones.stop :])
            gap += np.abs(imbalance) @ (np.abs(point.x) + self._size)
            residual = float(gap / max(size, 1e-9 * self._force * self._size * len(z)))
            x, y = program.restated(point.x, point.y)
            if residual <= 0.3 * tol and form.infeasibility(x := self._snapped(x, y)) <= 1e-7:
                yield Step(x, residual, None, self._split.duals(x, y), self._split.subgradients(y))
                return
            yield Step(np.clip(x, *form.box), max(residual, 2 * tol))
            with np.errstate(all="ignore"):
                point = self._next(point, imbalance, z)
            inside = (determinant(program.runs, a) > 0 for a in (point.primal, point.dual))
            if not all(map(np.all, inside)):
                return

    def _snapped(self, x: Array, y: Array) -> Array:
        """A short proximal step makes zeros and bounds exact."""
        pull = self._split.linear.copy()
        for block, rows in self._split:
            if block.arg.unknowns is None:
                pull += block.arg.map.rmatvec(y[rows])
        step = 1e-4 * self._size / max(self._force, largest(pull))
        return np.clip(self._own.prox(x - step * pull, step), *self._split.form.box)
