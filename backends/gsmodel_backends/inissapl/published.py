"""InISSAPL as Xue, Feng and Wu run it in §5.1 and §6, in the units of their experiments.

ρ is fixed, the multipliers restart from 0, and the tests are loose and partly absolute. So each
subproblem is left short of its minimiser, which keeps a tiny α from fitting the noise.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array, as_real
from gsmodel.backend import Settings, Solution, Step, drive
from gsmodel.canonical import CanonicalForm, LossTerm, PenaltyTerm
from gsmodel.errors import SolverError
from gsmodel.linear import Matrix
from gsmodel.linear.normal import NormalEquations
from gsmodel.losses import Norm, PowerLoss
from gsmodel.penalties.inner_norm import norm_prox
from gsmodel_backends.inissapl.inner import live_unknowns
from gsmodel_backends.power_model import keep_groups

#: Table 6.1: (β, ρ₁ = ρ₂) for each (p, r). A p or r that it lacks takes the row of 2.
_TABLE = {
    (2, 2): (0.01, 1.0),
    (1, 2): (1.0, 10.0),
    (2, 1): (0.001, 1.0),
    (1, 1): (0.1, 0.5),
    (2, np.inf): (0.1, 1.0),
    (1, np.inf): (1.0, 5.0),
}
#: The root mean squares of x and y for which those settings are of use.
_SIZES = 0.05, 3.0


def _length(top: Array, bottom: Array) -> float:
    """The norm of two stacked vectors."""
    return float(np.sqrt(top @ top + bottom @ bottom))


@dataclass(frozen=True)
class _Admm:
    """Steps (5.3) to (5.6) with ρ₁ = ρ₂ = `rho`, stopped by the two tests of §6."""

    term: PenaltyTerm
    fidelity: LossTerm
    #: The penalty's typical weight. The paper's objective is ours over this.
    weight: float
    rho: float
    tol: float
    max_iter: int
    settings: Settings

    def solve(self, centre: Array, beta: float) -> tuple[Array, bool]:
        """The last x, with the zeros of z since it has none itself; and whether the tests hold."""
        slopes = self.term.weights * self.term.phi.derivative(self.term.norms(centre))
        support, live, head = live_unknowns(self.term, slopes)
        answer = np.zeros(len(centre))
        if not len(live):
            return answer, True
        term, arg, rho, tol = self.term.take(support), self.fidelity.arg, self.rho, self.tol
        A, y = Matrix(arg.map.columns(live)), -arg.offset
        thresholds = slopes[support] / (self.weight * rho)
        step = self.fidelity.weight / (self.weight * rho)
        normal, shift = NormalEquations(A), np.full(len(live), 1 + beta / rho)
        factor = normal.factorise(shift)
        floors = tol * np.sqrt([len(y), len(centre)])
        x = centre = centre[live]
        Ax, lam, mu = A.matvec(x), np.zeros(len(y)), np.zeros(len(x))
        for _ in range(self.max_iter):
            z = x + mu  # (5.3)
            z[head] = as_real(norm_prox(term.arg.view(z[head]), thresholds, term.segments, term.p))
            s = as_real(self.fidelity.loss.prox(arg.view(Ax - y + lam), step))
            last, A_last = x, Ax
            pull, target = z - mu + beta / rho * centre, y + s - lam
            if factor:  # (5.4)
                x = factor(pull, target)
            else:
                pull += A.rmatvec(target)
                x = normal.iterate(shift, pull, stop=lambda: self.settings.out_of_time)[0]
            Ax = A.matvec(x)
            lam, mu = lam + Ax - y - s, mu + x - z  # (5.5) and (5.6)
            primal, dual = _length(Ax - y - s, x - z), rho * _length(Ax - A_last, x - last)
            size = max(_length(Ax, x), float(norm(y)), _length(s, z))
            met = primal <= floors[0] + tol * size
            met = met and dual <= floors[1] + tol * rho * _length(lam, mu)
            if met or self.settings.out_of_time:
                break
        answer[live] = np.where(z != 0, x, 0.0)
        return answer, bool(met)


def _check_units(fidelity: LossTerm) -> None:
    y, frobenius = fidelity.arg.offset, np.sqrt(fidelity.arg.map.column_squares().sum())
    if not (y.any() and frobenius):
        return
    sizes = norm(y) / frobenius, norm(y) / np.sqrt(len(y))
    if not _SIZES[0] <= min(sizes) <= max(sizes) <= _SIZES[1]:
        raise SolverError(
            'inner="paper" has absolute tolerances, which need unknowns and data with a root mean '
            f"square of {_SIZES[0]:g} to {_SIZES[1]:g}; these have about {sizes[0]:.2g} and "
            f'{sizes[1]:.2g}. Rescale them, or use inner="admm", which takes any units.'
        )


def as_published(
    form: CanonicalForm, fidelity: LossTerm, settings: Settings, inner_tol: float, inner_limit: int
) -> Solution:
    """From a vector of ones, until x as a whole changes by 1e-3, for at most 100 iterations."""
    _check_units(fidelity)
    term = form.objective.penalties[0]
    allowed = np.isfinite(term.weights)
    weight = float(np.median(term.weights[allowed])) if allowed.any() else 1.0
    r = fidelity.loss.order if isinstance(fidelity.loss, Norm | PowerLoss) else 2
    beta, rho = _TABLE[1 if term.p == 1 else 2, r if r in (1, np.inf) else 2]
    admm = _Admm(term, fidelity, weight, rho, inner_tol, inner_limit, settings)
    start = np.ones(form.size) if settings.initial is None else settings.initial
    x = keep_groups(term, start, allowed)

    def steps() -> Iterator[Step]:
        nonlocal x
        for proximal in itertools.chain([0.0], itertools.repeat(beta)):
            last, (x, met) = x, admm.solve(x, proximal)
            change = float(norm(x - last) / (norm(last) or 1.0))
            yield Step(x, change if met else max(change, 1.0))

    solution = drive(steps(), form, settings, tol=1e-3, max_iter=100)
    # The paper takes the last iterate. Under a tiny α, an early, dense one often costs less.
    return replace(solution, x=x) if np.isfinite(x).all() else solution
