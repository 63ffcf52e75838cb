"""Choose a point of a path without more solves: information criteria, or a known noise level."""

import numpy as np
from scipy.special import gammaln

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm, LossTerm
from gsmodel.errors import ModelError
from gsmodel.losses import Logistic, Norm, PowerLoss, Squared
from gsmodel.studies.measures import data_losses

CRITERIA = ("aic", "bic", "ebic")


def the_loss(form: CanonicalForm, purpose: str) -> LossTerm:
    """The one loss that holds the observations."""
    losses = data_losses(form)
    if len(losses) != 1:
        raise ModelError(
            f"{purpose} needs exactly one loss that holds data, such as gs.sum_squares(A @ x - b); "
            f"this model has {len(losses)}. Join several with gs.hstack."
        )
    return losses[0]


def loss_order(term: LossTerm) -> float | None:
    """The r for which the loss is a function of ‖residual‖_r, if there is one."""
    if isinstance(term.loss, Norm | PowerLoss):
        return term.loss.order
    return 2.0 if term.loss == Squared() else None


def _deviance(term: LossTerm, x: Array, noise: float | None) -> float:
    """−2 log likelihood, up to a constant, under the noise law that the loss stands for."""
    residual, order = term.arg(x), loss_order(term)
    if term.loss == Logistic() and noise is None:
        return 2 * term.at(residual) / float(np.mean(term.weight))
    if order is None or (noise is not None and order != 2):
        raise ModelError(
            "Information criteria need a squared, ℓr or logistic loss, and take noise= only with "
            "a squared one. Use gs.cross_validate."
        )
    size = Norm(order).value(residual)
    if noise is not None:
        return (1 + term.arg.complex) * (size / noise) ** 2
    return 2 * len(term.arg.offset) * float(np.log(max(size, np.finfo(float).tiny)))


def information(
    form: CanonicalForm, x: Array, criterion: str, noise: float | None, active: int, groups: int
) -> float:
    """The criterion at x, with one degree of freedom for each nonzero unknown."""
    term = the_loss(form, "An information criterion")
    if form.has_spectral or any(t.arg.unknowns is None for t in form.objective.penalties):
        raise ModelError(
            "Information criteria count nonzero unknowns, so the penalties must be on variables "
            "themselves. Use gs.cross_validate, or select(noise=...)."
        )
    rows, freedom = len(term.arg.offset), float(np.count_nonzero(x))
    deviance = _deviance(term, x, noise)
    if noise is None and term.loss != Logistic():
        # Hurvich and Tsai's correction. Without it, a model that interpolates would always win.
        if freedom >= rows - 2:
            return np.inf
        freedom = (freedom + 1) * rows / (rows - freedom - 2)
    score = deviance + freedom * (2 if criterion == "aic" else np.log(rows))
    if criterion == "ebic" and groups:
        score += 2 * (gammaln(groups + 1) - gammaln(active + 1) - gammaln(groups - active + 1))
    return float(score)


def residual_deviation(form: CanonicalForm, x: Array) -> float:
    """The root mean square of the data's residual."""
    term = the_loss(form, "A noise level")
    if term.loss == Logistic():
        raise ModelError('A logistic loss has no noise level; use select("bic").')
    return float(np.linalg.norm(term.arg(x)) / term.arg.size**0.5)
