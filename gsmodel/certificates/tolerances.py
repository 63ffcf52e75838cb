"""What counts as met. Every measure is relative, so that units do not matter."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm

#: The largest relative gap at a global minimum: ten times the solvers' default tolerance.
GAP_TOL = 1e-5
#: The largest relative error in the first-order conditions at a stationary point.
STATIONARITY_TOL = 1e-4


def blur(form: CanonicalForm, x: Array, fraction: float) -> float:
    """What the convex terms cost when each argument is this fraction of its data's size."""
    terms = form.objective
    total = abs(terms.constant) * 1e-15
    for loss in terms.losses:
        sizes = loss.arg.view(fraction * loss.arg.magnitudes(x))
        total += loss.at(sizes) - loss.at(0 * sizes)
    for term in terms.penalties:
        if term.phi.convex and term.arg.unknowns is None:  # a residual, in all but name
            sizes = term.arg.view(fraction * term.arg.magnitudes(x))
            total += float(term.weights @ term.phi.value(term.segments.norms(sizes, term.p)))
    return total


def objective_size(form: CanonicalForm, x: Array) -> float:
    """The sum of the objective's terms without its constant: what a gap is relative to.

    It is never so small that rounding error would pass for a gap.
    """
    terms = form.objective
    linear = 0.0 if terms.linear is None else float(np.abs(terms.linear) @ np.abs(x))
    own = sum(term.value(x) for term in terms.all)
    if terms.linear is not None:  # the parts of a linear term may cancel, and so hide a gap
        linear = max(abs(float(terms.linear @ x)), 1e-3 * linear)
    return own + linear + blur(form, x, 1e-13) / GAP_TOL
