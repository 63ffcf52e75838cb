"""Change the basis of unpenalised unknowns whose columns are nearly dependent.

Along such a direction the slope is below a conic solver's tolerance, however far the objective
still has to fall, so the solver would stop early and call it optimal.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm
from gsmodel.linear import Matrix, compose, dense

_MAX_UNKNOWNS, _MAX_ENTRIES = 1000, 2_000_000
#: Relative singular values between which a direction is real, but too weak to be seen.
_ROUNDING, _WEAK = 1e-13, 1e-4


def _in_losses_only(form: CanonicalForm) -> Array:
    costly = [
        t.take(np.flatnonzero(t.weights)) for t in form.objective.penalties if t.weights.any()
    ]
    rest = replace(form, objective=replace(form.objective, losses=(), penalties=tuple(costly)))
    used = sum((arg.map.column_squares() for arg in rest.arguments), np.zeros(form.size))
    return np.flatnonzero(used == 0)


def whitened(form: CanonicalForm) -> tuple[CanonicalForm, Matrix] | None:
    """An equivalent model and the map from its unknowns to ours; None if there is no need."""
    free, losses = _in_losses_only(form), form.objective.losses
    entries = len(free) * max(len(free), sum(len(term.arg.offset) for term in losses))
    if not (losses and 1 < len(free) <= _MAX_UNKNOWNS and entries <= _MAX_ENTRIES):
        return None
    blocks = [dense(term.arg.map.columns(free)) for term in losses]
    columns = np.vstack([block / (np.linalg.norm(block) or 1.0) for block in blocks])
    norms = np.linalg.norm(columns, axis=0)
    free, columns, norms = free[norms > 0], columns[:, norms > 0], norms[norms > 0]
    if len(free) < 2:
        return None
    _, values, right = np.linalg.svd(columns / norms, full_matrices=len(columns) < len(free))
    values = np.pad(values / values[0], (0, len(free) - len(values)))
    real = values > _ROUNDING
    if values[real].min() > _WEAK:
        return None
    # A direction that no loss sees matters only if a linear term does.
    stretch = np.where(real, 1 / np.maximum(values, _ROUNDING), form.objective.linear is not None)
    basis = sp.lil_array(sp.eye_array(form.size))
    basis[np.ix_(free, free)] = right.T * stretch / norms[:, None]
    change = Matrix(basis.tocsr())
    linear = form.objective.linear
    objective = replace(
        form.objective,
        losses=tuple(
            replace(t, arg=replace(t.arg, map=compose(t.arg.map, change))) for t in losses
        ),
        linear=None if linear is None else change.rmatvec(linear),
    )
    return replace(form, objective=objective), change
