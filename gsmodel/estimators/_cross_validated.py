"""The linear estimators, with `alpha` chosen by cross-validation along a path."""

import copy
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv
from sklearn.utils import _safe_indexing, indexable

from gsmodel.arrays import Array
from gsmodel.compiler.family import Penalties, penalties_along
from gsmodel.datasets.checks import check_choice
from gsmodel.errors import ModelError
from gsmodel.estimators._arguments import (
    check_count,
    check_weight,
    keep_arguments,
    unchanged_on_error,
)
from gsmodel.estimators._base import GroupLinearBase
from gsmodel.estimators._diagnosis import separated
from gsmodel.estimators._family import Binomial
from gsmodel.estimators._linear import GroupSparseClassifier, GroupSparseRegressor
from gsmodel.estimators._model import LinearModel
from gsmodel.linear import Groups, dense
from gsmodel.studies.copies import forget
from gsmodel.studies.folds import read_folds
from gsmodel.studies.grid import AlwaysZero, grid_fractions, largest_weight, parameter_number
from gsmodel.studies.paths import warn_of_unfinished
from gsmodel.studies.running import run_tasks
from gsmodel.studies.tracing import trace
from gsmodel.studies.validation import RULES, chosen_point


def _scored(
    estimator: GroupLinearBase,
    scorer: Callable[..., float],
    data: list[Any],
    weights: Array | None,
    rows: Array,
    coefs: Array,
    intercepts: Array,
) -> list[float]:
    estimator, scores = copy.copy(estimator), []
    held_out = [_safe_indexing(part, rows) for part in data]
    weighted = {} if weights is None else {"sample_weight": weights[rows]}
    for pair in zip(coefs, intercepts, strict=True):
        estimator._set_coefficients(*pair)
        scores.append(-scorer(estimator, *held_out, **weighted))
    return scores


