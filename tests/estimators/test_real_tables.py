"""Tables as people have them give the clean table's answer, or a warning that names the cause."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import Lasso
from sklearn.model_selection import LeaveOneGroupOut

import gsmodel as gs
from gsmodel.estimators import (
    GroupFeatureSelector,
    GroupSparseClassifier,
    GroupSparseClassifierCV,
    GroupSparseRegressor,
    GroupSparseRegressorCV,
    OutlierPursuit,
)

RNG = np.random.default_rng(0)
X = RNG.normal(size=(80, 6))
X[:, 3] *= RNG.random(80) < 0.3
y = X[:, :2] @ [2, -1] + 3 + 0.1 * RNG.normal(size=80)
YEARS = pd.DataFrame(X, columns=range(2001, 2007))


def lasso(standardize):
    scales = X.std(axis=0) if standardize else 1
    return Lasso(alpha=0.05, tol=1e-12).fit(X / scales, y).coef_ / scales


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, sp.coo_array])
def test_duplicate_entries_are_summed_in_a_copy(kind):
    whole = sp.csr_array(X.astype(np.float32))
    halves = sp.csr_array((whole.data.repeat(2) / 2, whole.indices.repeat(2), 2 * whole.indptr))
    halves = kind(halves)
    model = GroupSparseRegressor(alpha=0.05, standardize=True).fit(halves, y)
    np.testing.assert_allclose(model.coef_, lasso(True), atol=1e-5)
    np.testing.assert_allclose(model.predict(halves), model.predict(X), atol=1e-5)
    assert halves.nnz == 2 * whole.nnz


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("standardize", [False, True, "orthonormal"])
def test_large_means_and_constant_columns_change_nothing(standardize, kind):
    rounded = np.where(y > 3, 0.1 + 0.2, 0.3)
    table = np.column_stack([X + np.array([1e9, 0, -1e7, 0, 0, 5]), np.full(80, 0.1), rounded])
    model = GroupSparseRegressor(alpha=0.05, standardize=standardize)
    model.fit(kind(table.repeat(100, axis=0)), y.repeat(100) + 1e9)
    np.testing.assert_allclose(model.coef_[:6], lasso(standardize), atol=1e-5)
    assert not model.coef_[6:].any()
    assert model.score(table, y + 1e9) > 0.99


@pytest.mark.parametrize(
    "groups",
    [
        pd.Series(list("wwvvuu"), index=range(2006, 2000, -1)),
        pd.Series(list("wwwvvuu"), index=range(2007, 2000, -1)),
        pd.Series(list("uuvvww")),
        {"u": [2001, 2002], "v": [2003, 2004], "w": [2005, 2006]},
        {"u": [0, 1], "v": [2, 3], "w": [4, 5]},
    ],
)
def test_integer_column_names(groups):
    assert GroupSparseRegressor(groups, alpha=0.3).fit(YEARS, y).active_groups_ == ["u"]


def test_names_that_do_not_fit_are_reported():
    with pytest.raises(gs.ModelError, match="lacks the column 2001"):
        GroupSparseRegressor(pd.Series(list("uuvvww"), index=range(2002, 2008))).fit(YEARS, y)
    with pytest.warns(gs.ModelWarning, match="by position"):
        GroupSparseRegressor(pd.Series(list("uuvvww"), index=list("abcdef"))).fit(YEARS, y)
    with pytest.warns(gs.ModelWarning, match="read as positions"):
        GroupSparseRegressor([[1, 2], [3, 4]]).fit(pd.DataFrame(X, columns=range(1, 7)), y)
    with pytest.raises(gs.ModelError, match="another order"):
        GroupSparseRegressor().fit(YEARS, y).predict(YEARS.iloc[:, ::-1])
    with pytest.raises(gs.ModelError, match="another order"):
        GroupFeatureSelector(2).fit(YEARS, y).transform(YEARS.iloc[:, ::-1])


def test_a_series_of_weights_is_read_by_column_name():
    weights = pd.Series([1, 1, 1, 1, 1, np.inf], index=range(2006, 2000, -1))
    coef = GroupSparseRegressor(alpha=0.1, group_weights=weights).fit(YEARS, y).coef_
    assert coef[0] == 0 != coef[1]


@pytest.mark.parametrize(
    ("model", "target"), [(GroupSparseRegressor(alpha=0.1), y), (GroupSparseClassifier(), y > 3)]
)
def test_units_are_mentioned_only_where_they_cost_the_fit(model, target):
    model.fit(X * [1, 1, 1e-4, 1, 1, 1e4], target)
    with pytest.warns(gs.ModelWarning, match="Feature 2001 .* standardize=True"):
        model.fit(YEARS * [1e-3, 1, 1, 1, 1, 1], target)
    GroupSparseRegressor(alpha=1e9).fit(X * [1e3, 1, 1, 1, 1, 1], y)


@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
def test_separable_classes():
    whole, noisy = X[:, 0] + X[:, 1] > 0, X[:, 0] + 2 * X[::-1, 2] > 0
    GroupSparseClassifier(2, alpha=0.01).fit(X, whole)
    GroupSparseClassifier(2, penalty="mcp", alpha=0.05).fit(X, noisy)
    with_flag = np.column_stack([X, noisy & (X[:, 4] > 0)])
    for model, table, labels in [
        (GroupSparseClassifier(2, penalty="mcp", alpha=0.05), X, whole),
        (GroupSparseClassifier(2, group_weights=[0, 1, 1]), X, whole),
        (GroupSparseClassifier(penalty="scad", alpha=0.02), with_flag, noisy),
    ]:
        with pytest.warns(gs.ModelWarning, match="separable"):
            model.fit(table, labels)
    model = GroupSparseClassifierCV(2, penalty="mcp", alphas=[1, 0.05], cv=2)
    with pytest.warns(gs.ModelWarning, match="separable"):
        assert model.fit(X, whole).active_groups_ == [0]


def test_whole_valued_targets():
    counts = np.round(30 * y)
    expected = GroupFeatureSelector(2).fit(X, counts + 0.5).coef_
    np.testing.assert_allclose(GroupFeatureSelector(2).fit(X, counts).coef_, expected, atol=1e-3)
    assert len(GroupFeatureSelector(2).fit(X, np.arange(80.0) % 3).coef_) == 3
    assert len(GroupFeatureSelector(2).fit(X, np.arange(80) % 12).coef_) == 12
    with pytest.warns(gs.ModelWarning, match="taken as classes"):
        GroupFeatureSelector(2).fit(X, counts.astype(int))
    assert len(GroupFeatureSelector(2, target="continuous").fit(X, counts.astype(int)).coef_) == 1


@pytest.mark.parametrize("cv", [4, LeaveOneGroupOut()])
def test_sample_groups_stay_together(cv):
    sites = np.arange(80) % 4
    model = GroupSparseRegressorCV(alphas=[1e3], cv=cv).fit(X, y, groups=sites)
    errors = [np.mean((y[sites == s] - y[sites != s].mean()) ** 2) for s in range(4)]
    np.testing.assert_allclose(np.sort(model.cv_errors_[0]), np.sort(errors))


def test_select_from_model_with_a_threshold_keeps_the_nonzero_features():
    model = GroupSparseRegressor(alpha=0.1)
    chosen = SelectFromModel(model, threshold=1e-12).fit(X, y).get_support(indices=True)
    assert list(chosen) == [0, 1]


def test_outlier_pursuit_reports_an_empty_low_rank_part():
    with pytest.warns(gs.ModelWarning, match="rank 0"):
        OutlierPursuit(alpha=100, beta=0.1).fit(X)
