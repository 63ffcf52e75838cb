"""Some groups of a design as a small dense problem, with the rest refitted or held as they are."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import dense
from gsmodel.linear.cholesky import Cholesky
from gsmodel_backends.native.design import row_norms
from gsmodel_backends.native.exchange.surrogate import Surrogate

#: A support: the sorted numbers of some of a pool's groups.
Members = tuple[int, ...]
#: Added to each column's square, relatively, so that dependent columns still have a fit.
FLOOR = 1e-13
# The rows of affine constraints that a refit heeds.
_SIDE_ROWS = 64
# An error is gross from this many times the median one.
_GROSS = 4


class Fit(NamedTuple):
    value: float
    members: Members
    #: A row for each task: the members' coefficients, then those of the pool's `basis`.
    X: Array


class Pool:
    """The residual is X·columnsᵀ + offset, with a row for each task.

    The `followers` are groups that answer every change by a ridge regression which majorises their
    price. They are eliminated here once, so a gain in the pool is exact though it never sees them.
    """

    def __init__(
        self, model: Surrogate, X: Array, R: Array, groups: Array, followers: Array
    ) -> None:
        design, quadratic = model.design, model.fidelity.quadratic
        self.model, self.groups, self._X, self.quadratic = model, groups, X, quadratic
        #: The residual at X, where it tells a refit how to weigh the rows.
        self.near = R.T if X.any() and not quadratic else None
        self.segments, self.positions = design.groups.take(groups)
        columns = design.dense_columns(self.positions)
        used = X[self.positions].any(axis=1)
        #: The support at X.
        self.members: Members = tuple(np.unique(self.segments.owners[used]).tolist())
        offset = R - columns[:, used] @ X[self.positions[used]]
        #: Each column's squared norm, before anything is projected out of it.
        self.squares = fill_zeros(np.einsum("ij,ij->j", columns, columns))
        runs, self._followers = design.groups.take(followers)
        basis = np.zeros((len(R), 0))
        if len(followers):
            basis = dense(design.columns(self._followers))
        if quadratic and len(columns) > columns.shape[1]:
            columns, basis, offset = _touched_rows(columns, basis, offset)
        if len(followers):
            norms = row_norms(runs, X[self._followers])
            ridges = model.ridge(followers, norms) * (quadratic and model.fidelity.bound is None)
            columns, basis, offset = self._eliminate(columns, basis, offset, runs.spread(ridges))
        if quadratic and len(columns) > 4 * (columns.shape[1] + design.tasks):
            both = np.hstack([columns, offset])  # as few rows with the same Gram matrix
            columns, offset = np.hsplit(Cholesky(both.T @ both).lower.T, [columns.shape[1]])
        #: Spans the followers, where a fidelity's weights mean that each fit must take them in.
        self.basis = np.zeros((len(columns), 0)) if quadratic else basis
        self.columns, self.offset = columns, np.ascontiguousarray(offset.T)
        self.empty_error = float(model.fidelity.value(self.offset[None])[0])
        outside = design.nonzero_groups(X)
        outside[groups] = False
        self._room = model.count_bounds - model.counts[:, outside].sum(axis=1)
        self.bounds = model.bounds and tuple(bound[self.positions] for bound in model.bounds)

    def _eliminate(
        self, columns: Array, followers: Array, offset: Array, ridges: Array
    ) -> tuple[Array, Array, Array]:
        if len(rows := np.diag(np.sqrt(ridges))[ridges > 0]):
            followers = np.vstack([followers, rows])
            columns = np.vstack([columns, np.zeros((len(rows), columns.shape[1]))])
            offset = np.vstack([offset, rows @ self._X[self._followers]])
        self._to_followers = Cholesky(followers.T @ followers, FLOOR).inverse_lower.T
        basis = followers @ self._to_followers
        self._overlaps = basis.T @ columns, basis.T @ offset
        return columns - basis @ self._overlaps[0], basis, offset - basis @ self._overlaps[1]

    @cached_property
    def side_rows(self) -> tuple[Array, Array, Array] | None:
        """The model's that are nearest to binding, and that no follower can help to meet.

        They come as (columns, tasks, rows), then their offset, then which are equalities.
        """
        design = self.model.design
        if not self.model.side_rows:
            return None
        (arg, equalities), X = self.model.side_rows, self._X.copy()
        excess = np.where(equalities, np.inf, arg(design.unknowns(X)))
        rows = np.argsort(-excess, kind="stable")[: min(_SIDE_ROWS, int(1e7 // design.size) + 1)]
        picks = np.zeros((len(excess), len(rows)))
        picks[rows, np.arange(len(rows))] = 1.0
        matrix = arg.map.rmatvec(picks)[design.entries]
        kept = ~matrix[self._followers].any(axis=(0, 1))
        X[self.positions] = 0.0
        offset, rows = arg(design.unknowns(X)), rows[kept]
        found = matrix[self.positions][..., kept], offset[rows], equalities[rows]
        return found if kept.any() else None

    def as_squares(self, near: Array | None) -> "Pool":
        """The pool under least squares, less the gross errors that the residual `near` shows."""
        if self.quadratic:
            return self
        plain, offset = copy.copy(self), self.offset
        if near is not None:
            limit = _GROSS * np.median(np.abs(near))
            offset = offset - near + np.clip(near, -limit, limit)
        plain.offset = offset - offset @ self.basis @ self.basis.T
        plain.quadratic, plain.basis = True, self.basis[:, :0]
        plain.empty_error = float(np.vdot(plain.offset, plain.offset)) / 2
        return plain

    def places(self, members: Members) -> Array:
        """The columns of a support."""
        return self.segments.take(np.array(members, dtype=np.intp))[1]

    def allows(self, members: Members) -> bool:
        """Whether the support meets every bound on a count."""
        if not len(self._room):
            return True
        counts = self.model.counts[:, self.groups[list(members)]].sum(axis=1)
        return bool((counts <= self._room).all())

    def residual(self, fit: Fit) -> Array:
        columns = np.hstack([self.columns[:, self.places(fit.members)], self.basis])
        return fit.X @ columns.T + self.offset

    def current(self) -> Fit:
        """The X that the pool was made at, with its objective under least squares."""
        runs, at = self.segments.take(np.array(self.members, dtype=np.intp))
        fit = Fit(0.0, self.members, self._X[self.positions[at]].T)
        norms = row_norms(runs, fit.X.T)
        prices = self.model.price(self.groups[list(self.members)], norms)
        return fit._replace(value=0.5 * np.square(self.residual(fit)).sum() + prices.sum())

    def matrix(self, fit: Fit) -> Array:
        """The design's whole X at a fit."""
        X, at = self._X.copy(), self.places(fit.members)
        X[self.positions[self.places(self.members)]] = 0.0
        X[self.positions[at]] = own = fit.X[:, : len(at)].T
        if len(self._followers):
            change = -self._overlaps[0][:, at] @ own - self._overlaps[1]
            change += fit.X[:, len(at) :].T if self.basis.size else 0.0
            X[self._followers] += self._to_followers @ change
        return X


def _touched_rows(columns: Array, followers: Array, offset: Array) -> tuple[Array, Array, Array]:
    """The rows where a column is more than rounding, as few are under a short kernel; and a last
    one whose offset holds the squares of the others."""
    sizes = (np.abs(part) for part in (columns, followers))
    touched = np.any([(size > 1e-10 * size.max(axis=0)).any(axis=1) for size in sizes], axis=0)
    if 2 * np.count_nonzero(touched) > len(touched):
        return columns, followers, offset
    rest = np.linalg.norm(offset[~touched], axis=0)
    columns, followers = (np.pad(v[touched], ((0, 1), (0, 0))) for v in (columns, followers))
    return columns, followers, np.vstack([offset[touched], rest])
