"""Many small quadratic programmes at once, by block principal pivoting (Júdice and Pires, 1994)."""

import numpy as np

from gsmodel.arrays import Array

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
        solved[rows[:, None], at] = np.linalg.solve(systems, values)[..., 0]
    return solved


def minimise_quadratics(
    hessians: Array,
    pulls: Array,
    start: Array,
    bounds: tuple[Array, Array],
    thresholds: Array | None = None,
    rounds: int = 200,
    unconstrained: bool = False,
) -> Array:
    """Minimise ½xᵀHx − ⟨pull, x⟩ + ⟨thresholds, |x|⟩ within bounds, for every x.

    `hessians` is (n, k, k) and positive definite. The others are (n, tasks, k): each Hessian serves
    several problems. `start` need only guess which entries are on a bound or at zero. A problem
    that is unsolved after so many `rounds` gets a point within its bounds. Say `unconstrained` if
    `start` is the minimiser without bounds, which is then often the answer.
    """
    shape, size = pulls.shape, pulls.shape[2]
    hessians, which = np.ascontiguousarray(hessians), np.arange(shape[0]).repeat(shape[1])
    lower, upper = (np.broadcast_to(bound, shape).reshape(-1, size) for bound in bounds)
    kinks = np.broadcast_to(0.0 if thresholds is None else thresholds, shape).reshape(-1, size)
    pulls, x = pulls.reshape(-1, size), np.clip(start.reshape(-1, size), lower, upper)
    free = (lower < x) & (x < upper) & ((x != 0) | (kinks == 0))
    sides, slack = np.sign(x), 1e-13 * np.abs(pulls).max(axis=1, keepdims=True)
    moved = (x != start.reshape(x.shape)).any(axis=1)
    rows = np.flatnonzero(moved) if unconstrained else np.arange(len(x))
    fewest, failures = np.full(len(x), size + 1), np.zeros(len(x), dtype=int)

    def times(values: Array) -> Array:
        if len(hessians) == 1:
            return values @ hessians[0]
        whole = np.zeros_like(x)
        whole[rows] = values
        return (whole.reshape(shape) @ hessians).reshape(-1, size)[rows]

    for _ in range(rounds if len(rows) else 0):
        loose, low, high, pull = free[rows], lower[rows], upper[rows], pulls[rows]
        now = np.where(loose, 0.0, x[rows])
        rhs = pull - times(now) if now.any() else pull
        floor, ceiling = low, high
        if thresholds is not None:
            kink, side = kinks[rows], sides[rows]
            rhs = rhs - kink * side
            floor = np.where(side * kink > 0, np.maximum(low, 0), low)
            ceiling = np.where(side * kink < 0, np.minimum(high, 0), high)
        now += _solve_free(hessians, which[rows], rhs, loose)
        upwards = downwards = pull - times(now)
        if thresholds is not None:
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
        if thresholds is not None:
            sides[rows] = np.where(
                loose, side, np.where(now == 0, 1.0 * rises - falls, np.sign(now))
            )
        if not len(rows := rows[counts > 0]):
            break
    return x.reshape(shape)
