"""What the linear estimators and the feature selector share: the steps of a fit."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator
from sklearn.utils.validation import (
    _check_sample_weight,
    check_array,
    check_is_fitted,
    check_X_y,
    validate_data,
)

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.estimators._arguments import check_flag, check_share, check_weight, unchanged_on_error
from gsmodel.estimators._design import Design
from gsmodel.estimators._diagnosis import warn_of_fit
from gsmodel.estimators._family import FAMILIES
from gsmodel.estimators._groups import feature_groups, weights_of, with_own_groups
from gsmodel.estimators._model import Extras, LinearModel
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.estimators._table import Encoding, is_table
from gsmodel.linear import Groups, dense
from gsmodel.linear.checks import compressed
from gsmodel.storage import Stored

_SPARSE = ("csc", "csr")


def _summed(X: Any) -> Any:
    return compressed(X) if sp.issparse(X) and X.ndim == 2 else X


class GroupLinearBase(Stored, BaseEstimator):
    """A fit's steps: `_read` the data, `_build` the model, `_solve` it, `_store` the result."""

    groups: Any
    alpha: Any
    penalty: Any
    penalty_params: dict[str, Any] | None
    group_weights: Any
    fit_intercept: bool
    standardize: bool | str
    solver: Any
    tol: float | None
    max_iter: int | None
    # These values stand in where an estimator, or a stored one, lacks the argument.
    l1_ratio: float = 0
    ridge: float = 0
    positive: bool = False
    warm_start: bool = False
    effort: float | None = None
    time_limit: float | None = None

    #: The key in `FAMILIES` of the last fit.
    _family = "gaussian"
    #: The DataFrame's column names. scikit-learn keeps them only if they are text.
    _columns: list[Any] | None = None
    _encoding: Encoding | None = None
    #: The last solution, as `LinearModel.start_from` takes it.
    _solution: tuple[Array, Array] | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, Array]:
        """Checked features, targets (samples × targets, float) and sample weights."""
        self._columns = list(X.columns) if hasattr(X, "columns") else None
        self._encoding = Encoding(X) if is_table(X) else None
        rules = {"accept_sparse": _SPARSE, "dtype": np.float64, "multi_output": True}
        if self._encoding is None:
            X, y = validate_data(self, _summed(X), y, **rules)
        else:
            validate_data(self, X, y, skip_check_array=True)
            X, y = check_X_y(self._encoding.matrix(X), y, estimator=self, **rules)
        weights = _check_sample_weight(sample_weight, X, dtype=np.float64, ensure_non_negative=True)
        if not weights.any():
            raise ModelError("Sample weights must contain at least one non-zero number.")
        return X, *self._encode(dense(y), weights)

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array]:
        self._flat_target = y.ndim == 1
        return y.astype(float).reshape(len(y), -1), weights

    def _grouping(self) -> tuple[Groups, Array]:
        """The groups of the columns that `_read` saw, and their weights."""
        groups = feature_groups(self.groups, self.n_features_in_, self._columns)
        listed, freedom = len(groups), np.ones(self.n_features_in_)
        if self._encoding:
            groups = with_own_groups(groups, self._encoding.categorical, self._columns or [])
            freedom = np.maximum(self._encoding.widths - 1.0, 1.0)
        names = self._columns if self.groups is None else None
        return groups, weights_of(groups, self.group_weights, names, freedom, listed)

    def _extras(self) -> Extras:
        extras = Extras(
            check_flag(self.fit_intercept, "fit_intercept"),
            check_share(self.l1_ratio, "l1_ratio"),
            check_weight(self.ridge, "ridge"),
            check_flag(self.positive, "positive"),
        )
        if (extras.positive or extras.l1_ratio) and self.standardize == "orthonormal":
            raise ModelError(
                'positive and l1_ratio act on single features, which standardize="orthonormal" '
                "mixes. Write standardize=True."
            )
        return extras

    def _build(
        self, X: Any, targets: Array, weights: Array, grouping: tuple[Groups, Array]
    ) -> LinearModel:
        """The model of what `_read` returned, or of some of its rows. Changes nothing in self."""
        if not weights.all():
            X, targets, weights = X[weights > 0], targets[weights > 0], weights[weights > 0]
        shares, extras = weights / weights.sum(), self._extras()
        groups = self._encoding.expand(grouping[0]) if self._encoding else grouping[0]
        return LinearModel(
            Design(X, shares, groups, extras.intercept, self.standardize),
            targets,
            shares,
            groups,
            grouping[1],
            PenaltyChoice(self.penalty, self.penalty_params),
            FAMILIES[self._family],
            extras,
        )

    def _options(self) -> dict[str, Any]:
        """Those of `Problem.solve`."""
        names = "solver", "tol", "max_iter", "effort", "time_limit"
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _solve(self, model: LinearModel, alpha: Any, **options: Any) -> None:
        model.alpha.value = check_weight(alpha, "alpha")
        if check_flag(self.warm_start, "warm_start") and self._solution:
            model.start_from(*self._solution)
        model.problem.solve(**self._options() | options)

    def _set_coefficients(self, coef: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = coef, intercept

    def _store(self, model: LinearModel) -> None:
        """Set the fitted attributes from a solved model."""
        self._set_coefficients(*model.coefficients())
        self._solution = model.solution()
        names = self._encoding.feature_names() if self._encoding else self._columns
        self.coef_names_ = names or list(range(self.n_features_in_))
        active = np.flatnonzero(model.group_norms()).tolist()
        self.active_groups_ = [model.groups.labels[number] for number in active]
        assert model.problem.solver_stats is not None
        self.n_iter_ = max(model.problem.solver_stats.num_iters, 1)
        warn_of_fit(model, names)

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        model = self._build(*self._read(X, y, sample_weight), self._grouping())
        self._solve(model, self.alpha)
        self._store(model)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model, and return the estimator.

        Args:
            X: Samples × features: an array, a sparse matrix or a DataFrame.
            y: The target or class of each sample, or a matrix with a column for each target.
            sample_weight: A nonnegative weight for each sample. A weight of 2 counts it twice.
        """
        with unchanged_on_error(self):
            self._fit(X, y, sample_weight)
        return self

    def _check_column_order(self, X: Any) -> None:
        """scikit-learn does this for text names alone."""
        fitted, given = self._columns or [], list(getattr(X, "columns", ()))
        if given != fitted and set(given) == set(fitted) and not hasattr(self, "feature_names_in_"):
            raise ModelError(
                "X has the columns that the fit saw, but in another order. Put them in that order."
            )

    def _linear_response(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        self._check_column_order(X)
        if self._encoding and is_table(X):
            validate_data(self, X, reset=False, skip_check_array=True)
            X = check_array(self._encoding.matrix(X), accept_sparse=_SPARSE, estimator=self)
        elif self._encoding and self._encoding.categorical.any():
            raise ModelError(
                "The fit saw a DataFrame with categories, so X must be one with the same columns."
            )
        else:
            X = validate_data(self, _summed(X), accept_sparse=_SPARSE, reset=False)
        return X @ self.coef_.T + self.intercept_
