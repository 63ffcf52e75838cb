"""A weighted sum of group norms."""

from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import Affine
from gsmodel.functions.base import Function, Steps, steps_at
from gsmodel.functions.jacobian import Jacobian, norm_prox_jacobian
from gsmodel.linear import Segments
from gsmodel.losses.base import phase
from gsmodel.penalties.inner_norm import dual_exponent, norm_prox, project_ball


class Norms(Function):
    """Σ_g weights[g]·‖z_g‖_p. The weights may change between solves; inf holds a group at zero."""

    def __init__(self, arg: Affine, weights: Array, segments: Segments, p: float) -> None:
        self.arg, self.weights, self.segments, self.p = arg, weights, segments, p
        self.row_segments = Segments(2 * segments.sizes) if arg.complex else segments
        # A Euclidean norm need not know that its entries are complex.
        self._runs = self.row_segments if p == 2 else segments

    @classmethod
    def whole(cls, arg: Affine, weight: float, p: float) -> "Norms":
        return cls(arg, np.full(1, weight), Segments.uniform(1, arg.size), p)

    @property
    def entrywise(self) -> bool:
        return self.p == 1 or self.segments.width == 1

    @property
    def ties(self) -> Segments:
        return self.row_segments

    @cached_property
    def _first_rows(self) -> slice | Array:
        runs = self.row_segments
        return slice(None, None, runs.width) if runs.width else runs.starts

    def _view(self, rows: Array) -> Array:
        return rows if self.p == 2 else self.arg.view(rows)

    def _finite_weights(self) -> Array:
        return np.where(np.isinf(self.weights), 0.0, self.weights)

    def norms(self, z: Array) -> Array:
        return self._runs.norms(self._view(z), self.p)

    def dual_norms(self, y: Array) -> Array:
        return self._runs.norms(self._view(y), dual_exponent(self.p))

    def value(self, z: Array) -> float:
        return float(self._finite_weights() @ self.norms(z))

    def slope(self, z: Array) -> Array:
        entries, spread, norms = self.arg.view(z), self.segments.spread, self.norms(z)
        ratios = np.abs(entries) / spread(np.where(norms > 0, norms, 1.0))
        if self.p == np.inf:
            peaks = (ratios >= 1 - 1e-9).astype(float)
            shares = peaks / spread(np.maximum(self.segments.sum(peaks), 1.0))
        else:
            shares = ratios ** (self.p - 1)
        return as_real(spread(self._finite_weights()) * shares * phase(entries))

    def prox(self, v: Array, steps: Steps) -> Array:
        thresholds = self.weights * steps_at(steps, self._first_rows)
        return as_real(norm_prox(self._view(v), thresholds, self._runs, self.p))

    def dual_prox(self, v: Array, steps: Steps) -> Array:
        return as_real(project_ball(self._view(v), self.weights, self._runs, dual_exponent(self.p)))

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        thresholds = self.weights * steps[self._first_rows]
        return norm_prox_jacobian(self._view(v), self._view(z), thresholds, self._runs, self.p)

    def gauge(self, y: Array) -> float:
        norms = self.dual_norms(y)
        with np.errstate(divide="ignore"):
            return float((norms / np.where(norms > 0, self.weights, 1.0)).max())

    def support(self, y: Array) -> tuple[Array, float]:
        return y * self.row_segments.spread(np.isinf(self.weights)), 0.0

    def room(self, y: Array) -> Array:
        held = self.row_segments.spread(np.isinf(self.weights))
        return np.where(held, super().room(y), min(self.gauge(y), 1e100) * self.pull(y))

    def pull(self, z: Array) -> Array:
        runs = self.row_segments
        return runs.spread(self._finite_weights() / runs.sizes ** (1 - 1 / self.p))
