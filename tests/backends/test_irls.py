import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gsmodel as gs
from gsmodel.datasets import group_sparse


def feng(data, q=0.5, scale=1e-3):
    x, alpha = gs.GroupVariable(data.x.shape, data.groups), scale * np.abs(data.A.T @ data.b).max()
    cost = gs.sum_squares(data.A @ x - data.b) + alpha * gs.lpq(x, q=q)
    return x, gs.Problem(gs.Minimize(cost)), alpha


def test_iterates_are_those_of_algorithm_2():
    data = group_sparse(32, 96, 4, 3)
    x, problem, alpha = feng(data)
    iterates = []
    problem.solve(
        "IRLS_TH",
        tau=0.01,
        initial={x: np.ones(96)},
        callback=lambda progress: iterates.append(progress.values[x]),
    )
    y = np.ones(96)
    for iterate in iterates:
        norms = np.linalg.norm(y.reshape(-1, 4), axis=1).repeat(4)
        A, w = data.A[:, norms > 0], 0.5 * norms[norms > 0] ** -1.5
        y[norms > 0] = np.linalg.solve(2 * A.T @ A + alpha * np.diag(w), 2 * A.T @ data.b)
        y[np.linalg.norm(y.reshape(-1, 4), axis=1).repeat(4) < 0.01] = 0
        assert_allclose(iterate, y, atol=1e-9)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(0.1, 0.9), st.sampled_from([1e-3, 1e-1]))
def test_objective_falls_and_support_shrinks_to_the_lower_bound(seed, q, scale):
    data = group_sparse(16, 36, 3, 3, noise=0.02, seed=seed)
    x, problem, alpha = feng(data, q, scale)
    supports = []
    problem.solve("IRLS_TH", callback=lambda progress: supports.append(progress.values[x] != 0))
    objectives = np.array([record.objective for record in problem.solver_stats.history])
    assert (np.diff(objectives) <= 1e-12 * objectives[1:]).all()
    assert (np.diff(np.array(supports, dtype=int), axis=0) <= 0).all()
    assert (x.group_norms[x.support] >= (alpha * q * (1 - q) / 2) ** (1 / (2 - q))).all()


def test_both_reach_the_same_point_at_the_papers_size():
    data = group_sparse()
    x, problem, _ = feng(data)
    value = problem.solve("IRLS_TH")
    assert_array_equal(x.support, data.support)
    assert np.linalg.norm(x.value - data.x) < 0.01 * np.linalg.norm(data.x)
    assert problem.solve("IRLS_SM") == pytest.approx(value, rel=1e-9)


def test_too_low_a_sparsity_estimate_still_solves_the_unsmoothed_model():
    x, problem, _ = feng(group_sparse(32, 64, 4, 3))
    value = problem.solve("IRLS_TH")
    assert problem.solve("IRLS_SM", sparsity=1) == pytest.approx(value, rel=1e-9)
    assert len(x.support) == 3


@pytest.mark.parametrize("solver", ["IRLS_TH", "IRLS_SM", "INISSAPL"])
@pytest.mark.parametrize(("prune", "norm"), [(True, 0), (False, 0.861217)])
def test_pruning_leaves_a_local_minimum_that_zero_beats(solver, prune, norm):
    x = gs.GroupVariable(2, 2)
    cost = 0.5 * gs.sum_squares(x - np.array([0.84, 1.12])) + gs.lpq(x)
    gs.Problem(gs.Minimize(cost)).solve(solver, prune=prune)
    assert x.group_norms[0] == pytest.approx(norm, rel=1e-5)


def test_collinear_free_variables():
    data = group_sparse(32, 64, 4, 3)
    x, u = gs.GroupVariable(64, 4), gs.Variable(2)
    residual = data.A @ x + np.ones((32, 2)) @ u - (data.b + 5)
    gs.Problem(gs.Minimize(gs.sum_squares(residual) + 1e-3 * gs.lpq(x))).solve("IRLS_TH")
    assert_array_equal(x.support, data.support)
    assert u.value.sum() == pytest.approx(5, abs=1e-2)
