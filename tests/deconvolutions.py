"""One model of each class, on five spikes under a Ricker wavelet with four tasks."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.datasets import blurred_spikes

NOISE = 0.02


def squares(d, penalty=None):
    return 0.5 * gs.sum_squares(d.R) + (0.05 * gs.lpq(d.X) if penalty is None else penalty)


def largest(R):
    return gs.norm(gs.reshape(R, (R.size,), order="C"), "inf")


def ball(d):
    return gs.norm(d.R, "fro") <= 1.02 * np.linalg.norm(d.noise)


def box(d):
    return [d.peak >= d.X, -d.peak <= d.X]


#: By name: how the data differs from the usual, and the objective followed by the constraints.
MODELS = {
    "ℓ2,½": ("", lambda d: [squares(d)]),
    "MCP": ("", lambda d: [squares(d, gs.mcp(d.X, 0.2, 3))]),
    "log-sum": ("", lambda d: [squares(d, 0.02 * gs.log_sum(d.X, gamma=0.1))]),
    "ℓ0": ("", lambda d: [squares(d, 0.03 * gs.group_l0(d.X))]),
    "inner norm 1": ("", lambda d: [squares(d, 0.05 * gs.lpq(d.X, p=1))]),
    "inner norm ∞": ("", lambda d: [squares(d, 0.05 * gs.lpq(d.X, p=np.inf))]),
    "ragged groups": ("ragged", lambda d: [squares(d)]),
    "weights": ("", lambda d: [squares(d, 0.05 * gs.lpq(d.X, weights=d.weights))]),
    "intercept": (
        "",
        lambda d: [0.5 * gs.sum_squares(d.R + gs.Variable(4) - 50) + 0.05 * gs.lpq(d.X)],
    ),
    "ridge": ("", lambda d: [squares(d) + 0.01 * gs.sum_squares(d.X)]),
    "signs": ("positive", lambda d: [squares(d), d.X >= 0]),
    "complex": ("complex", lambda d: [squares(d)]),
    "sparse matrix": ("sparse", lambda d: [squares(d)]),
    "matrix-free": ("operator", lambda d: [squares(d)]),
    "ℓ1 loss, outliers": ("outliers", lambda d: [gs.sum(gs.abs(d.R)) + 2 * gs.lpq(d.X)]),
    "Huber loss, outliers": (
        "outliers",
        lambda d: [gs.sum(gs.huber(d.R, 2 * NOISE)) + 0.15 * gs.lpq(d.X)],
    ),
    "ℓ∞ loss": ("uniform", lambda d: [largest(d.R) + 0.03 * gs.lpq(d.X)]),
    "logistic loss": (
        "",
        lambda d: [gs.sum(gs.logistic(gs.multiply(-d.labels, d.fit))) + 2 * gs.lpq(d.X)],
    ),
    "at most 5 groups": ("", lambda d: [gs.sum_squares(d.R), gs.group_l0(d.X) <= 5]),
    "ℓ2,½ in a ball": ("", lambda d: [gs.lpq(d.X), ball(d)]),
    "capped ℓ1, ball and box": ("", lambda d: [gs.capped_l1(d.X, 0.3), ball(d), *box(d)]),
    "capped ℓ1 in an ℓ∞ ball": (
        "uniform",
        lambda d: [gs.capped_l1(d.X, 0.3), largest(d.R) <= 2 * NOISE],
    ),
    "ℓ2,½ in a band": ("uniform", lambda d: [gs.lpq(d.X), d.R <= 2 * NOISE, d.R >= -2 * NOISE]),
    "equality": ("", lambda d: [gs.lpq(d.X), d.fit == d.clean]),
    "polyhedron": ("", lambda d: [squares(d), d.sides @ d.X <= d.sides @ d.truth]),
    "signs and sums": (
        "positive",
        lambda d: [squares(d), d.X >= 0, gs.sum(d.X, axis=0) == d.truth.sum(axis=0)],
    ),
}


class Deconvolution:
    def __init__(self, name, seed):
        self._kind, self._build = kind, _ = MODELS[name]
        rng = np.random.default_rng(seed)
        m, n, width = [(120, 300, 0.025), (200, 200, 0.02), (100, 500, 0.04)][seed % 3]
        data = blurred_spikes(m, n, 4, 5, kernel="ricker", width=width, separation=0.02, seed=seed)
        A, self.spikes, truth = data.A, data.support, np.zeros((n, 4))
        rows = rng.standard_normal((5, 4))
        truth[self.spikes] = rows * (rng.uniform(1, 2, 5) / np.linalg.norm(rows, axis=1))[:, None]
        noise = NOISE * rng.standard_normal((m, 4))
        if kind == "positive":
            truth = np.abs(truth)
        elif kind == "complex":
            A = A * np.exp(30j * (data.sensors - data.positions.T))
            truth = truth * np.exp(2j * np.pi * rng.random(truth.shape))
        elif kind == "uniform":
            noise = 2 * NOISE * rng.uniform(-1, 1, noise.shape)
        elif kind == "outliers":
            noise += (rng.random(noise.shape) < 0.05) * rng.normal(0, 2, noise.shape)
        self._A, self._truth, self._noise = A, truth, noise
        self._groups = np.cumsum(rng.random(n) < 0.5) if kind == "ragged" else np.arange(n)
        self._weights, self._sides = rng.uniform(0.5, 2, n), rng.standard_normal((6, n))
        self._labels = np.sign((A @ truth).real + 0.04 * rng.logistic(size=noise.shape))
        self.problem, self.X = self._model(np.ones(n, dtype=bool))

    def _model(self, kept):
        A, truth = self._A[:, kept], self._truth[kept]
        X = gs.GroupVariable(truth.shape, self._groups[kept], complex=self._kind == "complex")
        maps = {"sparse": sp.csr_array, "operator": lambda M: gs.operator(aslinearoperator(M))}
        fit = maps.get(self._kind, np.asarray)(A) @ X
        cost, *constraints = self._build(
            SimpleNamespace(
                X=X,
                fit=fit,
                R=fit - (A @ truth + self._noise),
                truth=truth,
                clean=A @ truth,
                peak=np.abs(truth).max(),
                noise=self._noise,
                labels=self._labels,
                weights=self._weights[kept],
                sides=self._sides[:, kept],
            )
        )
        return gs.Problem(gs.Minimize(cost), constraints), X

    def value_on_the_true_support(self):
        """By descent from the truth, with every other group left out of the model."""
        kept = np.isin(self._groups, self._groups[self.spikes])
        problem, X = self._model(kept)
        value = problem.solve(initial={X: self._truth[kept]}, effort=0)
        assert np.isfinite(value)
        return value
