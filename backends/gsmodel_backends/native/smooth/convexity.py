"""Whether least squares outweighs the bend of a mild penalty, which leaves nothing to search."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg.lapack import dpotrf

from gsmodel.canonical import PenaltyTerm
from gsmodel_backends.native.kernels.curves import most_bend
from gsmodel_backends.native.smooth.regression import Regression

# The most multiplications for the test.
_MAX_COST = 2e9


def is_convex_overall(model: Regression, terms: Iterable[PenaltyTerm] = ()) -> bool:
    """With its one penalty, and with each of `terms` in that one's place.

    w·φ(‖x‖) + ½·w·bend·‖x‖² is convex, so it is enough that AᵀA exceeds w·bend on each column.
    """
    design, own = model.design, model.regulariser.terms
    plain = model.loss.quadratic and len(own) == 1 and not model.count and design.factor.explicit
    if not plain or not design.width <= design.height <= _MAX_COST / design.width**2:
        return False
    terms, bends = [*own, *terms], np.zeros(design.groups.count)
    most = np.array([most_bend(term.phi) for term in terms])
    if own[0].p != 2 or most.max() == np.inf:
        return False
    weights = np.array([term.weights for term in terms])
    np.maximum.at(bends, design.owners(own[0]), (weights * most[:, None]).max(axis=0))
    if not (bends < design.group_squares).all() or design.is_sparse:
        return False
    G = design.all_columns.T @ design.all_columns
    G.flat[:: len(G) + 1] = (1 - 1e-9) * G.diagonal() - design.groups.spread(bends)
    return not dpotrf(G)[1]
