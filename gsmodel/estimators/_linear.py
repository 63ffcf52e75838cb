"""Linear regression and classification with a penalty on groups of features."""

from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import (
    _check_sample_weight,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.estimators._arguments import check_flag, check_weight
from gsmodel.estimators._design import Design
from gsmodel.estimators._diagnosis import warn_of_fit
from gsmodel.estimators._groups import feature_groups, weights_of
from gsmodel.estimators._model import LinearModel
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.linear import Groups, dense
from gsmodel.linear.checks import compressed
from gsmodel.storage import Stored


def _summed(X: Any) -> Any:
    return compressed(X) if sp.issparse(X) and X.ndim == 2 else X


class GroupLinearBase(Stored, BaseEstimator):
    """A fit's steps: `_read` the data, `_build` the model, `_solve` it, `_store` the result."""

    _logistic: ClassVar[bool] = False
    #: The DataFrame's column names. scikit-learn keeps them only if they are text.
    _columns: list[Any] | None = None

    def __init__(
        self,
        groups: Any = None,
        *,
        alpha: Any = 1.0,
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        group_weights: Any = None,
        fit_intercept: bool = True,
        standardize: bool | str = False,
        solver: Any = None,
        tol: float | None = 1e-10,
        max_iter: int | None = None,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.penalty = penalty
        self.penalty_params = penalty_params
        self.group_weights = group_weights
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, Array]:
        """Checked X, targets (samples × targets, float) and sample weights."""
        self._columns = list(X.columns) if hasattr(X, "columns") else None
        X, y = validate_data(
            self, _summed(X), y, accept_sparse=("csc", "csr"), dtype=np.float64, multi_output=True
        )
        weights = _check_sample_weight(sample_weight, X, dtype=np.float64, ensure_non_negative=True)
        if not weights.any():
            raise ModelError("Sample weights must contain at least one non-zero number.")
        return X, *self._encode(dense(y), weights)

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array]:
        self._flat_target = y.ndim == 1
        return y.astype(float).reshape(len(y), -1), weights

    def _grouping(self) -> tuple[Groups, Array]:
        """The groups of the features that `_read` saw, and their weights."""
        groups = feature_groups(self.groups, self.n_features_in_, self._columns)
        names = self._columns if self.groups is None else None
        return groups, weights_of(groups, self.group_weights, names)

    def _build(
        self, X: Any, targets: Array, weights: Array, grouping: tuple[Groups, Array]
    ) -> LinearModel:
        """The model of what `_read` returned, or of some of its rows. Changes nothing in self."""
        if not weights.all():
            X, targets, weights = X[weights > 0], targets[weights > 0], weights[weights > 0]
        shares, intercept = weights / weights.sum(), check_flag(self.fit_intercept, "fit_intercept")
        return LinearModel(
            Design(X, shares, grouping[0], intercept, self.standardize),
            targets,
            shares,
            *grouping,
            PenaltyChoice(self.penalty, self.penalty_params),
            logistic=self._logistic,
            intercept=intercept,
        )

    def _solve(self, model: LinearModel, alpha: Any, **options: Any) -> None:
        model.alpha.value = check_weight(alpha, "alpha")
        model.problem.solve(self.solver, tol=self.tol, max_iter=self.max_iter, **options)

    def _store(self, model: LinearModel) -> None:
        """Set the fitted attributes from a solved model."""
        self.coef_, self.intercept_ = model.coefficients()
        active = np.flatnonzero(model.group_norms()).tolist()
        self.active_groups_ = [model.groups.labels[number] for number in active]
        assert model.problem.solver_stats is not None
        self.n_iter_ = max(model.problem.solver_stats.num_iters, 1)
        warn_of_fit(model, self._columns)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to dense or sparse X. A sample weight of 2 counts that sample twice."""
        model = self._build(*self._read(X, y, sample_weight), self._grouping())
        self._solve(model, self.alpha)
        self._store(model)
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
        X = validate_data(self, _summed(X), accept_sparse=("csc", "csr"), reset=False)
        return X @ self.coef_.T + self.intercept_


class GroupSparseRegressor(MultiOutputMixin, RegressorMixin, GroupLinearBase):
    """Least squares with a group penalty: ‖y − Xw − b‖²/(2n) + alpha·Σ weight_g·φ(‖w_g‖).

    With several targets, a group holds its features' coefficients for all of them.

    Args:
        groups: None for each feature alone; a group size; one label a feature; a `gs.Groups`; or
            a list, or dict by label, of lists of positions or column names.
        alpha: The penalty's strength. For `mcp` and `scad` it is their `lam`, unless that is given.
        penalty: The name of a penalty of the language, or a function such as `gs.mcp`.
        penalty_params: Its shape arguments, such as `{"gamma": 3}`.
        group_weights: None for 1, "sqrt" for the root of each size, a list, or a dict by label.
        fit_intercept: Whether to fit an unpenalised intercept.
        standardize: True penalises the coefficients of features scaled to variance 1, and
            "orthonormal" those of whitened groups, as grpreg does. `coef_` is in the units of X.
        solver: As in `Problem.solve`, like `tol` and `max_iter`.

    Attributes:
        coef_: Shape (features,), or (targets, features) for a two-dimensional y.
        intercept_: A number, or one for each target.
        active_groups_: The labels of the groups that are not zero.
        n_iter_: The solver's iterations.
    """

    def _store(self, model: LinearModel) -> None:
        super()._store(model)
        if self._flat_target:
            self.coef_, self.intercept_ = self.coef_[0], self.intercept_[0]

    def predict(self, X: Any) -> Array:
        """The fitted linear function at each sample."""
        return self._linear_response(X)


class GroupSparseClassifier(ClassifierMixin, GroupLinearBase):
    """Logistic regression with a group penalty: the mean log loss + alpha·Σ weight_g·φ(‖w_g‖).

    Several classes, or the columns of a 0/1 label matrix, are each fitted against the rest in one
    model, so that a group is in or out for all. `class_weight` is None, "balanced" or a dict by
    class. The other arguments and the attributes are those of `GroupSparseRegressor`; `coef_` has
    one row for two classes, else one for each of `classes_`.
    """

    _logistic = True

    def __init__(
        self,
        groups: Any = None,
        *,
        alpha: float = 0.01,
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        group_weights: Any = None,
        fit_intercept: bool = True,
        standardize: bool | str = False,
        class_weight: Any = None,
        solver: Any = None,
        tol: float | None = 1e-10,
        max_iter: int | None = None,
    ) -> None:
        super().__init__(
            groups,
            alpha=alpha,
            penalty=penalty,
            penalty_params=penalty_params,
            group_weights=group_weights,
            fit_intercept=fit_intercept,
            standardize=standardize,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
        )
        self.class_weight = class_weight

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array]:
        check_classification_targets(y)
        self._multilabel = type_of_target(y) == "multilabel-indicator"
        if self._multilabel:
            if self.class_weight is not None or not np.isin(y, (0, 1)).all():
                raise ModelError("A label matrix must hold 0 and 1, and takes no class_weight.")
            self.classes_, self._label_type = np.arange(y.shape[1]), y.dtype
            return y.astype(float), weights
        y = column_or_1d(y, warn=True)
        self.classes_, codes = np.unique(y, return_inverse=True)
        totals = np.bincount(codes, weights)
        if np.count_nonzero(totals) < 2:
            raise ModelError("y holds only one class with positive weight; two are needed.")
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            weights = weights / np.where(totals > 0, totals, 1.0)[codes]
        else:
            by_class = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
            weights = _check_sample_weight(weights * by_class[codes], y, ensure_non_negative=True)
        indicators = np.eye(len(self.classes_))[codes]
        return indicators[:, 1:] if len(self.classes_) == 2 else indicators, weights

    def decision_function(self, X: Any) -> Array:
        """The log odds of each class against the rest; of the second, if there are two."""
        scores = self._linear_response(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        """The likeliest class, or a 0/1 matrix if fitted to one."""
        scores = self.decision_function(X)
        if self._multilabel:
            return (scores > 0).astype(self._label_type)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class. Rows add up to 1, except for a label matrix."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return expit(np.column_stack([-scores, scores]))
        return expit(scores) if self._multilabel else softmax(log_expit(scores), axis=1)
