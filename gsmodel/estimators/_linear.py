"""Linear regression and classification with a penalty on groups of features."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit, softmax
from sklearn.base import ClassifierMixin, MultiOutputMixin, RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import _check_sample_weight, column_or_1d

from gsmodel.arrays import Array
from gsmodel.datasets.checks import check_choice
from gsmodel.errors import ModelError
from gsmodel.estimators._arguments import check_flag, keep_arguments
from gsmodel.estimators._base import GroupLinearBase
from gsmodel.estimators._family import FAMILIES


class GroupSparseRegressor(MultiOutputMixin, RegressorMixin, GroupLinearBase):
    r"""Least squares or Poisson regression with a penalty on groups of features.

    .. math:: \min_{w, b} \; \frac{1}{2n} \|y - Xw - b\|_2^2
        + \alpha \sum_g c_g \, \varphi(\|w_g\|_2)

    Here c holds the `group_weights`. With several targets, a group holds its features'
    coefficients for all of them. Each text, category or boolean column of a DataFrame is encoded,
    and is one group.

    Args:
        groups: None for each feature alone; a group size; one label a feature; a `gs.Groups`; or
            a list, or dict by label, of lists of positions or column names.
        alpha: The penalty's strength. For `mcp` and `scad` it is their `lam`, unless that is given.
        penalty: The name of a penalty of the language, or a function such as `gs.mcp`.
        penalty_params: Its shape arguments, such as `{"gamma": 3}`.
        group_weights: None for 1, "sqrt" for the root of each size, a list, or a dict by label.
        family: "gaussian", or "poisson" for counts: the mean of exp(Xw + b) − y·(Xw + b).
        l1_ratio: The share of `alpha` that goes to the ℓ1 norm, for sparsity within the groups.
        ridge: Adds ridge/2 times the sum of the squares of the penalised coefficients.
        positive: Whether to keep the coefficients at or above zero.
        fit_intercept: Whether to fit an unpenalised intercept.
        standardize: True penalises the coefficients of features scaled to variance 1, and
            "orthonormal" those of whitened groups, as grpreg does. `coef_` is in the units of X.
        warm_start: Whether to start from the last fit.
        solver: A name from `gs.installed_solvers()` or a backend; None chooses.
        tol: The relative duality gap where there is one, else the relative stationarity.
        max_iter: The most iterations of a solve; None for the solver's default.
        effort: The default solver's option of that name, which scales its nonconvex search.
        time_limit: The most seconds for a solve.

    Attributes:
        coef_: Shape (features,), or (targets, features) for a two-dimensional y.
        intercept_: A number, or one for each target.
        coef_names_: The name of each feature: a column's, or "column=level", or a position.
        active_groups_: The labels of the groups that are not zero.
        n_iter_: The solver's iterations.

    Examples:
        >>> from gsmodel.estimators import GroupSparseRegressor
        >>> X = np.random.default_rng(0).normal(size=(50, 4))
        >>> model = GroupSparseRegressor(["age", "age", "dose", "dose"], alpha=0.01, penalty="lpq")
        >>> model = model.fit(X, 2 * X[:, 2] - X[:, 3])
        >>> model.active_groups_, model.coef_[2:].round(1).tolist()
        (['dose'], [2.0, -1.0])
    """

    family: str = "gaussian"

    def __init__(
        self,
        groups: Any = None,
        *,
        alpha: Any = 1.0,
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        group_weights: Any = None,
        family: str = "gaussian",
        l1_ratio: float = 0,
        ridge: float = 0,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool | str = False,
        warm_start: bool = False,
        solver: Any = None,
        tol: float | None = 1e-10,
        max_iter: int | None = None,
        effort: float | None = None,
        time_limit: float | None = None,
    ) -> None:
        keep_arguments(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family == "poisson"
        return tags

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array]:
        check_choice("family", self.family, ("gaussian", "poisson"))
        self._family = self.family
        targets, weights = super()._encode(y, weights)
        if self.family == "poisson" and (targets.min() < 0 or not (weights @ targets).all()):
            raise ModelError(
                'family="poisson" needs counts or rates: no negative value in y, and not all zero.'
            )
        return targets, weights

    def _set_coefficients(self, coef: Array, intercept: Array) -> None:
        self.coef_, self.intercept_ = (
            (coef[0], intercept[0]) if self._flat_target else (coef, intercept)
        )

    def predict(self, X: Any) -> Array:
        """The fitted mean at each sample.

        Args:
            X: Samples × features, with the columns that `fit` saw.
        """
        return FAMILIES[self._family].mean(self._linear_response(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the deviance that is explained: R² under least squares.

        Args:
            X: Samples × features, with the columns that `fit` saw.
            y: The true targets. With several, their scores are averaged.
            sample_weight: A weight for each sample; 1 by default.
        """
        if self._family == "gaussian":
            return float(super().score(X, y, sample_weight))
        counts, means = (np.reshape(np.asarray(v), (len(y), -1)).T for v in (y, self.predict(X)))
        pairs = zip(counts, means, strict=True)
        each = [d2_tweedie_score(*pair, sample_weight=sample_weight, power=1) for pair in pairs]
        return float(np.mean(each))