class _CrossValidated(GroupLinearBase):
    alphas: Any
    ratio: float
    cv: Any
    rule: str
    n_jobs: int | None
    scoring: Any = None

    def _grid(self, model: LinearModel) -> Array:
        if not isinstance(self.alphas, Integral):
            if np.ndim(self.alphas) != 1 or len(self.alphas) == 0:
                raise ModelError(f"alphas must be a count or a list of them; got {self.alphas!r}.")
            return np.unique([check_weight(alpha, "Each of alphas") for alpha in self.alphas])[::-1]
        fractions = grid_fractions(check_count(self.alphas, "alphas"), self.ratio)
        try:
            number = parameter_number(model.problem, model.alpha)
            return fractions * largest_weight(model.problem, number)
        except AlwaysZero:  # a constant target, say: every alpha gives the same fit
            return fractions

    def _trace(
        self, model: LinearModel, alphas: Array, penalties: Penalties
    ) -> tuple[list[int], Array, list[str]]:
        """The points that have a solution, those solutions, and every point's status."""
        number = parameter_number(model.problem, model.alpha)
        points = trace(model.problem, number, alphas, self._options(), False, penalties)
        solved = [index for index, point in enumerate(points) if point.x is not None]
        return solved, np.array([points[i].x for i in solved]), [p.status for p in points]

    def _scorer(self, X: Any, y: Any, sample_weight: Any) -> Callable[..., list[float]] | None:
        """Minus the user's score, of coefficients on some rows of the data as it was given."""
        if self.scoring is None:
            return None
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise ModelError(
                f'scoring must be a name such as "r2", or a scorer; got {self.scoring!r}.'
            )
        weights = None if sample_weight is None else np.broadcast_to(sample_weight, len(dense(y)))
        return partial(_scored, copy.copy(self), get_scorer(self.scoring), indexable(X, y), weights)

    def _fold(
        self,
        data: tuple[Any, Array, Array],
        grouping: tuple[Groups, Array],
        alphas: Array,
        penalties: Penalties,
        scorer: Callable[..., list[float]] | None,
        train: Array,
        test: Array,
    ) -> tuple[Array, list[str]]:
        """Held-out errors and statuses. Centring and scaling see the training rows alone."""
        X, targets, weights = data
        model = self._build(X[train], targets[train], weights[train], grouping)
        solved, xs, statuses = self._trace(model, alphas, penalties)
        errors = np.full(len(alphas), np.nan)
        if not solved:
            return errors, statuses
        coef, intercept = model.coefficients_at(xs)
        if scorer:
            errors[solved] = scorer(test, coef, intercept)
            return errors, statuses
        fits = X[test] @ coef.reshape(-1, X.shape[1]).T + intercept.ravel()
        fits = fits.reshape(len(test), len(xs), -1).swapaxes(0, 1)
        if isinstance(model.family, Binomial):
            # A separated fit's odds are arbitrary, and n samples bear out no more than n + 1 to 1.
            limit = np.log1p(len(train))
            for row in np.flatnonzero(np.abs(fits).max(axis=(1, 2)) > limit):
                model.assign(alphas[solved[row]], xs[row])
                if separated(model):
                    fits[row] = model.family.tempered(fits[row], limit)
        losses = model.family.errors(fits, targets[test])
        errors[solved] = np.average(losses, axis=1, weights=weights[test])
        return errors, statuses

    def _splits(self, X: Any, labels: Array, groups: Any) -> list[tuple[Array, Array]]:
        cv = self.cv
        if groups is not None and (cv is None or isinstance(cv, Integral)):
            stratified = is_classifier(self) and labels.ndim == 1
            cv = (StratifiedGroupKFold if stratified else GroupKFold)(5 if cv is None else cv)
        splitter = check_cv(cv, labels, classifier=is_classifier(self))
        pairs = splitter.split(X, labels, *(() if groups is None else (groups,)))
        return read_folds(list(pairs), len(labels), 0)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose `alpha_`, then fit to all of X, and return the estimator.

        Args:
            X: Samples × features: an array, a sparse matrix or a DataFrame.
            y: The target or class of each sample, or a matrix with a column for each target.
            sample_weight: A weight for each sample, which counts in the held-out error too.
            groups: A label for each sample, not feature, for the splitter. A number of folds keeps
                each label together.
        """
        with unchanged_on_error(self):
            self._fit(X, y, sample_weight, groups)
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, groups: Any = None) -> None:
        check_choice("rule", self.rule, RULES)
        data = self._read(X, y, sample_weight)
        scorer, (X, targets, weights) = self._scorer(X, y, sample_weight), data
        labels = np.asarray(dense(y))
        labels = labels.ravel() if labels.size == len(targets) else labels
        splits = self._splits(X, labels, groups)
        splits = [pair for pair in splits if all(weights[part].any() for part in pair)]
        if not splits:
            raise ModelError("No fold has weight in both its training and its held-out samples.")
        grouping = self._grouping()
        model = self._build(*data, grouping)
        alphas = self._grid(model)
        penalties = penalties_along(model.problem._compiler, model.alpha, alphas)
        fold = partial(self._fold, data, grouping, alphas, penalties, scorer)
        results = run_tasks(
            [partial(fold, *split) for split in splits], self.n_jobs, "cross-validation", None
        )
        warn_of_unfinished([s for _, statuses in results for s in statuses], "in cross-validation")
        errors = np.array([fold_errors for fold_errors, _ in results])
        best = chosen_point(errors, self.rule)
        self._solve(model, float(alphas[best]))
        self._store(model)
        self.alpha_, self.alphas_, self.cv_errors_ = float(alphas[best]), alphas, errors.T
        self._store_path(model, penalties, best)

    def _store_path(self, model: LinearModel, penalties: Penalties, best: int) -> None:
        chosen = model.coef.groups.norms(model.coef.value)
        forget(model.problem)
        solved, xs, _ = self._trace(model, self.alphas_, penalties)
        self.coef_path_ = np.full((len(self.alphas_), *self.coef_.shape), np.nan)
        self.coef_path_[solved] = model.coefficients_at(xs)[0].reshape(-1, *self.coef_.shape)
        norms = np.full((len(self.alphas_), len(chosen)), np.nan)
        norms[solved] = model.norms_at(xs)
        self.coef_path_[best], norms[best] = self.coef_, chosen
        #: What `gs.plot.path` draws.
        self._group_path = list(model.groups.labels), norms


class GroupSparseRegressorCV(_CrossValidated, GroupSparseRegressor):
    """`GroupSparseRegressor`, with the `alpha` of least held-out squared error or deviance.

    Args:
        groups: None for each feature alone; a group size; one label a feature; a `gs.Groups`; or
            a list, or dict by label, of lists of positions or column names.
        alphas: The values to try, or their number on a geometric grid that starts from the
            smallest `alpha` that gives zero.
        ratio: That grid's last value, as a fraction of its first.
        cv: A number of folds, a splitter or a list of splits, as in scikit-learn.
        rule: "min" for the least error; "1se" for the largest `alpha` within a standard error.
        scoring: A scikit-learn scorer or its name, to maximise in place of that error.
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
        n_jobs: The number of joblib workers for the folds.

    Attributes:
        alpha_: The chosen value.
        alphas_: The values tried, largest first.
        cv_errors_: The held-out errors, or minus the scores, alphas × folds.
        coef_path_: `coef_` at each of `alphas_`, on the first axis; see `gs.plot.path`.
        coef_: Shape (features,), or (targets, features) for a two-dimensional y.
        intercept_: A number, or one for each target.
        coef_names_: The name of each feature: a column's, or "column=level", or a position.
        active_groups_: The labels of the groups that are not zero.
        n_iter_: The solver's iterations.

    Examples:
        >>> from gsmodel.estimators import GroupSparseRegressorCV
        >>> X = np.random.default_rng(0).normal(size=(100, 5))
        >>> X, y = X[:, :4], 2 * X[:, 2] - X[:, 3] + X[:, 4]  # the last column is noise
        >>> model = GroupSparseRegressorCV(groups=2, alphas=20, rule="1se").fit(X, y)
        >>> model.active_groups_, model.cv_errors_.shape
        ([1], (20, 5))
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: Any = 100,
        ratio: float = 0.01,
        cv: Any = 5,
        rule: str = "min",
        scoring: Any = None,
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
        n_jobs: int | None = None,
    ) -> None:
        keep_arguments(locals())


