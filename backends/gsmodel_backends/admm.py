"""ADMM for sparse, group-sparse recovery (Chartrand and Wohlberg, 2013; Zhang et al., 2023, §4.2).

The unknowns are split as x = w: x takes the least-squares term, and w the penalties and bounds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array
from gsmodel.backend import Backend, Settings, Solution, Step, drive
from gsmodel.canonical import CanonicalForm, Regulariser
from gsmodel.linear import Selection, compose
from gsmodel.linear.shifted import LeastSquaresProx, ShiftedGram
from gsmodel.penalties import PShrinkage
from gsmodel.split.scaling import checked_squares, group_metric
from gsmodel_backends.balancing import balancing_factor, relative
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.options import require_between
from gsmodel_backends.stationarity import GRADIENT_FLOOR, TOL, Stationarity

#: A nonconvex run that makes no progress in this many iterations is taken to be cycling.
_PATIENCE = 50


@dataclass(frozen=True)
class AdmmOptions:
    #: The weight of ½‖x − w‖², held fixed. None: chosen from the data and adapted on the way.
    rho: float | None = None

    def __post_init__(self) -> None:
        require_between(self, "rho")


def _closed_form_rho(form: CanonicalForm) -> float:
    """The ρ at which a p-shrinkage takes a unit step. Below it, the prox may jump."""
    weights = [
        np.max(term.weights, where=np.isfinite(term.weights), initial=0.0)
        for term in form.objective.penalties
        if isinstance(term.phi, PShrinkage) and not term.phi.convex
    ]
    return float(max(weights, default=0.0))


class _Tuner:
    """Balances the two residuals. A nonconvex run that cycles has its ρ doubled for good."""

    def __init__(self, form: CanonicalForm, column_squares: Array, largest: float) -> None:
        used = column_squares[column_squares > 0]
        curvature = float(used.mean()) if len(used) else 1.0
        self.least = max(1e-10 * curvature, _closed_form_rho(form))
        self.first, self.most = max(curvature, self.least), 4 * largest
        self.convex, self.best, self.best_at = form.convex, np.full(2, np.inf), 0

    def next(self, iteration: int, rho: float, step: Step, primal: float, dual: float) -> float:
        factor = balancing_factor(primal, dual)
        if self.convex:
            due = iteration % (10 + iteration // 100 * 10) == 0
            return max(rho * factor, self.least) if due else rho
        scores = np.array([step.residual, step.objective])
        if (scores < self.best).any():
            self.best, self.best_at = np.minimum(self.best, scores), iteration
        if iteration - self.best_at >= _PATIENCE and rho < self.most:
            self.least = 2 * rho
        elif iteration % (2 * _PATIENCE) or factor >= 1 or rho <= self.least:
            return rho
        self.best = np.full(2, np.inf)
        return max(rho / 2, self.least)


def _iterate(
    form: CanonicalForm, settings: Settings, options: AdmmOptions, extra: dict[str, float]
) -> Iterator[Step]:
    """Algorithm 1, shrinking x + u as its equation (29) requires, on unknowns of even scale."""
    residual, regulariser = form.objective.least_squares(), Regulariser.whole(form)
    assert residual is not None
    squares = checked_squares(residual)
    metric = (
        group_metric(squares, regulariser.terms, regulariser.spectral)
        if options.rho is None
        else np.ones(form.size)
    )
    units, even = metric**-0.5, bool((metric == 1).all())
    A = residual.map if even else compose(residual.map, Selection.diagonal(form.size, units))
    b = -residual.offset
    linear = 0.0 if form.objective.linear is None else units * form.objective.linear
    gram = form.cache.get(A, "shifted Gram", lambda: ShiftedGram(A))
    fit = LeastSquaresProx(A, gram, lambda: settings.out_of_time)
    tuner = _Tuner(form, squares / metric, gram.largest)
    rho = options.rho or tuner.first

    w = u = np.zeros(form.size)
    if settings.initial is not None:  # with this multiplier, a solution is a fixed point
        w = settings.initial / units
        u = (A.rmatvec(b - A.matvec(w)) - linear) / rho
    floor = GRADIENT_FLOOR * float(norm(A.rmatvec(b) - linear) or rho * norm(u))
    tol = TOL if settings.tol is None else settings.tol
    stationarity = Stationarity(form.objective.losses, lambda g: float(norm(units * g)), floor, tol)
    for iteration in count(1):
        x = fit(b, w - u - linear / rho, rho)
        point = regulariser.prox(units * (x + u), 1 / (rho * metric))
        last, w = w, point / units
        u = u + x - w
        # This bounds the distance from 0 to the subdifferential at w.
        bound, pull = float(rho * norm(w - last) + gram.largest * norm(x - w)), rho * float(norm(u))
        error, pull = stationarity(point, bound, pull), max(pull, floor)
        extra["rho"] = rho
        yield (step := Step(point, max(error, fit.error), form.objective.value(point)))
        if options.rho is None:
            primal = relative(x - w, float(norm(x)), float(norm(w)))
            tuned = tuner.next(iteration, rho, step, primal, relative(w - last, pull / rho))
            rho, u = tuned, u * (rho / tuned)


class Admm(Backend):
    """Least squares with any penalty that has a prox; sparse groups shrink entries, then groups."""

    name = "ADMM"
    Options = AdmmOptions

    def refusal(self, form: CanonicalForm) -> str | None:
        if form.objective.least_squares() is None:
            return "it needs a least-squares fidelity, gs.sum_squares"
        return Regulariser.whole(form).refusal

    @conditioned
    def solve(self, form: CanonicalForm, settings: Settings, options: AdmmOptions) -> Solution:
        extra: dict[str, float] = {}
        steps = _iterate(form, settings, options, extra)
        return replace(drive(steps, form, settings, tol=TOL, max_iter=20_000), extra=dict(extra))
