"""Block principal pivoting on many problems at once: the twin of `_pivots.pxi`."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear.algebra import solve_each

# Whole exchanges may cycle. After this many that mend nothing, one entry moves at a time.
_PATIENCE = 3


def _solve_free(hessians: Array, which: Array, rhs: Array, free: Array) -> Array:
    """For each row of `rhs`, solve with its own Hessian on the entries flagged free."""
    size, solved = rhs.shape[1], np.zeros_like(rhs)
    counts = np.count_nonzero(free, axis=1)
    # Problems of like size go together, since each batch is padded to its largest.
    batches = 1 + min(int(np.square(counts).sum()) // 20_000, 5)
    for rows in np.array_split(np.argsort(counts), batches):
        if not len(rows) or not (width := counts[rows[-1]]):
            continue
        at = np.argsort(~free[rows], axis=1, kind="stable")[:, :width]
        used = np.arange(width) < counts[rows, None]
        starts = (which[rows, None] * size + at) * size
        systems = hessians.take(starts[:, :, None] + at[:, None, :])
        systems *= used[:, :, None] & used[:, None, :]
        np.einsum("bii->bi", systems)[~used] = 1.0
        values = (rhs[rows[:, None], at] * used)[..., None]
        solved[rows[:, None], at] = solve_each(systems, values)[..., 0]
    return solved


def pivot(
    hessians: Array,
    pulls: Array,
    x: Array,
    lower: Array,
    upper: Array,
    kinks: Array,
    rows: Array,
    rounds: int,
) -> None:
    """Solve the problems in these `rows` of x, in place. Consecutive ones share each Hessian."""
    size, kinked = x.shape[1], kinks.any()
    which = np.arange(len(hessians)).repeat(len(x) // len(hessians))
    free = (lower < x) & (x < upper) & ((x != 0) | (kinks == 0))
    sides, slack = np.sign(x), 1e-13 * np.abs(pulls).max(axis=1, keepdims=True)
    fewest, failures = np.full(len(x), size + 1), np.zeros(len(x), dtype=int)

    def times(values: Array) -> Array:
        if len(hessians) == 1:
            return values @ hessians[0]
        whole = np.zeros_like(x)
        whole[rows] = values
        return (whole.reshape(len(hessians), -1, size) @ hessians).reshape(-1, size)[rows]

    for _ in range(rounds if len(rows) else 0):
        loose, low, high, pull = free[rows], lower[rows], upper[rows], pulls[rows]
        now = np.where(loose, 0.0, x[rows])
        rhs = pull - times(now) if now.any() else pull
        floor, ceiling = low, high
        if kinked:
            kink, side = kinks[rows], sides[rows]
            rhs = rhs - kink * side
            floor = np.where(side * kink > 0, np.maximum(low, 0), low)
            ceiling = np.where(side * kink < 0, np.minimum(high, 0), high)
        now += _solve_free(hessians, which[rows], rhs, loose)
        upwards = downwards = pull - times(now)
        if kinked:
            upwards = upwards - np.where(now >= 0, kink, -kink)
            downwards = downwards - np.where(now > 0, kink, -kink)
        rises = ~loose & (upwards > slack[rows]) & (now < high)
        falls = ~loose & (downwards < -slack[rows]) & (now > low)
        wrong = rises | falls | (now < floor) | (now > ceiling)
        counts = np.count_nonzero(wrong, axis=1)
        failures[rows] = np.where(counts < fewest[rows], 0, failures[rows] + 1)
        fewest[rows] = np.minimum(fewest[rows], counts)
        if (cycling := failures[rows] > _PATIENCE).any():
            wrong[cycling] &= np.cumsum(wrong[cycling], axis=1) == counts[cycling, None]
        x[rows] = now = np.clip(now, floor, ceiling)
        free[rows] = loose ^ wrong
        if kinked:
            sides[rows] = np.where(
                loose, side, np.where(now == 0, 1.0 * rises - falls, np.sign(now))
            )
        if not len(rows := rows[counts > 0]):
            break
