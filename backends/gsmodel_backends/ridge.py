"""The linear system of reweighted least squares, solved on its smaller side."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from gsmodel import limits
from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.linear import LinearMap, dense
from gsmodel.linear.algebra import Apply, conjugate_gradients
from gsmodel.linear.maps import Explicit
from gsmodel.linear.tasks import Tasks, split_tasks

#: Past this order, conjugate gradients on a sparse matrix beat a dense factor.
_SPARSE_ORDER = 1500


def worth_factorising(linear: LinearMap, order: int) -> bool:
    """Whether to form and factorise a Gram matrix of this order."""
    is_sparse = linear.stored < 0.1 * linear.shape[0] * linear.shape[1]
    most = min(_SPARSE_ORDER, limits.MAX_DENSE_ORDER) if is_sparse else limits.MAX_DENSE_ORDER
    return linear.explicit and order <= most


def _inverse(matrix: Array) -> Apply:
    """Apply the inverse of a positive semidefinite matrix, or its pseudo-inverse if singular."""
    units = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))[:, None]
    lower, failed = la.lapack.dpotrf(matrix, lower=True, clean=False)
    if not failed and (lower.diagonal() > 1e-7 * units[:, 0]).all():
        return lambda rhs: la.lapack.dpotrs(lower, rhs, lower=True)[0]
    pseudo = la.pinvh(matrix / units / units.T)
    return lambda rhs: pseudo @ (rhs / units) / units


class Ridge:
    """Minimisers of ½‖Ax − b‖² + ½ Σ xᵢ²/vᵢ for one map A, and any variances v.

    A variance of 0 holds its unknown at 0, and inf leaves it free. `A @ X` shares one factor
    among its columns. A matrix-free or very large map is solved by conjugate gradients.
    """

    def __init__(self, linear: LinearMap, settings: Settings) -> None:
        self.linear, self._settings = linear, settings
        self._tasks = split_tasks(linear)
        self._gram: tuple[Array, Array] | None = None
        #: The relative residual that conjugate gradients left in the last system.
        self.error = 0.0

    @cached_property
    def column_squares(self) -> Array:
        return self.linear.column_squares()

    def solver(self, variances: Array) -> Callable[[Array], Array]:
        """Factorise, and return the function from b to the minimiser."""
        tasks, self.error = self._tasks, 0.0
        kinds, kind_of = self._kinds(variances[tasks.entries])
        solvers = [self._factorised(tasks, kind) for kind in kinds]
        if not all(solvers):
            return lambda b: self.iterate(variances, b)

        def solve(b: Array) -> Array:
            x = np.empty(len(variances))
            for chosen, apply in zip(kind_of, solvers, strict=True):
                assert apply is not None
                x[tasks.entries[:, chosen]] = apply(b[tasks.rows[:, chosen]])
            return x

        return solve

    @staticmethod
    def _kinds(variances: Array) -> tuple[list[Array], list[slice]]:
        if (variances == variances[:, :1]).all():
            return [variances[:, 0]], [slice(None)]
        return list(variances.T), [slice(j, j + 1) for j in range(variances.shape[1])]

    def _factorised(self, tasks: Tasks, variances: Array) -> Apply | None:
        factor, live = tasks.factor, np.flatnonzero(variances)
        order = max(min(factor.shape[0], len(live)), int(np.isinf(variances).sum()))
        if not worth_factorising(factor, order):
            return None
        if not len(live):
            return lambda b: np.zeros((len(variances), b.shape[1]))
        A = factor.matrix() if len(live) == len(variances) else factor.columns(live)
        if len(live) <= factor.shape[0]:
            inverse = _inverse(self._gram_of(A, live) + np.diag(1 / variances[live]))
            on_live: Apply = lambda b: inverse(A.T @ b)  # noqa: E731
        else:
            on_live = _through_rows(A, variances[live])

        def apply(b: Array) -> Array:
            x = np.zeros((len(variances), b.shape[1]))
            x[live] = on_live(b)
            return x

        return apply

    def _gram_of(self, A: Explicit, live: Array) -> Array:
        """AᵀA. Supports shrink, so it is usually part of the last one formed."""
        if self._gram is None or not np.isin(live, self._gram[0], kind="table").all():
            self._gram = live, dense(A.T @ A)
        known, gram = self._gram
        if len(live) < len(known):
            at = np.searchsorted(known, live)
            self._gram = live, gram[at][:, at]
        return self._gram[1]

    def iterate(self, variances: Array, b: Array) -> Array:
        """The minimiser by conjugate gradients."""
        A, live = self.linear, variances > 0
        ridge = np.divide(1, variances, out=np.zeros(len(live)), where=live)
        diagonal = self.column_squares + ridge
        scale = live / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))

        def normal(z: Array) -> Array:
            return scale * (A.rmatvec(A.matvec(scale * z)) + ridge * scale * z)

        rhs = scale * A.rmatvec(b)
        z = conjugate_gradients(
            normal, rhs, tol=1e-12, max_iter=5000, stop=lambda: self._settings.out_of_time
        )
        self.error = float(np.linalg.norm(normal(z) - rhs) / (np.linalg.norm(rhs) or 1.0))
        return scale * z


def _through_rows(A: Explicit, variances: Array) -> Apply:
    """The minimiser as V Aᵀ(I + A V Aᵀ)⁻¹ b, after fitting the free unknowns."""
    free = np.isinf(variances)
    finite = np.where(free, 0.0, variances)
    half = A @ sp.diags_array(np.sqrt(finite)) if sp.issparse(A) else A * np.sqrt(finite)
    kernel = dense(half @ half.T)
    kernel.flat[:: len(kernel) + 1] += 1
    inverse = _inverse(kernel)
    if not free.any():
        return lambda b: finite[:, None] * (A.T @ inverse(b))
    F = dense((A.tocsc() if sp.issparse(A) else A)[:, np.flatnonzero(free)])
    whitened = inverse(F)
    fit = _inverse(F.T @ whitened)

    def apply(b: Array) -> Array:
        u = fit(whitened.T @ b)
        x = finite[:, None] * (A.T @ inverse(b - F @ u))
        x[free] = u
        return x

    return apply
