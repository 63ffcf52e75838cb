import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import LassoCV, MultiTaskLassoCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils.estimator_checks import check_estimator

import gsmodel as gs
from gsmodel import datasets
from gsmodel.estimators import (
    GroupSparseClassifier,
    GroupSparseClassifierCV,
    GroupSparseRegressorCV,
)

DATA = datasets.group_sparse(45, 24, 3, 2, noise=0.5, normalize=None, seed=1)
A, b = DATA.A, DATA.b + 2
EXACT = {"tol": 1e-12, "max_iter": 100_000}
COUNT = "n_alphas" if LassoCV().alphas is None else "alphas"  # renamed in scikit-learn 1.7


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array, gs.operator])
def test_folds_agree_with_scikit_learn(wrap):
    x, lam = gs.Variable(24), gs.Parameter(nonneg=True)
    loss = gs.sum_squares(wrap(A) @ x + gs.Variable() - b) / 90
    problem = gs.Problem(gs.Minimize(loss + lam * gs.norm1(x)))
    result = gs.cross_validate(problem, lam, folds=KFold(3), points=8, tol=1e-10)
    peer = LassoCV(eps=0.01, cv=3, **{COUNT: 8}, **EXACT).fit(A, b)
    np.testing.assert_allclose(result.values, peer.alphas_, rtol=1e-7)
    np.testing.assert_allclose(result.errors, peer.mse_path_.T, rtol=1e-4)
    assert x.value is None
    assert lam.value is None
    result.assign()
    assert lam.value == pytest.approx(peer.alpha_)
    np.testing.assert_allclose(x.value, peer.coef_, atol=1e-5)


def test_a_matrix_residual_is_split_by_rows():
    Y = np.column_stack([b, b + A[:, 0]])
    X, lam = gs.GroupVariable((24, 2), "rows"), gs.Parameter(nonneg=True)
    loss = gs.sum_squares(A @ X + gs.Variable(2) - Y) / 90
    problem = gs.Problem(gs.Minimize(loss + lam * gs.group_lasso(X)))
    result = gs.cross_validate(problem, lam, folds=KFold(3), points=6, tol=1e-10)
    peer = MultiTaskLassoCV(eps=0.01, cv=3, **{COUNT: 6}, **EXACT).fit(A, Y)
    np.testing.assert_allclose(result.errors, peer.mse_path_.T, rtol=1e-4)


def test_a_radius_is_scaled_to_the_training_rows():
    def model(rows, radius):
        x = gs.GroupVariable(24, 3)
        fits = gs.norm(A[rows] @ x - DATA.b[rows]) <= radius
        return gs.Problem(gs.Minimize(gs.group_lasso(x)), [fits]), x

    sigma, train, test = gs.Parameter(nonneg=True), np.arange(30), np.arange(30, 45)
    result = gs.cross_validate(model(slice(None), sigma)[0], sigma, [5], folds=[(train, test)])
    problem, x = model(train, 5 * (30 / 45) ** 0.5)
    problem.solve()
    assert result.errors[0, 0] == pytest.approx(np.mean((A @ x.value - DATA.b)[test] ** 2), 1e-3)


def test_rules_ends_and_bad_folds():
    x, lam = gs.GroupVariable(24, 3), gs.Parameter(nonneg=True)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - DATA.b) + lam * gs.group_lasso(x)))
    result = gs.cross_validate(problem, lam, np.geomspace(1, 100, 15), folds=3, rule="1se")
    best = result.mean.argmin()
    close = result.mean <= result.mean[best] + result.standard_error[best]
    assert result.value == result.values[close].max() > result.values[best]
    with pytest.warns(UserWarning, match="end of the grid"):
        gs.cross_validate(problem, lam, points=2, ratio=0.5, folds=2)
    for folds in (1, 46, "five", [], [([0, 1], [1])], [([0], [99])]):
        with pytest.raises(gs.ModelError, match="fold"):
            gs.cross_validate(problem, lam, [1], folds=folds)
    exact = gs.Problem(gs.Minimize(lam * gs.group_lasso(x)), [A @ x == b])
    with pytest.raises(gs.ModelError, match="one loss"):
        gs.cross_validate(exact, lam, [1])


def test_the_regressor_agrees_with_scikit_learn():
    weights = np.random.default_rng(0).uniform(0.5, 2, 45)
    ours = GroupSparseRegressorCV(alphas=8, cv=3).fit(A, b, weights)
    peer = LassoCV(eps=0.01, cv=3, **{COUNT: 8}, **EXACT).fit(A, b, weights)
    np.testing.assert_allclose(ours.cv_errors_, peer.mse_path_, rtol=1e-4)
    assert ours.alpha_ == pytest.approx(peer.alpha_)
    np.testing.assert_allclose(ours.coef_, peer.coef_, atol=1e-5)


def test_the_classifier_agrees_with_a_grid_search():
    labels, alphas = np.where(b > 2, "yes", "no"), [0.2, 0.05, 0.01]
    ours = GroupSparseClassifierCV(3, alphas=alphas, cv=3, standardize=True).fit(A, labels)
    search = GridSearchCV(
        GroupSparseClassifier(3, standardize=True), {"alpha": alphas}, cv=3, scoring="neg_log_loss"
    ).fit(A, labels)
    scores = search.cv_results_["mean_test_score"]
    np.testing.assert_allclose(ours.cv_errors_.mean(axis=1), -scores, rtol=1e-4)
    np.testing.assert_allclose(ours.coef_, search.best_estimator_.coef_)


def test_a_nonconvex_regressor_finds_the_planted_groups():
    fitted = GroupSparseRegressorCV(3, alphas=5, cv=3, penalty="mcp", rule="1se").fit(A, b)
    assert fitted.active_groups_ == list(DATA.support)


@pytest.mark.parametrize(
    "estimator",
    [
        GroupSparseRegressorCV(alphas=2, cv=2, ratio=0.05),
        GroupSparseClassifierCV(alphas=[0.03], cv=2),
    ],
)
def test_check_estimator(estimator):
    check_estimator(estimator, on_skip=None)
