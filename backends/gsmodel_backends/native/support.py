"""The columns of a support, and least squares on them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import LinearMap, Segments, dense
from gsmodel.linear.algebra import least_squares, solve_each
from gsmodel.linear.cholesky import Cholesky
from gsmodel.linear.maps import scale_rows
from gsmodel_backends.native.design import Design

# Wider supports are handled by conjugate gradients.
_MAX_FACTORISED = 2000


def _block_forms(rows: Array, vectors: Array, segments: Segments) -> Array:
    """vᵀ(BBᵀ)⁻¹v for each run B of `rows`; for ragged runs, from the diagonal of BBᵀ alone."""
    if not segments.width or not 1 < segments.width <= 64:
        return segments.sum(
            (vectors**2).sum(axis=1) / fill_zeros(np.einsum("ij,ij->i", rows, rows))
        )
    blocks = rows.reshape(segments.count, segments.width, -1)
    grams = blocks @ blocks.swapaxes(1, 2)
    diagonals = np.einsum("gii->gi", grams)
    diagonals += 1e-10 * diagonals + 1e-14 * fill_zeros(diagonals.max(axis=1))[:, None]
    vectors = vectors.reshape(segments.count, segments.width, -1)
    return (vectors * solve_each(grams, vectors)).sum(axis=(1, 2))


class Support:
    """Some groups of a design, always with the free ones, and the least-squares fit on them."""

    def __init__(self, design: Design, groups: Array, stop: Callable[[], bool]) -> None:
        self.design, self.groups, self._stop = design, groups, stop
        self.segments, self.positions = design.groups.take(groups)
        #: The degrees of freedom left in each task's residual.
        self.dof = design.height - self.segments.total
        self._accuracy = np.inf

    @cached_property
    def map(self) -> LinearMap:
        return self.design.restricted(self.positions)

    @cached_property
    def gram(self) -> Array | None:
        """AᵀA on the support, where it is small enough to factorise."""
        return self.weighted_gram(None)

    def weighted_gram(self, weights: Array | None) -> Array | None:
        if not self.design.factor.gatherable or self.segments.total > _MAX_FACTORISED:
            return None
        if self.segments.total > max(2 * self.design.height, 500):
            return None
        columns = self.map.matrix()
        if weights is not None:
            columns = scale_rows(np.sqrt(weights), columns)
        return dense(columns.T @ columns)

    @cached_property
    def squares(self) -> Array:
        """About the squared norm of each column."""
        if self.gram is not None:
            return fill_zeros(self.gram.diagonal())
        return self.design.column_squares[self.positions]

    @cached_property
    def _factor(self) -> Cholesky:
        assert self.gram is not None
        return Cholesky(self.gram, 1e-13 if self.dof > 0 else 1e-9)

    def fit(self, guess: Array | None = None, exact: bool = False) -> "Support":
        """Find `coefficients` and `residual`.

        An iterative solve starts from a guess at X. Unless `exact`, it stops once what is left to
        gain is small beside the residual itself.
        """
        accuracy = 1e-9 if exact else 0.02
        if self._accuracy <= accuracy:
            return self
        offset = self.design.offset
        if self._accuracy == np.inf:
            self.coefficients = np.zeros((self.segments.total, self.design.tasks))
            self.residual = offset
        self._accuracy = 0.0
        if len(self.groups) and self.gram is not None:
            for _ in range(2):  # the second step mends the normal equations' rounding
                self.coefficients -= self._factor.solve(self.map.rmatvec(self.residual))
                self.residual = self.map.matvec(self.coefficients) + offset
        elif len(self.groups):
            if guess is not None and self.residual is offset:
                self.coefficients = guess[self.positions]
                self.residual = self.map.matvec(self.coefficients) + offset
            self._accuracy, floor = accuracy, 1e-13 * float(np.linalg.norm(offset))
            move, self.residual = least_squares(
                self.map, self.residual, self.squares, tol=accuracy, floor=floor, stop=self._stop
            )
            self.coefficients = self.coefficients + move
        self.error = float(np.vdot(self.residual, self.residual))
        return self

    def matrix(self) -> Array:
        """The fit as a whole X."""
        X = np.zeros((self.design.width, self.design.tasks))
        X[self.positions] = self.coefficients
        return X

    def unknowns(self) -> Array:
        """The fit as the form's vector."""
        return self.design.unknowns(self.matrix())

    def optional_costs(self) -> Array:
        """`drop_costs`, with inf for the free groups, which never leave."""
        return np.where(self.design.free[self.groups], np.inf, self.drop_costs)

    @cached_property
    def drop_costs(self) -> Array:
        """By how much the squared error would rise if each group left, the others refitted."""
        if self.gram is None or len(self.groups) == 0:
            share = max(self.dof, 1) / self.design.height
            return share * self.segments.sum(self.squares * (self.coefficients**2).sum(axis=1))
        return _block_forms(self._factor.inverse_lower.T, self.coefficients, self.segments)

    def unexplained(self, columns: Array) -> Array:
        """What the support's columns leave of these."""
        if len(self.groups) == 0 or self.gram is None:
            return columns
        return columns - self.map.matvec(self._factor.solve(self.map.rmatvec(columns)))

    def exact_gains(self, groups: Array) -> Array:
        """Some entries of `add_gains`, without its approximation where that can be had."""
        if self.gram is None:
            return self.add_gains[groups]
        segments, positions = self.design.groups.take(groups)
        rest = self.unexplained(dense(self.design.columns(positions))).T
        return _block_forms(rest, rest @ self.residual, segments)

    @cached_property
    def add_gains(self) -> Array:
        """For every group, how much the squared error would fall if it joined, were its columns in
        general position."""
        design, share = self.design, max(self.dof, 1) / self.design.height
        gains = design.scores(design.transposed_times(self.residual))
        gains[self.groups] = gains[design.excluded] = 0.0
        return gains / share


class Supports:
    """Makes supports, and remembers the last few: a fit and a descent often share one."""

    def __init__(self, design: Design, stop: Callable[[], bool]) -> None:
        """Iterative fits, and searches among supports, end early once `stop` says so."""
        self.design, self.stop = design, stop
        self._recent: dict[bytes, Support] = {}

    def __call__(self, groups: Array) -> Support:
        chosen = self.design.free.copy()
        chosen[groups] = True
        groups = np.flatnonzero(chosen & ~self.design.excluded)
        key = groups.tobytes()
        support = self._recent.pop(key, None) or Support(self.design, groups, self.stop)
        self._recent[key] = support
        if len(self._recent) > 2:
            del self._recent[next(iter(self._recent))]
        return support

    def of(self, X: Array) -> Support:
        return self(np.flatnonzero(self.design.nonzero_groups(X)))

    def holding(self, x: Array) -> Support:
        """The support of one of the form's vectors."""
        return self.of(self.design.rows_of(x))

    def fit_to(self, x: Array, exact: bool = False) -> Support:
        return self.holding(x).fit(self.design.rows_of(x), exact)
