"""Signs, in a solved linear model, that its minimum is not the fit that the user is after."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.errors import warn_of_model
from gsmodel.estimators._design import centred
from gsmodel.estimators._model import LinearModel
from gsmodel.linear import dense

# A sample whose margin is above this has all but stopped pulling on the fit.
_SETTLED = 10.0
# Spreads that differ by more than this factor are taken to be in different units.
_UNEVEN = 30.0
# The share of the target's variance that is worth a warning.
_LOST = 0.02


def _unrestrained(model: LinearModel) -> Array:
    """The features in use whose coefficients could grow at no cost."""
    coef = model.solution()[0]
    form, lowering = model.problem._compiler.form()
    x, held = lowering.pack({}), np.zeros(form.size, dtype=bool)
    for term in form.objective.penalties:
        if term.arg.unknowns is None:
            return np.zeros(0, dtype=int)
        norms = term.norms(x)
        with np.errstate(invalid="ignore"):  # an infinite slope at zero
            rising = term.weights * term.phi.derivative(norms) * norms > 1e-9
        rising &= term.phi.value(norms) < 0.99 * term.phi.supremum
        held[term.arg.unknowns[term.segments.spread(rising)]] = True
    if len(form.objective.losses) > 1 or form.objective.spectral:  # such as a ridge
        return np.zeros(0, dtype=int)
    free = form.unpack(1.0 * ~held)[model.coef].reshape(coef.shape)
    return np.flatnonzero((free * coef).any(axis=1))


def separated(model: LinearModel) -> bool:
    """Whether a fit runs off along features that split off a class, part of one, or zero counts."""
    if (margins := model.family.margins(model.fitted(), model.targets)) is None:
        return False
    whole = (margins > 0).all(axis=0)
    if not (whole.any() or margins.max() > _SETTLED) or not len(free := _unrestrained(model)):
        return False
    if whole.any() and len(free) == model.solution()[0].any(axis=1).sum():
        return True
    # It runs off along a direction that moves none of the samples that still pull.
    columns = dense(model.design.matrix[:, free]) / np.sqrt(model.design.variances[free])
    columns = np.column_stack([columns, np.ones(len(columns))])
    rank = np.linalg.matrix_rank(columns, tol=1e-7)
    pulling = (columns[margin < _SETTLED] for margin in margins.T)
    return any(len(rows) < rank or np.linalg.matrix_rank(rows, tol=1e-7) < rank for rows in pulling)


def _lost_to_units(model: LinearModel) -> tuple[int, int] | None:
    """A narrow feature that would explain much of what the fit leaves, and the widest feature."""
    groups, spreads = model.groups, np.sqrt(model.design.variances)
    penalised = groups.indices[
        groups.segments.spread((model.weights > 0) & (model.weights < np.inf))
    ]
    penalised = penalised[spreads[penalised] > 0]
    narrow = _UNEVEN * spreads[penalised] < largest(spreads[penalised])
    if not narrow.any():
        return None
    shares, fitted = model.shares, model.fitted()
    left = centred(model.targets - model.family.mean(fitted), shares)[0]
    pulls = (model.design.matrix.T @ (shares[:, None] * left))[penalised]
    gains = np.sum(pulls**2, axis=1) / spreads[penalised] ** 2
    unexplained, total = (np.sum(shares @ v**2) for v in (left, centred(model.targets, shares)[0]))
    by_chance = (2 * np.log(len(gains)) + 8) * (shares @ shares) * unexplained
    best, widest = np.argmax(gains * narrow), np.argmax(spreads[penalised])
    # If the widest feature is held back as much, the cause is alpha.
    if gains[best] <= max(_LOST * total, by_chance, 4 * gains[widest]) or not total:
        return None
    return int(penalised[best]), int(penalised[widest])


def warn_of_fit(model: LinearModel, names: Sequence[Any] | None) -> None:
    if separated(model):
        what = "classes" if model.family.classifies else "zero counts"
        warn_of_model(
            f"The {what} are separable, wholly or in part, along features that the penalty does "
            "not hold back, so the size of coef_ is arbitrary and the predictions are too sure. "
            'Use a penalty that keeps growing, such as "group_lasso" or "lpq", with a positive '
            "alpha and positive group weights, or a positive ridge."
        )
    if features := _lost_to_units(model):
        narrow, wide = features if names is None else (names[number] for number in features)
        ratio = np.sqrt(model.design.variances[features[1]] / model.design.variances[features[0]])
        warn_of_model(
            f"Feature {narrow!r} would explain much of what this fit leaves, but its scale is "
            f"{ratio:.3g} times smaller than that of feature {wide!r}, so the penalty weighs that "
            "much more on it. Pass standardize=True, or scale the columns."
        )
