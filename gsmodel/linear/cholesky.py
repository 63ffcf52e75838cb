"""Dense Cholesky factors that survive a matrix which is only just definite."""

import numpy as np
import scipy.linalg as la
from scipy.linalg.blas import dtrsv

from gsmodel.arrays import Array
from gsmodel.linear.algebra import Apply

_BLOCK = 48


def inverse(matrix: Array) -> Apply:
    """Apply to columns the inverse of a semidefinite matrix, or its pseudo-inverse if singular."""
    units = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))[:, None]
    lower, failed = la.lapack.dpotrf(matrix, lower=True, clean=False)
    if not failed and (lower.diagonal() > 1e-7 * units[:, 0]).all():
        return lambda rhs: la.lapack.dpotrs(lower, rhs, lower=True)[0]
    pseudo = la.pinvh(matrix / units / units.T)
    return lambda rhs: pseudo @ (rhs / units) / units


def _inverted(lower: Array) -> Array:
    """The inverse of a lower triangle, by halves, so that the work is in matrix products."""
    if len(lower) <= _BLOCK:
        return np.linalg.inv(lower.T).T
    half = len(lower) // 2
    result = np.zeros_like(lower)
    result[:half, :half] = top = _inverted(lower[:half, :half])
    result[half:, half:] = bottom = _inverted(lower[half:, half:])
    result[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return result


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
