"""The noise laws of the linear estimators. Fits and targets are samples × targets."""

from typing import Any

import numpy as np
from scipy.special import expit, logsumexp, softmax, xlogy

import gsmodel as gs
from gsmodel.arrays import Array
from gsmodel.expressions.base import Expression


def _shaped(values: Array, fit: Expression) -> Array:
    """A single target is a vector in the model."""
    return np.broadcast_to(values, (len(values), fit.size // len(values))).reshape(fit.shape)


class Gaussian:
    """Least squares. The other families replace its methods."""

    #: Whether the targets are classes.
    classifies = False

    def loss(self, fit: Expression, targets: Array, shares: Array) -> Expression:
        """The negative log likelihood, with samples weighted by `shares`."""
        residual = fit - _shaped(targets, fit)
        if (shares == shares[0]).all():
            return shares[0] / 2 * gs.sum_squares(residual)
        return gs.sum_squares(gs.multiply(_shaped(np.sqrt(shares)[:, None], fit), residual)) / 2

    def mean(self, fits: Array) -> Array:
        return fits

    def errors(self, fits: Array, targets: Array) -> Array:
        """Each held-out sample's error; `fits` may have further axes in front."""
        return ((fits - targets) ** 2).mean(axis=-1)

    def margins(self, fits: Array, targets: Array) -> Any:
        """How far each fit has gone in a direction where its loss falls for ever; None if none."""
        return None


class Poisson(Gaussian):
    def loss(self, fit: Expression, targets: Array, shares: Array) -> Expression:
        rates = gs.multiply(_shaped(shares[:, None], fit), gs.exp(fit))
        return gs.sum(rates) - gs.sum(gs.multiply(_shaped(shares[:, None] * targets, fit), fit))

    def mean(self, fits: Array) -> Array:
        return np.exp(fits)

    def errors(self, fits: Array, targets: Array) -> Array:
        half = xlogy(targets, targets) - targets * (fits + 1) + np.exp(np.minimum(fits, 300.0))
        return 2 * half.mean(axis=-1)

    def margins(self, fits: Array, targets: Array) -> Array:
        return np.where(targets > 0, 0.0, np.log(targets.mean() or 1.0) - fits)


class Binomial(Gaussian):
    classifies = True

    def loss(self, fit: Expression, targets: Array, shares: Array) -> Expression:
        losses = gs.logistic(gs.multiply(_shaped(1 - 2 * targets, fit), fit))
        return gs.sum(gs.multiply(_shaped(shares[:, None], fit), losses))

    def mean(self, fits: Array) -> Array:
        return expit(fits)

    def errors(self, fits: Array, targets: Array) -> Array:
        return np.logaddexp(0, (1 - 2 * targets) * fits).mean(axis=-1)

    def margins(self, fits: Array, targets: Array) -> Array:
        return (2 * targets - 1) * fits

    def tempered(self, fits: Array, limit: float) -> Array:
        """The fits, with no log odds above the limit."""
        return np.clip(fits, -limit, limit)


class Multinomial(Binomial):
    def loss(self, fit: Expression, targets: Array, shares: Array) -> Expression:
        observed = gs.sum(gs.multiply(shares[:, None] * targets, fit))
        return shares @ gs.log_sum_exp(fit, axis=1) - observed

    def mean(self, fits: Array) -> Array:
        return softmax(fits, axis=-1)

    def errors(self, fits: Array, targets: Array) -> Array:
        return logsumexp(fits, axis=-1) - (targets * fits).sum(axis=-1)

    def margins(self, fits: Array, targets: Array) -> Array:
        ahead = (targets * fits).sum(axis=1, keepdims=True) - fits
        closest = np.where(targets > 0, np.inf, ahead).min(axis=1, keepdims=True)
        return np.where(targets > 0, closest, ahead)

    def tempered(self, fits: Array, limit: float) -> Array:
        return np.maximum(fits - fits.max(axis=-1, keepdims=True), -limit)


FAMILIES = {
    "gaussian": Gaussian(),
    "poisson": Poisson(),
    "binomial": Binomial(),
    "multinomial": Multinomial(),
}
