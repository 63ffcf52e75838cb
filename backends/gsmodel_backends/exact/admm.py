"""The relaxations of many boxes at once, solved roughly by ADMM with one shared factorisation.

Only the prox differs between boxes, so an iteration is a few array operations for all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gsmodel.arrays import Array
from gsmodel.certificates.lifted import Boxes, Lifted, NormPart
from gsmodel.certificates.perspective import Perspective
from gsmodel.linear import Segments
from gsmodel.penalties.inner_norm import norm_prox, project_ball

_RELAXATION = 1.6
_REBALANCE_EVERY = 10


@dataclass
class Iterates:
    """A column for each box."""

    z: Array
    duals: Array
    rho: Array
    #: Each group's norm in the prox's copy of the rows, which is exactly sparse.
    t: Array
    #: An estimate of the model's objective there.
    value: Array


@dataclass(frozen=True)
class Envelopes:
    """Under cost(t) + d·t²/2: a line of this slope from t = lower to `reach`, then itself."""

    slope: Array
    reach: Array


def _each_box(apply: Callable[..., Array], part: NormPart, rows: Array, amounts: Array) -> Array:
    """A map of groups, such as `norm_prox`, applied to the part's groups in every column."""
    count = rows.shape[1]
    runs = Segments(np.tile(part.term.segments.sizes, count))
    flat = apply(rows[part.rows].T.ravel(), amounts[part.groups].T.ravel(), runs, part.term.p)
    return flat.reshape(count, -1).T


