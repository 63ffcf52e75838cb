"""Proximal steps on (x, z) and on the multiplier y of K·x + d = z, each by Newton's method on y.

The subproblem's dual is smooth and strongly convex; Li, Sun and Toh (2018) use the same idea for
the lasso. x comes out of a prox, so its zeros are exact.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array
from gsmodel.backend import Duals, Settings, Status, Step
from gsmodel_backends.native.multipliers.blocks import BoxBlock, SmoothBlock
from gsmodel_backends.native.multipliers.newton import NewtonSystem
from gsmodel_backends.native.multipliers.splitting import Splitting
from gsmodel_backends.native.multipliers.units import equilibrate

_MAX_NEWTON = 40
_MAX_OUTER = 80


@dataclass(frozen=True)
class State:
    x: Array
    z: Array
    y: Array
    #: How long the proximal steps are, as multiples of the natural one.
    primal_reach: float = 3.0
    dual_reach: float = 100.0


class Multipliers:
    """Solves a `Splitting`, again and again as its weights change."""

    def __init__(self, split: Splitting, settings: Settings) -> None:
        self.split, self.settings = split, settings
        self._rows, self._columns, row_squares = equilibrate(split)
        self._system = NewtonSystem(split, row_squares)
        self._system.set_units(self._columns)
        self.state: State | None = None
        #: Set when the last run found that there is no solution.
        self.verdict: Status | None = None
        self.newton_steps = 0

    def _sizes(self, x: Array, image: Array) -> tuple[float, float]:
        """The natural sizes of (x, z) and of y, in the equilibrated units."""
        split, rows = self.split, self._rows
        primal, pulls = (
            [float(norm(x / self._columns))],
            [float(norm(self._columns * split.linear))],
        )
        for block, at in zip(split.blocks, split.rows, strict=True):
            z = image[at]
            if isinstance(block, BoxBlock):
                z = z - block.prox(z, z)
            elif isinstance(block, SmoothBlock) and block.cost(0 * z) > 0:
                z = np.abs(z) + 1  # the logistic loss has a scale of its own
            primal.append(float(norm(rows[at] * z)))
            pulls.append(float(norm(block.pull(image[at]) / rows[at])))
        for norms in split.own.entrywise + split.own.grouped:
            pull = norms.pull(x) * self._columns[norms.arg.unknowns]
            if pull.any():
                pulls.append(float(np.median(pull[pull > 0]) * min(len(pull), len(rows)) ** 0.5))
        if not max(primal):
            bounds = np.abs(
                np.concatenate([*(b / self._columns for b in split.form.box), rows * image])
            )
            primal = (
                [float(np.median(bounds[kept]))]
                if (kept := np.isfinite(bounds) & (bounds > 0)).any()
                else [1.0]
            )
        return max(primal), min((pull for pull in pulls if 0 < pull < np.inf), default=1.0)

    def steps(self, start: Array | None, tol: float, resume: bool = False) -> Iterator[Step]:
        """One step for each proximal subproblem. `resume` keeps the last run's multipliers."""
        split, rows, columns = self.split, self._rows, self._columns
        x = np.clip(np.zeros(split.form.size) if start is None else start, *split.form.box)
        image = split.times(x) + split.offset
        primal_size, least_pull = self._sizes(x, image)
        primal_size = max(
            primal_size,
            self._sizes(np.clip(0 * x, *split.form.box), split.offset)[0]
            * bool(split.offset.any()),
        )
        state = State(x, image, np.zeros(len(image)))
        if resume and self.state:
            state = State(x, self.state.z, self.state.y, min(self.state.primal_reach, 100.0), 1e3)
        dual_size = least_pull
        self.verdict, best, stalls = None, np.inf, 0
        for _ in range(_MAX_OUTER):
            size = max(primal_size, float(norm(state.x / columns)))
            dual_size = float(
                np.clip(norm(state.y / rows), max(dual_size / 3, least_pull / 100), 10 * dual_size)
            )
            step = state.primal_reach * size / dual_size
            softness = size / dual_size / state.dual_reach
            new, image, count = self._subproblem(
                state, step, softness, 1e-15 * size * state.primal_reach
            )
            moved = np.hypot(norm((new.x - state.x) / columns), norm(rows * (new.z - state.z)))
            force = max(norm(new.y / rows), norm(columns * split.linear), 1e-3 * least_pull)
            unbalanced = 30 * moved / step / force
            error = image - new.z
            cost = split.row_cost(new.z) + split.own_cost(new.x) + abs(split.linear @ new.x)
            lost = abs(split.row_cost(image) - split.row_cost(new.z)) + abs(new.y @ error)
            apart = max(100 * norm(rows * error) / size, 10 * lost / max(cost, 1e-6 * size * force))
            point = split.cleaned(new.x, new.z)
            if max(apart, unbalanced) <= tol:
                convex = (
                    c for c in split.form.general_constraints if not getattr(c, "count", None)
                )
                apart = max(apart, 10 * max((c.infeasibility(point) for c in convex), default=0.0))
            residual = float(max(apart, unbalanced))
            self.verdict = self._verdict(state, new, size, primal_size) if residual > tol else None
            growth = (
                10.0
                if count <= 3
                else 4.0
                if count <= 8
                else 2.0
                if count <= 20
                else 1.0
                if count < _MAX_NEWTON
                else 0.3
            )
            primal_reach = state.primal_reach * (
                growth if unbalanced > tol / 3 or growth < 1 else 0.5
            )
            primal_reach = float(np.clip(primal_reach, 1e-2, 1e9))
            dual_reach = float(np.clip(state.dual_reach * growth, 1.0, 1e13 / primal_reach))
            self.state = state = replace(new, primal_reach=primal_reach, dual_reach=dual_reach)
            if self.verdict or not np.isfinite(residual):
                return
            yield Step(point, residual, duals=self._duals(point) if residual <= tol else None)
            stalls = 0 if residual < 0.7 * best else stalls + 1
            best = min(best, residual)
            if residual <= tol or stalls > 15:
                return

    def _subproblem(
        self, state: State, step: float, softness: float, floor: float
    ) -> tuple[State, Array, int]:
        """The next state, the image K·x + d of its x, and the number of Newton steps taken."""
        split, rows = self.split, self._rows
        x_steps, z_steps, give = step * self._columns**2, step / rows**2, softness / rows**2
        y = state.y
        pushed = state.x - x_steps * (split.transposed_times(y) + split.linear)
        last = np.inf
        for count in range(_MAX_NEWTON + 1):
            x, own = split.own.prox(pushed, x_steps, jacobian=True)
            pulled = state.z + z_steps * y
            z = split.prox(pulled, z_steps)
            image = split.times(x) + split.offset
            excess = image - z - give * (y - state.y)
            error = norm(rows * excess)
            moved = np.hypot(norm((x - state.x) / self._columns), norm(rows * (z - state.z)))
            enough = 0.3 * (
                moved / max(state.primal_reach, 1.0) ** 0.5 + norm(rows * give * (y - state.y))
            )
            stuck = error > last / 2 and error <= 100 * floor
            if (
                (count and (error <= enough or stuck))
                or error <= floor
                or count == _MAX_NEWTON
                or self.settings.out_of_time
            ):
                break
            assert own is not None
            parts = [
                block.jacobian(pulled[at], z[at], z_steps[at]).times(z_steps[at], give[at])
                for block, at in zip(split.blocks, split.rows, strict=True)
            ]
            direction = self._system.solve(own.times(x_steps), parts, excess, 0.03)
            self.newton_steps += 1
            back = split.transposed_times(direction)
            fixed = direction @ (split.offset - give * (y - state.y))
            bend = direction @ (give * direction)

            def slope(
                length: float,
                d: Array = direction,
                back: Array = back,
                pushed: Array = pushed,
                pulled: Array = pulled,
                fixed: float = fixed,
                bend: float = bend,
            ) -> float:
                x = split.own.prox(pushed - length * x_steps * back, x_steps)[0]
                z = split.prox(pulled + length * z_steps * d, z_steps)
                return float(d @ z - back @ x - fixed + length * bend)

            length = _line_search(slope, -float(direction @ excess))
            if length == 0:
                break
            y, pushed, last = y + length * direction, pushed - length * x_steps * back, error
        return replace(state, x=x, z=z, y=y), image, count

    def _verdict(self, old: State, new: State, size: float, first_size: float) -> Status | None:
        """Whether y runs off along a proof of infeasibility, or x along a ray of descent."""
        split = self.split
        if split.linear.any() and size > 1e13 * first_size and split.linear @ (new.x - old.x) < 0:
            return "unbounded"
        ray = new.y - old.y
        reaches = [block.reach(ray[at]) for block, at in zip(split.blocks, split.rows, strict=True)]
        ray = np.concatenate([part for part, _ in reaches])
        if not ray.any():
            return None
        # Any feasible x has ⟨ray, K·x + d⟩ at most the blocks' reach.
        back = split.transposed_times(ray)
        lower, upper = split.own.domain()
        bounds = np.where(back > 0, lower, upper)
        held = np.isfinite(bounds)
        margin = ray @ split.offset + back[held] @ bounds[held] - sum(reach for _, reach in reaches)
        leak = norm((back * self._columns)[~held])
        proved = margin > max(1e9 * leak * size, 1e-9 * norm(ray / self._rows) * first_size)
        return "infeasible" if proved else None

    def _duals(self, point: Array) -> Duals:
        assert self.state is not None
        split, y = self.split, self.state.y
        if not split.form.constraints:
            return ()
        pull = -split.transposed_times(y) - split.linear
        return split.duals(point, y, split.own.bound_forces(point, pull))


def _line_search(slope: Callable[[float], float], initial: float) -> float:
    """A step at which a convex function's slope, `initial` at 0, has nearly reached zero."""
    if not initial < 0:
        return 0.0
    low, high, at_low, at_high = 0.0, 1.0, initial, slope(1.0)
    if at_high <= -0.1 * initial:
        return 1.0
    for attempt in range(40):
        length = low - at_low * (high - low) / (at_high - at_low) if np.isfinite(at_high) else low
        if attempt % 2 or not low < length < high:  # the secant crawls along a flat stretch
            length = np.sqrt(max(low, 1e-3 * high) * high) if high > 4 * low else (low + high) / 2
        current = slope(length)
        if 0.3 * initial <= current <= -0.1 * initial:
            return length
        if current < 0:
            low, at_low = length, current
        else:
            high, at_high = length, current
    return low
