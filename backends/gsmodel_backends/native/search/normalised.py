"""A wide least-squares problem in units where the data and the columns have size one."""

from functools import cached_property, partial

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import dense
from gsmodel.linear.algebra import Apply, conjugate_gradients
from gsmodel.linear.cholesky import Cholesky
from gsmodel_backends.native.design import Design


class Normalised:
    """The design as A·X ≈ B: free columns projected out, groups of equal size, B of size one."""

    def __init__(self, design: Design, project: bool = True) -> None:
        self.design, self.groups = design, design.group_entries
        self.live = ~design.excluded & ~(design.free & project)
        free = design.groups.take(np.flatnonzero(design.free & project))[1]
        self._basis = np.linalg.qr(dense(design.columns(free)))[0] if len(free) else None
        self.height = design.height - len(free)
        self.width = int(design.groups.sizes[self.live].sum())
        self.scales = design.groups.spread(self.live) / np.sqrt(design.column_squares)
        target = -self._projected(design.offset)
        self.size = float(np.sqrt(np.mean(target**2))) or 1.0
        self.target = target / self.size
        cells = design.height * design.width
        self.is_dense = design.factor.explicit and (
            cells <= 4e6 or (4 * design.factor.stored >= cells and design.height <= 4000)
        )

    def _projected(self, R: Array) -> Array:
        return R if self._basis is None else R - self._basis @ (self._basis.T @ R)

    @cached_property
    def matrix(self) -> Array:
        """Aᵀ, in single precision."""
        design = self.design
        rows = np.empty((design.width, design.height), np.float32)
        batch = max(2**19 // design.height, 1)
        for start in range(0, design.width, batch):
            at = np.arange(start, min(start + batch, design.width))
            block = self._projected(dense(design.columns(at)))
            if self._basis is not None:  # what is left of a column sets its scale
                self.scales[at] = (self.scales[at] > 0) / np.sqrt(
                    fill_zeros(np.einsum("ij,ij->j", block, block))
                )
            np.multiply(
                block.T, self.scales[at, None], out=rows[at[0] : at[-1] + 1], casting="same_kind"
            )
        return rows

    def times(self, X: Array) -> Array:
        if self.is_dense:
            return (X.T.astype(np.float32) @ self.matrix).T.astype(float)
        return self._projected(self.design.times(self.scales[:, None] * X))

    def transposed_times(self, R: Array) -> Array:
        if self.is_dense:
            return (self.matrix @ R.astype(np.float32)).astype(float)
        return self.scales[:, None] * self.design.transposed_times(self._projected(R))

    def factor(self, variances: Array | None, noise: float | Array) -> Cholesky:
        """Of A·diag(variances)·Aᵀ + noise."""
        rows = self.matrix
        if variances is not None:
            rows = rows * np.sqrt(self.design.groups.spread(variances))[:, None]
        covariance = (rows.T @ rows).astype(float, copy=False)
        covariance.flat[:: len(covariance) + 1] += noise
        if self._basis is not None:
            covariance += covariance.diagonal().mean() * (self._basis @ self._basis.T)
        return Cholesky(covariance)

    def solver(
        self, variances: Array | None, noise: float | Array, tol: float, max_iter: int
    ) -> Apply:
        """For that matrix: its factor, or for an operator conjugate gradients to these limits."""
        if self.is_dense:
            return self.factor(variances, noise).solve
        spread = 1.0 if variances is None else self.design.groups.spread(variances)[:, None]

        def apply(v: Array) -> Array:
            return self.times(spread * self.transposed_times(v)) + np.reshape(noise, (-1, 1)) * v

        return partial(conjugate_gradients, apply, tol=tol, max_iter=max_iter)

    def mean_squares(self, X: Array) -> Array:
        return self.groups.mean(np.square(X).reshape(-1))
