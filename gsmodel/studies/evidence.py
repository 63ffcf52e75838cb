"""The evidence for a support under Zellner's g-prior, with g chosen by the data."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import LinearOperator, lsmr

from gsmodel.arrays import Array, fill_zeros
from gsmodel.canonical import Affine
from gsmodel.linear import LinearMap, dense
from gsmodel.linear.tasks import split_tasks

#: The most entries that are gathered for a factorisation.
_MAX_GATHERED = 2e7


class Refit(NamedTuple):
    """Least squares on some unknowns: the sum of squares that it leaves, and their rank."""

    left: float
    rank: int


def _projected(linear: LinearMap, columns: Array, residuals: Array) -> Refit:
    if not len(columns):
        return Refit(float(np.vdot(residuals, residuals)), 0)
    if linear.gatherable and len(columns) * linear.shape[0] <= _MAX_GATHERED:
        matrix = dense(linear.columns(columns))
        matrix = matrix / fill_zeros(np.linalg.norm(matrix, axis=0))
        fit, _, rank, _ = la.lstsq(matrix, residuals, 1e-13, lapack_driver="gelsy")
        return Refit(float(np.sum((residuals - matrix @ fit) ** 2)), rank * residuals.shape[1])
    scale = np.zeros(linear.shape[1])
    scale[columns] = 1 / np.sqrt(fill_zeros(linear.column_squares()[columns]))
    A = LinearOperator(
        linear.shape,
        lambda v: linear.matvec(scale * v),
        lambda r: scale * linear.rmatvec(r),
        dtype=float,
    )
    left = sum(
        np.sum((r - A @ lsmr(A, r, 0, 1e-9, 1e-9, maxiter=2000)[0]) ** 2) for r in residuals.T
    )
    return Refit(float(left), len(columns) * residuals.shape[1])


def refit(arg: Affine, used: Array, residual: Array) -> Refit:
    """`used` masks the unknowns, and `residual` is that of any point which uses no others."""
    tasks = split_tasks(arg.map)
    masks, residuals = used[tasks.entries].T, residual[tasks.rows]
    patterns, kinds = (
        (masks[:1], np.zeros(len(masks)))
        if (masks == masks[0]).all()
        else np.unique(masks, axis=0, return_inverse=True)
    )
    parts = [
        _projected(tasks.factor, np.flatnonzero(pattern), residuals[:, kinds.reshape(-1) == kind])
        for kind, pattern in enumerate(patterns)
    ]
    # Rounding is no misfit, so all exact fits tie.
    floor = (1e-14 * float(np.linalg.norm(arg.offset))) ** 2
    return Refit(max(sum(part.left for part in parts), floor), sum(part.rank for part in parts))


def surprise(fit: Refit, null: Refit, rows: int, variance: float | None) -> float:
    """−2 log of the Bayes factor of a model against the null model within it.

    All counts are of real numbers, so tasks and complex entries share one noise variance.
    """
    added, rows, explained = fit.rank - null.rank, rows - null.rank, null.left - fit.left
    if added <= 0 or explained <= 0:
        return 0.0
    if variance is not None:
        g = max(explained / (added * variance) - 1, 0.0)
        return float(added * np.log1p(g) - g / (1 + g) * explained / variance)
    if added >= rows - 1:
        return np.inf
    share = fit.left / null.left
    g = max((1 - share) / added / (share / (rows - added)) - 1, 0.0)
    return float(added * np.log1p(g) + rows * (np.log1p(g * share) - np.log1p(g)))
