"""Exchange on a design of any size, one pool of groups at a time."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel_backends.native.coherence import Sketch, top
from gsmodel_backends.native.exchange.climb import Climb
from gsmodel_backends.native.exchange.pool import Members, Pool
from gsmodel_backends.native.exchange.surrogate import Surrogate

# These set the time of a step, not its reach: what does not fit in one pool is met in turn.
#: The members of a support, and their columns, that one pool takes whole. A window has half.
_MEMBERS, _COLUMNS = 16, 64
#: The entries of a pool, with and without nearly parallel columns.
_CELLS = {True: 2e7, False: 1e5}
#: The products that an operator may be asked for, to give all of its columns.
_PRODUCTS = 2000
#: The columns outside a window that are refitted as it changes.
_FOLLOWERS = 256
# Wider groups are left to the descents, since an exact gain costs the cube of the width.
_WIDEST = 256
# A design of no more columns than this is searched twice as broadly, for next to no time.
_TINY = 100
_MAX_SWEEPS = 30


class Exchange:
    def __init__(self, model: Surrogate, coherent: bool, effort: float, settings: Settings) -> None:
        self._model, self._design, self._effort = model, model.design, effort
        self._settings, self._deadline = settings, np.inf
        # With many rows for each unlike column, adding and dropping finds what growth would.
        self._grown = not coherent and model.design.height >= 5 * model.design.width
        #: Whether columns are nearly parallel, so that any member may be in the wrong place.
        self.coherent = coherent
        design = model.design
        self._open = ~design.free & ~design.excluded & (design.groups.sizes <= _WIDEST)
        #: The columns of a window and its outsiders: fewer where each is very long.
        self._columns = min(_COLUMNS, _CELLS[True] / 10 / design.height)
        self._sketch = Sketch(design)
        #: The supports that no exchange improves.
        self._settled: set[bytes] = set()
        #: How many windows in a row each member has stayed in.
        self._confirmed = np.zeros(design.groups.count, dtype=int)
        self._free = self._leading(np.flatnonzero(design.free), 2 * _FOLLOWERS, least=0)

    def _stop(self) -> bool:
        return self._settings.elapsed >= self._deadline

    def _leading(self, groups: Array, columns: float, least: int = 2) -> Array:
        """As many of the first groups as have so many columns."""
        fitting = np.count_nonzero(np.cumsum(self._design.groups.sizes[groups]) <= columns)
        return groups[: max(fitting, least)]

    def _members(self, X: Array) -> Array:
        return np.flatnonzero(self._open & self._design.nonzero_groups(X))

    @property
    def is_cheap(self) -> bool:
        """Whether one pool can hold the whole design."""
        return self._fits_one_pool(np.zeros(0, dtype=np.intp))

    def _fits_one_pool(self, members: Array) -> bool:
        design, factor = self._design, self._design.factor
        at_hand = factor.explicit or (not factor.gatherable and min(factor.shape) <= _PRODUCTS)
        tasks = design.tasks * (8 if self._model.bounds else 1)
        cells = design.width * max(design.height, 8 * design.groups.sizes.max(), tasks)
        few = len(members) <= _MEMBERS and len(self._leading(members, _COLUMNS)) == len(members)
        return at_hand and few and cells <= _CELLS[self.coherent]

    def _outside(self, X: Array) -> Array:
        return self._open & ~self._design.nonzero_groups(X)

    def _weakest(self, X: Array) -> Array:
        design, members = self._design, self._members(X)
        strengths = design.group_norms(X)[members] ** 2 * design.group_squares[members]
        return self._leading(members[np.argsort(strengths)][: _MEMBERS // 2], self._columns / 2, 1)

    def _runs(self, X: Array, sweep: int) -> Iterator[Array]:
        """Windows of neighbouring members, cut elsewhere in every other sweep."""
        members, share = self._members(X), 4 if sweep % 2 else 2
        while len(members):
            window = self._leading(members[: _MEMBERS // share], _COLUMNS / share, 4 // share)
            yield window
            members, share = members[len(window) :], 2

    def _wanted(self, X: Array, R: Array) -> Array:
        """The outsiders that the residual points to."""
        design, bounds = self._design, self._model.bounds
        G = design.transposed_times(self._model.slope(R))
        G = G * np.where(G < 0, bounds[1] > 0, bounds[0] < 0) if bounds else G
        scores = design.scores(G) * self._outside(X)
        ranked = self._sketch.peaks(G, scores) if self.coherent else top(scores, _COLUMNS)
        return self._leading(ranked, self._columns, 1 + self.coherent)

    def _rivals(self, X: Array, window: Array) -> Array:
        """The outsiders that are most like each member."""
        design, outside = self._design, self._outside(X)
        columns = _CELLS[False] * (16 if design.factor.explicit else 4) / design.height
        each = int(np.clip(columns / design.groups.sizes[window].sum(), 8, 64))
        return np.concatenate([top(outside * v, each) for v in self._sketch.likeness(X, window)])

    def _followers(self, X: Array, window: Array, room: int) -> Array:
        """The free groups; under least squares, also the other members that are nearest."""
        if not self._model.fidelity.quadratic or not len(window):
            return self._free
        others = np.setdiff1d(self._members(X), window)
        others = others[np.argsort(np.abs(others - np.median(window)), kind="stable")]
        room = min(room, int(_CELLS[True] / 10 / self._design.height))
        return np.r_[self._free, self._leading(others, room, least=0)]

    def _climbed(self, pool: Pool, leaders: list[Members] | None, effort: float) -> Climb:
        with np.errstate(all="ignore"):  # a support that overflows is only ranked last
            climb = Climb(pool, effort, self._stop)
            climb.run(leaders)
        return climb

    def _improved(self, X: Array, R: Array, window: Array, others: Array, room: int) -> Array:
        """X after exchange among a window and some others; X itself if that finds nothing."""
        if self._stop() or not len(groups := np.union1d(window, others).astype(np.intp)):
            return X
        pool = Pool(self._model, X, R, groups, self._followers(X, window, room))
        fresh = self.coherent and not (len(window) and self._confirmed[window].all())
        best = self._climbed(pool, [] if fresh else None, self._effort / 2).best(1)
        return pool.matrix(best[0]) if best and best[0].members != pool.members else X

    def _sweep(self, X: Array, number: int) -> Array:
        """The weakest members meet the outsiders that the residual points to, for as long as the
        support grows. Among nearly parallel columns, each run of members then meets its rivals."""
        design, before = self._design, -np.inf
        while len(self._members(X)) > before + _MEMBERS // 4:
            before, R = len(self._members(X)), design.residual(X)
            X = self._improved(X, R, self._weakest(X), self._wanted(X, R), _FOLLOWERS)
        for window in self._runs(X, number) if self.coherent else ():
            if self._confirmed[window].min() < 2 and not self._stop():
                rivals = self._rivals(X, window)
                X = self._improved(X, design.residual(X), window, rivals, _FOLLOWERS // 8)
                stays = design.nonzero_groups(X)[window]
                self._confirmed[window] = (self._confirmed[window] + 1) * stays
        return X

    def _in_one_pool(self, X: Array, grow: bool) -> list[Array]:
        design, effort = self._design, self._effort
        pool = Pool(self._model, X, design.residual(X), np.flatnonzero(self._open), self._free)
        leaders: list[Members] | None
        leaders = self._model.remembered("leaders", list, self._settings) if grow else None
        broad = leaders == [] and design.width <= _TINY
        climb = self._climbed(pool, leaders, effort * (1 + broad))
        # Where prices only approximate the objective, the runners-up deserve a descent too.
        best = climb.best(1 if self._model.exact else int(np.ceil(4 * effort)))
        found = [pool.matrix(fit) for fit in best if fit.members != pool.members]
        if best and climb.is_full(best[0]):
            return (self._in_windows(pool.matrix(best[0])) if self.coherent else []) or found
        if not self._stop():
            self._settled.update(pool.groups[list(fit.members)].tobytes() for fit in best)
        return found

    def _in_windows(self, first: Array) -> list[Array]:
        if not (self.coherent or self._model.has_thresholds(first)):
            return []  # descent has already let in or out whatever would pay
        X, idle = first, 0
        for number in range(_MAX_SWEEPS if self.coherent else 1):
            X, last = self._sweep(X, number), X
            if (idle := idle + 1 if X is last else 0) == 2:
                break
        return [] if X is first else [X]

    def proposals(self, x: Array | None) -> list[Array]:
        """Points whose supports may be better than x's, the most promising first.

        The first call also grows supports from nothing.
        """
        design, grow, self._grown = self._design, not self._grown, True
        if (limit := self._settings.time_limit) is not None:  # half is left for the descents
            self._deadline = (self._settings.elapsed + limit) / 2
        zero = np.zeros(design.entries.shape)
        X = zero if x is None else design.rows_of(x)
        members = self._members(X)
        if not self._open.any() or members.tobytes() in self._settled:
            return []
        if self._fits_one_pool(members):
            found = self._in_one_pool(X, grow)
        else:  # beside descents that are not least squares, growth costs little
            afresh = grow and self.is_cheap and not self._model.is_least_squares
            found = (self._in_one_pool(zero, True) if afresh else []) + self._in_windows(X)
        return [design.unknowns(point) for point in found]