class GroupSparseClassifierCV(_CrossValidated, GroupSparseClassifier):
    """`GroupSparseClassifier`, with the `alpha` of least held-out log loss, on stratified folds.

    Args:
        groups: None for each feature alone; a group size; one label a feature; a `gs.Groups`; or
            a list, or dict by label, of lists of positions or column names.
        alphas: The values to try, or their number on a geometric grid that starts from the
            smallest `alpha` that gives zero.
        ratio: That grid's last value, as a fraction of its first.
        cv: A number of folds, a splitter or a list of splits, as in scikit-learn.
        rule: "min" for the least error; "1se" for the largest `alpha` within a standard error.
        scoring: A scikit-learn scorer or its name, to maximise in place of that error.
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
        n_jobs: The number of joblib workers for the folds.

    Attributes:
        alpha_: The chosen value.
        alphas_: The values tried, largest first.
        cv_errors_: The held-out errors, or minus the scores, alphas × folds.
        coef_path_: `coef_` at each of `alphas_`, on the first axis; see `gs.plot.path`.
        classes_: The sorted classes; for a label matrix, the numbers of its columns.
        coef_: One row for two classes, else one for each of `classes_`.
        intercept_: One for each row of `coef_`.
        coef_names_: The name of each feature: a column's, or "column=level", or a position.
        active_groups_: The labels of the groups that are not zero.
        n_iter_: The solver's iterations.

    Examples:
        >>> from gsmodel.estimators import GroupSparseClassifierCV
        >>> X = np.random.default_rng(0).normal(size=(100, 5))
        >>> X, y = X[:, :4], 2 * X[:, 2] - X[:, 3] + X[:, 4] > 0  # the last column is noise
        >>> model = GroupSparseClassifierCV(groups=2, alphas=10, cv=3, rule="1se").fit(X, y)
        >>> model.active_groups_, model.coef_path_.shape
        ([1], (10, 1, 4))
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: Any = 100,
        ratio: float = 0.01,
        cv: Any = 5,
        rule: str = "min",
        scoring: Any = None,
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
        n_jobs: int | None = None,
    ) -> None:
        keep_arguments(locals())
