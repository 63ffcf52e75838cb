"""The columns of a support, and least squares on them."""

from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import LinearMap, Segments, dense
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel.linear.maps import scale_rows
from gsmodel_backends.native.cholesky import Cholesky
from gsmodel_backends.native.design import Design, fill_zeros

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
    return (vectors * np.linalg.solve(grams, vectors)).sum(axis=(1, 2))


class Support:
    """Some units of a design, always with the free ones, and the least-squares fit on them."""

    def __init__(self, design: Design, units: Array) -> None:
        self.design, self.units = design, units
        self.segments, self.positions = design.units.take(units)
        #: The degrees of freedom left in each task's residual.
        self.spare = design.height - self.segments.total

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
        """The squared norm of each column, or of a typical one in its unit."""
        if self.gram is not None:
            return fill_zeros(self.gram.diagonal())
        return self.segments.spread(self.design.unit_squares[self.units])

    @cached_property
    def _factor(self) -> Cholesky:
        assert self.gram is not None
        return Cholesky(self.gram, 1e-13 if self.spare > 0 else 1e-9)

    def fit(self, guess: Array | None = None) -> "Support":
        """Find `coefficients` and `residual`. A guess at X helps an iterative solve."""
        if "residual" in vars(self):
            return self
        linear, offset = self.map if len(self.units) else None, self.design.offset
        self.coefficients, self.residual = np.zeros((0, self.design.tasks)), offset
        if linear and self.gram is not None:
            self.coefficients = -self._factor.solve(linear.rmatvec(offset))
            residual = linear.matvec(self.coefficients) + offset
            self.coefficients -= self._factor.solve(linear.rmatvec(residual))
        elif linear:
            root = self.squares[:, None] ** -0.5
            self.coefficients = root * conjugate_gradients(
                lambda v: root * linear.rmatvec(linear.matvec(root * v)),
                -root * linear.rmatvec(offset),
                tol=1e-8,
                max_iter=150,
                start=None if guess is None else guess[self.positions] / root,
            )
        if linear:
            self.residual = linear.matvec(self.coefficients) + offset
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
        """`drop_costs`, with inf for the free units, which never leave."""
        return np.where(self.design.free[self.units], np.inf, self.drop_costs)

    @cached_property
    def drop_costs(self) -> Array:
        """By how much the squared error would rise if each unit left, the others refitted."""
        if self.gram is None or len(self.units) == 0:
            share = max(self.spare, 1) / self.design.height
            return share * self.segments.sum(self.squares * (self.coefficients**2).sum(axis=1))
        return _block_forms(self._factor.inverse_lower.T, self.coefficients, self.segments)

    @cached_property
    def add_gains(self) -> Array:
        """For every unit, about how much the squared error would fall if it joined."""
        design = self.design
        pull = design.transposed_times(self.residual)
        if design.factor.gatherable and design.height * design.width <= 30_000:
            others = design.all_columns
            if len(self.units) and self.gram is not None:
                basis = self._factor.inverse_lower @ dense(self.map.matrix()).T
                others = others - basis.T @ (basis @ others)
            gains = _block_forms(others.T, pull, design.units)
        else:
            share = max(self.spare, 1) / design.height
            gains = design.unit_norms(pull) ** 2 / design.unit_squares / share
        gains[self.units] = 0.0
        gains[design.barred] = 0.0
        return gains


class Supports:
    """Makes supports, and remembers the last few: a fit and a descent often share one."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._recent: dict[bytes, Support] = {}

    def __call__(self, units: Array) -> Support:
        chosen = self.design.free.copy()
        chosen[units] = True
        units = np.flatnonzero(chosen & ~self.design.barred)
        key = units.tobytes()
        support = self._recent.pop(key, None) or Support(self.design, units)
        self._recent[key] = support
        if len(self._recent) > (200 if self.design.factor.stored < 1e4 else 2):
            del self._recent[next(iter(self._recent))]
        return support

    def of(self, X: Array) -> Support:
        return self(np.flatnonzero(self.design.unit_entries.max(X.reshape(-1) != 0)))

    def fit_to(self, x: Array) -> Support:
        """The fit on the support of one of the form's vectors."""
        X = x[self.design.entries]
        return self.of(X).fit(X)
