"""A dense Cholesky factor that survives a matrix which is only just definite."""

import numpy as np
from scipy.linalg.blas import dtrsv

from gsmodel.arrays import Array

_BLOCK = 48


def _inverted(lower: Array) -> Array:
    """The inverse of a lower triangle, by halves, so that the work is in matrix products."""
    if len(lower) <= _BLOCK:
        return np.linalg.inv(lower.T).T
    half = len(lower) // 2
    inverse = np.zeros_like(lower)
    inverse[:half, :half] = top = _inverted(lower[:half, :half])
    inverse[half:, half:] = bottom = _inverted(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


class Cholesky:
    """Of a positive semidefinite matrix, with the least relative shift that lets it through.

    NumPy and SciPy each ship a BLAS with its own threads, which fight when calls alternate. So
    everything threaded here goes through NumPy.
    """

    def __init__(self, matrix: Array, shift: float = 0.0) -> None:
        self._inverse: Array | None = None
        diagonal = np.abs(matrix.diagonal())
        diagonal = np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0)
        while shift < 10:
            try:
                self.lower = np.linalg.cholesky(
                    matrix + np.diag(shift * diagonal) if shift else matrix
                )
                return
            except np.linalg.LinAlgError:
                shift = max(100 * shift, 1e-14)
        self.lower = np.diag(np.sqrt(diagonal))

    @property
    def inverse_lower(self) -> Array:
        if self._inverse is None:
            self._inverse = _inverted(self.lower)
        return self._inverse

    def solve(self, rhs: Array) -> Array:
        if rhs.size == 0:
            return rhs
        if rhs.size > len(rhs):
            return self.inverse_lower.T @ (self.inverse_lower @ rhs)
        upper = self.lower.T
        return dtrsv(upper, dtrsv(upper, rhs.reshape(-1), trans=1)).reshape(rhs.shape)
