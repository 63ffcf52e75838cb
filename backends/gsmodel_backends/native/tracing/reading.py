"""What the data itself says of some points of a path, whatever the sweeps believe."""

from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import Segments
from gsmodel_backends.native import kernels
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.tracing.held import Held, times


def run_norms(runs: Segments, V: Array) -> Array:
    """From (points, tasks, rows) to the Euclidean norm of each run of rows at each point."""
    squares = np.square(V[:, 0]) if V.shape[1] == 1 else np.einsum("ptn,ptn->pn", V, V)
    if runs.width and runs.count:
        return np.sqrt(runs.sum(squares.reshape(-1))).reshape(len(V), -1)
    return np.sqrt(np.add.reduceat(squares, runs.starts, axis=1)) if runs.count else squares


def group_pulls(runs: Segments, G: Array, signs: Array | None) -> Array:
    """How hard a gradient pulls on each run of rows, in directions that the signs leave open."""
    return run_norms(runs, G if signs is None else G * (G * signs.T <= 0))


def _squares(V: Array) -> Array:
    return np.einsum("ptn,ptn->p", V, V)


class Reading:
    """Its arrays are (points, tasks, rows or observations), but for X. Every pass over the columns
    serves all the points in one matrix product. Other losses than squares take one point."""

    def __init__(self, model: Regression, held: Held, offset: Array, X: Array) -> None:
        self._model, self._held, self.X = model, held, X
        loss, basis = model.loss, held.free.basis
        self._V = V = X.swapaxes(1, 2)
        self.R = self.slope = held.image(V) + offset.T
        if loss.quadratic and held.lead:  # refitted exactly, which the duality gap assumes
            V[..., : held.lead] -= (shift := times(self.R, basis))
            self.R -= times(shift, basis.T)
        if loss.quadratic:
            self.losses = _squares(self.R) / 2
        else:
            self.losses, self.slope = np.array([loss.value(self.R[0].T)]), loss.slope(self.R[0].T)
            self.slope = self.slope.T[None]
        self.norms = run_norms(held.runs, V)

    @cached_property
    def gradient(self) -> Array:
        """The loss's, in the held rows."""
        return self.gradient_from(0)

    def gradient_from(self, first: int, points: slice = slice(None)) -> Array:
        """The same in the rows that are held now, from this one on."""
        held = self._held
        if not (held.rough or ("whole" in vars(self) and not held.lead)):
            return times(self.slope[points], held.rows[first:].T if first else held.rows.T)
        # Under squares the residual has no part along the free columns.
        G = self.whole[points][..., held.positions[max(first - held.lead, 0) :]]
        free = np.zeros((*G.shape[:2], max(held.lead - first, 0)))
        return np.concatenate([free, G], axis=2) if free.size else G

    @cached_property
    def whole(self) -> Array:
        """The loss's gradient in all the design's columns."""
        slope, basis = self.slope, self._held.free.basis
        if basis.size and not self._model.loss.quadratic:
            slope = slope - times(times(slope, basis), basis.T)
        G = self._model.design.transposed_times(slope.reshape(-1, slope.shape[2]).T)
        return G.T.reshape(*slope.shape[:2], -1)

    def gaps(
        self, prices: Array, slopes: Array, signs: Array | None, beyond: Array, tol: float
    ) -> Array:
        """The relative duality gaps, or part of those that are above `tol`.

        No outsider pulls more than `beyond` times its weight.
        """
        held, loss, G = self._held, self._model.loss, self.gradient
        pulls = group_pulls(held.runs, G, signs)
        worst = (pulls / np.where(slopes > 0, slopes, np.inf)).max(axis=1, initial=1.0)
        shrink, objectives = 1 / np.maximum(worst, beyond), self.losses + prices
        gaps = prices + shrink * np.einsum("ptn,ptn->p", G, self._V)
        if loss.quadratic:
            gaps += (1 - shrink) ** 2 * self.losses
        elif gaps[0] <= tol * objectives[0] and shrink[0] < 1:
            gaps += loss.young_gap(self.R[0].T, shrink[0] * self.slope[0].T)
        gaps = np.maximum(gaps, 0.0) / (objectives + (objectives == 0))
        if held.lead and not loss.quadratic and (size := np.linalg.norm(self.slope)):
            gaps = np.maximum(gaps, 10 * np.linalg.norm(G[..., : held.lead]) / size)
        return gaps

    def stationarity(
        self, prices: Array, slopes: Array, signs: Array | None, floor: float
    ) -> Array:
        """The forces left on the held groups, each at its column's scale, beside the residual."""
        runs, G, nonzero = self._held.runs, self.gradient, self.norms > 0
        ridges = np.where(nonzero, slopes, 0.0) / np.where(nonzero, self.norms, 1.0)
        forces = G + ridges.repeat(runs.sizes, axis=1)[:, None] * self._V
        if signs is not None:
            forces *= (self._V != 0) | (forces * signs.T <= 0)
        if not nonzero.all():  # what a zero group's kink cannot resist
            pulls = run_norms(runs, forces)
            excess = np.maximum(pulls - slopes, 0.0) / (pulls + (pulls == 0))
            forces *= np.where(nonzero, 1.0, excess).repeat(runs.sizes, axis=1)[:, None]
        left = np.sqrt(_squares(forces / np.sqrt(fill_zeros(self._held.squares()))))
        errors = left / np.maximum(0.1 * np.sqrt(_squares(self.slope)), floor)
        if not self._model.loss.quadratic and not ridges.any() and prices.all():
            # A loss such as the logistic may only tend to zero; this bounds what is left of it.
            errors = np.minimum(errors, self.losses / (self.losses + prices))
        return errors

    def priced(self, curves: Array, weights: Array) -> tuple[Array, Array]:
        """The penalty at each point, and the slope of each held group's."""
        values, slopes = kernels.loops.penalties(curves, weights, self.norms)
        return values.sum(axis=1), slopes
