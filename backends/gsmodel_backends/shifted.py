"""ADMM's linear system, from one factorisation that serves every ρ, and the choice of ρ."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.linear import LinearMap, dense
from gsmodel.linear.algebra import spectral_norm
from gsmodel.linear.tasks import split_tasks
from gsmodel_backends.ridge import Ridge, worth_factorising


class ShiftedGram:
    """The eigendecomposition of AᵀA or AAᵀ, whichever is smaller, shared by the tasks of `A @ X`.

    It holds no reference to the map, so it can be kept between solves. Without a factorisation,
    for a matrix-free or very large map, systems go to conjugate gradients.
    """

    def __init__(self, linear: LinearMap) -> None:
        factor = split_tasks(linear).factor
        self.wide = factor.shape[0] < factor.shape[1]
        self.vectors: Array | None = None
        if not worth_factorising(factor, min(factor.shape)):
            self.largest = spectral_norm(linear, 1e-3) ** 2
            return
        A = factor.matrix()
        values, self.vectors = np.linalg.eigh(dense(A @ A.T if self.wide else A.T @ A))
        self.values, self.largest = np.maximum(values, 0)[:, None], float(values[-1])


class LeastSquaresProx:
    """(b, centre, ρ) ↦ the minimiser of ½‖Ax − b‖² + (ρ/2)‖x − centre‖²."""

    def __init__(self, linear: LinearMap, gram: ShiftedGram, settings: Settings) -> None:
        self.linear, self.gram = linear, gram
        self._tasks, self.ridge = split_tasks(linear), Ridge(linear, settings)

    def __call__(self, b: Array, centre: Array, rho: float) -> Array:
        gram, tasks, misfit = self.gram, self._tasks, b - self.linear.matvec(centre)
        if gram.vectors is None:
            return centre + self.ridge.iterate(np.full(len(centre), 1 / rho), misfit)
        layout, rhs = (
            (tasks.rows, misfit) if gram.wide else (tasks.entries, self.linear.rmatvec(misfit))
        )
        solved = np.empty(len(rhs))
        solved[layout] = gram.vectors @ (gram.vectors.T @ rhs[layout] / (gram.values + rho))
        return centre + (self.linear.rmatvec(solved) if gram.wide else solved)


def relative(difference: Array, *scales: float) -> float:
    size = float(np.linalg.norm(difference))
    return size / max(*scales, size) if size else 0.0


def balancing_factor(primal: float, dual: float) -> float:
    """What to multiply ρ by, to bring ADMM's two relative residuals together."""
    if max(primal, dual) <= 4 * min(primal, dual):
        return 1.0
    return float(np.clip(np.sqrt(primal / max(dual, 1e-100)), 0.2, 5))
