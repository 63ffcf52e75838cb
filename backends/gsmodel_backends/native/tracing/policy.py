"""What a path tries at each point.

Every point is a descent from the one before, which is all that a convex model needs. On a nonconvex
one, a point that has jumped to a better branch is also a start for the one before it. The whole
search runs only where a group can gain by a jump that no gradient shows, or columns are nearly
parallel; and then at intervals, which lengthen while it finds nothing.
"""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Record, Settings, Solution
from gsmodel.canonical import PenaltyTerm
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.kernels.curves import most_bend
from gsmodel_backends.native.search.pursuit import is_crowded
from gsmodel_backends.native.tracing.tracer import Tracer

#: An ordinary solve at a point, from a start, with an effort.
SolveAt = Callable[[int, Array | None, float], Solution]

# Between searches the penalty's logarithm changes by about this much, over at most so many points.
_NEAR, _FAR, _MAX_INTERVAL = 0.1, 0.4, 10
# A search has paid if it gains this share.
_PAYS = 1e-4


def _objective(solution: Solution) -> float:
    return solution.history[-1].objective


def descents(tracer: Tracer, points: range, settings: Settings) -> Iterator[Solution]:
    """Each from the last, for as long as sweeps finish them within the limits."""
    passes, began = 0, time.perf_counter()
    seconds = np.inf if settings.time_limit is None else settings.time_limit
    for found in tracer.follow(points) if seconds else ():
        passes, taken = passes + 1, (time.perf_counter() - began) / len(found.x)
        if taken > seconds or passes >= (settings.max_iter or np.inf):
            return
        if found.errors[0] <= tracer.tol:
            rows = zip(found.x, found.objectives.tolist(), found.errors.tolist(), strict=True)
            for x, objective, error in rows:
                yield Solution(
                    "optimal", x, None, passes, (Record(passes, objective, error, taken),)
                )
            passes, began = 0, time.perf_counter()


class NonconvexPath:
    def __init__(
        self,
        design: Design,
        terms: Sequence[PenaltyTerm],
        tracer: Tracer,
        solve_at: SolveAt,
        settings: Settings,
        effort: float,
    ) -> None:
        self._design, self._terms, self._tracer, self._solve_at = design, terms, tracer, solve_at
        self._settings, self._effort = settings, effort
        self._found: list[Solution] = []
        #: The points before this one are final.
        self._given = 0

    def _hides_gains(self) -> bool:
        """Whether some group's own problem is not convex, or groups are nearly parallel."""
        model, owners = self._tracer.model, self._tracer.owners
        design, loss = model.design, model.loss
        curvature = loss.curvature(design.offset)
        squares = design.group_squares[owners] * (1.0 if curvature is None else curvature.mean())
        for term in (self._terms[0], self._terms[-1]):
            if ((term.weights * most_bend(term.phi) >= squares) & (term.weights < np.inf)).any():
                return True
        return self._tracer.is_coherent

    def _descend(self, points: range) -> None:
        while len(self._found) < points.stop:
            self._found += descents(self._tracer, points[len(self._found) :], self._settings)
            if (point := len(self._found)) < points.stop:
                start = self._found[-1].x if self._found else self._settings.initial
                self._found.append(self._solve_at(point, start, 0.0))
                self._tracer.place(self._found[-1].x)

    def _offer(self, point: int, found: Solution | None, margin: float = 1e-9) -> bool:
        old = self._found[point]
        if found is None or found.status != "optimal":
            return False
        gain = _objective(old) - _objective(found) if old.history else np.inf
        size = abs(_objective(found) - self._tracer.model.form.objective.constant)
        if gain > 1e-9 * size or (gain > -1e-9 * size and old.status != "optimal"):
            self._found[point] = found
        return gain > margin * size

    def _descend_from(self, point: int, neighbour: int) -> bool:
        self._tracer.place(self._found[neighbour].x)
        found = descents(self._tracer, range(point, point + 1), self._settings)
        return self._offer(point, next(found, None))

    def _jumps(self) -> Array:
        """For each open point but the last, whether the next may be on a better branch.

        Along one branch, each of two neighbours loses about as much at the other's penalty.
        """
        first, found = self._given, self._found[self._given :]
        points, x = range(first, len(self._found)), np.array([point.x for point in found])
        objectives, norms = np.array([*map(_objective, found)]), self._tracer.group_norms(x)
        losses = objectives - self._tracer.prices(points, norms)
        ahead = losses[:-1] + self._tracer.prices(points[1:], norms[:-1]) - objectives[1:]
        behind = losses[1:] + self._tracer.prices(points[:-1], norms[1:]) - objectives[:-1]
        changed = ((norms[1:] > 0) != (norms[:-1] > 0)).any(axis=1)
        return (behind < -1e-9 * np.abs(objectives[1:])) | (changed & (ahead > 2 * behind))

    def _spread(self, improved: bool) -> None:
        """Descend backwards from each jump for as long as that gains, then forwards again."""
        if len(self._found) - self._given < 2 or any(
            p.x is None for p in self._found[self._given :]
        ):
            return
        jumps, last, moved = self._jumps(), len(self._found) - 1, set()
        for point in range(last - 1, self._given - 1, -1):
            hopeful = improved or jumps[point - self._given]
            if improved := hopeful and self._descend_from(point, point + 1):
                moved.add(point)
        for point in range(self._given, last):
            if point in moved and self._descend_from(point + 1, point):
                moved.add(point + 1)

    def _is_crowded(self) -> bool:
        design, x = self._design, self._found[-1].x
        return x is not None and is_crowded(
            design, np.flatnonzero(design.nonzero_groups(design.rows_of(x)))
        )

    def solutions(self) -> Iterator[Solution]:
        count, interval = len(self._terms), _NEAR
        searching = self._effort > 1 or (self._effort > 0 and self._hides_gains())
        strengths = [t.weights.min() * t.phi.value(1e-6) for t in self._terms] if searching else []
        while self._given < count:
            end, paid = count, False
            if searching:
                last = max(self._given - 1, 0)
                changes = np.abs(
                    np.log(np.divide(strengths[last:][:_MAX_INTERVAL], strengths[last]))
                )
                end = last + int(np.append(changes * self._effort >= interval, True).argmax()) + 1
                end = min(end, count) if self._given else 1
            self._descend(range(end))
            if searching:
                before = self._found[-1]
                paid = self._offer(end - 1, self._solve_at(end - 1, before.x, self._effort), _PAYS)
                interval = _NEAR if paid and not self._is_crowded() else min(2 * interval, _FAR)
                paid = self._found[-1] is not before
            if self._effort:
                self._spread(paid)
            yield from self._found[self._given :]
            self._given = end
            if end < count:
                self._tracer.place(self._found[-1].x)
