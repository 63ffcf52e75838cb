import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.linear_model import Lasso, MultiTaskLasso
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gsmodel as gs
from gsmodel.estimators import GroupFeatureSelector, GroupSparseClassifier, GroupSparseRegressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 9)) * (RNG.random((60, 9)) < 0.6) + 0.5 * (RNG.random((60, 1)) < 0.3)
Y = X[:, :3] @ [[2, -1], [-2, 1], [1, 2]] + 3 + 0.1 * RNG.normal(size=(60, 2))
y = Y[:, 0]
WEIGHTS = RNG.integers(0, 4, 60).astype(float)
FRAME = pd.DataFrame(X, columns=list("abcdefghi"))


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_matrix, sp.csc_array])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("peer", "target"), [(Lasso, y), (MultiTaskLasso, Y)])
def test_single_features_are_the_lasso(peer, target, intercept, kind):
    ours = GroupSparseRegressor(alpha=0.05, fit_intercept=intercept).fit(kind(X), target, WEIGHTS)
    repeats = WEIGHTS.astype(int)
    theirs = peer(alpha=0.05, fit_intercept=intercept, tol=1e-12, max_iter=10_000)
    theirs.fit(X.repeat(repeats, axis=0), target.repeat(repeats, axis=0))
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("standardize", [True, "orthonormal"])
def test_standardising_is_a_penalty_on_spread(standardize, kind):
    design = X * np.geomspace(1e-2, 1e2, 9)
    design[:, 8] = 7.0
    if standardize == "orthonormal":
        design[:, 2] = design[:, 0] - design[:, 1]
    model = GroupSparseRegressor(3, alpha=0.05, group_weights="sqrt", standardize=standardize)
    model.fit(kind(design), y)
    w, b, centred = cp.Variable(9), cp.Variable(), (design - design.mean(0)) / np.sqrt(60)
    factor = centred if standardize == "orthonormal" else np.diag(design.std(0))
    spread = sum(cp.norm(factor[:, g : g + 3] @ w[g : g + 3]) for g in (0, 3, 6))
    cost = cp.sum_squares(design @ w + b - y) / 120 + 0.05 * np.sqrt(3) * spread
    cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    np.testing.assert_allclose(model.predict(design), design @ w.value + b.value, atol=1e-3)
    assert model.coef_[8] == 0


@pytest.mark.parametrize("classes", [2, 3])
def test_classifier_matches_cvxpy(classes):
    codes = np.digitize(y, np.quantile(y, np.arange(1, classes) / classes))
    model = GroupSparseClassifier(3, alpha=0.05).fit(X, np.array(["p", "q", "r"])[codes], WEIGHTS)
    signs = 1 - 2 * np.eye(classes)[codes][:, classes == 2 :]
    w, b = cp.Variable((9, signs.shape[1])), cp.Variable((1, signs.shape[1]))
    losses = cp.logistic(cp.multiply(signs, X @ w + np.ones((60, 1)) @ b))
    cost = cp.sum(WEIGHTS @ losses) / WEIGHTS.sum()
    cost += 0.05 * sum(cp.norm(w[g : g + 3], "fro") for g in (0, 3, 6))
    cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    np.testing.assert_allclose(model.coef_, w.value.T, atol=1e-3)
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)


@pytest.mark.parametrize(
    ("groups", "active"),
    [
        (list("uuuvvvwww"), "u"),
        ({"u": list("abc"), "v": list("def"), "w": list("ghi")}, "u"),
        ([list("ghi"), [3, 4, 5], list("cab")], 2),
        (pd.Series(list("wwwvvvuuu"), index=list("ihgfedcba")), "u"),
        (gs.Groups.from_sizes([3, 3, 3]), 0),
    ],
)
def test_ways_to_give_groups(groups, active):
    model = clone(GroupSparseRegressor(groups, alpha=0.2)).fit(FRAME, y)
    expected = GroupSparseRegressor(3, alpha=0.2).fit(X, y)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    assert model.active_groups_ == [active]


def test_mcp_takes_alpha_as_lam_and_removes_the_bias():
    model = GroupSparseRegressor(3, alpha=0.2, penalty="mcp").fit(X, y)
    unbiased = np.linalg.lstsq(np.column_stack([X[:, :3], np.ones(60)]), y)[0]
    np.testing.assert_allclose(model.coef_, np.r_[unbiased[:3], np.zeros(6)], atol=1e-6)


def test_grid_search_over_penalties_pickles():
    pipeline = make_pipeline(StandardScaler(), GroupSparseRegressor(3, alpha=0.3))
    grid = {"groupsparseregressor__penalty": ["group_lasso", gs.scad]}
    search = pickle.loads(pickle.dumps(GridSearchCV(pipeline, grid, cv=2).fit(X, y)))
    assert search.best_params_ == {"groupsparseregressor__penalty": gs.scad}
    assert search.score(X, y) > 0.99


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"penalty": "ridge"}, "one of"),
        ({"penalty": "geman"}, "gamma"),
        ({"penalty_params": {"q": 1}}, "do not suit"),
        ({"alpha": -1}, "alpha"),
        ({"standardize": "yes"}, "standardize"),
        ({"groups": [["a", "z"]]}, "no such column"),
        ({"groups": [0, 1]}, "2 labels for 9"),
        ({"groups": [[0, 1], [1, 2]], "standardize": "orthonormal"}, "overlap"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gs.ModelError, match=message):
        GroupSparseRegressor(**arguments).fit(FRAME, y)


@pytest.mark.parametrize(("k", "penalty"), [(25, "group_lasso"), (8, "lpq"), (2, "mcp")])
def test_selector_gives_k_features_with_the_informative_ones(k, penalty):
    rng = np.random.default_rng(1)
    labels = np.arange(24) % 3
    data = rng.normal(size=(24, 80))
    data[:, [7, 50]] += 8 * np.eye(3)[labels][:, :2]
    pipeline = make_pipeline(GroupFeatureSelector(k, penalty=penalty), KNeighborsClassifier(1))
    chosen = pipeline.fit(1e-6 * data, labels)[0].get_support(indices=True)
    assert len(chosen) == k and {7, 50} <= set(chosen)


def test_selector_keeps_groups_whole_and_names_them():
    assert list(GroupFeatureSelector(4, groups=3).fit(FRAME, y).get_feature_names_out()) == [*"abc"]
    assert list(GroupFeatureSelector(alpha=0.1).fit(FRAME, Y).get_feature_names_out()) == [*"abc"]
    assert GroupFeatureSelector(9, alpha=1e3).fit(X, y).get_support().all()
    with pytest.raises(gs.ModelError, match="9 feature"):
        GroupFeatureSelector(10).fit(X, y)
