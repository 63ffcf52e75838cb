"""The duality gap of the group lasso, computed alike for every solver's answer."""

import numpy as np
from scipy.special import entr, expit

GROUP = 8
GAP = 1e-6


def group_norms(v):
    return np.linalg.norm(np.reshape(v, (-1, GROUP)), axis=1)


def largest_weight(A, b, logistic=False):
    """The smallest weight at which zero is optimal."""
    return group_norms(A.T @ (b / 2 if logistic else b)).max()


def relative_gap(A, b, weight, x, logistic=False):
    """For ½‖Ax − b‖², or Σ log(1 + exp(−b·Ax)) with b = ±1, plus weight·Σ‖x_g‖."""
    fit = A @ x
    slope = -b * expit(-b * fit) if logistic else fit - b
    dual = slope * min(1.0, weight / group_norms(A.T @ slope).max())
    if logistic:
        loss, bound = np.logaddexp(0, -b * fit).sum(), (entr(-b * dual) + entr(1 + b * dual)).sum()
    else:
        loss, bound = slope @ slope / 2, -dual @ dual / 2 - dual @ b
    primal = loss + weight * group_norms(x).sum()
    return (primal - bound) / primal
