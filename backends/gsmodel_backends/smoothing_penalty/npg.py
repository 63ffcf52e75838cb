"""Algorithm 5.1: nonmonotone proximal gradient on G = Φ + λF_μ."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.canonical import FEASIBILITY_TOL, CanonicalForm, Regulariser
from gsmodel_backends.smoothing_penalty.violation import Violation

_KAPPA = 2.0
_DECREASE = 1e-4


@dataclass
class Npg:
    form: CanonicalForm
    F: Violation
    Phi: Regulariser
    first_lambda: float
    memory: int
    max_iter: int
    settings: Settings

    @property
    def least_curvature(self) -> float:
        """L_min, in about the paper's proportion to λ₀."""
        return self.first_lambda / 5

    def value(self, x: Array, lam: float, mu: float) -> float:
        return self.Phi.value(x) + lam * self.F.value(self.F.residuals(x), mu)

    def minimise(self, x: Array, lam: float, mu: float, epsilon: float) -> tuple[Array, float]:
        """A point whose relative stationarity is at most ε, if one is reached; and that measure."""
        return self._run(x, lam, mu, epsilon, self.Phi.prox, self.Phi.value)

    def restore(self, x: Array, allowed: Array, lam: float, mu: float) -> Array:
        """Look for a feasible point that is 0 wherever `allowed` is."""

        def project(v: Array, _: Array) -> Array:
            return self.Phi.clip(allowed * v)

        return self._run(project(x, x), lam, mu, 1e-2, project, lambda _: 0.0)[0]

    def _run(
        self,
        x: Array,
        lam: float,
        mu: float,
        epsilon: float,
        prox: Callable[[Array, Array], Array],
        penalty: Callable[[Array], float],
    ) -> tuple[Array, float]:
        F, metric = self.F, self.F.metric
        r = F.residuals(x)
        values = deque([penalty(x) + lam * F.value(r, mu)], maxlen=self.memory + 1)
        gradient, L, stationarity = lam * F.gradient(r, mu), 2 * lam, np.inf
        for _ in range(self.max_iter):
            for _ in range(200):
                steps = 1 / (L * metric)
                u = prox(x - steps * gradient, steps)  # (5.2)
                r, move = F.residuals(u), u - x
                length, value = move @ (metric * move), penalty(u) + lam * F.value(r, mu)
                if value <= max(values) * (1 + 1e-14) - _DECREASE * self.least_curvature * length:
                    break
                L *= _KAPPA
            else:
                break
            x, last, gradient = u, gradient, lam * F.gradient(r, mu)
            previous = values[-1]
            values.append(value)
            # This lies in ∂G(u). The penalty's pull is what is left of it without the gradient.
            pull = -last - move / steps
            sizes = [np.sqrt(v @ (v / metric)) for v in (gradient + pull, gradient, pull)]
            stationarity = float(sizes[0] / max(sizes[1:])) if sizes[0] else 0.0
            if length <= 1e-8 * (x @ (metric * x)) and self._flat(x) and self._inside(x):
                # A local minimiser, at which the relative measure above means nothing.
                return x, 0.0
            if stationarity <= epsilon or not length or self.settings.out_of_time:
                break
            # Where λF_μ has all but stopped falling, a larger λ does more than further steps.
            stalled = max(previous, *values) - value <= min(epsilon**2, 1e-4) * value
            if stalled and self._flat(x) and self.form.excess_infeasibility(x):
                break
            L = max(float(move @ (gradient - last)) / length, self.least_curvature)
        return x, stationarity

    def _flat(self, x: Array) -> bool:
        """Whether every group is at 0 or past its cap."""
        for term in self.Phi.terms:
            norms = term.norms(x)
            if ((norms > 0) & (norms < term.phi.flat_from)).any():
                return False
        return True

    def _inside(self, x: Array) -> bool:
        tol = FEASIBILITY_TOL if self.settings.tol is None else self.settings.tol
        return self.form.infeasibility(x) <= min(tol, FEASIBILITY_TOL) / 10
