"""The prox of least squares, from one factorisation that serves every step size."""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear.algebra import spectral_norm
from gsmodel.linear.maps import LinearMap, dense
from gsmodel.linear.normal import NormalEquations, worth_factorising
from gsmodel.linear.tasks import split_tasks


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

    def __init__(self, linear: LinearMap, gram: ShiftedGram, stop: Callable[[], bool]) -> None:
        self.linear, self.gram, self._stop = linear, gram, stop
        self._tasks, self._normal = split_tasks(linear), NormalEquations(linear)
        #: The relative residual that conjugate gradients left in the last system.
        self.error = 0.0

    def __call__(self, b: Array, centre: Array, rho: float) -> Array:
        gram, tasks, misfit = self.gram, self._tasks, b - self.linear.matvec(centre)
        if gram.vectors is None:
            shift, pull = np.full(len(centre), rho), self.linear.rmatvec(misfit)
            move, self.error = self._normal.iterate(shift, pull, stop=self._stop)
            return centre + move
        layout, rhs = (
            (tasks.rows, misfit) if gram.wide else (tasks.entries, self.linear.rmatvec(misfit))
        )
        solved = np.empty(len(rhs))
        solved[layout] = gram.vectors @ (gram.vectors.T @ rhs[layout] / (gram.values + rho))
        return centre + (self.linear.rmatvec(solved) if gram.wide else solved)
