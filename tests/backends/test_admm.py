import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmodel as gs
from gsmodel.datasets import multiple_measurements

DATA = multiple_measurements(12, 30, 4, 4, nonzeros_per_vector=2, noise=0.3)


def shrink(values, sizes, threshold, q):
    return values * np.maximum(1 - (threshold / np.maximum(sizes, 1e-30)) ** (2 - q), 0)


def test_iterates_are_those_of_algorithm_1():
    X, rho, iterates = gs.GroupVariable((30, 4), "rows"), 24, []
    penalty = gs.p_shrinkage(gs.entries(X), 0.1, -0.5) + gs.p_shrinkage(X, 0.2, 0.5)
    problem = gs.Problem(gs.Minimize(0.5 * gs.sum_squares(DATA.A @ X - DATA.b) + rho * penalty))
    problem.solve("ADMM", rho=rho, callback=lambda progress: iterates.append(progress.values[X]))
    system, W, dual = rho * np.eye(30) + DATA.A.T @ DATA.A, 0, 0
    for iterate in iterates:
        Y = np.linalg.solve(system, rho * (W - dual) + DATA.A.T @ DATA.b)
        W = shrink(Y + dual, np.abs(Y + dual), 0.1, -0.5)
        W = shrink(W, np.linalg.norm(W, axis=1, keepdims=True), 0.2, 0.5)
        dual = dual + Y - W
        assert_allclose(iterate, W, atol=1e-9)


@pytest.mark.parametrize("rows", [12, 40])
def test_the_sparse_group_lasso_matches_cvxpy(rows):
    data = multiple_measurements(rows, 30, 4, 4, nonzeros_per_vector=2, noise=0.3)
    X, Y = gs.GroupVariable((30, 4), "rows"), cp.Variable((30, 4))
    ours = gs.sum_squares(data.A @ X - data.b) + gs.norm1(X) + 3 * gs.group_lasso(X) + X[0, 0]
    theirs = cp.sum_squares(data.A @ Y - data.b) + cp.sum(cp.abs(Y)) + Y[0, 0]
    expected = cp.Problem(cp.Minimize(theirs + 3 * cp.sum(cp.norm(Y, 2, axis=1)))).solve()
    assert gs.Problem(gs.Minimize(ours)).solve("ADMM") == pytest.approx(expected, rel=1e-6)


def test_one_factorisation_of_the_smaller_side_serves_every_weight(monkeypatch):
    orders, eigh = [], np.linalg.eigh
    monkeypatch.setattr(
        np.linalg, "eigh", lambda matrix: orders.append(len(matrix)) or eigh(matrix)
    )
    X, weight = gs.GroupVariable((30, 4), "rows"), gs.Parameter(nonneg=True)
    cost = gs.sum_squares(DATA.A @ X - DATA.b) + weight * gs.group_lasso(X)
    problem, values = gs.Problem(gs.Minimize(cost)), []
    for weight.value in (1, 5, 20):
        values.append(problem.solve("ADMM"))
    assert orders == [12]
    assert values == sorted(set(values))


@pytest.mark.parametrize("solver", ["ADMM", "PROX_GRAD"])
def test_singular_value_thresholding(solver):
    X = gs.Variable(DATA.b.shape)
    gs.Problem(gs.Minimize(0.5 * gs.sum_squares(X - DATA.b) + 2 * gs.norm_nuc(X))).solve(solver)
    U, values, Vh = np.linalg.svd(DATA.b, full_matrices=False)
    assert_allclose(X.value, U * np.maximum(values - 2, 0) @ Vh, atol=1e-5)
