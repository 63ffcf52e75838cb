"""The best supports of one pool: grown by their fit alone, then refined by their price."""

from collections.abc import Callable, Iterable

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.exchange.gains import Gains
from gsmodel_backends.native.exchange.neighbours import neighbours
from gsmodel_backends.native.exchange.pool import Fit, Members, Pool
from gsmodel_backends.native.exchange.refit import refit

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
        most = min(_MAX_MEMBERS, _MAX_COLUMNS / pool.segments.sizes.mean())
        self._most = max(most, len(pool.members) + _BEYOND)
        #: The supports priced so far that meet every bound on a count.
        self._priced: dict[Members, Fit] = {}
        self._tried: set[Members] = set()
        if pool.model.exact and pool.allows(pool.members):  # a refit may stop short of it
            self._priced[pool.members] = pool.current()
        self._price([pool.members], None)

    def _ranked(self) -> list[Fit]:
        return sorted(self._priced.values(), key=lambda fit: fit.value)

    def best(self, count: int) -> list[Fit]:
        """The best fits. Among several, the best of a smaller size is one, since a price is an
        upper bound that may rule it out wrongly. The pool's own support wins a tie."""
        ranked, own = self._ranked(), self._priced.get(self._pool.members)
        if not ranked:  # the count is spent outside the pool
            return []
        if own and own.value <= ranked[0].value * (1 + 1e-9):
            ranked = [own, *(fit for fit in ranked if fit is not own)]
        smaller = [fit for fit in ranked[count:] if len(fit.members) < len(ranked[0].members)]
        return ranked[:count] + smaller[: count > 1]

    def _price(self, supports: Iterable[Members], near: Array | None) -> None:
        new = [s for s in supports if s not in self._tried and self._pool.allows(s)]
        self._tried.update(new)
        for fit in refit(self._pool, new, near, priced=True):
            if fit.value <= self._priced.get(fit.members, fit).value:
                self._priced[fit.members] = fit

    def _neighbours(self, fit: Fit, R: Array, priced: bool) -> list[Members]:
        gains = self._gains(fit, R, priced and self._pool.model.fidelity.bound is None)
        found = neighbours(self._pool, fit, *gains, self._effort)
        return [members for members in found if len(members) <= self._most]

    def grow(self) -> None:
        """From nothing, find the supports that fit best for their size, and price them."""
        pool, beam = self._pool, max(round(self._effort), 1)
        boards = {0: refit(pool, [()], None, priced=False)}
        seen: set[Members] = {()}
        expanded: set[Members] = set()
        reached, least = 0, np.inf
        while not self._stop():
            waiting = (f for s in sorted(boards) if s <= reached + _BEYOND for f in boards[s])
            if not (fit := next((f for f in waiting if f.members not in expanded), None)):
                return
            expanded.add(fit.members)
            R, size = pool.residual(fit), len(fit.members)
            new = [s for s in self._neighbours(fit, R, priced=False) if s not in seen]
            seen.update(new)
            for found in refit(pool, new, R, priced=False):
                boards.setdefault(len(found.members), []).append(found)
            for board in boards.values():
                board.sort(key=lambda entry: entry.value)
                del board[beam:]
            if any(entry is fit for entry in boards[size]):
                self._price([fit.members], R)
                if (priced := self._priced.get(fit.members)) and priced.value < least:
                    reached, least = size, priced.value
                elif size > reached and self._may_pay_later(fit, boards[size - 1][0]):
                    reached = size

    def _may_pay_later(self, fit: Fit, smaller: Fit) -> bool:
        """A norm of high order falls only once every large error is gone. So there growth goes on
        while the newest member explains far more than noise would."""
        pool = self._pool
        if not pool.model.fidelity.feels_only_peaks:
            return False
        numbers = fit.X.size - smaller.X.size + 2 * np.log(pool.segments.count)
        return bool(fit.value < smaller.value * np.exp(-numbers / pool.offset.size))

    def refine(self) -> None:
        """Move from each of the best priced supports, until none has a better neighbour."""
        beam, expanded = max(round(_BEAM * self._effort), 1), set()
        while not self._stop():
            waiting = (fit for fit in self._ranked()[:beam] if fit.members not in expanded)
            if not (fit := next(waiting, None)):
                return
            expanded.add(fit.members)
            R = self._pool.residual(fit)
            self._price(self._neighbours(fit, R, priced=True), R)
