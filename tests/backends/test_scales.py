"""Outside the default solver too, each row has its own scale, and only a proof is a verdict."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.datasets import group_sparse

DATA = group_sparse(30, 24, 3, 2, normalize="columns", noise=1e-2, seed=1)
NAMED = ["IRLS_TH", "IRLS_SM", "INISSAPL", "SMOOTHING_PENALTY", "ADMM", "PROX_GRAD"]
CONSTRAINED = ["SMOOTHING_PENALTY", "ALTERNATING", "CVXPY"]


def with_intercept(solver, offset, means=0.0, **options):
    x, c = gs.GroupVariable(24, 3), gs.Variable()
    residual = (DATA.A + means) @ x + c - (DATA.b + offset)
    if solver == "SMOOTHING_PENALTY":
        fit = gs.norm(residual) <= 1.2 * DATA.noise_norm
        problem = gs.Problem(gs.Minimize(gs.capped_l1(x, 0.02)), [fit])
    else:
        problem = gs.Problem(gs.Minimize(gs.sum_squares(residual) + 0.03 * gs.lpq(x)))
    problem.solve(solver, **options)
    return problem, x, c


@pytest.mark.parametrize("solver", [*NAMED, "ALTERNATING", "CVXPY"])
def test_an_offset_that_the_intercept_absorbs_changes_nothing(solver):
    seen = []
    plain, _, _ = with_intercept(solver, 0.0)
    problem, x, c = with_intercept(solver, 1.7e9, callback=lambda now: seen.append(now.values))
    assert problem.value == pytest.approx(plain.value, rel=1e-4)
    assert_array_equal(x.support, DATA.support)
    assert_allclose(x.value, DATA.x, atol=0.1)
    assert [c.value, seen[-1][c]] == pytest.approx([1.7e9] * 2, abs=0.1)


@pytest.mark.parametrize("solver", [*NAMED, "ALTERNATING", "CVXPY"])
def test_means_of_columns_that_the_intercept_absorbs_change_nothing(solver):
    means, seen = np.resize([1e8, 0, -1e5], 24), []
    problem, x, c = with_intercept(solver, 0.0, means, callback=lambda now: seen.append(now.values))
    assert problem.value == pytest.approx(with_intercept(solver, 0.0)[0].value, rel=1e-4)
    assert_array_equal(x.support, DATA.support)
    for point in {x: x.value, c: c.value}, seen[-1]:
        assert point[c] + means @ point[x] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("solver", ["ALTERNATING", "CVXPY"])
def test_rows_in_different_units_give_the_same_point_and_multipliers(solver):
    rng = np.random.default_rng(0)
    B, h, v = rng.normal(size=(6, 8)), rng.normal(size=6), rng.normal(size=8)
    h[5], units = 1e9, np.array([1e-9, 1e9, 1e6, 1e-7, 1, 1])
    y = cp.Variable(8)
    theirs = [B[:2] @ y == h[:2], B[2:5] @ y <= h[2:5]]
    cp.Problem(cp.Minimize(cp.sum_squares(y - v) + cp.norm1(y)), theirs).solve(solver="CLARABEL")
    x, B, h = gs.Variable(8), units[:, None] * B, units * h
    ours = [B[:2] @ x == h[:2], B[2:] @ x <= h[2:]]
    gs.Problem(gs.Minimize(gs.sum_squares(x - v) + gs.norm1(x)), ours).solve(solver)
    assert_allclose(x.value, y.value, atol=1e-4)
    duals = units * np.concatenate([c.dual_value for c in ours])
    assert_allclose(duals[:5], np.concatenate([c.dual_value for c in theirs]), atol=1e-3)


@pytest.mark.parametrize("solver", ["ALTERNATING", "CVXPY"])
def test_a_constraint_in_large_units_does_not_hide_the_offset(solver):
    x, c, values = gs.GroupVariable(24, 3), gs.Variable(), []
    for size in 1, 1e9:
        cost = gs.sum_squares(DATA.A @ x + c - (DATA.b + size / 100)) + gs.group_lasso(x)
        problem = gs.Problem(gs.Minimize(cost), [size * gs.sum(x) == size])
        values.append(problem.solve(solver, warm_start=False))
    assert values[1] == pytest.approx(values[0], rel=1e-5)


@pytest.mark.parametrize("solver", ["ADMM", "PROX_GRAD", "ALTERNATING"])
def test_fitting_one_heavy_row_is_not_convergence(solver):
    x, heavy = gs.GroupVariable(24, 3), np.r_[1e9, np.ones(29)]
    fit = gs.sum_squares((heavy[:, None] * DATA.A) @ x - heavy * DATA.b)
    problem = gs.Problem(gs.Minimize(fit + 0.01 * gs.group_lasso(x)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.ConvergenceWarning)
        problem.solve(solver, max_iter=200)
    assert problem.status != "optimal" or np.abs(x.value - DATA.x).max() < 0.1


def sparsest(solver, constraints, size=2, **options):
    x = gs.GroupVariable(size, 1)
    cost = gs.capped_l1(x, 0.1) if solver == "SMOOTHING_PENALTY" else gs.norm1(x)
    problem = gs.Problem(gs.Minimize(cost), constraints(x))
    problem.solve(solver, **options)
    return problem, x


@pytest.mark.parametrize("solver", CONSTRAINED)
def test_a_tiny_row_is_met(solver):
    B = np.array([[1e9, 1e9], [1e-9, -1e-9]])
    _, x = sparsest(solver, lambda x: [B @ x == np.array([3e9, 1e-9])])
    assert_allclose(x.value, [2, 1], atol=1e-4)


@pytest.mark.parametrize("solver", CONSTRAINED)
@pytest.mark.parametrize("B", [[[1, 0], [0, 1e-9]], [[1, 1], [1, 1 + 1e-9]]], ids=["small", "near"])
def test_a_distant_solution_is_not_taken_for_none(solver, B):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.ConvergenceWarning)
        problem, _ = sparsest(solver, lambda x: [np.array(B) @ x == [1, 2]], max_iter=150)
    assert problem.status != "infeasible"


def test_a_large_objective_does_not_hide_a_distant_solution():
    x, B = gs.Variable(2), np.array([[1, 1], [1, 1 + 1e-7]])
    gs.Problem(gs.Minimize(gs.sum_squares(x)), [B @ x == [1, 2]]).solve("CVXPY")
    assert_allclose(x.value, [-1e7, 1e7], rtol=1e-3)


@pytest.mark.parametrize("solver", CONSTRAINED[:2])
def test_an_operator_can_be_proved_infeasible(solver):
    B = gs.operator(aslinearoperator(DATA.A[:, :4]))
    problem, _ = sparsest(solver, lambda x: [gs.norm(B @ x - DATA.b) <= 0.01], size=4)
    assert problem.status == "infeasible"


@pytest.mark.parametrize("conic", ["CLARABEL", "SCS"])
def test_a_ray_of_descent_needs_a_feasible_point(conic):
    x = gs.Variable(3)
    for least, status in (1.001, "infeasible"), (0, "unbounded"):
        problem = gs.Problem(gs.Minimize(x[2]), [x[0] + x[1] >= least, x[0] + x[1] <= 1])
        problem.solve("CVXPY", cvxpy_solver=conic)
        assert problem.status == status
