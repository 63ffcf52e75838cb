"""The unpenalised columns of a regression, such as an intercept, which are solved for exactly."""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import dense
from gsmodel_backends.native.design import Design


class FreeColumns:
    def __init__(self, design: Design) -> None:
        self.positions = np.flatnonzero(design.groups.spread(design.free))
        #: Orthonormal, spanning the columns.
        self.basis = np.zeros((design.height, 0))
        self._to_columns = np.zeros((len(self.positions), 0))
        if len(self.positions):
            columns = dense(design.columns(self.positions))
            norms = fill_zeros(np.linalg.norm(columns, axis=0))
            left, values, right = np.linalg.svd(columns / norms, full_matrices=False)
            kept = values > 1e-14 * max(columns.shape) ** 0.5 * values[0]
            self.basis = left[:, kept]
            self._to_columns = (right[kept].T / values[kept]) / norms[:, None]

    def minimiser(self, curvature: Array | None) -> Callable[[Array], Array] | None:
        """From the loss's slope to the change in the residual that a Newton step here makes."""
        basis = self.basis
        if not basis.size:
            return None
        if curvature is None:
            return lambda slope: -(basis @ (basis.T @ slope))
        grams = basis.T @ (curvature.T[:, :, None] * basis)
        inverses = np.linalg.pinv(grams, hermitian=True)
        return lambda slope: -(basis @ np.einsum("kij,jk->ik", inverses, basis.T @ slope))

    def coefficients(self, change: Array) -> Array:
        """The step on these columns that changes the residual so."""
        return self._to_columns @ (self.basis.T @ change)
