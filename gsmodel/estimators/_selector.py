"""Supervised feature selection, model (33) of Zhang et al. 2023."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted

from gsmodel.arrays import Array
from gsmodel.datasets.checks import check_choice
from gsmodel.errors import ModelError, warn_of_model
from gsmodel.estimators._arguments import check_count, keep_arguments
from gsmodel.estimators._base import GroupLinearBase
from gsmodel.estimators._model import LinearModel
from gsmodel.linear.groups import across_columns

# The default alpha admits features whose correlation with y is this share of the largest.
_ADMITTED = 0.3
# Up to this many whole values are classes beyond doubt.
_FEW = 10


def _holds_classes(y: Array) -> bool:
    """Whether y is a column of labels. Whole numbers may be labels or a quantity."""
    if y.dtype.kind not in "iuf" or y.size != len(y) or (y != np.round(y)).any():
        return type_of_target(y, input_name="y", raise_unknown=True) in ("binary", "multiclass")
    values, counts = np.unique(y, return_counts=True)
    floats = y.dtype.kind == "f"
    if len(values) <= _FEW:
        return not floats or len(values) <= max(2, len(y) / 2)
    numbered = values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1
    numbered = numbered and counts.min() > 1
    if floats and not numbered:
        return False
    if floats or not numbered:
        warn_of_model(
            f"y holds {len(values)} different whole numbers, which are taken as classes. Pass "
            'target="continuous" to regress on them, or target="classes" to confirm.'
        )
    return True


class GroupFeatureSelector(SelectorMixin, GroupLinearBase):
    """Keeps the features that a group-sparse regression on the one-hot labels uses.

    A continuous y is regressed on as it is.

    Args:
        n_features_to_select: None keeps the nonzero features. A number k keeps those with the
            largest coefficients; if a fit has fewer, they are set aside and the model is fitted
            again to the rest. Groups are kept whole, so larger ones may leave fewer than k.
        groups: Features that are kept or dropped together, as in `GroupSparseRegressor`. None
            puts each alone.
        alpha: The strength. None chooses it from the data, to admit a feature whose correlation
            with y is 0.3 of the largest.
        penalty: The name of a penalty of the language, or a function such as `gs.mcp`.
        penalty_params: Its shape arguments, such as `{"q": 0.3}`.
        group_weights: None for all 1, "sqrt" for the root of each size, a list, or a dict by label.
        fit_intercept: Whether to fit an unpenalised intercept.
        standardize: False, True for unit variance, or "orthonormal" to whiten each group.
        solver: The solver's name, as in `Problem.solve`; None is the default.
        tol: The solver's tolerance; None is its default.
        max_iter: The most iterations of each fit; None is the solver's default.
        target: "classes", "continuous", or "auto" to tell from y. Text and integers are then
            classes, and so are floats that take a few whole values.

    Attributes:
        support_: The mask of the features kept.
        order_: Their positions, in the order that they were chosen.
        coef_: The first fit's coefficients, targets × features.
        alpha_: The first fit's strength.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.estimators import GroupFeatureSelector
        >>> X = np.random.default_rng(0).normal(size=(100, 20))
        >>> y = np.where(X[:, 3] > X[:, 7], "high", "low")
        >>> GroupFeatureSelector(2).fit(X, y).get_support(indices=True).tolist()
        [3, 7]
    """

    n_features_to_select: int | None
    target: str = "auto"

    def __init__(
        self,
        n_features_to_select: int | None = None,
        *,
        groups: Any = None,
        alpha: float | None = None,
        penalty: Any = "group_lasso",
        penalty_params: dict[str, Any] | None = None,
        group_weights: Any = None,
        fit_intercept: bool = True,
        standardize: bool | str = True,
        solver: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
        target: str = "auto",
    ) -> None:
        keep_arguments(locals())

    def _encode(self, y: Array, weights: Array) -> tuple[Array, Array]:
        check_choice("target", self.target, ("auto", "classes", "continuous"))
        classes = _holds_classes(y) if self.target == "auto" else self.target == "classes"
        if not classes or y.size != len(y):
            return super()._encode(y, weights)
        labels, codes = np.unique(y.reshape(-1), return_inverse=True)
        return 1.0 * (codes[:, None] == np.arange(len(labels))), weights

    def _fit(self, X: Any, y: Any, sample_weight: Any) -> None:
        data, grouping = self._read(X, y, sample_weight), self._grouping()
        wanted, total = self.n_features_to_select, self.n_features_in_
        if wanted is not None and check_count(wanted, "n_features_to_select") > total:
            raise ModelError(f"n_features_to_select is {wanted}, but X has {total} feature(s).")
        model = self._build(*data, grouping)
        groups, seen = grouping[0], np.isinf(model.weights)
        self.alpha_ = self._alpha(model)
        self._solve(model, self.alpha_)
        self._store(model)
        # Features outside every group are unpenalised, and always kept.
        support = np.bincount(groups.indices, minlength=total) == 0
        if wanted is not None and support.sum() > wanted:
            raise ModelError(f"n_features_to_select is {wanted}, but more are in no group.")
        entered = np.where(support, 0, total)
        while True:
            norms = np.where(seen, 0.0, model.group_norms())
            ranked = np.argsort(-norms, kind="stable")[: np.count_nonzero(norms)]
            if wanted is not None and len(ranked) == 0:  # nothing enters: take the nearest
                ranked = np.argsort(-self._pulls(model), kind="stable")
                ranked = ranked[~seen[ranked]]
            for number in ranked:
                members = groups.indices[groups.segments.starts[number] :][
                    : groups.segments.sizes[number]
                ]
                if wanted is None or support.sum() + np.sum(~support[members]) <= wanted:
                    entered[members[~support[members]]] = support.sum()
                    support[members] = True
            seen[ranked] = True
            if wanted is None or not (groups.sizes[~seen] <= wanted - support.sum()).any():
                break
            remaining = np.ones(data[0].shape[1])
            remaining[model.groups.indices[model.groups.segments.spread(seen)]] = 0.0
            model = self._build(data[0] @ sp.diags_array(remaining), *data[1:], grouping)
            # There may be dozens of refits, which only rank leftovers, so they skip the search.
            self._solve(model, self._alpha(model), **({} if self.solver else {"effort": 0}))
        self.support_ = support
        self.order_ = np.argsort(entered, kind="stable")[: support.sum()]

    def transform(self, X: Any) -> Any:
        """The columns of X that were kept.

        Args:
            X: Samples × features.
        """
        self._check_column_order(X)
        return super().transform(X)

    @staticmethod
    def _pulls(model: LinearModel) -> Array:
        """Each group's correlation with the targets, over its weight; 0 for a free group."""
        norms = across_columns(model.groups, model.correlations.shape[1]).norms(model.correlations)
        return norms / np.where(model.weights > 0, model.weights, np.inf)

    def _alpha(self, model: LinearModel) -> float:
        if self.alpha is not None:
            return self.alpha
        pulls, groups = self._pulls(model), model.groups
        best = int(np.argmax(pulls))
        if not pulls[best]:
            return 1.0
        curvature = groups.segments.max(model.design.variances[groups.indices])[best] or 1.0
        return model.penalty.strength(_ADMITTED * pulls[best], curvature / model.weights[best])

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return self.support_
