"""Vector approximate message passing (Rangan, Schniter and Fletcher), learning its prior."""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import Segments
from gsmodel_backends.native.search.normalised import Normalised

_DAMPING = 0.75


class Prior:
    """A group is zero, or drawn from one of two Gaussians that differ in size.

    Where groups are short and alike, the Gaussians also learn a shape, such as the grey axis along
    which the three colours of a pixel mostly lie.
    """

    def __init__(self, groups: Segments, live: Array, variance: float, ratio: float) -> None:
        self._groups, self._live = groups, live
        self._shares = np.array([1 - 0.4 / ratio, 0.3 / ratio, 0.1 / ratio])
        self._sizes = variance * np.array([0.0, 1.5, 6.0])
        # A shape needs several active groups for each of its axes.
        width = groups.width or 1
        self._width = width if width <= min(0.15 * groups.count / ratio, 32) else 1
        self._axes, self._shape = np.eye(self._width), np.ones(self._width)
        #: How many entries of each group share one axis.
        self._counts = groups.sizes / self._width

    def denoise(self, seen: Array, noise: float) -> tuple[Array, float, Array]:
        """The posterior mean, its mean derivative in `seen`, and each group's strength."""
        groups, counts = self._groups, self._counts
        if self._width > 1:
            seen = seen.reshape(-1, self._width) @ self._axes
            energy = np.square(seen)
        else:
            energy = groups.mean(np.square(seen))[:, None]
        totals = np.outer(self._sizes, self._shape) + noise
        odds = np.log(totals).sum(axis=1)[:, None] + (1 / totals) @ energy.T
        odds = np.log(self._shares)[:, None] - 0.5 * counts * odds
        posterior = np.exp(odds - odds.max(axis=0))
        posterior *= self._live / posterior.sum(axis=0)
        keeps = 1 - noise / totals
        keep = posterior.T @ keeps
        second = posterior.T @ keeps**2
        spread = keep * noise + (second - keep**2) * energy
        divergence = float(counts @ spread.sum(axis=1) / (noise * (groups.sizes @ self._live)))
        strengths = np.where(posterior[0] < 0.5, energy.sum(axis=1), 0.0) * self._live
        mean = (keep * seen) @ self._axes.T if self._width > 1 else groups.spread(keep[:, 0]) * seen

        mass = posterior @ counts + 1e-9
        moments = keeps**2 * ((posterior * counts) @ energy) / mass[:, None] + keeps * noise
        self._sizes[1:] = np.maximum(moments.mean(axis=1), noise)[1:]
        self._shares = np.maximum(posterior.sum(axis=1) / np.count_nonzero(self._live), 1e-4)
        if self._width > 1:
            self._learn_shape(seen[strengths > 0], noise)
        return mean.reshape(-1), divergence, strengths

    def _learn_shape(self, active: Array, noise: float) -> None:
        """From the directions of the active groups, as far as so few samples can tell."""
        count, width = active.shape
        if count < 2 * width:
            return
        lengths = np.square(active).mean(axis=1)
        scatter = (active / lengths[:, None]).T @ active / count
        chance = 1.5 * width * (width - 1) / count
        trust = max(1 - chance / (np.square(scatter - np.eye(width)).sum() + 1e-12), 0.0)
        values, axes = np.linalg.eigh(scatter)
        blur = min(float(np.mean(noise / lengths)), 0.5)
        shape = np.maximum(1 + trust * (values - 1) / (1 - blur), 0.03)
        self._axes, self._shape = self._axes @ axes, shape / shape.mean()


def message_passing(data: Normalised, stop: Callable[[], bool]) -> Array:
    """A strength for each group, positive where it is taken to be active.

    The method assumes a well-mixed matrix. On another it wanders, and its best state is used.
    """
    ratio = data.width / data.height
    whiten = data.solver(None, 1e-5 * ratio, tol=0.03, max_iter=10)
    X = np.zeros((data.design.width, data.design.tasks))
    best, least, first, idle = np.zeros(data.groups.count), np.inf, np.inf, 0
    prior: Prior | None = None
    for _ in range(150):
        residual = data.target - data.times(X)
        weighted = whiten(residual)
        error = float(np.vdot(residual, weighted)) / (data.height * data.design.tasks)
        if not 0 < error < 1e3 * first or stop():
            break
        if prior is None:
            first, prior = error, Prior(data.groups, data.live, error * ratio, ratio)
        seen = (X + ratio * data.transposed_times(weighted)).reshape(-1)
        mean, divergence, strengths = prior.denoise(seen, (ratio - 0.9) * error)
        divergence = min(divergence, 0.95)
        X += _DAMPING * (((mean - divergence * seen) / (1 - divergence)).reshape(X.shape) - X)
        changes = np.count_nonzero((strengths > 0) != (best > 0))
        steady = changes <= np.count_nonzero(best) // 200
        idle = 0 if error < 0.97 * least else idle + 1
        if error < least:
            best, least = strengths, error if idle == 0 else least
        if idle > 12 or (steady and (error < 1e-3 * first or idle > 3)):
            break
    return best
