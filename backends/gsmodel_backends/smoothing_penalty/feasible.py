"""The feasible point that Algorithm 4.1 falls back on, or proof that there is none."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from gsmodel.backend import Settings, Solution
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm, Terms
from gsmodel.compiler.cvxpy_limits import lowering_refusal
from gsmodel.linear import Selection
from gsmodel.losses import Squared
from gsmodel.penalties import Linear
from gsmodel_backends.metric import checked_squares, group_metric
from gsmodel_backends.power_model import keep_groups


def _least_norm(form: CanonicalForm) -> Solution:
    """Approach A†b for the ellipsoids and equations together, on the groups that may be nonzero."""
    args = [
        c.arg if isinstance(c, AffineConstraint) else c.terms.losses[0].arg
        for c in form.constraints
        if not isinstance(c, AffineConstraint) or c.equality
    ]
    if not args:
        return Solution("optimal_inaccurate")
    whole = Affine.stack([replace(arg, complex=False) for arg in args])
    squares = checked_squares(whole)
    A, units = whole.map, group_metric(squares, form.objective.penalties) ** -0.5
    for term in form.objective.penalties:
        units = keep_groups(term, units, np.isfinite(term.weights))
    # LSQR's tests hold an absolute ε, so it is given a system of unit size.
    units = units / (np.sqrt(squares @ units**2) or 1.0)
    size = np.linalg.norm(whole.offset) or 1.0
    operator = LinearOperator(
        A.shape, lambda z: A.matvec(units * z), lambda y: units * A.rmatvec(y), dtype=float
    )
    ball = getattr(form.constraints[0], "ball", None) if len(form.constraints) == 1 else None
    enough = max(ball.radius / size / 2 if ball else 0.0, 1e-13)
    found = lsqr(operator, -whole.offset / size, atol=1e-13, btol=enough, conlim=0, iter_lim=2000)
    z, reason = found[:2]
    x = size * units * z
    if not form.excess_infeasibility(x):
        return Solution("optimal", x)
    hopeless = reason in (0, 2) and len(form.constraints) == 1 and form.infeasibility(x) > 1e-4
    return Solution("infeasible" if hopeless else "optimal_inaccurate")


def feasible_point(form: CanonicalForm, settings: Settings) -> Solution:
    """`optimal` with a point, `infeasible`, or no point if a matrix-free model hides both."""
    found = _least_norm(form)
    if found.status != "optimal_inaccurate" or lowering_refusal(form):
        return found
    from gsmodel_backends.cvxpy_backend import Cvxpy

    square = LossTerm(1.0, Squared(), Affine(Selection.diagonal(form.size), np.zeros(form.size)))
    held = [
        replace(term.take(np.flatnonzero(np.isinf(term.weights))), phi=Linear())
        for term in form.objective.penalties
        if np.isinf(term.weights).any()
    ]
    nearest = replace(form, objective=Terms.of([square, *held]))
    limit = Settings(time_limit=settings.time_limit, started=settings.started)
    found = Cvxpy().solve(nearest, limit, Cvxpy.Options())
    if found.status == "infeasible":
        return Solution("infeasible")
    usable = found.x is not None and not form.excess_infeasibility(found.x)
    return Solution("optimal", found.x) if usable else Solution("optimal_inaccurate")
