"""Many supports of a pool padded to one size, and the regressions on all of them at once."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear.algebra import solve_each
from gsmodel_backends.native.exchange.pool import FLOOR, Fit, Members, Pool
from gsmodel_backends.native.quadratics import minimise_quadratics

# The share of its unpenalised size below which a member has vanished.
_VANISHED = 1e-4


class Batch:
    """Coefficients are (supports, tasks, columns): the members', padding, then the basis's."""

    def __init__(self, pool: Pool, supports: list[Members]) -> None:
        self.pool, self._fidelity, self._supports = pool, pool.model.fidelity, supports
        longest = max(*map(len, supports), 1)
        padded = np.array([members + (-1,) * (longest - len(members)) for members in supports], int)
        sizes = pool.segments.sizes[padded] * (padded >= 0)
        self._groups, self._widths = pool.groups[padded], sizes.sum(axis=1)
        self._padded = int(self._widths.max(initial=1))
        free = pool.basis.shape[1]
        #: Which columns are members', and which of the pool's those are.
        self.own = np.arange(self._padded + free) < self._widths[:, None]
        self.at = np.zeros(self.own.shape, dtype=np.intp)
        self.at[self.own] = pool.segments.take(padded[padded >= 0])[1]
        #: For each member's column, the member's place in the flattened `padded`.
        self._slots = np.arange(sizes.size).repeat(sizes.reshape(-1))
        used, places = np.unique(self.at, return_inverse=True)
        places = np.where(self.own, places.reshape(self.at.shape), len(used))
        places[:, self._padded :] = len(used) + 1 + np.arange(free)
        rows = np.vstack([pool.columns.T[used], np.zeros(len(pool.columns)), pool.basis.T])
        self._gram = (rows @ rows.T)[places[:, :, None], places[:, None, :]]
        self._pulls = -(rows @ pool.offset.T)[places].swapaxes(1, 2)
        self._rows = rows[:0] if self.pool.quadratic else rows[places]
        self._floor = FLOOR * np.where(self.own, pool.squares[self.at], 1.0)
        self.bounds = pool.bounds and [
            np.where(self.own[..., None], bound[self.at], far).swapaxes(1, 2)
            for bound, far in zip(pool.bounds, (-np.inf, np.inf), strict=True)
        ]

    def errors(self, X: Array, sharpness: float = np.inf) -> Array:
        """The fidelity."""
        if not self.pool.quadratic:
            return self._fidelity.value(X @ self._rows + self.pool.offset, sharpness)
        # The floor outweighs the rounding of huge coefficients that cancel.
        slopes = X @ self._gram + self._floor[:, None] * X - 2 * self._pulls
        return np.maximum(self.pool.empty_error + 0.5 * np.einsum("ntk,ntk->n", X, slopes), 0.0)

    def _norms(self, X: Array) -> Array:
        squares = np.einsum("ntk,ntk->nk", X, X)[self.own]
        return np.sqrt(np.bincount(self._slots, squares, self._groups.size)).reshape(len(X), -1)

    def prices(self, X: Array) -> Array:
        return self.pool.model.price(self._groups, self._norms(X)).sum(axis=1)

    def ridges(self, X: Array) -> Array:
        """For each column, the ridge that majorises its member's price at X."""
        ridges = np.zeros(self.own.shape)
        ridges[self.own] = self.pool.model.ridge(self._groups, self._norms(X)).take(self._slots)
        return ridges

    def model(self, X: Array, sharpness: float) -> tuple[Array, Array]:
        """The fidelity's quadratic model at X: Gram matrices, for all tasks or each, and pulls."""
        if self.pool.quadratic:
            return self._gram[:, None], self._pulls
        R = X @ self._rows + self.pool.offset
        return self._weighted(R, *self._fidelity.model(R, sharpness))

    def model_at(self, R: Array | None) -> tuple[Array, Array]:
        """The same at one residual for all supports; without one, least squares."""
        if self.pool.quadratic or R is None:
            return self._gram[:, None], self._pulls
        return self._weighted(R, *self._fidelity.model(R[None], 1))

    def _weighted(self, R: Array, slope: Array, curvature: Array) -> tuple[Array, Array]:
        columns = self._rows.swapaxes(1, 2)
        grams = (self._rows[:, None] * curvature[:, :, None]) @ columns[:, None]
        return grams, (curvature * (R - self.pool.offset) - slope) @ columns

    def _levels(self, grams: Array) -> Array:
        """About the curvature that these Gram matrices were weighted by."""
        plain = np.einsum("nkk->n", self._gram)[:, None]
        return (np.einsum("ntkk->nt", grams) + 1e-300) / (plain + 1e-300)

    def systems(self, grams: Array, ridges: float | Array) -> Array:
        systems, floor = grams.copy(), self._floor[:, None]
        diagonals = np.einsum("ntkk->ntk", systems)
        if not self.pool.quadratic:  # one heavy row can raise a column far above the common level
            floor = np.maximum(self._levels(grams)[..., None] * floor, FLOOR * diagonals)
        diagonals += floor + (ridges * self.own)[:, None]
        return systems

    def solve(
        self,
        grams: Array,
        pulls: Array,
        ridges: float | Array,
        free: bool = False,
        near: Array | None = None,
    ) -> Array:
        """The ridge regressions, within the bounds unless `free`. `near` guesses which bind."""
        shape, bounds = pulls.shape, None if free else self.bounds
        systems = self.systems(grams, ridges).reshape(-1, shape[2], shape[2])
        pulls = pulls.reshape(len(systems), -1, shape[2])
        # Tasks that share a system share its factor too, until they are on different bounds.
        if guessed := bounds and near is not None and pulls.shape[1] == 1:
            X = np.reshape(near, pulls.shape)  # type: ignore[arg-type]
        else:
            X = solve_each(systems, pulls.swapaxes(1, 2)).swapaxes(1, 2)
        if bounds:
            lower, upper = (bound.reshape(X.shape) for bound in bounds)
            X = minimise_quadratics(systems, pulls, X, (lower, upper), None, 4, not guessed)
        return X.reshape(shape)

    def fits(self, X: Array, values: Array) -> list[Fit]:
        values = np.where(np.isnan(values), np.inf, values).tolist()
        parts = zip(values, self._supports, X, self._widths.tolist(), strict=True)
        if self._padded == X.shape[2]:
            return [Fit(value, members, x[:, :k]) for value, members, x, k in parts]
        return [Fit(v, m, np.hstack([x[:, :k], x[:, self._padded :]])) for v, m, x, k in parts]

    def without_vanished(self, X: Array, values: Array, grams: Array) -> list[Fit]:
        """`fits`, less the members that their price has shrunk to nothing."""
        squares = self._levels(grams).mean(axis=1, keepdims=True) * self._floor / FLOOR
        fits, vanished = self.fits(X, values), _VANISHED * self.ridges(X) > squares
        gone = np.zeros(self._groups.shape, dtype=bool)
        gone.put(self._slots[vanished[self.own]], True)
        for number in np.flatnonzero(gone.any(axis=1)):
            value, members, x = fits[number]
            stays = ~gone[number, : len(members)]
            columns = np.ones(x.shape[1], dtype=bool)
            columns[: self._widths[number]] = stays.repeat(self.pool.segments.sizes[list(members)])
            fits[number] = Fit(value, tuple(np.array(members)[stays].tolist()), x[:, columns])
        return fits
