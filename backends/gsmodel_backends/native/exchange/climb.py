"""The best supports of one pool: grown by least squares, then refined by their price."""

from collections.abc import Callable, Iterable

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.exchange.gains import Gains
from gsmodel_backends.native.exchange.growth import grow
from gsmodel_backends.native.exchange.neighbours import affordable_steps, neighbours
from gsmodel_backends.native.exchange.pool import Fit, Members, Pool
from gsmodel_backends.native.exchange.refit import priced

# A pool's support grows to no more members, or columns, than this.
_MAX_MEMBERS, _MAX_COLUMNS = 24, 96
# Growth ends this many sizes past the best one.
_BEYOND = 2
# How many of the best priced supports have their neighbours priced, at effort 1.
_BEAM = 2


class Climb:
    def __init__(self, pool: Pool, effort: float, stop: Callable[[], bool]) -> None:
        self._pool, self._effort, self._stop = pool, effort, stop
        self._gains = Gains(pool)
        most = min(_MAX_MEMBERS, int(_MAX_COLUMNS / pool.segments.sizes.mean()))
        self._most = max(most, len(pool.members) + 2 * _BEYOND)
        #: The supports priced so far that meet every bound on a count.
        self._priced: dict[Members, Fit] = {}
        self._tried: set[Members] = set()
        self._expanded: set[Members] = set()
        if pool.model.is_least_squares and pool.allows(pool.members):
            self._priced[pool.members] = pool.current()  # a refit may stop short of it
        self._price([pool.members], pool.near)

    def _ranked(self) -> list[Fit]:
        return sorted(self._priced.values(), key=lambda fit: fit.value)

    def _near(self) -> Array | None:
        """The residual of the best fit so far, where a refit needs one."""
        ranked = [] if self._pool.quadratic else self._ranked()
        return self._pool.residual(ranked[0]) if ranked and ranked[0].members else None

    def run(self, leaders: list[Members] | None) -> None:
        """With `leaders`, it also starts from nothing, and keeps there the supports that it grew.

        They depend on the data alone, so those of an earlier climb serve if they reach far enough.
        """
        pool, from_nothing = self._pool, leaders is not None
        # Gross errors mislead least squares, until a good fit shows where they are.
        robust = pool.model.fidelity.expects_outliers
        if leaders is not None and not (robust and pool.members):
            self._price(leaders, pool.near)
            needed = (
                min(len(self._ranked()[0].members) + _BEYOND, self._most) if self._priced else 1
            )
            if max(map(len, leaders), default=-1) < needed:
                leaders[:] = self._grow(None, needed + _BEYOND if leaders else 0)
        self._refine()
        if from_nothing and robust:
            self._grow(self._near())
            self._refine()

    def best(self, count: int) -> list[Fit]:
        """The best fits. Among several, the best of a smaller size is one, since a price is an
        upper bound that may rule it out wrongly. The pool's own support wins a tie."""
        ranked, own = self._ranked(), self._priced.get(self._pool.members)
        if own and own.value <= ranked[0].value * (1 + 1e-9):
            ranked = [own, *(fit for fit in ranked if fit is not own)]
        smaller = [fit for fit in ranked[count:] if len(fit.members) < len(ranked[0].members)]
        return ranked[:count] + smaller[: count > 1]

    def is_full(self, fit: Fit) -> bool:
        """Whether the support may have stopped growing only for want of room."""
        return len(fit.members) + _BEYOND > self._most

    def _price(self, supports: Iterable[Members], near: Array | None) -> None:
        new = [s for s in supports if s not in self._tried and len(s) <= self._most]
        self._tried.update(new)
        for fit in priced(self._pool, list(filter(self._pool.allows, new)), near):
            if fit.value <= self._priced.get(fit.members, fit).value:
                self._priced[fit.members] = fit

    def _grow(self, near: Array | None, assured: int = 0) -> list[Members]:
        pool, reached, least = self._pool.as_squares(near), 0, np.inf
        gains = self._gains if pool is self._pool else Gains(pool)

        def largest() -> int:
            return -1 if self._stop() else min(max(reached, assured) + _BEYOND, self._most)

        leaders = {}
        for fit, smaller in grow(pool, gains, self._effort, largest):
            leaders[len(fit.members)] = fit.members
            self._price([fit.members], self._near())
            if (found := self._priced.get(fit.members)) and found.value < least:
                reached, least = len(fit.members), found.value
            elif self._may_pay_later(fit, smaller):
                reached = max(reached, len(fit.members))
        return [] if self._stop() else list(leaders.values())

    def _may_pay_later(self, fit: Fit, smaller: Fit) -> bool:
        """A norm of high order falls only once every large error is gone. So there growth goes on
        while the newest member explains far more than noise would."""
        pool = self._pool
        numbers = fit.X.size - smaller.X.size + 2 * np.log(pool.segments.count)
        significant = fit.value < smaller.value * np.exp(-2 * numbers / pool.offset.size)
        return bool(pool.model.fidelity.feels_only_peaks and significant)

    def _refine(self) -> None:
        """Move from each of the best priced supports, until none has a better neighbour."""
        pool, beam, steps = self._pool, max(round(_BEAM * self._effort), 1), 0
        while not self._stop():
            waiting = (fit for fit in self._ranked()[:beam] if fit.members not in self._expanded)
            fit, steps = next(waiting, None), steps + 1
            if not fit or steps > affordable_steps(pool, fit, self._effort):
                return
            self._expanded.add(fit.members)
            gains = self._gains(fit, priced=pool.model.fidelity.bound is None)
            self._price(neighbours(pool, fit, *gains, self._effort), pool.residual(fit))
