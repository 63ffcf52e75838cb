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
from gsmodel.canonical import CanonicalForm
from gsmodel.linear import Selection, compose
from gsmodel.penalties import PShrinkage
from gsmodel_backends.options import require_between
from gsmodel_backends.proximal import GRADIENT_FLOOR, Proximal, prox_refusal
from gsmodel_backends.shifted import LeastSquaresProx, ShiftedGram, balancing_factor, relative

#: A nonconvex run that makes no progress in this many iterations is taken to be cycling.
_PATIENCE = 50


@dataclass(frozen=True)
class Options:
    #: The weight of ½‖x − w‖², held fixed. None: chosen from the data and adapted on the way.
    rho: float | None = None

    def __post_init__(self) -> None:
        require_between(self, "rho")


def _first_rho(form: CanonicalForm, column_squares: Array) -> float:
    """The mean curvature of the loss; at least the ρ at which a p-shrinkage has its closed form."""
    closed_form = [
        np.max(term.weights, where=np.isfinite(term.weights), initial=0.0)
        for term in form.objective.penalties
        if isinstance(term.phi, PShrinkage) and not term.phi.convex
    ]
    used = column_squares[column_squares > 0]
    return float(max([used.mean() if len(used) else 1.0, *closed_form]))


def _iterate(
    form: CanonicalForm, initial: Array | None, options: Options, extra: dict[str, float]
) -> Iterator[Step]:
    """Algorithm 1, shrinking x + u as its equation (29) requires, on unknowns of even scale."""
    residual, prox, convex = form.objective.least_squares(), Proximal.of(form), form.convex
    assert residual is not None
    squares = residual.map.column_squares()
    metric = prox.metric(squares) if options.rho is None else np.ones(form.size)
    units, even = metric**-0.5, bool((metric == 1).all())
    A = residual.map if even else compose(residual.map, Selection.diagonal(form.size, units))
    b = -residual.offset
    linear = 0.0 if form.objective.linear is None else units * form.objective.linear
    gram = form.cache.get(A, "shifted Gram", lambda: ShiftedGram(A))
    fit = LeastSquaresProx(A, gram)
    rho = options.rho or _first_rho(form, squares / metric)

    w = u = np.zeros(form.size)
    if initial is not None:  # with this multiplier, a solution is a fixed point
        w = initial / units
        u = (A.rmatvec(b - A.matvec(w)) - linear) / rho
    floor = GRADIENT_FLOOR * float(norm(A.rmatvec(b) - linear) or rho * norm(u))
    least, least_at, least_rho = np.full(2, np.inf), 0, 1e-10 * rho
    for iteration in count(1):
        x = fit(b, w - u - linear / rho, rho)
        point = prox(units * (x + u), 1 / (rho * metric))
        last, w = w, point / units
        u = u + x - w
        # This bounds the distance from 0 to the subdifferential at w.
        pull = max(rho * float(norm(u)), floor)
        error = float(rho * norm(w - last) + gram.largest * norm(x - w)) / (pull or 1.0)
        extra["rho"] = rho
        objective = form.objective.value(point)
        yield Step(point, error, objective)

        factor = 1.0
        if options.rho is None and convex and iteration % (10 + iteration // 100 * 10) == 0:
            primal = relative(x - w, float(norm(x)), float(norm(w)))
            factor = balancing_factor(primal, relative(w - last, pull / rho))
        elif options.rho is None and not convex:
            if error < least[0] or objective < least[1]:
                least, least_at = np.minimum(least, (error, objective)), iteration
            elif iteration - least_at >= _PATIENCE and rho < 4 * gram.largest:
                factor, least = 2.0, np.full(2, np.inf)
        if rho * factor > least_rho:
            rho, u = rho * factor, u / factor


class Admm(Backend):
    """Least squares with any penalty that has a prox; sparse groups shrink entries, then groups."""

    name = "ADMM"
    Options = Options

    def refusal(self, form: CanonicalForm) -> str | None:
        if form.objective.least_squares() is None:
            return "it needs a least-squares fidelity, gs.sum_squares"
        return prox_refusal(form)

    def solve(self, form: CanonicalForm, settings: Settings, options: Options) -> Solution:
        extra: dict[str, float] = {}
        steps = _iterate(form, settings.initial, options, extra)
        return replace(drive(steps, form, settings, tol=1e-6, max_iter=20_000), extra=dict(extra))
