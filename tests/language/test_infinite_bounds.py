"""Infinite entries of an inequality, against CVXPY on the finite entries alone."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal

import gsmodel as gs

rng = np.random.default_rng(0)
A, b, B = rng.normal(size=(12, 6)), 3 * rng.normal(size=12), rng.normal(size=(3, 6))
LOWER, UPPER = np.array([0.2, -inf, 0, -inf, 0.1, -inf]), np.array([inf, -0.3, inf, 0, 0.3, inf])
ROWS = np.array([-1.5, inf, -1])


def model(general):
    x = gs.GroupVariable(6, 2)
    constraints = [x <= inf, x >= LOWER, gs.norm(x) <= inf, x <= UPPER] + [B @ x <= ROWS] * general
    return gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + gs.group_lasso(x)), constraints)


def reference(general):
    """The value, and each constraint's multipliers."""
    x = cp.Variable(6)
    pairs = [(-x, -LOWER), (x, UPPER)] + [(B @ x, ROWS)] * general
    constraints = [e[bound < inf] <= bound[bound < inf] for e, bound in pairs]
    cost = cp.sum_squares(A @ x - b) + sum(cp.norm(x[g : g + 2]) for g in (0, 2, 4))
    value = cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL")
    duals = [np.zeros(len(bound)) for _, bound in pairs]
    for dual, constraint, (_, bound) in zip(duals, constraints, pairs, strict=True):
        dual[bound < inf] = constraint.dual_value
    return value, [np.zeros(6), duals[0], 0.0, *duals[1:]]


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("solver", [None, "CVXPY"])
def test_value_multipliers_and_certificate(solver, general):
    problem, (value, duals) = pickle.loads(pickle.dumps(model(general))).relax(), reference(general)
    assert problem.solve(solver, tol=1e-9) == pytest.approx(value, rel=1e-6)
    assert problem.certificate.level == problem.certify().level == "global"
    for constraint, dual in zip(problem.constraints, duals, strict=True):
        assert np.shape(constraint.dual_value) == np.shape(constraint.violation()) == np.shape(dual)
        assert_allclose(constraint.dual_value, dual, atol=1e-2)
        assert not np.asarray(constraint.dual_value)[np.equal(dual, 0)].any()
        assert np.max(constraint.violation()) < 1e-6


def test_the_export_keeps_each_constraint_s_place_and_shape():
    exported, (value, duals) = model(True).to_cvxpy()[0], reference(True)
    assert exported.solve("CLARABEL") == pytest.approx(value, rel=1e-6)
    for constraint, dual in zip(exported.constraints, duals, strict=True):
        assert constraint.shape == np.shape(dual)
        assert_allclose(constraint.dual_value, dual, atol=1e-2)


@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
@pytest.mark.parametrize("solver", gs.installed_solvers())
def test_every_backend_treats_them_as_if_they_were_not_written(solver):
    x = gs.GroupVariable(6, 2)
    fit, penalty, kept = gs.sum_squares(A @ x - b), gs.lpq(x), np.isfinite(UPPER)
    ball = gs.norm(A @ x - b) <= 0.95 * np.linalg.norm(b)

    def outcome(cost, constraints):
        try:
            return gs.Problem(gs.Minimize(cost), constraints).solve(
                solver, warm_start=False, max_iter=20
            )
        except gs.SolverError as refusal:
            return str(refusal)

    for cost, rest in (fit + penalty, []), (gs.capped_l1(x, 0.1), [ball]):
        assert outcome(cost, [x >= -inf, *rest]) == outcome(cost, rest)
    assert outcome(fit + penalty, [x <= UPPER]) == outcome(fit + penalty, [x[kept] <= UPPER[kept]])


@pytest.mark.parametrize(
    "bound",
    [
        [1, inf],
        pd.Series([1, inf]),
        np.array([[1], [inf], [0]]),
        sp.csr_array([[inf, 0], [1, inf], [0, 0]]),
    ],
)
def test_bounds_on_a_matrix_broadcast(bound):
    X, full = gs.Variable((3, 2)), bound.toarray() if sp.issparse(bound) else np.asarray(bound)
    expected = np.broadcast_to(np.minimum(full, 2), (3, 2))
    constraint = bound >= X
    gs.Problem(gs.Minimize(gs.sum_squares(X - 2)), [constraint]).solve()
    assert_allclose([X.value, constraint.dual_value], [expected, 2 * (2 - expected)], atol=1e-5)
    X.value = np.full((3, 2), 2)
    assert_array_equal(constraint.violation(), 2 - expected)


def test_a_scalar_under_several_bounds_and_a_variable_under_none():
    t, idle = gs.Variable(), gs.Variable(2)
    constraint = t >= [-inf, 3, 1]
    problem = gs.Problem(gs.Minimize(t), [idle <= inf, constraint])
    assert problem.solve() == pytest.approx(3)
    assert_allclose(constraint.dual_value, [0, 1, 0], atol=1e-5)
    assert np.isfinite(idle.value).all()
    assert gs.Problem(gs.Minimize(t), [t >= -inf]).solve() == -inf


def test_an_edit_of_the_array_reaches_the_model():
    x, upper = gs.Variable(2), np.array([1.0, 0.0])
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x - 2)), [x <= upper])
    for values, cost in ([1, inf], 1), ([inf, inf], 0), ([inf, 0], 4):
        upper[:] = values
        assert problem.solve() == pytest.approx(cost, abs=1e-8)
    for values, cause in ([inf, np.nan], "NaN"), ([-inf, 0], "cannot hold"):
        upper[:] = values
        with pytest.raises(gs.ModelError, match=cause):
            problem.solve()


def test_an_infinite_penalty_meets_no_bound():
    x = gs.GroupVariable(2, 1, name="x")
    x.value = [1, 1]
    assert (gs.group_lasso(x, weights=[inf, 1]) <= inf).violation() == 0
    assert (str(x >= -inf), (x <= inf)._repr_latex_()) == ("x ≥ -∞", r"$x \le \infty$")


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda x: x <= -inf, "cannot hold"),
        (lambda x: x >= [0, inf], "For no bound write -inf"),
        (lambda x: gs.norm(x) <= -inf, "cannot hold"),
        (lambda x: x == [0, inf], "must be finite"),
        (lambda x: x <= [np.nan, inf], "NaN at index 0"),
        (lambda x: x - [0, inf] <= 0, "one whole side"),
        (lambda x: x <= [1j, inf], "no order"),
        (lambda x: x <= gs.Parameter(value=inf), "plain numbers"),
    ],
)
def test_infinities_that_mean_nothing(write, cause):
    with pytest.raises(gs.Error, match=cause):
        write(gs.Variable(2))
