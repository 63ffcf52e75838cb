"""The design matrix that a linear estimator is fitted on, and the way back to the user's units."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear import Groups, Segments, Selection

# A spread below this share of a column's mean is rounding error.
_ROUNDING = 2e-15
# A sparse column that is less full than this has a mean of at most three standard deviations.
_FULL = 0.9


def centred(X: Array, shares: Array) -> tuple[Array, Array]:
    """X less its columns' weighted means, and those. A constant column becomes exactly zero."""
    first = X[np.argmax(shares)]
    X = X - first
    rest = shares @ X
    X -= rest
    return X, first + rest


def _centred_where_full(X: Any, shares: Array) -> tuple[Any, Array]:
    """`centred`, for those columns of a sparse matrix that have next to no zeros to lose."""
    full, shift = shares @ (X != 0) > _FULL, np.zeros(X.shape[1])
    if full.any():
        block, shift[full] = centred(X[:, full].toarray(), shares)
        joined = sp.hstack([X[:, ~full], sp.csc_array(block)], format="csc")
        X = joined[:, np.argsort(np.argsort(full, kind="stable"))]
    return X, shift


class Design:
    """`matrix` is (X − shift) @ basis. A sparse X stays sparse, so it is not wholly centred.

    `shares` are the sample weights, which add up to 1.
    """

    def __init__(self, X: Any, shares: Array, groups: Groups, centre: bool, scaling: Any) -> None:
        if not (isinstance(scaling, bool | np.bool_) or scaling == "orthonormal"):
            raise ModelError(f'standardize must be True, False or "orthonormal"; got {scaling!r}.')
        sparse = sp.issparse(X)
        X = sp.csc_array(X) if sparse else X
        self.shift = means = np.zeros(X.shape[1])
        if centre:
            X, self.shift = (_centred_where_full if sparse else centred)(X, shares)
        if sparse:
            means = shares @ X if centre else means
            variances = shares @ X.power(2) - means**2
        else:
            variances = np.einsum("i,ij,ij->j", shares, X, X)
        varying = variances > (_ROUNDING * self.shift) ** 2
        scales = 1 / np.sqrt(np.where(varying, variances, np.inf)) if scaling else 1.0 * varying
        if scaling or not varying.all():
            X = X @ sp.diags_array(scales, format="csc") if sparse else X * scales
        #: The weighted mean square of each column of `matrix`, about its mean if centred.
        self.variances = variances * scales**2
        if isinstance(scaling, str):
            self.basis = _whitening(X, shares, means * scales, groups)
            X = X @ self.basis
            self.basis.data *= scales[self.basis.indices]
        else:
            self.basis = Selection.diagonal(len(scales), scales).matrix()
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
