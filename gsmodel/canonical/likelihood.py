"""A loss and a linear term of its own argument, as one loss that is least where it fits."""

from dataclasses import replace

import numpy as np

from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.terms import LossTerm
from gsmodel.losses import Exponential, Logistic, LogSumExp
from gsmodel.losses.deviance import Deviance, PoissonDeviance, SoftmaxDeviance


def is_likelihood(term: LossTerm) -> bool:
    """Whether the loss is a negative log likelihood with no noise level to estimate."""
    return isinstance(term.loss, Logistic | Exponential | LogSumExp)


def as_deviance(form: CanonicalForm) -> CanonicalForm | None:
    """The same objective with no linear term, if all of that belongs to a likelihood's targets."""
    objective = form.objective
    term = next((t for t in objective.losses if t.tilt is not None and is_likelihood(t)), None)
    if term is None or objective.linear is None or (tilt := term.tilt) is None:
        return None
    misfit = np.abs(term.arg.map.rmatvec(tilt) - objective.linear)
    if (misfit > 1e-12 * np.linalg.norm(tilt) * np.sqrt(term.arg.map.column_squares())).any():
        return None
    targets = -tilt / term.weight
    whole = np.abs(targets - targets.round()) <= 1e-11  # the tilt was found with some rounding
    targets = np.where(whole & (targets > 0.5), targets.round(), targets)
    assert isinstance(term.loss, Logistic | Exponential | LogSumExp)
    kind = SoftmaxDeviance if isinstance(term.loss, LogSumExp) else Deviance
    loss = PoissonDeviance(targets) if term.loss == Exponential() else kind(term.loss, targets)
    if not np.isfinite(loss.least).all():
        return None
    joined = LossTerm(term.weight, loss, term.arg)
    if term.loss == Logistic() and np.isin(targets, (0, 1)).all():
        joined = LossTerm(term.weight, term.loss, term.arg.times(1 - 2 * targets))
    losses = tuple(joined if own is term else own for own in objective.losses)
    constant = objective.constant + float(np.sum(term.weight * loss.least) - tilt @ term.arg.offset)
    return replace(
        form, objective=replace(objective, losses=losses, linear=None, constant=constant)
    )
