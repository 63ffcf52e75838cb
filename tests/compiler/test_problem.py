"""What a Problem does besides calling a backend."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmodel as gs
from gsmodel.losses import Norm

B = np.array([3.0, 4, 0.3, 0.4])


def denoising(penalty=gs.group_lasso, weight=1.0):
    x = gs.GroupVariable(4, 2)
    return x, gs.Problem(gs.Minimize(0.5 * gs.sum_squares(x - B) + weight * penalty(x)))


def form_of(cost, *constraints):
    return gs.Problem(gs.Minimize(cost), constraints)._compiler.form()[0]


def test_parameters_are_read_at_each_solve():
    lam, scale = gs.Parameter(nonneg=True), gs.Parameter(value=1)
    x, problem = denoising(weight=lam / scale**2)
    assert set(problem.parameters()) == {lam, scale}
    for lam.value, scale.value, kept in [(1, 1, 0.8), (8, 2, 0.6), (0, 1, 1), (9, 1, 0)]:
        problem.solve()
        assert_allclose(x.value[:2], kept * B[:2], rtol=1e-4)


def test_a_shape_argument_may_be_a_parameter():
    q = gs.Parameter(value=1)
    x, problem = denoising(lambda x: gs.lpq(x, q=q))
    assert problem.is_convex()
    q.value = 0.5
    assert not problem.is_convex()
    problem.solve()
    assert_allclose(x.value, [2.86266, 3.81687, 0, 0], rtol=1e-5)


@pytest.mark.parametrize(
    ("value", "use", "message"),
    [
        (None, lambda p, x: p * gs.norm(x), "knob has no value"),
        (-1, lambda p, x: p * gs.norm(x), "negative weight"),
        (0, lambda p, x: gs.norm(x) / p, "inf"),
        (2, lambda p, x: gs.lpq(x, q=p), "knob is not allowed"),
        (-1, lambda p, x: gs.lpq(x, weights=p), "knob is not allowed"),
    ],
)
def test_parameter_errors(value, use, message):
    _, problem = denoising(lambda x: use(gs.Parameter(name="knob", value=value), x))
    with pytest.raises(gs.ParameterError, match=message):
        problem.solve()
    assert problem.status is None


def test_convexity_needs_no_values():
    assert denoising(weight=gs.Parameter())[1].is_convex()
    assert not denoising(gs.lpq, gs.Parameter())[1].is_convex()


def test_relax_keeps_variables_weights_and_inner_norm():
    x = gs.GroupVariable(4, 2)
    cost = gs.sum_squares(x) + gs.Parameter(value=2) * gs.mcp(x, 1, weights=[1, 10], p=1)
    problem = gs.Problem(gs.Minimize(cost), [gs.group_l0(x) <= 1])
    relaxed = problem.relax()
    x.value = B
    assert relaxed.is_convex()
    assert not problem.is_convex()
    assert relaxed.objective.value == pytest.approx(25.25 + 2 * (7 + 7))
    assert relaxed.constraints[0].violation() == pytest.approx(4.5)


def test_maximize():
    x = gs.GroupVariable(4, 2)
    problem = gs.Problem(gs.Maximize(1 - 0.5 * gs.sum_squares(x - B) - gs.group_lasso(x)))
    assert problem.solve() == pytest.approx(1 - 4.625)
    assert gs.Problem(gs.Maximize(x[0]), [x[1] <= 1]).solve("CVXPY") == np.inf


def test_a_model_without_variables():
    limit = gs.Parameter(value=1)
    problem = gs.Problem(gs.Minimize(gs.norm([3, 4])), [limit <= 2])
    assert problem.solve() == 5
    limit.value = 3
    assert problem.solve() == np.inf


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_clone_keeps_its_results_and_is_independent(clone):
    x, problem = denoising(weight=gs.Parameter(value=1))
    problem.solve()
    twin = clone(problem)
    assert (twin.status, twin.value) == (problem.status, problem.value)
    twin.parameters()[0].value = 2
    twin.solve()
    assert_allclose(twin.variables()[0].value, [1.8, 2.4, 0, 0], rtol=1e-4)
    assert_allclose(x.value, [2.4, 3.2, 0, 0], rtol=1e-4)


def test_a_long_sum_pickles():
    x = gs.Variable(2000)
    x.value = np.ones(2000)
    problem = gs.Problem(gs.Minimize(sum(gs.square(entry) for entry in x)))
    assert pickle.loads(pickle.dumps(problem)).objective.value == 2000


def test_violations():
    x = gs.Variable(2)
    x.value = [3, -4]
    assert (x <= 1).violation().tolist() == [2, 0]
    assert (x == 1).violation().tolist() == [2, 5]
    assert (gs.norm(x) <= 1).violation() == 4


def test_explain_gives_the_form_the_choice_and_the_reasons():
    X = gs.Variable((2, 2))
    text = gs.Problem(gs.Minimize(gs.sum_squares(X - 1) + gs.lpq(gs.singular_values(X)))).explain()
    assert "nonconvex, 4 real unknowns" in text
    assert "Backend chosen: " in text
    assert "CVXPY: declines: it has a nonconvex penalty on singular values" in text
    assert all(name in text for name in gs.installed_solvers())


@pytest.mark.parametrize("count", [2, 30])
def test_a_sum_of_norms_compiles_to_one_group_lasso(count):
    x = gs.Variable((count, 3))
    objective = form_of(sum(gs.norm(-2 * row) for row in x)).objective
    (term,) = objective.all
    assert term.direct
    assert (term.segments.count, term.segments.width) == (count, 3)
    assert_allclose(term.weights, 2)


def test_constraints_are_recognised():
    x = gs.GroupVariable(4, 2, nonneg=True)
    form = form_of(
        gs.norm1(x - B), 4 * gs.sum_squares(x - 1) <= 36, gs.group_l0(x) <= 1, 2 * x[:2] <= 6
    )
    assert form.objective.losses[0].loss == Norm(1)
    assert (form.constraints[0].ball.order, form.constraints[0].ball.radius) == (2, 3)
    assert form.constraints[1].count is not None
    assert_allclose(form.box, [[0] * 4, [3, 3, np.inf, np.inf]])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_infeasibility_has_no_units(unit):
    x = gs.Variable(2)
    form = form_of(0, gs.sum(x) == unit, gs.norm(x) <= unit)
    assert form.excess_infeasibility(unit * np.array([0.5, 0.5 + 1e-9])) == 0
    assert form.excess_infeasibility(unit * np.array([0.5, 0.501])) > 1e-4
