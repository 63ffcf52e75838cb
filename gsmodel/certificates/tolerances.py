"""What counts as met. Every measure is relative, so that units do not matter."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gsmodel.arrays import Array, fill_zeros, largest
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, PenaltyTerm
from gsmodel.losses import Logistic

#: The largest relative gap at a global minimum: ten times the solvers' default tolerance.
GAP_TOL = 1e-5
#: The largest relative error in the first-order conditions at a stationary point.
STATIONARITY_TOL = 1e-4


def _penalty_at(term: PenaltyTerm, entries: Array) -> float:
    return float(term.weights @ term.phi.value(term.segments.norms(entries, term.p)))


def _residuals(form: CanonicalForm) -> Iterator[tuple[Affine, Callable[[Array], float]]]:
    """The arguments that the objective's convex terms pull to zero, each with its cost."""
    for loss in form.objective.losses:
        if loss.loss.is_even:
            yield loss.arg, loss.at
    for term in form.objective.penalties:
        if term.phi.convex and term.arg.unknowns is None:
            yield term.arg, partial(_penalty_at, term)


def _doubt(arg: Affine, x: Array, fraction: float) -> Array:
    return fraction * arg.magnitudes(x)[:: 1 + arg.complex]


def _rounding(form: CanonicalForm, arg: Affine, x: Array) -> Array:
    """Each row's rounding error, but not that of unknowns far larger than any data asks for."""
    limits = {c.arg for c in form.constraints if isinstance(c, AffineConstraint) and not c.equality}
    # A distant limit asks for nothing.
    data = ((a, np.maximum(a.offset, 0) if a in limits else a.offset) for a in form.arguments)
    asked = max(largest(offset / fill_zeros(a.row_norms)) for a, offset in data)
    return np.minimum(_doubt(arg, x, 1e-13), 1e-3 * asked * arg.row_norms[:: 1 + arg.complex])


def blur(form: CanonicalForm, x: Array, fraction: float) -> float:
    """What would be saved if each residual fell by this fraction of the numbers in its row.

    No residual falls below zero, so a row of large numbers excuses nothing in another.
    """
    total = abs(form.objective.constant) * 1e-15
    for arg, cost in _residuals(form):
        sizes = np.abs(arg(x))
        total += cost(sizes) - cost(np.maximum(sizes - _doubt(arg, x, fraction), 0.0))
    return total


def exact_fit(form: CanonicalForm, x: Array, fraction: float) -> float:
    """What the residuals cost, if each is within this fraction of its row's numbers; else 0.

    A gap relative to an optimum of 0 never closes, so this much of it is excused.
    """
    total = 0.0
    for term in form.objective.losses:
        if term.loss == Logistic():  # its residuals are the odds of the wrong label
            if (term.arg(x) > np.log(fraction)).any():
                return 0.0
            total += term.value(x)
    for arg, cost in _residuals(form):
        sizes = np.abs(arg(x))
        missed = sizes > _doubt(arg, x, fraction)
        if missed.any() and not arg.negligible(x, 1e-9)[:: 1 + arg.complex][missed].all():
            return 0.0
        # Huge unknowns that cancel make a row's numbers large, and still leave its data unfitted.
        unfitted = 0 < 1e-3 * np.linalg.norm(arg.offset) < np.linalg.norm(sizes)
        if unfitted and (sizes > _rounding(form, arg, x)).any():
            return 0.0
        total += cost(sizes)
    return total


def noise_floor(form: CanonicalForm, x: Array) -> float:
    """The part of the residuals' cost that may be left at the optimum of an exact fit."""
    return sum(
        cost(np.minimum(np.abs(arg(x)), _doubt(arg, x, 4e-15))) for arg, cost in _residuals(form)
    )


def objective_size(form: CanonicalForm, x: Array) -> float:
    """The sum of the objective's terms without its constant: what a gap is relative to.

    It is never so small that rounding error would pass for a gap.
    """
    terms = form.objective
    linear = 0.0 if terms.linear is None else float(np.abs(terms.linear) @ np.abs(x))
    own = sum(term.value(x) for term in terms.all)
    if terms.linear is not None:  # the parts of a linear term may cancel, and so hide a gap
        linear = max(abs(float(terms.linear @ x)), 1e-3 * linear)
    # Unknowns so large that they round the data away excuse nothing.
    data = sum(cost(np.abs(arg(0 * x))) for arg, cost in _residuals(form))
    return own + linear + min(blur(form, x, 2e-15), 1e-4 * data or np.inf) / GAP_TOL
