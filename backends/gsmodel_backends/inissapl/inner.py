"""Two solvers for subproblem (5.1): f(Ax − y) + Σ_g slope_g‖x_g‖_p + (β/2)‖(x − centre)/units‖².

Each returns the minimiser, exactly sparse, and its own relative error. An infinite slope holds a
group at zero.
"""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array, as_real
from gsmodel.backend import Settings
from gsmodel.canonical import Affine, CanonicalForm, LossTerm, PenaltyTerm
from gsmodel.canonical.tangent import tangent_model
from gsmodel.errors import SolverError
from gsmodel.linear import Matrix, Selection
from gsmodel.linear.maps import scale_rows
from gsmodel.linear.shifted import LeastSquaresProx, ShiftedGram
from gsmodel.losses import Squared
from gsmodel.penalties.inner_norm import norm_prox
from gsmodel_backends.balancing import balancing_factor, relative
from gsmodel_backends.power_model import per_unknown

#: Iterations between looks at the residuals.
_CHECK = 10


def live_unknowns(term: PenaltyTerm, slopes: Array) -> tuple[Array, Array, slice]:
    """The groups of finite slope; their unknowns, then the free ones; and where the former lie."""
    support, grouped = np.flatnonzero(np.isfinite(slopes)), term.arg.unknowns
    assert grouped is not None
    grouped = grouped[term.row_segments.take(support)[1]]
    free = np.flatnonzero(per_unknown(term, np.zeros(len(slopes)), 1.0))
    return support, np.concatenate([grouped, free]), slice(len(grouped))


class ScaledAdmm:
    """§5.1, with z = x and s = Ax − y. Multipliers and ρ carry over from one solve to the next."""

    def __init__(
        self,
        form: CanonicalForm,
        fidelity: LossTerm,
        units: Array,
        typical_cost: float,
        settings: Settings,
        max_iter: int,
    ) -> None:
        self.form, self.term, self.fidelity = form, form.objective.penalties[0], fidelity
        self.units, self.settings, self.max_iter = units, settings, max_iter
        self.y = -fidelity.arg.offset
        # Remark 5.2: least squares needs no s, and then ρ₁ is its weight.
        self.split = fidelity.loss != Squared()
        self.rho2 = typical_cost
        self.rho1 = typical_cost * form.size / (self.y @ self.y or 1.0) if self.split else 1.0
        self.lam, self.mu = np.zeros(len(self.y)), np.zeros(form.size)
        self.x: Array | None = None
        self.live = np.zeros(0, dtype=int)

    def _restrict(self, live: Array) -> None:
        """Factorise on the support, in unknowns of unit size."""
        A = Matrix(scale_rows(self.units[live], self.fidelity.arg.map.columns(live).T).T)
        whole = len(live) == self.form.size
        gram = self.form.cache.get(A, "support Gram", lambda: ShiftedGram(A)) if whole else None
        self.live, self.A = live, A
        self.fit = LeastSquaresProx(A, gram or ShiftedGram(A), lambda: self.settings.out_of_time)

    def solve(self, centre: Array, slopes: Array, beta: float, tol: float) -> tuple[Array, float]:
        support, live, head = live_unknowns(self.term, slopes)
        term, arg, y = self.term.take(support), self.fidelity.arg, self.y
        answer = np.zeros(self.form.size)
        if not len(live):
            return answer, 0.0
        if not np.array_equal(live, self.live):
            self._restrict(live)
        A, units = self.A, self.units[live]
        slopes = slopes[support] * units[term.row_segments.starts]
        self.x = centre / self.units if self.x is None else self.x
        centre, x, mu, lam = centre[live] / units, self.x[live], self.mu[live], self.lam
        rho1, rho2, Ax, error = self.rho1, self.rho2, A.matvec(x), np.inf
        for iteration in range(1, self.max_iter + 1):
            z, s = x + mu, np.zeros(len(y))
            z[head] = as_real(
                norm_prox(term.arg.view(z[head]), slopes / rho2, term.segments, term.p)
            )
            if self.split:  # (5.3)
                step = self.fidelity.weight / rho1
                s = as_real(self.fidelity.loss.prox(arg.view(Ax - y + lam), step))
            last, A_last = x, Ax
            pulled = (rho2 * (z - mu) + beta * centre) / (rho2 + beta)
            x = self.fit(y + s - lam, pulled, (rho2 + beta) / rho1)  # (5.4)
            mu = mu + x - z
            if self.split:
                Ax = A.matvec(x)
                lam = lam + Ax - y - s
            if iteration % _CHECK and iteration < self.max_iter:
                continue
            # The floors matter where a multiplier vanishes, as when no group is left.
            size, data = float(max(norm(x), norm(z))), float(norm(y))
            z_errors = relative(x - z, size, 1e-4), relative(x - last, float(norm(mu)), 1e-6 * size)
            s_errors = (0.0, 0.0)
            if self.split:
                s_errors = (
                    relative(Ax - y - s, float(norm(s)), 1e-2 * data),
                    relative(Ax - A_last, float(norm(lam)), 1e-6 * data),
                )
            error = max(*z_errors, *s_errors, self.fit.error)
            if error <= tol or self.settings.out_of_time:
                break
            if iteration % (_CHECK * (1 + iteration // 50)) == 0:
                first, second = balancing_factor(*s_errors), balancing_factor(*z_errors)
                rho1, lam, rho2, mu = rho1 * first, lam / first, rho2 * second, mu / second
        self.x[live], self.mu[live], self.lam, self.rho1, self.rho2 = x, mu, lam, rho1, rho2
        answer[live] = units * z
        return answer, error


class CvxpyInner:
    """The same subproblem, handed to the CVXPY backend."""

    def __init__(self, form: CanonicalForm, units: Array, settings: Settings) -> None:
        self.form, self.units = form, units
        self.settings = Settings(time_limit=settings.time_limit, started=settings.started)

    def solve(self, centre: Array, slopes: Array, beta: float, tol: float) -> tuple[Array, float]:
        from gsmodel_backends.cvxpy_backend import Cvxpy

        form, objective, backend = self.form, self.form.objective, Cvxpy()
        distance = Affine(Selection.diagonal(form.size, 1 / self.units), -centre / self.units)
        proximal = (LossTerm(beta / 2, Squared(), distance),) if beta else ()
        damped = replace(form, objective=replace(objective, losses=objective.losses + proximal))
        subproblem = tangent_model(damped, [slopes])
        if reason := backend.refusal(subproblem):
            raise SolverError(f'inner="cvxpy" cannot take this model: {reason}. Use inner="admm".')
        solution = backend.solve(subproblem, self.settings, backend.Options())
        if solution.x is None:
            return centre, np.inf
        return solution.x, 0.0 if solution.status == "optimal" else 1.0
