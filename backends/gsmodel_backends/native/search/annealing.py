"""Starts that give each group a variance, and re-estimate it from a weighted minimum-norm fit.

Each returns a strength for every group, positive where it takes the group to be active.
"""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel_backends.native.search.normalised import Normalised

Stop = Callable[[], bool]


def annealing(data: Normalised, stop: Stop, robust: bool = False) -> tuple[Array, Array]:
    """Reweighted least squares whose floor on the variances sinks slowly.

    When `robust`, each row has a variance of its own too, so that outliers are explained away.
    The second array flags the rows that are not outliers.
    """
    variances, row_variances = 1.0 * data.live, np.full(data.design.height, 1.0 * robust)
    floor, steady, active = np.inf, 0, np.zeros(len(variances), dtype=bool)
    for step in range(70):
        noise = row_variances if robust else 1e-2 * min(floor, 1.0)
        weighted = data.solver(variances, noise, tol=1e-4, max_iter=60)(data.target)
        X = data.design.groups.spread(variances)[:, None] * data.transposed_times(weighted)
        energy = data.mean_squares(X)
        floor = 0.8 * floor if step else float(energy[data.live].mean())
        if not floor > 0 or stop():
            break
        variances = (energy + floor) * data.live
        row_variances = robust * (np.mean((row_variances[:, None] * weighted) ** 2, axis=1) + floor)
        previous, active = active, energy > 3 * floor
        separated = active.any() and energy[active].min() > 30 * energy[~active].max(initial=0.0)
        steady = steady + 1 if separated and (previous == active).all() else 0
        if steady > 2 or data.design.groups.sizes[active].sum() > 1.1 * data.height:
            break
    return energy * active, row_variances <= 4 * np.median(row_variances)


def sparse_bayes(data: Normalised, stop: Stop) -> Array:
    """Block sparse Bayesian learning, with MacKay's updates. Dense designs only."""
    design = data.design
    variances = data.live * data.height / data.width
    for step in range(40):
        factor = data.factor(variances, max(0.1 * 0.7**step, 1e-6))
        pulls = data.mean_squares(data.transposed_times(factor.solve(data.target)))
        whitened = data.matrix @ factor.inverse_lower.T.astype(np.float32)
        expected = design.groups.mean(np.einsum("ij,ij->i", whitened, whitened).astype(float))
        variances = variances * (pulls / fill_zeros(expected)) ** 0.75
        if stop():
            break
    return np.where(variances > 1e-5 * variances.max(), variances, 0.0)
