"""Many small quadratic programmes, by block principal pivoting (Júdice and Pires, 1994)."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native import kernels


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
    lower, upper, kinks = (
        np.broadcast_to(part, shape).reshape(-1, size)
        for part in (*bounds, 0.0 if thresholds is None else thresholds)
    )
    start = start.reshape(-1, size)
    x = np.ascontiguousarray(np.clip(start, lower, upper))
    rows = np.flatnonzero((x != start).any(axis=1)) if unconstrained else np.arange(len(x))
    if len(rows) and size:
        hessians, pulls = map(np.ascontiguousarray, (hessians, pulls.reshape(-1, size)))
        kernels.loops.pivot(hessians, pulls, x, lower, upper, kinks, rows, rounds)
    return x.reshape(shape)
