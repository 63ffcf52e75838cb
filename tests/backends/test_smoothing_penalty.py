from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.datasets import group_sparse

DATA = group_sparse(48, 120, 4, 4, seed=2)
every_penalty = pytest.mark.parametrize(
    "penalty",
    [
        partial(gs.capped_l1, nu=0.02),
        partial(gs.capped_lp, nu=0.02),
        partial(gs.capped_mcp, nu=0.02, alpha=20),
        partial(gs.capped_fraction, nu=0.02, alpha=20),
        gs.group_l0,
    ],
    ids=["l1", "lp", "mcp", "fraction", "count"],
)


def solve(cost, constraints, **options):
    problem = gs.Problem(gs.Minimize(cost), constraints)
    problem.solve("SMOOTHING_PENALTY", **options)
    return problem


@every_penalty
def test_finds_the_support_and_is_feasible(penalty):
    x = gs.GroupVariable(120, 4)
    problem = solve(penalty(x), [gs.norm(DATA.A @ x - DATA.b) <= DATA.noise_norm])
    assert (problem.status, problem.value) == ("optimal", 4)
    assert_array_equal(x.support, DATA.support)
    assert np.linalg.norm(DATA.A @ x.value - DATA.b) <= DATA.noise_norm * (1 + 1e-6)


@every_penalty
@pytest.mark.parametrize("sigma", [0.1, 0.5])
def test_example_3_8(penalty, sigma):
    x = gs.GroupVariable(2, 1)
    problem = solve(penalty(x), [gs.norm((np.ones((1, 2)) @ x - 1) / 2**0.5) <= sigma])
    assert problem.value == 1
    assert min(x.value) == 0
    assert abs(max(x.value) - 1) <= 2**0.5 * sigma * (1 + 1e-6)


@pytest.mark.parametrize("wrap", [np.array, lambda A: gs.operator(aslinearoperator(A))])
def test_active_polyhedral_constraints(wrap):
    # Each row cuts off the truth, and the last forces in a group that the data does not need.
    x, sigma = gs.GroupVariable(120, 4), 0.3
    spare = np.setdiff1d(np.arange(30), DATA.support)[0]
    B = np.array([DATA.x / (DATA.x @ DATA.x), -1.0 * (np.arange(120) // 4 == spare)])
    h = np.array([0.95, -0.2])
    problem = solve(
        gs.capped_l1(x, 0.02), [gs.norm(wrap(DATA.A) @ x - DATA.b) <= sigma, B @ x <= h]
    )
    assert problem.status == "optimal"
    assert_array_equal(x.support, sorted([spare, *DATA.support]))
    assert (B @ x.value <= h + 1e-5).all()
    assert np.linalg.norm(DATA.A @ x.value - DATA.b) <= sigma * (1 + 1e-6)


def test_equations_and_signs():
    x, truth = gs.GroupVariable(120, 4, nonneg=True), np.abs(DATA.x)
    assert solve(gs.group_l0(x), [DATA.A @ x == DATA.A @ truth]).value == 4
    assert_allclose(x.value, truth, atol=1e-4)
    assert x.value.min() == 0


def test_below_the_cap_it_solves_the_constrained_group_lasso():
    x, b = gs.GroupVariable(4, 2), np.array([3, 4, 0.3, 0.4])
    problem = solve(gs.capped_l1(x, 100), [gs.sum_squares(x - b) <= 1.25])
    assert problem.status == "optimal"
    assert_allclose(x.value, [2.4, 3.2, 0, 0], atol=2e-3)


def test_an_ellipsoid_and_a_polyhedron_that_miss_each_other():
    x = gs.GroupVariable(4, 2)
    problem = solve(gs.capped_l1(x, 0.1), [gs.norm(x - 1) <= 1, gs.sum(x) <= 1])
    assert (problem.status, x.value) == ("infeasible", None)


def test_a_forbidden_group_can_make_it_infeasible():
    x = gs.GroupVariable(4, 2)
    cost = gs.capped_l1(x, 0.1, weights=[np.inf, 1])
    assert solve(cost, [gs.norm(x - 1) <= 1]).status == "infeasible"


def test_a_run_cut_short_is_still_feasible():
    x = gs.GroupVariable(120, 4)
    ball = gs.norm(DATA.A @ x - DATA.b) <= DATA.noise_norm
    with pytest.warns(gs.ConvergenceWarning):
        solve(gs.capped_l1(x, 0.02), [ball], max_iter=1)
    assert ball.violation() <= 1e-6 * DATA.noise_norm


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from([1e-3, 0.05, 0.3]))
def test_random_models_end_feasible(seed, nu):
    rng = np.random.default_rng(seed)
    A, B, inside = rng.normal(size=(6, 12)), rng.normal(size=(3, 12)), rng.normal(size=12)
    x, b, h = gs.GroupVariable(12, 2), A @ inside, B @ inside + 0.1
    problem = solve(gs.capped_l1(x, nu), [gs.norm(A @ x - b) <= 0.5, B @ x <= h])
    assert problem.status == "optimal"
    assert np.linalg.norm(A @ x.value - b) <= 0.5 + 1e-6
    assert (B @ x.value <= h + 1e-4).all()
