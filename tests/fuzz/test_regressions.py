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
