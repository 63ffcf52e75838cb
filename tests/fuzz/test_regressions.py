"""Each kind of fault that the random models found, reduced to a model with a known answer."""

import numpy as np
import pytest

import gsmodel as gs

SOLVERS = [None, "CVXPY", "EXACT"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_bounded_penalty_whose_weights_are_all_zero_is_an_affine_constraint(solver):
    x = gs.GroupVariable(4, 2)
    nothing = gs.group_lasso(x, weights=[0, 0])
    idle, active = nothing <= 0, nothing <= 1 - x[0]
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x - 2)), [idle, active])
    assert problem.solve(solver) == pytest.approx(1, rel=1e-5)
    assert problem.certificate.level == "global"
    assert solver == "EXACT" or active.dual_value == pytest.approx(2, rel=1e-3)
    assert gs.Problem(problem.objective, [nothing <= -1]).solve(solver) == np.inf


@pytest.mark.parametrize("solver", SOLVERS)
def test_norms_bounded_by_zero_are_equations(solver):
    x = gs.GroupVariable(4, 2)
    A = np.array([[1.0, 1, 0, 0], [0, 0, 0.3, 0.3], [1, 0, 0, 0]])
    exact = np.array([1, 2, 0]) @ gs.abs(A @ x - [2, 0.6, 9]) <= 0
    problem = gs.Problem(gs.Minimize(gs.group_lasso(x)), [exact])
    assert problem.solve(solver) == pytest.approx(2 * np.sqrt(2), rel=1e-5)
    assert problem.status == "optimal" and exact.dual_value is None
    assert problem.to_cvxpy()[0].solve() == pytest.approx(2 * np.sqrt(2), rel=1e-5)


def test_free_unknowns_that_fit_the_data_exactly_do_not_make_the_steps_diverge():
    rng = np.random.default_rng(0)
    A, B, b, c = (rng.normal(size=shape) for shape in ((2, 6), (2, 3), 2, 3))
    x, y = gs.GroupVariable(6, 2), gs.Variable(3)
    ridge = 0.1 * (gs.sum_squares(x) + gs.sum_squares(y))
    cost = 50 * gs.group_lasso(x, p=3) + gs.sum_squares(A @ x + B @ y - b) + c @ y + ridge
    gs.Problem(gs.Minimize(cost)).solve()
    assert not x.value.any()
    expected = np.linalg.solve(B.T @ B + 0.1 * np.eye(3), B.T @ b - c / 2)
    assert y.value == pytest.approx(expected, rel=1e-4)


def test_an_exact_fit_under_column_norms_is_certified():
    rng = np.random.default_rng(0)
    A, B, X = rng.normal(size=(3, 4)), rng.normal(size=(3, 2)), gs.Variable((4, 2))
    problem = gs.Problem(gs.Minimize(gs.sum(gs.norm(A @ X - B, 2, axis=0))))
    assert problem.solve() < 1e-5
    assert problem.certificate.level == "global"
    X.value = X.value + 1e-3
    assert problem.certify().level == "none"


def test_two_penalties_on_the_same_groups_both_count():
    x = gs.GroupVariable(2, 2)
    cost = gs.norm(x - [3, 4]) + 0.6 * gs.group_lasso(x) + 0.7 * gs.group_lasso(x)
    assert gs.Problem(gs.Minimize(cost)).solve() == pytest.approx(5, rel=1e-5)


def test_a_tangent_that_has_all_but_vanished_sets_no_step():
    x = gs.GroupVariable(4, 2)
    fit = gs.norm(np.tri(4) @ x - np.arange(4), 1)
    problem = gs.Problem(gs.Minimize(fit + gs.group_lasso(x, weights=[1e-200, 1e-200])))
    problem.solve()
    np.testing.assert_allclose(x.value, [0, 1, 1, 1], atol=1e-6)
