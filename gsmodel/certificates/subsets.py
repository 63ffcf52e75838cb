"""Bounds for least squares with counts of groups, where a box is a choice of columns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gsmodel.arrays import Array
from gsmodel.certificates.lifted import Boxes, Lifted
from gsmodel.losses import Squared
from gsmodel.penalties import L0

#: Up to this condition number the normal equations give the least residual to rounding.
_WELL_CONDITIONED = 1e4
_BATCH_ENTRIES = 1 << 19


@dataclass(frozen=True)
class Fits:
    """Least-squares fits: the objective without its penalties, and a column of z, for each."""

    values: Array
    z: Array


def _graded_fit(design: Array, target: Array) -> Array:
    """Least squares that is accurate in each row: QR with sorted rows and pivoted columns."""
    sizes, z = np.abs(design).max(axis=1), np.zeros(design.shape[1])
    rows = np.argsort(-sizes)[: np.count_nonzero(sizes)]
    if not len(rows):
        return z
    # Columns are dependent only if they are so with every row at the same scale.
    even = design[rows] / sizes[rows, None]
    lengths = np.linalg.norm(even, axis=0)
    r, order = scipy.linalg.qr(even / np.where(lengths > 0, lengths, 1.0), mode="r", pivoting=True)
    kept = order[: np.count_nonzero(np.abs(np.diag(r)) > 1e-14)]
    q, r, order = scipy.linalg.qr(design[rows][:, kept], mode="economic", pivoting=True)
    rank = np.count_nonzero(np.diag(r))
    z[kept[order[:rank]]] = scipy.linalg.solve_triangular(
        r[:rank, :rank], (target[rows] @ q)[:rank]
    )
    return z


class Subsets:
    """½‖design·z − target‖², with a price or a limit on the nonzero groups."""

    @staticmethod
    def suits(model: Lifted) -> bool:
        return (
            [part.loss for part in model.smooth] == [Squared()]
            and bool(model.norms)
            and not (model.affine or model.levels)
            and model.form.objective.linear is None
            and all(n.term.phi == L0() and n.term.arg.unknowns is not None for n in model.norms)
        )

    def __init__(self, model: Lifted) -> None:
        self.model = model
        rows = model.smooth[0].rows
        self.lengths = np.linalg.norm(model.matrix[rows], axis=0)
        self.lengths[self.lengths == 0] = 1.0
        self.design, self.target = model.matrix[rows] / self.lengths, -model.offset[rows]
        self.gram, self.moment = self.design.T @ self.design, (self.design.T @ self.target)[:, 0]
        #: 1 where a group (row) holds an unknown (column).
        self.members = np.zeros((model.branching, model.form.size))
        for part in model.norms:
            owners = part.groups.start + part.term.row_segments.owners
            self.members[owners, part.term.arg.unknowns] = 1.0
        spectrum = np.linalg.eigvalsh(self.gram)
        self.regular = bool(spectrum[0] * _WELL_CONDITIONED**2 > spectrum[-1])
        # The Gram matrix is at least `own`, which does not couple the groups.
        self.own = np.zeros_like(self.gram)
        if self.regular and self.members.sum(axis=0).max() <= 1:
            blocks = self.gram * (self.members.T @ self.members)
            largest = scipy.linalg.eigh(blocks, self.gram, eigvals_only=True)[-1]
            self.own = blocks * (1 - 1e-12 * spectrum[-1] / spectrum[0]) / largest

    def batches(self, zero: Array) -> Iterator[tuple[Array, Array]]:
        """Choices of zero groups that leave equally many columns, and those columns."""
        kept = (zero.T @ self.members) == 0
        sizes = kept.sum(axis=1)
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            step = 1 + _BATCH_ENTRIES // (size * len(self.design))
            for start in range(0, len(alike), step):
                chosen = alike[start : start + step]
                yield chosen, np.nonzero(kept[chosen])[1].reshape(-1, size)

    def grams(self, columns: Array) -> Array:
        return self.gram.take(columns[:, :, None] * len(self.gram) + columns[:, None, :])

    def fit(self, zero: Array) -> Fits:
        """The best fit for each choice of groups that are held at zero."""
        z = np.zeros((len(self.gram), zero.shape[1]))
        for chosen, columns in self.batches(zero):
            if self.regular:
                best = np.linalg.solve(self.grams(columns), self.moment[columns][..., None])
            elif self.model.graded:
                fits = [_graded_fit(self.design[:, own], self.target[:, 0]) for own in columns]
                best = np.array(fits)[..., None]
            else:
                left, values, right = np.linalg.svd(self.design.T[columns], full_matrices=False)
                values[values <= 1e-14 * values[:, :1]] = np.inf
                best = left @ (right @ self.target / values[..., None])
            z[columns, chosen[:, None]] = best[..., 0]
        return self.fitted(z)

    def fitted(self, z: Array) -> Fits:
        residual = np.abs(self.design @ z - self.target)
        if self.model.graded:
            rounding = 2e-15 * (np.abs(self.design) @ np.abs(z) + np.abs(self.target))
        else:
            residual = np.linalg.norm(residual, axis=0, keepdims=True)
            rounding = 4e-16 * (np.abs(z).sum(axis=0) + np.linalg.norm(self.target))
        squares = np.sum(np.maximum(residual - rounding, 0.0) ** 2, axis=0)
        return Fits(0.5 * squares + self.model.offset[0, 0], z)

    def beyond(self, boxes: Boxes, widest: Fits) -> Array:
        """A bound on the points of each box where some undecided group is nonzero."""
        undecided = (boxes.lower == 0) & (boxes.upper > 0)
        prices = self.model.weights
        cheapest = np.where(undecided, prices, np.inf).min(axis=0)
        # Each undecided group either pays its price or gives up its own part of the fit.
        losses = 0.5 * self.members @ (widest.z * (self.own @ widest.z)) * undecided
        separate = np.minimum(losses, prices).sum(axis=0)
        for weights, budget in self.model.counts[:1]:
            room = (budget - weights @ (boxes.lower > 0)) // weights[weights > 0].min()
            savings = -np.sort(-np.maximum(losses - prices, 0.0)[weights > 0], axis=0)
            separate += np.sum(savings * (np.arange(len(savings))[:, None] >= room), axis=0)
        return widest.values + boxes.base.sum(axis=0) + np.maximum(cheapest, separate)

    def bounds(self, boxes: Boxes) -> Array:
        """A lower bound on the objective in each box."""
        bounds = self.fit(boxes.lower == 0).values + boxes.base.sum(axis=0)
        wider = np.flatnonzero(((boxes.lower == 0) & (boxes.upper > 0)).any(axis=0))
        rest = boxes.take(wider)
        bounds[wider] = np.minimum(bounds[wider], self.beyond(rest, self.fit(rest.upper == 0)))
        return np.where(boxes.empty, np.inf, bounds)
