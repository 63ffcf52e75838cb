"""Nonconvex models on the default solver: recovery, and enumeration on small ones."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.datasets import group_sparse, multiple_measurements


def error(x, data):
    return np.linalg.norm(x.value - data.x) / np.linalg.norm(data.x)


def feng(data, A=None, b=None, units=1.0):
    A, b = data.A if A is None else A, data.b if b is None else b
    x, alpha = gs.GroupVariable(data.x.size, 8), 1e-3 * np.abs(data.A.T @ data.b).max()
    return x, gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + units * alpha * gs.lpq(x)))


@pytest.mark.parametrize("seed", range(3))
def test_recovers_past_the_published_methods(seed):
    data = group_sparse(active=27, seed=seed)
    x, problem = feng(data)
    problem.solve()
    assert np.array_equal(x.support, data.support)
    assert error(x, data) < 0.01


@pytest.mark.parametrize(("of_A", "of_b"), [(1e9, 1e-9), (1e-9, 1e-9), (1.0, 1e12)])
def test_units_change_nothing(of_A, of_b):
    data = group_sparse(128, 512, active=12)
    x, problem = feng(data)
    y, rescaled = feng(data, of_A * data.A, of_b * data.b, of_b**2 / (of_b / of_A) ** 0.5)
    assert rescaled.solve() == pytest.approx(of_b**2 * problem.solve(), rel=1e-8)
    np.testing.assert_allclose(y.value * of_A / of_b, x.value, atol=1e-7)


@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize("penalty", [gs.group_l0, lambda x: gs.capped_l1(x, 0.02)])
def test_a_flat_objective_gives_least_squares_on_its_support(penalty, matrix_free):
    data = group_sparse(128, 512, active=11)
    A = gs.operator(aslinearoperator(data.A)) if matrix_free else data.A
    x = gs.GroupVariable(512, 8)
    problem = gs.Problem(gs.Minimize(penalty(x)), [gs.norm(A @ x - data.b) <= data.noise_norm])
    assert problem.solve() == 11
    on = data.x != 0
    np.testing.assert_allclose(x.value[on], np.linalg.lstsq(data.A[:, on], data.b)[0], atol=1e-6)


@pytest.mark.parametrize(
    "loss", [lambda r: gs.norm(r, 1), lambda r: 250 * gs.sum(gs.huber(r, 0.002))]
)
def test_outliers(loss):
    data = group_sparse(128, 512, active=6, outliers=0.05)
    x = gs.GroupVariable(512, 8)
    gs.Problem(gs.Minimize(loss(data.A @ x - data.b) + gs.lpq(x))).solve()
    assert error(x, data) < 0.01


def test_many_tasks_and_an_intercept():
    data = multiple_measurements(40, 300, 8, 22, nonzeros_per_vector=None, noise=0.01)
    W, c = gs.GroupVariable((300, 8), "rows"), gs.Variable(8)
    gs.Problem(gs.Minimize(gs.sum_squares(data.A @ W + c - data.b - 100) + gs.lpq(W))).solve()
    assert np.array_equal(W.support, data.support)
    np.testing.assert_allclose(c.value, 100, atol=0.2)


def test_counting_the_jumps_of_a_signal():
    levels = np.repeat([0.0, 2.0, -1.0, 1.0], 15)
    noisy, x = levels + 0.1 * np.random.default_rng(0).standard_normal(60), gs.Variable(60)
    value = gs.Problem(
        gs.Minimize(gs.sum_squares(x - noisy) + gs.group_l0(gs.entries(gs.diff(x))))
    ).solve()
    means = noisy.reshape(4, 15).mean(axis=1).repeat(15)
    np.testing.assert_allclose(x.value, means, atol=1e-6)
    assert value == pytest.approx(np.sum((means - noisy) ** 2) + 3)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_best_subset_equals_enumeration(seed, k):
    data = group_sparse(14, 16, 2, 4, normalize="columns", correlation=0.8, noise=0.3, seed=seed)
    x = gs.GroupVariable(16, 2)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - data.b)), [gs.group_l0(x) <= k])
    subsets = (
        np.isin(np.arange(16) // 2, subset) for subset in itertools.combinations(range(8), k)
    )
    assert problem.solve() == pytest.approx(
        min(np.linalg.lstsq(data.A[:, s], data.b)[1][0] for s in subsets)
    )


def test_too_few_groups_allowed_is_infeasible():
    x = gs.GroupVariable(6, 2)
    problem = gs.Problem(
        gs.Minimize(gs.sum_squares(x)), [x[0] + x[1] == 1, x[2] + x[3] >= 1, gs.group_l0(x) <= 1]
    )
    assert problem.solve() == np.inf


def test_never_worse_than_a_start_and_no_worse_with_effort():
    data = group_sparse(64, 256, active=8, correlation=0.9, normalize="columns")
    x, problem = feng(data)
    values = [problem.solve(effort=effort, warm_start=False) for effort in (0, 1, 2)]
    assert values[0] * (1 + 1e-7) >= values[1] >= values[2] * (1 - 1e-7)
    x.value = data.x
    at_truth = problem.objective.value
    assert problem.solve(effort=0, warm_start=False, initial={x: data.x}) <= at_truth


@pytest.mark.parametrize("effort", [-1, "high", np.nan])
def test_effort_is_checked(effort):
    with pytest.raises(gs.SolverError, match="effort must be"):
        feng(group_sparse(16, 64, active=1))[1].solve(effort=effort)


def test_two_failed_starts_that_meet_do_not_end_the_search():
    data = group_sparse(active=24, correlation=0.9, noise=1e-4, normalize="columns", seed=1019)
    x, problem = feng(data, units=0.1)
    problem.solve()
    assert error(x, data) < 0.01


def test_a_missed_group_that_the_gradient_ranks_low_is_found():
    data = group_sparse(active=24, correlation=0.9, noise=1e-4, normalize="columns", seed=1007)
    x = gs.GroupVariable(data.x.size, data.groups)
    weight = 1e-4 * np.abs(data.A.T @ data.b).max()
    gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - data.b) + weight * gs.lpq(x))).solve()
    assert np.linalg.norm(x.value - data.x) < 0.01 * np.linalg.norm(data.x)
