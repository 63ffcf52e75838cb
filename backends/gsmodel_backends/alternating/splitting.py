"""ADMM with a copy of each term's argument, for constraints and for terms that share unknowns."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.backend import Settings, Step
from gsmodel.canonical import FEASIBILITY_TOL, AffineConstraint, CanonicalForm, SpectralTerm
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel.linear.anderson import Anderson
from gsmodel.losses import Squared
from gsmodel_backends.alternating.pieces import constraint_piece, term_piece
from gsmodel_backends.alternating.units import demands, unit_sizes
from gsmodel_backends.infeasibility import nearest_point, separates

# Iterations between changes of the penalty parameter.
_WINDOW = 10
# An equality is held this much more firmly than a copy, so that the x-step nearly projects on it.
_FIRM = 30.0

norm = np.linalg.norm


def _safely(accelerate: Anderson, state: Array, move: Array) -> Array:
    """The extrapolated state, or the last plain step if the last extrapolation did harm."""
    last = accelerate.last
    if last and accelerate.count and move @ move > last[1] @ last[1]:
        accelerate.forget()
        return last[0]
    return accelerate(state + move, move)


class Infeasible(Exception):
    """The constraints have no point in common."""


class Splitting:
    """Alternates a least-squares step in x with the prox of every piece."""

    def __init__(self, form: CanonicalForm, tol: float, settings: Settings) -> None:
        self.form, self.tol, self.settings = form, tol, settings
        self._asked_cvxpy = False
        terms = form.objective.all
        self.squares = [term for term in form.objective.losses if term.loss == Squared()]
        copied = [term for term in terms if term not in self.squares]
        self.pieces = [*map(term_piece, copied), *map(constraint_piece, form.constraints)]
        self.copied = copied
        self.maps = [piece.arg.map for piece in self.pieces]
        self.units = unit_sizes(form)
        columns = [linear.column_squares() for linear in self.maps]
        data = demands(form)
        self.sizes = np.array(
            [
                max(np.sqrt(squares @ self.units**2), norm(data[piece.arg])) or 1.0
                for squares, piece in zip(columns, self.pieces, strict=True)
            ]
        )
        typical = self.units * np.random.default_rng(0).standard_normal(form.size)
        values = [value for term in copied if 0 < (value := term.value(typical)) < np.inf]
        #: About what the objective changes by when x changes by its own size.
        self.energy = min(values, default=sum(t.value(typical) for t in self.squares) or 1.0)
        firm = [isinstance(c, AffineConstraint) and c.equality for c in form.constraints]
        self.stiffness = self.energy / self.sizes**2
        self.stiffness[len(copied) :] *= np.where(firm, _FIRM, 1.0)
        zero = np.zeros(form.size)
        self._copies_diagonal = sum(map(np.multiply, self.stiffness, columns), zero)
        self._loss_diagonal = sum(
            (2 * term.weight * term.arg.map.column_squares() for term in self.squares), zero
        )

    def _rows(self, x: Array) -> list[Array]:
        return [piece.arg.map.matvec(x) + piece.arg.offset for piece in self.pieces]

    def _loss_gradient(self, x: Array) -> Array:
        return sum((term.gradient(x) for term in self.squares), np.zeros(len(x)))

    def _x_step(self, gradient: Array, rho: float) -> Array:
        weighted = [(2 * term.weight, term.arg.map) for term in self.squares]
        weighted += zip(rho * self.stiffness, self.maps, strict=True)
        diagonal = self._loss_diagonal + rho * self._copies_diagonal
        diagonal = np.where(diagonal > 0, diagonal, np.inf)

        def hessian(direction: Array) -> Array:
            image = np.zeros(len(direction))
            for weight, linear in weighted:
                image += linear.rmatvec(weight * linear.matvec(direction))
            return image

        # Solved in equilibrated units, so that the stopping test sees every variable.
        root = 1 / np.sqrt(diagonal)
        return root * conjugate_gradients(
            lambda d: root * hessian(root * d),
            -root * gradient,
            tol=1e-3,
            max_iter=100,
            stop=lambda: self.settings.out_of_time,
        )

    def _point(self, x: Array, copies: list[Array]) -> Array:
        """x with the exact rank, zeros and bounds that only the copies have."""
        point, ranked = x.copy(), np.zeros(len(x), dtype=bool)
        fixed = np.equal(*self.form.box)
        direct = [
            (piece.structure, unknowns, copy)
            for piece, copy in zip(self.pieces, copies, strict=True)
            if piece.structure and (unknowns := piece.arg.unknowns) is not None
        ]
        for term, unknowns, copy in sorted(direct, key=lambda d: isinstance(d[0], SpectralTerm)):
            point[unknowns] = copy
            if isinstance(term, SpectralTerm):
                ranked[unknowns] = fixed[unknowns] | (not term.phi.convex)
        for term, unknowns, copy in direct:
            if not isinstance(term, SpectralTerm):
                point[unknowns[copy == 0]] = 0.0
        # Clipping raises the rank: a completion keeps its own, and so does a nonconvex penalty.
        return np.where(ranked, point, np.clip(point, *self.form.box))

    def _check_feasible(self, rows: list[Array]) -> None:
        """Raise if x has stalled away from the convex constraints, and a proof says it must."""
        gradient, diagonal = np.zeros(self.form.size), self._copies_diagonal
        distance = worst = most = 0.0
        parts = []
        for number in range(len(self.copied), len(self.pieces)):
            piece = self.pieces[number]
            if piece.structure is None or piece.structure.phi.convex:
                gap = rows[number] - as_real(piece.prox(piece.arg.view(rows[number]), 1.0))
                normal = self.stiffness[number] * gap
                parts.append((piece.arg, normal))
                most += normal @ (rows[number] - gap)
                gradient += piece.arg.map.rmatvec(normal)
                distance += normal @ gap
                worst = max(worst, norm(gap) / self.sizes[number])
        slope = gradient**2 @ (1 / np.where(diagonal > 0, diagonal, np.inf))
        if not (worst > FEASIBILITY_TOL and slope <= 1e-16 * distance):
            return
        if separates(self.form, parts, most):
            raise Infeasible
        if not self._asked_cvxpy and nearest_point(self.form, self.settings).status == "infeasible":
            raise Infeasible
        self._asked_cvxpy = True

    def _report(self, x: Array, copies: list[Array], duals: list[Array], residual: float) -> Step:
        form, point = self.form, self._point(x, copies)
        at_copies = at_point = sum(term.value(point) for term in self.squares)
        for term, piece, copy in zip(self.copied, self.pieces, copies, strict=False):
            assert piece.value is not None
            entries = piece.arg.view(copy)
            value = piece.value(entries)
            at_copies += value
            at_point += value if np.array_equal(piece.arg(point), entries) else term.value(point)
        if residual <= max(self.tol, 1e-3):
            # The point itself must be feasible, and cost what its copies do.
            mismatch = abs(at_point - at_copies) / max(at_copies, 1e-6 * self.energy)
            infeasibility = form.infeasibility(point) * max(1.0, 2 * self.tol / FEASIBILITY_TOL)
            residual = max(residual, infeasibility, min(mismatch, 1.0))
        pairs = list(zip(self.pieces, duals, strict=True))[len(self.copied) :]
        multipliers = [piece.multiplier(y) for piece, y in pairs] if residual <= self.tol else None
        return Step(point, residual, at_point + form.objective.constant, multipliers)

    def steps(self, start: Array | None) -> Iterator[Step]:
        form, pieces, convex = self.form, self.pieces, self.form.convex
        x = np.zeros(form.size) if start is None else start
        # A soft start lets the large components enter first; a firm one stays near a given point.
        rho = 1.0 if convex else 0.3 if start is None else 10.0
        floor = (1e-6 if convex else 1e-2) * self.energy / np.sqrt(form.size)
        rows, loss_gradient = self._rows(x), self._loss_gradient(x)
        # The state is what each prox is applied to: copy + multiplier / weight.
        targets, lengths = rows, [len(part) for part in rows]
        metric = np.sqrt(self.stiffness).repeat(lengths)
        schedule, accelerate = _Schedule(convex), Anderson(len(metric), memory=8)
        for iteration in count(1):
            copies, duals = [], []
            pulls, gradient, force = np.zeros(form.size), loss_gradient.copy(), floor
            weights = rho * self.stiffness
            for piece, target, row, weight in zip(pieces, targets, rows, weights, strict=True):
                copies.append(as_real(piece.prox(piece.arg.view(target), 1 / weight)))
                duals.append(weight * (target - copies[-1]))
                pull = piece.arg.map.rmatvec(duals[-1])
                pulls += pull
                force = max(force, norm(pull * self.units))
                gradient += piece.arg.map.rmatvec(weight * (row - copies[-1]))
            x = x + self._x_step(gradient + pulls, rho)
            rows, loss_gradient = self._rows(x), self._loss_gradient(x)
            gaps = [row - copy for row, copy in zip(rows, copies, strict=True)]
            primal = float(np.max([norm(gap) for gap in gaps] / self.sizes, initial=0.0))
            dual = float(norm((loss_gradient + pulls) * self.units) / force)
            yield self._report(x, copies, duals, max(primal, dual))

            if iteration % (5 * _WINDOW) == 0:
                self._check_feasible(rows)
            schedule.record(primal, dual)
            factor = schedule.factor() if iteration % _WINDOW == 0 else 1.0
            if factor != 1 and 1e-10 < rho * factor < 1e12:
                rho *= factor
                targets = [z + (t - z) / factor for t, z in zip(targets, copies, strict=True)]
                accelerate.forget()
            if pieces and (convex or primal < 1e-2):
                state, move = metric * np.concatenate(targets), metric * np.concatenate(gaps)
                targets = np.split(
                    _safely(accelerate, state, move) / metric, np.cumsum(lengths)[:-1]
                )
            else:
                targets = [target + gap for target, gap in zip(targets, gaps, strict=True)]
                accelerate.forget()


class _Schedule:
    """Changes the penalty parameter to balance the residuals, and to end nonconvex cycling."""

    def __init__(self, convex: bool) -> None:
        self.convex = convex
        self.window: list[tuple[float, float]] = []
        self.last_primal = np.inf
        self.reversals, self.rising = 0, True

    def record(self, primal: float, dual: float) -> None:
        self.window.append((primal, dual))

    def factor(self) -> float:
        primal, dual = np.maximum(np.max(self.window[_WINDOW // 2 :], axis=0), 1e-15)
        stalled = primal > 0.7 * self.last_primal
        self.window, self.last_primal = [], primal
        ratio = float(primal / dual)
        if self.convex:
            factor = 1.0 if 0.1 < ratio < 3 else float(np.clip(np.sqrt(2 * ratio), 0.2, 5))
        elif ratio > 1 or (stalled and ratio > 1e-3):
            factor = 2.0
        else:
            factor = 0.5 if ratio < 1e-4 else 1.0
        if factor != 1 and (factor > 1) != self.rising:
            self.reversals, self.rising = self.reversals + 1, factor > 1
        # ADMM converges once the parameter settles, so each change of mind counts for less.
        return float(factor ** (0.8**self.reversals))
