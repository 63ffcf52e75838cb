"""Exact gains: what each group of a pool is worth beside a support, and in place of each member.

The support is projected out of a group before its small block is solved. Correlation with the
residual cannot tell nearly parallel columns apart; what is left of them can.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import Segments
from gsmodel.linear.cholesky import Cholesky
from gsmodel_backends.native.design import row_norms
from gsmodel_backends.native.exchange.pool import FLOOR, Fit, Pool

# Up to this width, blocks are worked on entry by entry: the overhead of BLAS would be most of it.
_NARROW = 4


class _Blocks(NamedTuple):
    """Groups of like size, padded to one width."""

    groups: Array
    #: Their columns as (width, groups), and which of those are not padding. None for all, in order.
    columns: Array | None
    real: Array

    def of(self, rows: Array) -> Array:
        """From (rows, the pool's columns) to (rows, width, groups)."""
        if self.columns is None:
            return rows[:, None]
        taken = rows.take(self.columns, axis=1)
        return taken if self.real.all() else np.where(self.real, taken, 0.0)

    def grams(self, rows: Array) -> Array:
        own = self.of(rows)
        return _inner(own, own)


def _blocks(segments: Segments) -> Iterator[_Blocks]:
    if segments.width == 1:
        yield _Blocks(np.arange(segments.count), None, np.ones((1, segments.count), dtype=bool))
        return
    kinds = np.ceil(np.log2(segments.sizes))
    for groups in (np.flatnonzero(kinds == kind) for kind in np.unique(kinds)):
        inside = np.arange(segments.sizes[groups].max())[:, None]
        real = inside < segments.sizes[groups]
        yield _Blocks(groups, segments.starts[groups] + inside * real, real)


def _inner(left: Array, right: Array) -> Array:
    """From (..., rows, width, groups) twice to the (..., width, width, groups) products."""
    if left.shape[-2] <= _NARROW:
        return np.einsum("...rap,...rbp->...abp", left, right)
    left, right = (np.ascontiguousarray(np.moveaxis(v, -1, 0)) for v in (left, right))
    return np.moveaxis(left.swapaxes(-1, -2) @ right, 0, -1)


def _inverted(blocks: Array, floors: Array) -> Array:
    """Of semidefinite (moves, width, width, groups) blocks, which are overwritten.

    In a narrow one, a column whose pivot rounding has taken below its floor is left out.
    """
    if blocks.shape[1] > _NARROW:
        return np.moveaxis(np.linalg.inv(np.moveaxis(blocks, -1, 0)), 0, -1)
    for k in range(blocks.shape[1]):
        pivots = (2 * blocks[:, k, k] > floors[k]) / np.maximum(blocks[:, k, k], floors[k])
        if blocks.shape[1] > 1:
            row = blocks[:, k] * pivots[:, None]
            blocks -= blocks[:, k, :, None] * row[:, None]
            blocks[:, k] = blocks[:, :, k] = row
        blocks[:, k, k] = -pivots
    return np.negative(blocks, out=blocks)


class _Drops(NamedTuple):
    """For each member, and last for none: the directions that it alone spans, in the support's
    orthonormal basis, and the part of the fit that lies along them."""

    freed: Array
    lost: Array

    @classmethod
    def of(cls, runs: Segments, whiten: Array, X: Array) -> "_Drops":
        real = np.arange(runs.sizes.max(initial=1)) < np.r_[runs.sizes, 0][:, None]
        duals, values = np.zeros((*real.shape, len(X))), np.zeros((*real.shape, X.shape[1]))
        duals[real], values[real] = whiten.T, X
        spans = duals @ duals.swapaxes(1, 2)
        diagonals = np.einsum("nii->ni", spans)
        diagonals += 1e-12 * diagonals + ~real + 1e-300
        roots = np.linalg.inv(np.linalg.cholesky(spans))
        return cls(roots @ duals, roots @ values)


class Gains:
    """By the fidelity's quadratic model at a fit."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._blocks = pool, list(_blocks(pool.segments))
        #: Rows of the pool's Gram matrix. Most members stay from one support to the next.
        self._known: dict[int, Array] = {}

    @cached_property
    def _plain(self) -> tuple[list[Array], Array]:
        """Under least squares: the blocks' Gram matrices, and the pulls at the empty support."""
        columns = self._pool.columns
        return [blocks.grams(columns) for blocks in self._blocks], -self._pool.offset @ columns

    def _products(self, fit: Fit, at: Array) -> tuple[list[Array], Array, Array, float]:
        """The blocks' Gram matrices, the support's rows of the whole one, the pulls, and about the
        curvature by which these are weighted."""
        pool, columns = self._pool, self._pool.columns
        if pool.quadratic:
            if len(self._known) * columns.shape[1] > 1e7:
                self._known.clear()
            new = [column for column in at.tolist() if column not in self._known]
            self._known.update(zip(new, columns[:, new].T @ columns, strict=True))
            cross = np.array([self._known[c] for c in at.tolist()]).reshape(-1, columns.shape[1])
            pulls = -fit.X @ cross
            pulls += self._plain[1]
            return self._plain[0], cross, pulls, 1.0
        slope, curvature = (
            part[0] for part in pool.model.fidelity.model(pool.residual(fit)[None], 4)
        )
        roots = np.sqrt(curvature.mean(axis=0))
        columns = columns * roots[:, None]
        if pool.basis.size:
            span = np.linalg.qr(pool.basis * roots[:, None])[0]
            columns -= span @ (span.T @ columns)
        grams = [blocks.grams(columns) for blocks in self._blocks]
        return grams, columns[:, at].T @ columns, -slope / roots @ columns, curvature.mean()

    def __call__(self, fit: Fit, priced: bool) -> tuple[Array, Array]:
        """What each member's leaving costs, and then each group's joining gains.

        The gains have a row for each member and a last for none. When `priced`, the members'
        prices count as ridges, and a newcomer pays its own.
        """
        pool, members = self._pool, np.array(fit.members, dtype=np.intp)
        runs, at = pool.segments.take(members)
        X, ridges, refunds = fit.X[:, : len(at)].T, np.zeros(len(members)), 0.0
        if priced and len(members):
            norms = row_norms(runs, X)
            ridges = np.minimum(pool.model.ridge(pool.groups[members], norms), 1e200)
            refunds = pool.model.price(pool.groups[members], norms) - ridges * norms**2 / 2
        grams, cross, pulls, level = self._products(fit, at)
        floors = FLOOR * level * pool.squares
        whiten = Cholesky(cross[:, at] + np.diag(runs.spread(ridges) + floors[at])).inverse_lower
        drops, explained = _Drops.of(runs, whiten, X), whiten @ cross
        # A newcomer is regularised as the member that it replaces was.
        ridges, table = np.r_[ridges, 0.0][:, None], np.empty((len(members) + 1, len(pool.groups)))
        for blocks, gram in zip(self._blocks, grams, strict=True):
            rest, scatter = self._after(drops, blocks, gram, explained, pulls)
            least = 1e3 * np.where(blocks.real, blocks.of(floors[None])[0], 1.0)
            np.einsum("naap->nap", rest)[...] += ridges[..., None] + least
            inverse = _inverted(rest, least)
            gains = np.einsum("nabp,nabp->np", inverse, scatter) / 2
            if priced:
                solved = _inner(inverse, scatter)
                squares = np.maximum(np.einsum("nabp,nabp->np", solved, inverse), 0.0)
                gains += ridges * squares / 2
                gains -= pool.model.price(pool.groups[blocks.groups], np.sqrt(squares))
            table[:, np.s_[:] if len(self._blocks) == 1 else blocks.groups] = gains
        table[np.isnan(table)] = table[:, members] = -np.inf
        return np.einsum("ndt,ndt->n", drops.lost, drops.lost)[:-1] / 2 - refunds, table

    def _after(
        self, drops: _Drops, blocks: _Blocks, gram: Array, explained: Array, pulls: Array
    ) -> tuple[Array, Array]:
        """After each drop: what the support leaves of each block's Gram matrix, and the scatter
        over the tasks of the pull on the block, which is now pulls + freedᵀ·lost."""
        explained, pulls, lost = blocks.of(explained), blocks.of(pulls), drops.lost
        size, moves = blocks.real.size, lost.shape[:2]
        freed = drops.freed.reshape(lost[..., 0].size, len(explained)) @ explained.reshape(-1, size)
        freed = freed.reshape(*moves, *blocks.real.shape)
        rest = _inner(freed, freed)
        rest += gram - _inner(explained, explained)
        if self._pool.bounds:  # only the pulls that a sign allows count
            lower, upper = (blocks.of(bound.T) for bound in self._pool.bounds)
            moved = lost.swapaxes(1, 2) @ freed.reshape(*moves, size)
            moved = moved.reshape(len(lost), *pulls.shape) + pulls
            moved *= np.where(moved > 0, upper > 0, lower < 0)
            return rest, _inner(moved, moved)
        cross = (lost.reshape(-1, len(pulls)) @ pulls.reshape(-1, size)).reshape(freed.shape)
        cross += (lost @ lost.swapaxes(1, 2) / 2 @ freed.reshape(*moves, size)).reshape(freed.shape)
        scatter = _inner(freed, cross)
        return rest, scatter + scatter.swapaxes(1, 2) + _inner(pulls, pulls)
