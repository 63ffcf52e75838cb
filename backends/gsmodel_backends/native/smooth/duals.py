"""The multipliers of a regression's bounds."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.split.bounds import bound_duals
from gsmodel_backends.native.smooth.expansion import Expansion, is_smooth_off_zero
from gsmodel_backends.native.smooth.regression import Regression


def regression_duals(model: Regression, x: Array) -> Duals:
    """At a stationary point."""
    form, regulariser = model.form, model.regulariser
    if not model.bounded:
        return [None] * len(form.constraints)
    pull = -sum((term.gradient(x) for term in form.objective.losses), np.zeros(form.size))
    loose = [term for term in regulariser.terms if is_smooth_off_zero(term)]
    pull -= Expansion(regulariser.like(loose, regulariser.lower, regulariser.upper), x).gradient
    return bound_duals(
        form, x, np.where((x == regulariser.lower) | (x == regulariser.upper), pull, 0.0)
    )
