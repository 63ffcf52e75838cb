"""The supports next to one that are worth a refit, by their exact gains."""

import itertools
from collections.abc import Iterable

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.coherence import overlaps
from gsmodel_backends.native.exchange.pool import Fit, Members, Pool

# The outsiders tried in each member's place; and in each of two places at once.
_RIVALS, _PAIRED = 4, 3
# The multiplications that one round of refits may take at effort 1: a few milliseconds.
_WORK = 3e7
# The rounds of them that a refinement may take.
_STEPS = 40


def _leaders(table: Array, count: int) -> list[list[int]]:
    """For each row, the columns of its largest finite entries, largest first."""
    count = min(count, table.shape[1])
    places = np.argpartition(table, -count, axis=1)[:, -count:]
    values = np.take_along_axis(table, places, axis=1)
    order = np.argsort(-values, axis=1, kind="stable")
    places, values = (np.take_along_axis(v, order, axis=1) for v in (places, values))
    return [row[kept].tolist() for row, kept in zip(places, values > -np.inf, strict=True)]


def _partners(pool: Pool, members: Members) -> list[tuple[int, int]]:
    """Each member's place, with that of the member whose columns are most like its own."""
    if len(members) < 2:
        return []
    runs, at = pool.segments.take(np.array(members))
    likeness = overlaps(runs, pool.columns[:, at], pool.squares[at])
    np.fill_diagonal(likeness, -1.0)
    return sorted({(min(pair), max(pair)) for pair in enumerate(likeness.argmax(axis=1).tolist())})


def _refit_cost(pool: Pool, fit: Fit) -> float:
    (tasks, size), rows = fit.X.shape, pool.offset.shape[1]
    cost = size * (size + tasks) * 20 * size + 3e4
    if not pool.quadratic:
        cost += tasks * rows * (4 * size**2 + 500)
    return cost + 2000 * tasks * size * bool(pool.bounds)


def _room(pool: Pool, fit: Fit, effort: float) -> int:
    """How many exchanges to refit."""
    return int(np.clip(effort * _WORK / _refit_cost(pool, fit), 4, 1e4))


def affordable_steps(pool: Pool, fit: Fit, effort: float) -> float:
    """How many times the neighbours of such a fit may be priced: fewer, where even few are dear."""
    return float(max(_STEPS * effort * min(_WORK / 4 / _refit_cost(pool, fit), 1), 2))


def neighbours(pool: Pool, fit: Fit, costs: Array, table: Array, effort: float) -> list[Members]:
    """With a group added, dropped or exchanged, or with several exchanged at once.

    `costs` and `table` are the fit's `Gains`.
    """
    members = fit.members
    *rivals, additions = _leaders(table, _RIVALS)
    drops = [members[:place] + members[place + 1 :] for place in range(len(members))]
    worths = [{u: table[i, u] - costs[i] for u in groups} for i, groups in enumerate(rivals)]
    swaps: list[tuple[float, Iterable[int]]] = [
        (worth, (*others, group))
        for others, own in zip(drops, worths, strict=True)
        for group, worth in own.items()
    ]
    # Close members hold each other in place, and must move together.
    for first, second in _partners(pool, members):
        others = tuple(group for place, group in enumerate(members) if place not in (first, second))
        pairs = itertools.product(rivals[first][:_PAIRED], rivals[second][:_PAIRED])
        swaps += [(worths[first][a] + worths[second][b], (*others, a, b)) for a, b in pairs]
    swaps.sort(key=lambda swap: -swap[0])
    all_moved = [
        groups[0] if groups and worths[place][groups[0]] > 0 else members[place]
        for place, groups in enumerate(rivals)
    ]
    room = _room(pool, fit, effort)
    found = [all_moved, *(groups for _, groups in swaps[:room])]
    found += [(*members, group) for group in additions[: room // 4]]
    found += [drops[place] for place in np.argsort(costs)[: room // 4]]
    return list(dict.fromkeys(tuple(sorted(set(groups))) for groups in found))
