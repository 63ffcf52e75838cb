"""The unpenalised columns of a regression, such as an intercept, which are solved for exactly."""

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import dense
from gsmodel.linear.algebra import Apply
from gsmodel_backends.native.design import Design


class FreeColumns:
    def __init__(self, design: Design) -> None:
        self.positions = np.flatnonzero(design.groups.spread(design.free))
        #: Orthonormal, spanning the columns.
        self.basis = np.zeros((design.height, 0))
        #: From coefficients of the columns to coordinates in the basis.
        self.from_columns = np.zeros((0, len(self.positions)))
        self._factors: list[Array] = []
        if len(self.positions):
            columns = dense(design.columns(self.positions))
            norms = fill_zeros(np.linalg.norm(columns, axis=0))
            self.basis, self._factors = columns / norms, [np.diag(1 / norms)]
            # Left singular vectors would lose the rows of a loss in small units to rounding. A
            # product keeps each row's digits, and a second one mends its orthogonality.
            for _ in range(2):
                _, values, right = np.linalg.svd(self.basis, full_matrices=False)
                kept = values > 1e-14 * max(columns.shape) ** 0.5 * values.max(initial=0.0)
                change = right[kept].T / values[kept]
                self.basis = self.basis @ change
                self._factors.append(change)
                if values[kept].min(initial=1.0) > 0.1:
                    break
            self.from_columns = self.basis.T @ columns

    def project(self, rows: Array) -> Array:
        """Take the basis out of each row, in place, and return what was taken.

        What is left of a row that the basis spans is rounding error, and becomes zero.
        """
        taken = rows @ self.basis
        if self.basis.size:
            rows -= taken @ self.basis.T
            left, gone = (np.einsum("ij,ij->i", V, V) for V in (rows, taken))
            if (left < 1e-4 * gone).any():  # a second pass wins back what the first rounded off
                taken += (rest := rows @ self.basis)
                rows -= rest @ self.basis.T
                rows[np.einsum("ij,ij->i", rows, rows) <= 1e-30 * gone] = 0.0
        return taken

    def minimiser(self, curvature: Array | None, coupled: Apply | None = None) -> Apply | None:
        """From the loss's slope to the change in the residual that a Newton step here makes.

        `coupled` is the Hessian's product, where `curvature` is only a bound on it.
        """
        basis = self.basis
        if not basis.size:
            return None
        if curvature is None:
            return lambda slope: -(basis @ (basis.T @ slope))
        if coupled:
            shape = basis.shape[1], curvature.shape[1]
            units = np.eye(shape[0] * shape[1]).reshape(-1, *shape)
            gram = np.array([(basis.T @ coupled(basis @ unit)).reshape(-1) for unit in units])
            inverse = np.linalg.pinv(gram, hermitian=True)
            return lambda slope: -(basis @ (inverse @ (basis.T @ slope).reshape(-1)).reshape(shape))
        grams = basis.T @ (curvature.T[:, :, None] * basis)
        inverses = np.linalg.pinv(grams, hermitian=True)
        return lambda slope: -(basis @ np.einsum("kij,jk->ik", inverses, basis.T @ slope))

    def to_columns(self, coordinates: Array) -> Array:
        """The coefficients of the columns that give these coordinates in the basis."""
        # The factors' product would spread the rounding of near dependence over every direction.
        for factor in reversed(self._factors):
            coordinates = factor @ coordinates
        return coordinates

    def coefficients(self, change: Array) -> Array:
        """The step on these columns that changes the residual so."""
        return self.to_columns(self.basis.T @ change)
