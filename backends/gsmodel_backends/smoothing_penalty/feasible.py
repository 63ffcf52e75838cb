"""The feasible point that Algorithm 4.1 falls back on, or proof that there is none."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Solution
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LevelConstraint
from gsmodel.linear.deadline import Overdue
from gsmodel.split.scaling import checked_squares, group_metric
from gsmodel_backends.infeasibility import nearest_point, separates
from gsmodel_backends.power_model import keep_groups


def _least_norm(form: CanonicalForm, settings: Settings) -> Solution:
    """Approach A†b for the ellipsoids and equations together, on the groups that may be nonzero."""
    args = [
        c.arg if isinstance(c, AffineConstraint) else c.terms.losses[0].arg
        for c in form.constraints
        if not isinstance(c, AffineConstraint) or c.equality
    ]
    if not args:
        return Solution("optimal_inaccurate")
    whole = Affine.stack_rows(args)
    squares = checked_squares(whole)
    A, units = whole.map, group_metric(squares, form.objective.penalties) ** -0.5
    for term in form.objective.penalties:
        units = keep_groups(term, units, np.isfinite(term.weights))
    # LSQR's tests hold an absolute ε, so it is given a system of unit size.
    units = units / (np.sqrt(squares @ units**2) or 1.0)
    size = np.linalg.norm(whole.offset) or 1.0

    def product(z: Array) -> Array:
        if settings.out_of_time:
            raise Overdue  # the only way out of LSQR
        return A.matvec(units * z)

    operator = LinearOperator(A.shape, product, lambda y: units * A.rmatvec(y), dtype=float)
    ball = getattr(form.constraints[0], "ball", None) if len(form.constraints) == 1 else None
    enough = max(ball.radius / size / 2 if ball else 0.0, 1e-13)
    try:
        target = -whole.offset / size
        z = lsqr(operator, target, atol=1e-15, btol=enough, conlim=0, iter_lim=2000)[0]
    except Overdue:
        return Solution("user_limit")
    x = size * units * z
    if not form.excess_infeasibility(x):
        return Solution("optimal", x)
    # The residual of least squares is orthogonal to the columns, as Farkas's test asks.
    residual = whole(x)
    radii = [c.ball.radius for c in form.constraints if isinstance(c, LevelConstraint) and c.ball]
    most = float(np.linalg.norm(radii) * np.linalg.norm(residual))
    hopeless = separates(form, [(whole, residual)], most)
    return Solution("infeasible" if hopeless else "optimal_inaccurate")


def feasible_point(form: CanonicalForm, settings: Settings) -> Solution:
    """`optimal` with a point, `infeasible`, or no point if the model or the time hides both."""
    found = _least_norm(form, settings)
    return nearest_point(form, settings) if found.status == "optimal_inaccurate" else found
