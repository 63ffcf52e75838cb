"""The linear estimators, with `alpha` chosen by cross-validation along a path."""

from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv

from gsmodel.arrays import Array
from gsmodel.compiler.family import Penalties, penalties_along
from gsmodel.datasets.checks import check_choice
from gsmodel.errors import ModelError
from gsmodel.estimators._arguments import check_count, check_weight
from gsmodel.estimators._diagnosis import separated
from gsmodel.estimators._linear import GroupLinearBase, GroupSparseClassifier, GroupSparseRegressor
from gsmodel.estimators._model import LinearModel
from gsmodel.linear import Groups, dense
from gsmodel.studies.folds import read_folds
from gsmodel.studies.grid import AlwaysZero, grid_fractions, largest_weight, parameter_number
from gsmodel.studies.paths import warn_of_unfinished
from gsmodel.studies.running import run_tasks
from gsmodel.studies.tracing import trace
from gsmodel.studies.validation import RULES, chosen_point


class _CrossValidated(GroupLinearBase):
    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: Any = 100,
        ratio: float = 0.01,
        cv: Any = 5,
        rule: str = "min",
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        group_weights: Any = None,
        fit_intercept: bool = True,
        standardize: bool | str = False,
        solver: Any = None,
        tol: float | None = 1e-10,
        max_iter: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        arguments = dict(locals())
        self.__dict__.update({name: arguments[name] for name in arguments if name != "self"})

    alphas: Any
    ratio: float
    cv: Any
    rule: str
    n_jobs: int | None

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

    def _fold(
        self,
        data: tuple[Any, Array, Array],
        grouping: tuple[Groups, Array],
        alphas: Array,
        penalties: Penalties,
        train: Array,
        test: Array,
    ) -> tuple[Array, list[str]]:
        """Held-out errors and statuses. Centring and scaling see the training rows alone."""
        X, targets, weights = data
        model = self._build(X[train], targets[train], weights[train], grouping)
        problem = model.problem
        options = {"solver": self.solver, "tol": self.tol, "max_iter": self.max_iter}
        number = parameter_number(problem, model.alpha)
        points = trace(problem, number, alphas, options, False, penalties)
        errors = np.full(len(alphas), np.nan)
        if solved := [index for index, point in enumerate(points) if point.x is not None]:
            xs = np.array([points[index].x for index in solved])
            fits = model.predictions(xs, X[test])
            # A separated fit's odds are arbitrary, and n samples bear out no more than n + 1 to 1.
            limit = np.log1p(len(train))
            for row in (
                np.flatnonzero(np.abs(fits).max(axis=(1, 2)) > limit) if self._logistic else ()
            ):
                model.assign(alphas[solved[row]], xs[row])
                if separated(model):
                    fits[row] = np.clip(fits[row], -limit, limit)
            if self._logistic:
                losses = np.logaddexp(0, (1 - 2 * targets[test]) * fits)
            else:
                losses = (fits - targets[test]) ** 2
            errors[solved] = np.average(losses.mean(axis=2), axis=1, weights=weights[test])
        return errors, [point.status for point in points]

    def _splits(self, X: Any, labels: Array, groups: Any) -> list[tuple[Array, Array]]:
        cv = self.cv
        if groups is not None and (cv is None or isinstance(cv, Integral)):
            stratified = self._logistic and labels.ndim == 1
            cv = (StratifiedGroupKFold if stratified else GroupKFold)(5 if cv is None else cv)
        splitter = check_cv(cv, labels, classifier=self._logistic)
        pairs = splitter.split(X, labels, *(() if groups is None else (groups,)))
        return read_folds(list(pairs), len(labels), 0)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        """Choose `alpha_`, then fit to all of X. Sample weights count in the held-out error too.

        `groups` labels the samples, for the splitter. A number of folds keeps each label together.
        """
        check_choice("rule", self.rule, RULES)
        X, targets, weights = data = self._read(X, y, sample_weight)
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
        tasks = [partial(self._fold, data, grouping, alphas, penalties, *split) for split in splits]
        results = run_tasks(tasks, self.n_jobs, "cross-validation", None)
        warn_of_unfinished([s for _, statuses in results for s in statuses], "in cross-validation")
        errors = np.array([fold_errors for fold_errors, _ in results])
        alpha = float(alphas[chosen_point(errors, self.rule)])
        self._solve(model, alpha)
        self._store(model)
        self.alpha_, self.alphas_, self.cv_errors_ = alpha, alphas, errors.T
        return self


class GroupSparseRegressorCV(_CrossValidated, GroupSparseRegressor):
    """`GroupSparseRegressor`, with the `alpha` of least held-out squared error.

    The other arguments and attributes are those of `GroupSparseRegressor`.

    Args:
        alphas: The values to try, or their number on a geometric grid that starts from the
            smallest `alpha` that gives zero.
        ratio: That grid's last value, as a fraction of its first.
        cv: A number of folds, a splitter or a list of splits, as in scikit-learn.
        rule: "min" for the least error; "1se" for the largest `alpha` within a standard error.
        n_jobs: The number of joblib workers for the folds.

    Attributes:
        alpha_: The chosen value.
        alphas_: The values tried, largest first.
        cv_errors_: The held-out errors, alphas × folds.
    """


class GroupSparseClassifierCV(_CrossValidated, GroupSparseClassifier):
    """`GroupSparseClassifier`, with the `alpha` of least held-out log loss, on stratified folds.

    The added arguments and attributes are those of `GroupSparseRegressorCV`.
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: Any = 100,
        ratio: float = 0.01,
        cv: Any = 5,
        rule: str = "min",
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        group_weights: Any = None,
        fit_intercept: bool = True,
        standardize: bool | str = False,
        class_weight: Any = None,
        solver: Any = None,
        tol: float | None = 1e-10,
        max_iter: int | None = None,
        n_jobs: int | None = None,
    ) -> None:
        arguments = dict(locals())
        self.__dict__.update({name: arguments[name] for name in arguments if name != "self"})
