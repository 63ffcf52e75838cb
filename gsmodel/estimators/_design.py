"""The design matrix that a linear estimator is fitted on, and the way back to the user's units."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.sparsefuncs import mean_variance_axis

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear import Groups, Segments


class Design:
    """`matrix` is (X − shift) @ basis. A sparse X is never shifted, so that it stays sparse.

    `shares` are the sample weights, which add up to 1.
    """

    def __init__(self, X: Any, shares: Array, groups: Groups, centre: bool, scaling: Any) -> None:
        if not (isinstance(scaling, bool | np.bool_) or scaling == "orthonormal"):
            raise ModelError(f'standardize must be True, False or "orthonormal"; got {scaling!r}.')
        sparse = sp.issparse(X)
        X = sp.csc_array(X) if sparse else X
        means = shares @ X if centre else np.zeros(X.shape[1])
        self.shift = np.zeros(X.shape[1]) if sparse else means
        X = X - means if centre and not sparse else X
        if sparse:
            averages, variances = mean_variance_axis(X, axis=0, weights=shares)
            variances = variances if centre else variances + averages**2
        else:
            variances = np.einsum("i,ij,ij->j", shares, X, X)
        varying = variances > (1e-13 * means) ** 2  # else the spread is rounding error
        scales = 1 / np.sqrt(np.where(varying, variances, np.inf)) if scaling else 1.0 * varying
        self.basis = sp.diags_array(scales, format="csc")
        if scaling or not varying.all():
            X = X @ self.basis if sparse else X * scales
        #: The weighted mean square of each column of `matrix`, about its mean if centred.
        self.variances = variances * scales**2
        if isinstance(scaling, str):
            whitening = _whitening(X, shares, (means - self.shift) * scales, groups)
            X, self.basis = X @ whitening, self.basis @ whitening
        self.matrix = X

    def restore(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        """Coefficients (features first) and intercepts of `matrix`, as those of X."""
        coef = self.basis @ coef
        return coef, intercept - self.shift @ coef


def _whitening(X: Any, shares: Array, means: Array, groups: Groups) -> Any:
    """The block-diagonal matrix that gives each group of standardised columns covariance I."""
    uses = np.bincount(groups.indices, minlength=X.shape[1])
    if uses.max() > 1:
        raise ModelError('standardize="orthonormal" needs groups that do not overlap; use True.')
    alone = np.flatnonzero(uses == 0)
    rows, columns, values = [alone], [alone], [np.ones(len(alone))]
    segments: Segments = groups.segments
    for size in np.unique(segments.sizes):
        at = segments.take(np.flatnonzero(segments.sizes == size))[1]
        members = groups.indices[at].reshape(-1, size)
        left, right = members.repeat(size, axis=1).ravel(), np.tile(members, size).ravel()
        if sp.issparse(X):
            moments = shares @ X[:, left].multiply(X[:, right]) - means[left] * means[right]
        else:
            blocks = X.T[members]
            moments = (blocks * shares) @ blocks.transpose(0, 2, 1)
        variances, axes = np.linalg.eigh(moments.reshape(-1, size, size))
        # A collinear direction, such as a full set of dummies has, gets no coefficient.
        gains = 1 / np.sqrt(np.where(variances > 1e-12 * size, variances, np.inf))
        rows.append(left)
        columns.append(right)
        values.append(((axes * gains[:, None]) @ axes.transpose(0, 2, 1)).ravel())
    where = np.concatenate(rows), np.concatenate(columns)
    return sp.csc_array((np.concatenate(values), where), shape=(X.shape[1],) * 2)
