"""The normal equations (D + KᵀK)·x = r, for one map K and any diagonal D."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from gsmodel import limits
from gsmodel.arrays import Array
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel.linear.cholesky import inverse
from gsmodel.linear.deadline import check_deadline
from gsmodel.linear.maps import Explicit, LinearMap, dense, scale_rows
from gsmodel.linear.sparse import gram_stays_sparse, sparse_solver, thin_rows
from gsmodel.linear.tasks import stacked_tasks

#: (r, b) ↦ the minimiser of ½‖Kx − b‖² + ½xᵀDx − rᵀx. A b of None is zero. Where D is tiny and K
#: is wide, passing b keeps digits that adding Kᵀb to r would lose.
Solve: TypeAlias = Callable[[Array, Array | None], Array]

# Up to this order, a dense factor is quicker than a sparse one.
_SMALL_ORDER = 400
# Past this order, conjugate gradients on a sparse matrix beat a dense factor.
_SPARSE_ORDER = 1500
# An operator's columns cost a product each, which a few iterative solves would spend anyway.
_OPERATOR_COLUMNS = 300
# Entries of K that are copied at one time.
_CHUNK = 4_000_000


def worth_factorising(linear: LinearMap, order: int) -> bool:
    """Whether to form and factorise a dense Gram matrix of this order."""
    is_sparse = linear.stored < 0.1 * linear.shape[0] * linear.shape[1]
    most = min(_SPARSE_ORDER, limits.MAX_DENSE_ORDER) if is_sparse else limits.MAX_DENSE_ORDER
    return linear.explicit and order <= most


class NormalEquations:
    """Factorised where that pays, and otherwise solved by conjugate gradients.

    An entry of D may be 0, and inf holds its unknown at 0. The columns of `A @ X` share one factor
    if they share D. A dense factor is of the smaller side, and of at most `max_order`; a chain or
    a grid gets a sparse one.
    """

    def __init__(self, linear: LinearMap, max_order: float = np.inf) -> None:
        self.linear, self._max_order = linear, min(max_order, limits.MAX_DENSE_ORDER)
        self._tasks = stacked_tasks(linear)
        self._factor = self._tasks.factor
        self._gram: tuple[Array, Explicit] | None = None
        #: Products with K or Kᵀ that solves have made so far.
        self.products = 0

    @cached_property
    def column_squares(self) -> Array:
        return self.linear.column_squares()

    def times(self, diagonal: Array, x: Array) -> Array:
        self.products += 2
        return diagonal * x + self.linear.rmatvec(self.linear.matvec(x))

    def iterate(
        self,
        diagonal: Array,
        rhs: Array,
        tol: float = 1e-12,
        max_iter: int = 5000,
        stop: Callable[[], bool] = lambda: False,
    ) -> tuple[Array, float]:
        """The solution by conjugate gradients, and its relative residual."""
        live = np.isfinite(diagonal)
        diagonal = np.where(live, diagonal, 0.0)
        # Solved in units where the diagonal is 1, so that the tolerance sees every unknown.
        total = self.column_squares + diagonal
        units = live / np.sqrt(np.where(total > 0, total, 1.0))

        def apply(z: Array) -> Array:
            return units * self.times(diagonal, units * z)

        rhs = units * rhs
        z = conjugate_gradients(apply, rhs, tol=tol, max_iter=max_iter, stop=stop)
        return units * z, float(np.linalg.norm(apply(z) - rhs) / (np.linalg.norm(rhs) or 1.0))

    def factorise(self, diagonal: Array) -> Solve | None:
        """None if no factor is worth its cost."""
        entries, rows = self._tasks.entries, self._tasks.rows
        diagonals = diagonal[entries]
        shared = (diagonals == diagonals[:, :1]).all()
        runs = [slice(None)] if shared else [slice(j, j + 1) for j in range(entries.shape[1])]
        if not shared and len(runs) * min(self._factor.shape) ** 2 > self._max_order**2:
            return None
        solvers = []
        for run in runs:
            if (solver := self._of_one_task(diagonals[:, run.start or 0])) is None:
                return None
            solvers.append((solver, entries[:, run], rows[:, run]))

        def solve(r: Array, b: Array | None) -> Array:
            x = np.empty(len(r))
            for solver, own, own_rows in solvers:
                x[own] = solver(r[own], None if b is None else b[own_rows])
            return x

        return solve

    @cached_property
    def _banded(self) -> bool:
        return (rows := thin_rows(self._factor)) is not None and gram_stays_sparse([rows])

    def _of_one_task(self, diagonal: Array) -> Solve | None:
        factor, live = self._factor, np.flatnonzero(np.isfinite(diagonal))
        height, width = factor.shape[0], len(live)
        order = max(min(height, width), int(np.sum(diagonal == 0)))
        if not width:
            return lambda r, b: np.zeros(r.shape)
        if order > _SMALL_ORDER and self._banded and diagonal[live].all():
            check_deadline(1e3 * width**1.5)
            matrix = sp.csr_array(self._gram_of(live)) + sp.diags_array(diagonal[live])
            return self._by_columns(sparse_solver(matrix), live)
        few = width <= min(height, _OPERATOR_COLUMNS) and height * width <= 5 * _CHUNK
        if order > self._max_order or not (few or worth_factorising(factor, order)):
            return None
        check_deadline(order**3 / 3 + order * min(factor.stored, height * width))
        if width > height:
            return self._by_rows(diagonal)
        matrix = dense(self._gram_of(live)) + np.diag(diagonal[live])
        return self._by_columns(inverse(matrix), live)

    def _columns(self, indices: Array) -> Explicit:
        factor = self._factor
        return factor.matrix() if len(indices) == factor.shape[1] else factor.columns(indices)

    def _gram_of(self, live: Array) -> Explicit:
        """KᵀK on these columns. Supports shrink, so it is usually part of the last one formed."""
        if self._gram is None or not np.isin(live, self._gram[0], kind="table").all():
            columns = self._columns(live)
            self._gram = live, columns.T @ columns
        known, gram = self._gram
        if len(live) < len(known):
            at = np.searchsorted(known, live)
            self._gram = live, gram[at][:, at]
        return self._gram[1]

    def _by_columns(self, on_live: Callable[[Array], Array], live: Array) -> Solve:
        def solve(r: Array, b: Array | None) -> Array:
            x = np.zeros(r.shape)
            x[live] = on_live((r if b is None else r + self._factor.rmatvec(b))[live])
            return x

        return solve

    def _by_rows(self, diagonal: Array) -> Solve:
        """By Woodbury's identity, after fitting the unknowns whose diagonal is 0."""
        factor, free = self._factor, np.flatnonzero(diagonal == 0)
        variances = 1 / np.where(diagonal > 0, diagonal, np.inf)[:, None]
        kernel = np.eye(factor.shape[0])
        for chunk in np.array_split(np.flatnonzero(variances), 1 + factor.stored // _CHUNK):
            half = scale_rows(np.sqrt(variances[chunk, 0]), self._columns(chunk).T)
            kernel += dense(half.T @ half)
        whiten = inverse(kernel)
        if len(free):
            columns = dense(factor.columns(free))
            whitened = whiten(columns)
            fit = inverse(columns.T @ whitened)

        def solve(r: Array, b: Array | None) -> Array:
            self.products += 2
            misfit = (0.0 if b is None else b) - factor.matvec(variances * r)
            if len(free):
                fitted = fit(whitened.T @ misfit + r[free])
                misfit = misfit - columns @ fitted
            x = variances * (r + factor.rmatvec(whiten(misfit)))
            if len(free):
                x[free] = fitted
            return x

        return solve