class BatchedAdmm:
    @staticmethod
    def suits(model: Lifted) -> bool:
        if model.levels or not model.branching or any(part.complex for part in model.smooth):
            return False
        return all(n.euclidean or (n.term.p in (1, np.inf) and not n.complex) for n in model.norms)

    def __init__(self, model: Lifted, perspective: Perspective, unit: float) -> None:
        self.model, self.curvature, self._unit = model, perspective.curvature, unit
        self._taken = model.per_row(self.curvature)
        self._polyhedral = [part for part in model.norms if not part.euclidean]
        matrix, design = model.matrix, model.matrix[model.squares]
        # Each part of the model pulls on a typical unknown about equally hard.
        self._metric = np.zeros_like(model.offset)
        parts = [part.rows for part in (*model.smooth, *model.norms)]
        for rows in (*parts, *(rows for rows, _ in model.affine)):
            pulls = np.sum((matrix[rows] / model.row_scale[rows]) ** 2, axis=0)
            typical = pulls[pulls > 0].mean() if pulls.any() else 1.0
            self._metric[rows] = 1 / (typical * model.row_scale[rows] ** 2)
        self._metric[model.squares] = 0.0
        quadratic = design.T @ design - matrix.T @ (self._taken * matrix)
        self._metric *= 0.1 * max(np.sum(design**2, axis=0).mean(), unit)
        coupling = matrix.T @ (self._metric * matrix)
        both = quadratic + coupling
        both += 1e-10 * np.diag(both).mean() * np.eye(len(both))
        share, self._basis = scipy.linalg.eigh(coupling, both)
        self._share = np.clip(share, 0.0, 1.0)[:, None]
        self._rows = matrix @ self._basis
        force = (model.squares[:, None] - self._taken) * model.offset
        force[0] = 1.0
        self._force = self._rows.T @ force

    def envelopes(self, boxes: Boxes) -> Envelopes:
        d, lower = self.curvature, boxes.lower
        if not d.any():
            return Envelopes(boxes.slope, boxes.upper)
        with np.errstate(all="ignore"):
            widest = np.minimum(boxes.upper - lower, np.sqrt(8 * self._unit / d))
            width = np.where(d > 0, widest, 0.0)
            for factors in (2.0 ** -np.arange(14), 2.0 ** np.linspace(-0.8, 0.8, 9)):
                steps = np.minimum(width[..., None] * factors, widest[..., None])
                t = lower[..., None] + steps
                costs = self.model.costs(t.reshape(len(d), -1)).reshape(t.shape)
                slopes = (costs - boxes.base[..., None]) / steps
                slopes += d[..., None] * (t - 0.5 * steps)
                best = np.nan_to_num(slopes).argmin(axis=2)[..., None]
                width, slope = (np.take_along_axis(a, best, 2)[..., 0] for a in (steps, slopes))
        curved = (d > 0) & (width > 0)
        return Envelopes(
            np.where(curved, slope, boxes.slope), np.where(curved, lower + width, boxes.upper)
        )

    def run(
        self, boxes: Boxes, envelopes: Envelopes, z: Array, duals: Array, rho: Array, steps: int
    ) -> Iterates:
        model, metric, d = self.model, self._metric, self.curvature
        split = metric > 0
        inverse = np.divide(1, metric, out=np.zeros_like(metric), where=split)
        group_metric = np.ones_like(d)
        for part in model.norms:
            group_metric[part.groups] = metric[part.rows][part.term.row_segments.starts]
        v = model.rows_at(z)
        u = (duals + self._taken * v) * inverse / rho
        t = np.clip(model.group_norms(v), boxes.lower, boxes.upper)
        pull_back, curved = self._rows.T * metric.T, bool(d.any())
        for step in range(steps):
            if step % _REBALANCE_EVERY == 0:
                penalty, gain = group_metric * rho, 1 / (1 + self._share * (rho - 1))
                threshold = envelopes.slope / penalty
            w = (rho * (pull_back @ (v - u - model.offset)) - self._force) * gain
            rows = self._rows @ w + model.offset
            last, target = v, _RELAXATION * rows + (1 - _RELAXATION) * v + u
            lengths = model.group_norms(target)
            shrunk = lengths - threshold
            for part in self._polyhedral:
                moved = _each_box(norm_prox, part, target, threshold)
                shrunk[part.groups] = part.term.segments.norms(moved, part.term.p)
            shrunk = np.maximum(shrunk, np.minimum(lengths, boxes.lower))
            if curved:  # past the line, φ is linearised at the last iterate
                slope = self._derivatives(np.maximum(t, np.minimum(envelopes.reach, 1e100)))
                beyond = (penalty * lengths - slope) / (penalty + d)
                shrunk = np.where(
                    shrunk > envelopes.reach, np.fmax(beyond, envelopes.reach), shrunk
                )
            t = np.minimum(shrunk, boxes.upper)
            v = self._prox(target, t, lengths, rho)
            u = (target - v) * split
            if (step + 1) % _REBALANCE_EVERY == 0 and step + 1 < steps:
                primal, change, size, force = (
                    (metric * a**2).sum(axis=0) + 1e-300 for a in (rows - v, v - last, v, u)
                )
                factor = np.clip(((primal / size) * (force / change)) ** 0.25, 0.3, 3.0)
                factor = np.clip(rho * factor, 1e-4, 1e4) / rho
                rho, u = rho * factor, u / factor
        duals = metric * rho * u
        value = rows[0] + model.costs(t).sum(axis=0)
        value += np.sum(duals * (rows - v) + 0.5 * self._taken * (v**2 - rows**2), axis=0)
        for smooth in model.smooth:
            at = (v if split[smooth.rows.start] else rows)[smooth.rows]
            value += np.sum(smooth.weights * smooth.loss.entries(at), axis=0)
        duals -= self._taken * v
        duals[0], duals[model.squares] = 1.0, rows[model.squares]
        return Iterates(self._basis @ w, duals, rho, t, value)

    def _derivatives(self, t: Array) -> Array:
        slopes = np.empty_like(t)
        for part in self.model.norms:
            slopes[part.groups] = part.term.phi.derivative(t[part.groups])
        return self.model.weights * slopes

    def _prox(self, target: Array, t: Array, lengths: Array, rho: Array) -> Array:
        v, factors = target.copy(), t / (lengths + 1e-300)
        for part in self.model.norms:
            v[part.rows] *= part.term.row_segments.spread(factors[part.groups])
        for part in self._polyhedral:
            v[part.rows] = _each_box(project_ball, part, target, t)
        for rows, equality in self.model.affine:
            v[rows] = 0.0 if equality else np.minimum(v[rows], 0.0)
        for smooth in self.model.smooth:
            if not self.model.squares[smooth.rows.start]:
                step = smooth.weights / (self._metric[smooth.rows] * rho)
                v[smooth.rows] = smooth.loss.prox(v[smooth.rows], step)
        return v
