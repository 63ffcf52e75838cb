"""The outer loop: proximal steps on (x, z) and on the multiplier y of K·x + d = z.

Li, Sun and Toh (2018) solve the lasso in much this way. x comes out of a prox, so its zeros are
exact, and longer steps converge faster while making each subproblem harder.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array, largest
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import LevelConstraint
from gsmodel.certificates.rays import has_falling_ray
from gsmodel.split import Split, equilibrate, natural_origin, natural_sizes
from gsmodel_backends.native.candidate import best_step
from gsmodel_backends.native.multipliers.farkas import refutes
from gsmodel_backends.native.multipliers.newton import NewtonSystem
from gsmodel_backends.native.multipliers.subproblem import MAX_NEWTON, Point, Subproblem

_MAX_OUTER = 120
_MAX_STALLS = 20


def _growth(newton_steps: int) -> float:
    """By how much to lengthen the proximal steps, given how hard the last subproblem was."""
    for limit, factor in ((1, 10.0), (3, 4.0), (8, 2.3), (20, 1.5), (MAX_NEWTON - 1, 1.0)):
        if newton_steps <= limit:
            return factor
    return 0.5


class Multipliers:
    """Solves a `Split`, again and again as its weights change."""

    def __init__(self, split: Split, settings: Settings) -> None:
        self.split, self._settings = split, settings
        self._scales = equilibrate(split)
        self._origin = natural_origin(split, self._scales)
        self._system = NewtonSystem(split, self._scales)
        self._last: Point | None = None
        #: Newton and proximal steps so far.
        self.work = 0
        #: Set when the last run found that there is no solution.
        self.verdict: Status | None = None

    def steps(self, start: Array | None, tol: float, resume: bool = False) -> Iterator[Step]:
        """One step for each proximal subproblem. `resume` keeps the last run's multipliers."""
        split, scales = self.split, self._scales
        x = np.clip(self._origin if start is None or not start.any() else start, *split.form.box)
        point = Point(x, split.times(x) + split.offset, np.zeros(len(split.offset)))
        first_size, least_force = natural_sizes(split, scales, self._origin, x)
        # The lengths of the proximal steps on (x, z) and on y, as multiples of the natural ones.
        primal_reach, dual_reach = 2.0, 100.0
        if resume and self._last:
            point, primal_reach, dual_reach = Point(x, self._last.z, self._last.y), 20.0, 1e3
        force = max(least_force, float(norm(point.y / scales.rows)))
        self.verdict, best, stalls = None, np.inf, 0
        for _ in range(_MAX_OUTER):
            size = max(first_size, float(norm((point.x - self._origin) / scales.columns)))
            step = primal_reach * size / force
            new, image, count = Subproblem(
                split, scales, point, step, size / force / dual_reach
            ).solve(
                self._system,
                accuracy=0.1 / max(primal_reach, 1.0) ** 0.5,
                floor=1e-15 * (size * primal_reach + float(norm(point.x / scales.columns))),
                stop=lambda: self._settings.out_of_time,
            )
            self.work += count + 1
            if not largest(new.y / scales.rows) < 1e150:  # diverged, and its square would overflow
                return
            pull = float(norm(new.y / scales.rows))
            against = max(pull, float(norm(scales.columns * split.linear)), 1e-3 * least_force)
            unbalanced = 30 * scales.distance(new.x - point.x, new.z - point.z) / step / against
            x = split.cleaned(new.x, new.z)
            residual = max(unbalanced, self._mismatch(new, image, size, against))
            if residual <= tol:
                x = split.without_dust(x, new.z, np.abs(x) <= tol * size * scales.columns)
                residual = max(residual, 10 * self._infeasibility(x))
            elif size > 1e13 * first_size and split.linear @ (new.x - point.x) < 0:
                self.verdict = self._runaway(new.x - point.x)
            elif refutes(split, scales, new.y - point.y, size, first_size):
                self.verdict = "infeasible"
            if self.verdict or not np.isfinite(residual) or size > 1e20 * first_size:
                return
            self._last = point = new
            duals = split.duals(x, new.y) if residual <= tol else None
            yield Step(x, residual, None, duals, split.subgradients(new.y))
            stalls = 0 if residual < 0.8 * best else stalls + 1
            best = min(best, residual)
            if residual <= tol or stalls > _MAX_STALLS:
                return
            # Long primal steps cost precision, so they shorten once they have done their work.
            growth = _growth(count)
            primal_reach *= growth if unbalanced > tol / 3 or growth < 1 else 0.5
            primal_reach = float(np.clip(primal_reach, 1e-2, 1e10))
            dual_reach = float(np.clip(dual_reach * growth, 1.0, 1e13 / primal_reach))
            force = float(np.clip(pull, max(force / 3, least_force / 100), 10 * force))

    def _mismatch(self, point: Point, image: Array, size: float, force: float) -> float:
        """How far K·x + d is from z: as a distance, and by what it does to the objective."""
        split, error = self.split, image - point.z
        rows = split.row_cost(point.z)
        cost = rows + split.own.value(point.x) + abs(float(split.linear @ point.x))
        lost = abs(split.row_cost(image) - rows) + abs(float(point.y @ error))
        sizes = np.abs(point.z)
        rounding = 1e-14 * (np.abs(split.offset) + np.abs(image - split.offset))
        lost -= min(lost, abs(split.row_cost(sizes + rounding) - split.row_cost(sizes)))
        distance = float(norm(self._scales.rows * error)) / size
        return max(100 * distance, 10 * lost / max(cost, 1e-6 * size * force))

    def _infeasibility(self, x: Array) -> float:
        general = self.split.form.general_constraints
        convex = (c for c in general if not (isinstance(c, LevelConstraint) and c.count))
        return max((constraint.infeasibility(x) for constraint in convex), default=0.0)

    def _runaway(self, direction: Array) -> Status | None:
        """`unbounded`, if the model bears out this ray from a point of ordinary size.

        Iterates also grow when they diverge, and so far out any violation looks small.
        """
        level = copy(self.split)
        level.linear = np.zeros_like(direction)
        method = Multipliers(level, self._settings)
        found = best_step(method.steps(None, 1e-7), self._settings)
        if method.verdict or found is None:
            return method.verdict
        proved = has_falling_ray(level.form, [found.x], direction, self._scales.columns)
        return "unbounded" if proved else None
