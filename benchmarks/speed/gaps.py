"""The duality gap of the group lasso, computed alike for every solver's answer."""

import numpy as np
from scipy.special import entr, expit

GROUP = 8
GAP = 1e-6


def group_norms(v):
    return np.linalg.norm(np.reshape(v, (-1, GROUP)), axis=1)


def _losses(loss, b):
    """As functions: the value and slope at a fit, and minus the conjugate at a slope."""
    return {
        "squares": (lambda z: (z - b) ** 2 / 2, lambda z: z - b, lambda u: -u * (u / 2 + b)),
        "logistic": (  # b is ±1
            lambda z: np.logaddexp(0, -b * z),
            lambda z: -b * expit(-b * z),
            lambda u: entr(-b * u) + entr(1 + b * u),
        ),
        "poisson": (  # half the deviance
            lambda z: np.exp(z) - b * z - entr(b) - b,
            lambda z: np.exp(z) - b,
            lambda u: entr(b + u) + u - entr(b),
        ),
    }[loss]


def largest_weight(A, b, loss="squares"):
    """The smallest weight at which zero is optimal."""
    return group_norms(A.T @ _losses(loss, b)[1](0 * b)).max()


def relative_gap(A, b, weight, x, loss="squares"):
    """For the loss of Ax, plus weight·Σ‖x_g‖."""
    (value, slope, bound), fit = _losses(loss, b), A @ x
    dual = slope(fit) * min(1.0, weight / group_norms(A.T @ slope(fit)).max())
    return 1 - bound(dual).sum() / (value(fit).sum() + weight * group_norms(x).sum())
