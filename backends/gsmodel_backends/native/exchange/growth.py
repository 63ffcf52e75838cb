"""The supports of each size that fit best by least squares, whatever their price."""

from collections.abc import Callable, Iterator

from gsmodel_backends.native.exchange.gains import Gains
from gsmodel_backends.native.exchange.neighbours import neighbours
from gsmodel_backends.native.exchange.pool import Fit, Members, Pool
from gsmodel_backends.native.exchange.refit import least_squares


def grow(
    pool: Pool, gains: Gains, effort: float, largest: Callable[[], float]
) -> Iterator[tuple[Fit, Fit]]:
    """Each leader of its size that no neighbour beats, with the leader of the size before.

    Smaller supports go first, and a drop from a larger one can reopen them. `largest` gives the
    size to stop at, which may rise meanwhile.
    """
    beam, boards = max(round(effort), 1), {0: least_squares(pool, [()])}
    seen: set[Members] = {()}
    expanded: set[Members] = set()
    while True:
        waiting = (fit for size in sorted(boards) if size <= largest() for fit in boards[size])
        if not (fit := next((f for f in waiting if f.members not in expanded), None)):
            return
        expanded.add(fit.members)
        near = neighbours(pool, fit, *gains(fit, priced=False), effort)
        new, size = [members for members in near if members not in seen], len(fit.members)
        seen.update(new)
        for found in least_squares(pool, new):
            boards.setdefault(len(found.members), []).append(found)
        for board in boards.values():
            board.sort(key=lambda entry: entry.value)
            del board[beam:]
        if any(entry is fit for entry in boards[size]):
            yield fit, boards.get(size - 1, [fit])[0]
