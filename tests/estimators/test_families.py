"""Poisson and softmax fits, and the further penalties, against scikit-learn and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import ElasticNet, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import parametrize_with_checks

import gsmodel as gs
from gsmodel.estimators import (
    GroupSparseClassifier,
    GroupSparseClassifierCV,
    GroupSparseRegressor,
    GroupSparseRegressorCV,
)

rng = np.random.default_rng(0)
X = rng.normal(size=(120, 9)) + 0.7 * rng.normal(size=(120, 1))
signal = X[:, :3] @ [0.6, -0.4, 0.3]
y, counts = signal + 0.3 * rng.normal(size=120), rng.poisson(np.exp(1 + signal))
labels = (np.outer(signal, [2, 0, -2]) + rng.gumbel(size=(120, 3))).argmax(axis=1)
weights = rng.integers(0, 4, 120)


@parametrize_with_checks(
    [GroupSparseRegressor(alpha=0.01, family="poisson"), GroupSparseClassifier(multinomial=True)],
    expected_failed_checks=lambda _: {"check_regressor_multioutput": "its counts are negative"},
)
def test_the_conventions_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("scale", [1, 1e6])
def test_poisson_is_scikit_learns(kind, scale):
    ours = GroupSparseRegressor(3, alpha=0, ridge=0.2 * scale, family="poisson")
    ours.fit(kind(X), scale * counts, weights)
    theirs = PoissonRegressor(alpha=0.2, solver="newton-cholesky", tol=1e-12).fit(
        X, counts, weights
    )
    np.testing.assert_allclose(ours.predict(X), scale * theirs.predict(X), rtol=1e-4)
    assert ours.score(X, scale * counts) == pytest.approx(theirs.score(X, counts), rel=1e-5)


def test_softmax_is_scikit_learns():
    ours = GroupSparseClassifier(3, alpha=0, ridge=0.1, multinomial=True).fit(X, labels, weights)
    theirs = LogisticRegression(C=10 / weights.sum(), tol=1e-12).fit(X, labels, weights)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    np.testing.assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-4)


@pytest.mark.parametrize("positive", [False, True])
def test_l1_and_ridge_are_the_elastic_net(positive):
    ours = GroupSparseRegressor(3, alpha=0.03, l1_ratio=1, ridge=0.07, positive=positive).fit(X, y)
    theirs = ElasticNet(0.1, l1_ratio=0.3, positive=positive, tol=1e-12).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)


def test_a_sparse_group_softmax_is_cvxpys():
    ours = GroupSparseClassifier([[0, 1, 2], [3, 4, 5, 6, 7]], alpha=0.05, l1_ratio=0.4)
    ours.set_params(multinomial=True).fit(X, labels)
    W, level = cp.Variable((9, 3)), cp.Variable((1, 3))
    fit = X @ W + np.ones((120, 1)) @ level
    loss = cp.sum(cp.log_sum_exp(fit, axis=1)) - cp.sum(cp.multiply(np.eye(3)[labels], fit))
    norms = cp.norm(W[:3], "fro") + cp.norm(W[3:8], "fro")
    cost = loss / 120 + 0.03 * norms + 0.02 * cp.sum(cp.abs(W[:8]))
    least = cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    W.value, level.value = ours.coef_.T, ours.intercept_[None]
    assert cost.value == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    ("classes", "arguments", "target", "ours", "theirs"),
    [
        (False, {"family": "poisson"}, counts, None, "neg_mean_poisson_deviance"),
        (False, {"l1_ratio": 0.5, "ridge": 0.01}, y, None, "neg_mean_squared_error"),
        (False, {"positive": True}, y, "r2", "r2"),
        (True, {"multinomial": True}, labels, None, "neg_log_loss"),
        (True, {}, labels > 0, "roc_auc", "roc_auc"),
    ],
)
def test_cross_validation_is_a_grid_search(classes, arguments, target, ours, theirs):
    plain = (GroupSparseClassifier if classes else GroupSparseRegressor)(3, **arguments)
    kind = GroupSparseClassifierCV if classes else GroupSparseRegressorCV
    model = kind(3, alphas=5, cv=KFold(3), scoring=ours, **arguments).fit(X, target)
    search = GridSearchCV(plain, {"alpha": model.alphas_}, cv=KFold(3), scoring=theirs)
    scores = search.fit(X, target).cv_results_["mean_test_score"]
    np.testing.assert_allclose(model.cv_errors_.mean(axis=1), -scores, rtol=1e-4, atol=1e-6)
    path = [plain.set_params(alpha=alpha).fit(X, target).coef_ for alpha in model.alphas_]
    np.testing.assert_allclose(model.coef_path_, path, atol=1e-4)
    assert not model.coef_path_[0].any() and model.coef_path_[1].any()


def test_a_warm_start_begins_at_the_last_fit():
    model = GroupSparseClassifier(3, warm_start=True, standardize=True).fit(X, labels)
    first = model.coef_
    np.testing.assert_allclose(model.set_params(max_iter=1).fit(X, labels).coef_, first, atol=1e-7)
    assert model.set_params(max_iter=None).fit(X[:, :6], labels).coef_.shape == (3, 6)


def test_effort_and_time_limit_reach_the_solver():
    with pytest.raises(gs.SolverError, match="effort"):
        GroupSparseRegressorCV(penalty="mcp", effort=-1).fit(X, y)
    with pytest.warns(gs.ConvergenceWarning):
        GroupSparseRegressor(alpha=1e-3, penalty="lpq", time_limit=0).fit(X, y)


def test_zero_counts_that_a_flat_penalty_lets_go_are_warned_of():
    table = np.column_stack([X, counts == 0])
    with pytest.warns(gs.ModelWarning, match="zero counts are separable"):
        GroupSparseRegressor(alpha=0.01, penalty="mcp", family="poisson").fit(table, counts)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "gamma"}, "poisson"),
        ({"family": "poisson"}, "negative"),
        ({"l1_ratio": 2}, "l1_ratio"),
        ({"ridge": -1}, "ridge"),
        ({"positive": "yes"}, "positive"),
        ({"positive": True, "standardize": "orthonormal"}, "standardize=True"),
    ],
)
def test_a_fit_that_fails_leaves_the_last_one(arguments, message):
    model = GroupSparseRegressor(alpha=0.01).fit(X, y)
    before = model.predict(X)
    with pytest.raises(gs.ModelError, match=message):
        model.set_params(**arguments).fit(X[:, :3], y)
    np.testing.assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize("penalty", ["mcp", "scad", "group_l0"])
def test_an_exact_fit_converges_quietly(penalty):
    model = GroupSparseRegressor(3, alpha=0.01, penalty=penalty).fit(X, signal)
    np.testing.assert_allclose(model.coef_, [0.6, -0.4, 0.3] + [0] * 6, atol=1e-9)


@pytest.mark.parametrize("positive", [False, True])
def test_a_softmax_on_nearly_parallel_columns_converges_in_few_steps(positive):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(60, 20)) + 8 * rng.normal(size=(60, 1))
    labels = (table[:, :3] + rng.gumbel(size=(60, 3))).argmax(axis=1)
    model = GroupSparseClassifier(alpha=0.01, multinomial=True, positive=positive, max_iter=25)
    model.fit(table, labels)
    W, b = cp.Variable((20, 3), nonneg=positive), cp.Variable((1, 3))
    fits = table @ W + np.ones((60, 1)) @ b
    loss = cp.sum(cp.log_sum_exp(fits, axis=1)) - cp.sum(cp.multiply(np.eye(3)[labels], fits))
    cost = loss / 60 + 0.01 * cp.mixed_norm(W, 2, 1)
    least = cp.Problem(cp.Minimize(cost)).solve("CLARABEL")
    W.value, b.value = model.coef_.T, model.intercept_[None]
    assert cost.value == pytest.approx(least, rel=1e-6)