class GroupSparseClassifier(ClassifierMixin, GroupLinearBase):
    r"""Logistic regression with a penalty on groups of features.

    .. math:: \min_{w, b} \; \frac{1}{n} \sum_i \log(1 + e^{-y_i (x_i^T w + b)})
        + \alpha \sum_g c_g \, \varphi(\|w_g\|_2)

    Here y is ±1 for two classes, and c holds the `group_weights`. Several classes, or the columns
    of a 0/1 label matrix, are fitted in one model, so that a group is in or out for all.

    Args:
        groups: None for each feature alone; a group size; one label a feature; a `gs.Groups`; or
            a list, or dict by label, of lists of positions or column names.
        alpha: The penalty's strength. For `mcp` and `scad` it is their `lam`, unless that is given.
        penalty: The name of a penalty of the language, or a function such as `gs.mcp`.
        penalty_params: Its shape arguments, such as `{"gamma": 3}`.
        group_weights: None for 1, "sqrt" for the root of each size, a list, or a dict by label.
        multinomial: Whether to fit one softmax, rather than each class against the rest.
        class_weight: None, "balanced" to give each class the same total weight, or a dict by class.
        l1_ratio: The share of `alpha` that goes to the ℓ1 norm, for sparsity within the groups.
        ridge: Adds ridge/2 times the sum of the squares of the penalised coefficients.
        positive: Whether to keep the coefficients at or above zero.
        fit_intercept: Whether to fit an unpenalised intercept.
        standardize: True penalises the coefficients of features scaled to variance 1, and
            "orthonormal" those of whitened groups, as grpreg does. `coef_` is in the units of X.
        warm_start: Whether to start from the last fit.
        solver: A name from `gs.installed_solvers()` or a backend; None chooses.
        tol: The relative duality gap where there is one, else the relative stationarity.
        max_iter: The most iterations of a solve; None for the solver's default.
        effort: The default solver's option of that name, which scales its nonconvex search.
        time_limit: The most seconds for a solve.

    Attributes:
        classes_: The sorted classes; for a label matrix, the numbers of its columns.
        coef_: One row for two classes, else one for each of `classes_`.
        intercept_: One for each row of `coef_`.
        coef_names_: The name of each feature: a column's, or "column=level", or a position.
        active_groups_: The labels of the groups that are not zero.
        n_iter_: The solver's iterations.

    Examples:
        >>> from gsmodel.estimators import GroupSparseClassifier
        >>> X = np.random.default_rng(0).normal(size=(100, 4))
        >>> y = np.where(X[:, 2] + X[:, 3] > 0, "high", "low")
        >>> model = GroupSparseClassifier(["age", "age", "dose", "dose"], alpha=0.1).fit(X, y)
        >>> model.active_groups_, model.predict([[0, 0, 1, 1]]).tolist()
        (['dose'], ['high'])
    """

    class_weight: Any
    multinomial: bool = False
    _family = "binomial"

    def __init__(
        self,
        groups: Any = None,
        *,
        alpha: float = 0.01,
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        group_weights: Any = None,
        multinomial: bool = False,
        class_weight: Any = None,
        l1_ratio: float = 0,
        ridge: float = 0,
        positive: bool = False,
        fit_intercept: bool = True,
        standardize: bool | str = False,
        warm_start: bool = False,
        solver: Any = None,
        tol: float | None = 1e-10,
        max_iter: int | None = None,
        effort: float | None = None,
        time_limit: float | None = None,
    ) -> None:
        keep_arguments(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = not self.multinomial
        return tags

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array]:
        check_classification_targets(y)
        self._multilabel = type_of_target(y) == "multilabel-indicator"
        self._family, joint = "binomial", check_flag(self.multinomial, "multinomial")
        if self._multilabel:
            if joint:
                raise ModelError("multinomial=True needs one label a sample, not a label matrix.")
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
        if joint and len(self.classes_) > 2:
            self._family = "multinomial"
        indicators = np.eye(len(self.classes_))[codes]
        return indicators[:, 1:] if len(self.classes_) == 2 else indicators, weights

    def decision_function(self, X: Any) -> Array:
        """The log odds of each class against the rest, or its softmax score.

        Args:
            X: Samples × features, with the columns that `fit` saw.

        Returns:
            Samples × classes; for two classes, one number a sample, in favour of `classes_[1]`.
        """
        scores = self._linear_response(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Array:
        """The likeliest class, or a 0/1 matrix if fitted to one.

        Args:
            X: Samples × features, with the columns that `fit` saw.
        """
        scores = self.decision_function(X)
        if self._multilabel:
            return (scores > 0).astype(self._label_type)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class. Rows add up to 1, except for a label matrix.

        Args:
            X: Samples × features, with the columns that `fit` saw.

        Returns:
            Samples × classes, in the order of `classes_`.
        """
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return expit(np.column_stack([-scores, scores]))
        if self._multilabel or self._family == "multinomial":
            return FAMILIES[self._family].mean(scores)
        return softmax(log_expit(scores), axis=1)
