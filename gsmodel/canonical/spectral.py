"""Generalised singular value thresholding (Zhang et al. 2023, Algorithm 3)."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression

from gsmodel.arrays import Array, largest
from gsmodel.canonical.terms import SpectralTerm

# The Gram matrix squares the singular values, so it resolves those above this share of the largest.
_GRAM_FLOOR = 1e-3
# Below this order a thin SVD costs no more than the short cuts.
_SMALL = 32
# Directions that a partial decomposition follows beyond the rank.
_OVERSAMPLING = 8


def has_prox(term: SpectralTerm) -> bool:
    """Whether `shrunk_values` is the global prox of this term."""
    return term.phi.convex or bool((np.diff(term.weights) >= 0).all())


def shrunk_values(term: SpectralTerm, values: Array, step: float) -> Array:
    """The prox of step·term on the leading singular values, which stay in order."""
    steps = step * term.weights[: len(values)]
    if term.phi.convex:
        lowered = values - steps * term.phi.derivative(0.0)
        return np.maximum(isotonic_regression(lowered, increasing=False).x, 0.0)
    return term.phi.prox(values, steps)


class Thresholding:
    """Replaces the singular values of real or complex matrices, each close to the one before."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        #: The singular values of the last result.
        self.values: Array = np.zeros(min(shape))
        self._basis: Array | None = None

    def __call__(
        self, entries: Array, shrink: Callable[[Array], Array], partial: bool = False
    ) -> Array:
        """The flat matrix with singular values `shrink(σ)`.

        With `partial`, a low-rank result may be sought only in a subspace that holds the last
        result and one power step from it. That still descends, but is no longer the prox.
        """
        tall = self.shape[0] > self.shape[1]
        matrix = entries.reshape(self.shape).T if tall else entries.reshape(self.shape)
        found = self._near_last(matrix, shrink) if partial else None
        left, old, new = found or self._whole(matrix, shrink)
        rank = int(np.count_nonzero(new))
        self.values = np.pad(new, (0, len(matrix) - len(new)))
        worthwhile = len(matrix) >= max(2 * _SMALL, 4 * (rank + _OVERSAMPLING))
        self._basis = left[:, : rank + _OVERSAMPLING] if worthwhile else None
        kept = left[:, :rank]
        gains = new[:rank] / np.where(old[:rank] > 0, old[:rank], 1.0)
        first, second = kept * gains, kept.conj().T @ matrix
        return (second.T @ first.T if tall else first @ second).reshape(-1)

    @staticmethod
    def _whole(matrix: Array, shrink: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            gram = matrix @ matrix.conj().T if len(matrix) >= _SMALL else np.zeros(1)
        if 1e-200 < largest(gram) < 1e200:
            squares, left = np.linalg.eigh(gram)
            old = np.sqrt(np.maximum(squares[::-1], 0.0))
            new, unresolved = shrink(old), old < _GRAM_FLOOR * old[0]
            # The small values may be wrong by this much, and must vanish all the same.
            if not shrink(old + 1e-7 * old[0] * unresolved)[unresolved].any():
                return left[:, ::-1], old, new
        if matrix.shape[1] > 2 * len(matrix):
            matrix = np.transpose(np.linalg.qr(matrix.T, mode="r"))
        left, old, _ = np.linalg.svd(matrix, full_matrices=False)
        return left, old, shrink(old)

    def _near_last(
        self, matrix: Array, shrink: Callable[[Array], Array]
    ) -> tuple[Array, Array, Array] | None:
        if self._basis is None:
            return None
        right = np.linalg.qr((self._basis.conj().T @ matrix).conj().T)[0]
        space = np.linalg.qr(np.hstack([self._basis, matrix @ right]))[0]
        left, old, new = self._whole(space.conj().T @ matrix, shrink)
        return None if new[self._basis.shape[1] - 1] else (space @ left, old, new)


def spectral_prox(term: SpectralTerm, entries: Array, step: float) -> Array:
    """The minimiser of ½‖Z − V‖² + step·Σ wᵢφ(σᵢ(Z)), with V and Z flat; see `has_prox`."""
    return Thresholding(term.shape)(entries, lambda values: shrunk_values(term, values, step))
