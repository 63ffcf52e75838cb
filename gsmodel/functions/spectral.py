"""A penalty on singular values."""

from functools import partial

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import SpectralTerm
from gsmodel.canonical.spectral import Thresholding, shrunk_values
from gsmodel.canonical.terms import weighted_sum
from gsmodel.functions.base import Function, Steps
from gsmodel.linear import Segments
from gsmodel.penalties.inner_norm import project_ball


class Spectral(Function):
    """Σ_i weights[i]·φ(σ_i). It has a conjugate when it is convex: a weighted nuclear norm."""

    def __init__(self, term: SpectralTerm) -> None:
        self.term, self.arg, self.shape, self.convex = term, term.arg, term.shape, term.convex
        self._threshold = Thresholding(term.shape)
        self._last: Array | None = None

    def _matrix(self, z: Array) -> Array:
        return self.arg.view(z).reshape(self.shape)

    def value(self, z: Array) -> float:
        if z is self._last:
            return self.last_value()
        values = np.linalg.svd(self._matrix(z), compute_uv=False)
        return weighted_sum(self.term.weights, self.term.phi.value(values))

    def last_value(self) -> float:
        """At the last result of the prox, which has found its singular values already."""
        return weighted_sum(self.term.weights, self.term.phi.value(self._threshold.values))

    def slope(self, z: Array) -> Array:
        left, values, right = np.linalg.svd(self._matrix(z), full_matrices=False)
        return as_real((left * (self.term.weights * (values > 1e-12 * values[0]))) @ right)

    def prox(self, v: Array, steps: Steps, rough: bool = False) -> Array:
        """When `rough`, it may look only near its last result; see `Thresholding`."""
        shrink = partial(shrunk_values, self.term, step=float(np.ravel(steps)[0]))
        self._last = as_real(self._threshold(self.arg.view(v), shrink, rough))
        return self._last

    def projected(self, v: Array, bound: float) -> Array:
        """The nearest point at which a convex term of equal weights is at most `bound`."""
        radius, whole = bound / self.term.weights[:1], Segments.uniform(1, min(self.shape))
        shrink = partial(project_ball, radii=radius, segments=whole, p=1)
        return as_real(self._threshold(self.arg.view(v), shrink))

    def gauge(self, y: Array) -> float:
        values = np.linalg.svd(self._matrix(y), compute_uv=False)
        return float((np.cumsum(values) / np.cumsum(self.term.weights)).max())

    def pull(self, z: Array) -> Array:
        weights = self.term.weights
        return np.full(len(self.arg.offset), weights.mean() / np.sqrt(max(self.shape)))
