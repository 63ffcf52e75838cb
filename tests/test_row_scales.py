"""Each row is judged at its own scale, whatever the others hold."""

import warnings

import numpy as np
import pytest

import gsmodel as gs
from gsmodel.datasets import group_sparse


@pytest.mark.parametrize("loose", [1e9, 1e20])
def test_a_loose_bound_leaves_the_other_rows_in_force(loose):
    x = gs.GroupVariable(3, groups=1)
    rows = np.array([[1.0, 1, 0], [0, -1, -1]]) @ x <= np.array([loose, -2])
    problem = gs.Problem(gs.Minimize(gs.capped_l1(x, nu=0.1)), [rows])
    assert problem.solve() == pytest.approx(1)
    assert x.value[1] + x.value[2] >= 2 - 1e-5
    x.value = np.zeros(3)
    assert problem.certify().level == "none"


def test_a_small_row_beside_a_large_one_is_met():
    x = gs.Variable(2)
    equations = np.diag([1e9, 1e-9]) @ x == np.array([1e9, 3e-9])
    gs.Problem(gs.Minimize(gs.norm1(x)), [equations]).solve()
    np.testing.assert_allclose(x.value, [1, 3], rtol=1e-5)


def test_an_outlier_does_not_make_other_residuals_zero():
    x = gs.Variable(1)
    misses = gs.group_l0(gs.entries(np.ones((5, 1)) @ x - np.array([2, 2, 3, 7, 1e16])))
    problem = gs.Problem(gs.Minimize(misses))
    assert problem.solve(initial={x: [2.0]}) == 3
    assert x.value == pytest.approx(2)


def test_a_row_orthogonal_to_a_probe_is_not_an_empty_row():
    first, second = np.random.default_rng(0).standard_normal(2)
    x = gs.Variable(2)
    equation = second * x[0] - first * x[1] == 1
    value = gs.Problem(gs.Minimize(gs.sum_squares(x)), [equation]).solve()
    assert value == pytest.approx(1 / (first**2 + second**2), rel=1e-5)


@pytest.mark.parametrize(("offset", "status"), [(1e-3, "infeasible"), (1e-17, "optimal")])
def test_a_row_without_unknowns(offset, status):
    x = gs.Variable(2)
    equations = np.array([[1.0, 1], [0, 0]]) @ x == np.array([1, offset])
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x)), [equations])
    problem.solve()
    assert problem.status == status


def test_a_group_whose_fitted_values_are_zero_is_exactly_zero():
    data = group_sparse(30, 12, 3, 1, normalize=None, noise=0.1)
    x, runs = gs.GroupVariable(12, 3), np.arange(12).reshape(4, 3)
    sizes = sum(gs.norm(data.A[:, run] @ x[run]) for run in runs)
    gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - data.b) + 2 * sizes)).solve()
    assert np.flatnonzero(x.group_norms).tolist() == list(data.support)


@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
@pytest.mark.parametrize(("in_column", "in_target"), [(1e7, 0), (0, 1e9), (1e7, 1e9)])
def test_an_intercept_absorbs_large_means(penalty, in_column, in_target):
    data, values = group_sparse(20, 6, 2, 3, normalize=None, noise=0.1), []
    for A, b in (data.A, data.b), (data.A + in_column * np.eye(6)[0], data.b + in_target):
        x = gs.GroupVariable(6, 2)
        cost = gs.sum_squares(A @ x + gs.Variable() - b) + penalty(x)
        values.append(gs.Problem(gs.Minimize(cost)).solve())
    assert values[1] == pytest.approx(values[0], rel=1e-5)


def pulled_apart(size, penalty):
    """An objective that makes the unknowns large, and their sum small."""
    x = gs.GroupVariable(3, 1)
    return x, gs.Minimize(gs.sum_squares(x - size * np.array([1, -1, 0])) + penalty(x))


@pytest.mark.parametrize("size", [1e6, 1e8, 1e9])
@pytest.mark.parametrize(
    ("penalty", "solver"), [(gs.group_lasso, None), (gs.group_lasso, "CVXPY"), (gs.lpq, None)]
)
def test_large_unknowns_excuse_no_miss_of_a_small_datum(size, penalty, solver):
    x, objective = pulled_apart(size, penalty)
    net = x[0] + x[1]
    for clash in net <= 0, gs.norm(gs.hstack([net, 2 * net])) <= 0.5:
        problem = gs.Problem(objective, [clash, net >= 1])
        with warnings.catch_warnings(action="ignore", category=gs.ConvergenceWarning):
            problem.solve(solver)
        # A method may run so far out that no row can be told from its rounding.
        lost = problem.status == "optimal_inaccurate" and abs(x.value[0]) > 1e13
        assert problem.status == "infeasible" or lost
    problem = gs.Problem(objective, [net == 1])
    problem.solve(solver)
    assert problem.status == "optimal" and net.value == pytest.approx(1, abs=1e-4)
    assert x.value[0] == pytest.approx(size, rel=1e-4)
    x.value = x.value - [0.5, 0, 0]
    assert problem.certify().level == "none"
