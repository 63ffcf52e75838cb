import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gsmodel as gs
from gsmodel.datasets import group_sparse

DATA = group_sparse(30, 40, 4, 2, normalize="columns", noise=0.01)
PENALTIES = [gs.lpq, gs.group_l0, gs.group_lasso, lambda x: gs.geman(x, 1), lambda x: gs.mcp(x, 1)]
LOSSES = {
    "squares": lambda m, r: m.sum_squares(r),
    "huber": lambda m, r: m.sum(m.huber(r, 0.1)),
    "logistic": lambda m, r: m.sum(m.logistic(5 * r)),
    "cube": lambda m, r: gs.lr_loss(r, 3) if m is gs else cp.sum(cp.abs(r) ** 3) / 3,
    "three halves": lambda m, r: gs.lr_loss(r, 1.5) if m is gs else cp.sum(cp.abs(r) ** 1.5) / 1.5,
}


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
def test_convex_models_match_cvxpy(loss):
    x, y = gs.GroupVariable(40, 4), cp.Variable(40)
    norms = cp.norm(cp.reshape(y, (10, 4), "C"), 2, axis=1)
    expected = cp.Problem(cp.Minimize(loss(cp, DATA.A @ y - DATA.b) + cp.sum(norms) / 2)).solve()
    problem = gs.Problem(gs.Minimize(loss(gs, DATA.A @ x - DATA.b) + gs.group_lasso(x) / 2))
    assert problem.solve("PROX_GRAD", accelerate=True) == pytest.approx(expected, rel=1e-6)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.sampled_from(PENALTIES), st.booleans())
def test_the_objective_never_rises(seed, penalty, accelerate):
    data, x = (
        group_sparse(24, 18, 3, 2, normalize=None, noise=1, seed=seed),
        gs.GroupVariable(18, 3),
    )
    problem = gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - data.b) + 3 * penalty(x)))
    problem.solve("PROX_GRAD", accelerate=accelerate, tol=1e-3)
    objectives = np.array([record.objective for record in problem.solver_stats.history])
    assert (np.diff(objectives) <= 1e-12 * objectives[1:]).all()


def test_momentum_saves_iterations():
    x, counts = gs.GroupVariable(40, 4), []
    problem = gs.Problem(gs.Minimize(gs.sum_squares(DATA.A @ x - DATA.b) + gs.group_lasso(x) / 50))
    for accelerate in (False, True):
        problem.solve("PROX_GRAD", accelerate=accelerate)
        counts.append(problem.solver_stats.num_iters)
    assert counts[1] < counts[0] / 2


@pytest.mark.parametrize("penalty", PENALTIES[:4])
def test_the_target_rule_sets_the_least_weight_that_leaves_that_many_groups(penalty):
    x, fit = gs.GroupVariable(8, 2), np.kron([5, 1, 3, 2], [0.6, 0.8])
    problem = gs.Problem(gs.Minimize(0.5 * gs.sum_squares(x - fit) + penalty(x)))
    problem.solve("PROX_GRAD", target_groups=2, step=1)
    assert_array_equal(x.support, [0, 2])
    point, scale = x.value.copy(), problem.solver_stats.extra_stats["penalty_scale"]
    for factor, groups in (0.999, 3), (1.000001, 2):
        cost = 0.5 * gs.sum_squares(x - fit) + factor * scale * penalty(x)
        gs.Problem(gs.Minimize(cost)).solve("PROX_GRAD", step=1)
        assert len(x.support) == groups
    assert_allclose(x.value, point, atol=1e-4)


def test_pgm_gso_recovers_the_support():
    x = gs.GroupVariable(40, 4)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(DATA.A @ x - DATA.b) + gs.lpq(x)))
    problem.solve("PROX_GRAD", target_groups=2)
    assert_array_equal(x.support, DATA.support)
    assert_allclose(x.value, DATA.x, atol=0.05)


def test_a_step_that_diverges_is_not_called_optimal():
    x = gs.GroupVariable(40, 4)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(DATA.A @ x - DATA.b) + gs.group_lasso(x) / 50))
    with pytest.warns(gs.ConvergenceWarning):
        problem.solve("PROX_GRAD", step=100)
    assert problem.status == "optimal_inaccurate"
