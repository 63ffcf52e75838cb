"""CVXPY's programs: with the import changed, converted, and through method="gsmodel"."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_programs as programs
import gsmodel as gs
from cvxpy_programs import PROGRAMS, A, b, groups, n

gs.register_cvxpy_method()
each = pytest.mark.parametrize("program", PROGRAMS, ids=lambda program: program.__name__)


def expected(program):
    return pytest.approx(cp.Problem(*program(cp)).solve("CLARABEL"), rel=2e-5, abs=1e-6)


@each
def test_only_the_import_changes(program):
    problem = gs.Problem(*program(gs))
    assert problem.solve() == expected(program)
    assert problem.status == gs.OPTIMAL and problem.certificate.level == "global"


@each
def test_the_method_fills_cvxpys_own_values(program):
    problem = cp.Problem(*program(cp))
    assert problem.solve(method="gsmodel") == expected(program)
    assert problem.status == cp.OPTIMAL
    assert problem.objective.value == pytest.approx(problem.value, rel=1e-6, abs=1e-8)
    assert all(np.max(c.violation()) < 1e-4 for c in problem.constraints)


@pytest.mark.parametrize(
    "name", ["portfolio", "factor_portfolio", "leveraged_portfolio", "basis_pursuit", "inpainting"]
)
def test_duals_are_cvxpys(name):
    ours, theirs = (cp.Problem(*getattr(programs, name)(cp)) for _ in range(2))
    ours.solve(method="gsmodel", tol=1e-9)
    theirs.solve("CLARABEL")
    for one, two in zip(ours.constraints, theirs.constraints, strict=True):
        mask = programs.known if name == "inpainting" else 1.0
        np.testing.assert_allclose(one.dual_value * mask, two.dual_value * mask, atol=2e-3)


def test_parameters_stay_linked():
    original = cp.Problem(*programs.lasso(cp))
    model, variables = gs.from_cvxpy(original)
    (x,), (lam,) = original.variables(), original.parameters()
    for lam.value in (0.5, 20.0):
        assert model.solve() == pytest.approx(original.solve("CLARABEL"), rel=1e-6)
        np.testing.assert_allclose(variables[x].value, x.value, atol=1e-3)
    assert gs.tune(model, lam).value == lam.value != 20


@pytest.mark.parametrize("name", ["by_a_stack", "by_blocks"])
def test_a_group_lasso_becomes_nonconvex_in_one_line(name):
    model, _ = gs.from_cvxpy(cp.Problem(*getattr(programs, f"group_lasso_{name}")(cp)))
    x = gs.GroupVariable(n, 3)
    direct = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + 5 * gs.lpq(x, q=0.5)))
    assert model.with_penalty(gs.lpq, q=0.5).solve() == pytest.approx(
        direct.solve("EXACT"), rel=1e-5
    )
    assert model.solve() == pytest.approx(direct.relax().solve(), rel=1e-5)


def test_a_concave_power_of_norms_is_lpq():
    x = gs.GroupVariable(n, 3)
    fit = gs.sum_squares(A @ x - b)
    for spelt, named in [
        (sum(gs.norm(x[g]) ** 0.5 for g in groups), gs.lpq(x)),
        (gs.sum(gs.sqrt(gs.abs(x))), gs.lpq(gs.entries(x))),
    ]:
        values = [gs.Problem(gs.Minimize(fit + 2 * cost)).solve() for cost in (spelt, named)]
        assert values[0] == pytest.approx(values[1], rel=1e-6)


@pytest.mark.parametrize(
    ("cost", "attributes", "named"),
    [
        (lambda x: -cp.sum(cp.log(x)), {}, "log"),
        (lambda x: cp.sum_largest(x, 2), {}, "sum_largest"),
        (cp.sum_squares, {"integer": True}, "integer"),
    ],
)
def test_what_cannot_be_taken_is_named(cost, attributes, named):
    x = cp.Variable(3, **attributes)
    with pytest.raises(gs.ModelError, match=named):
        cp.Problem(cp.Minimize(cost(x))).solve(method="gsmodel")
    assert x.value is None


def test_infeasible_and_unbounded_are_cvxpys_statuses():
    x = cp.Variable(2)
    for limits, status in (([x >= 1, cp.sum(x) <= 1], cp.INFEASIBLE), ([x <= 1], cp.UNBOUNDED)):
        problem = cp.Problem(cp.Minimize(cp.sum(x)), limits)
        assert np.isinf(problem.solve(method="gsmodel"))
        assert problem.status == status and x.value is None


@pytest.mark.parametrize(
    "cost",
    [
        lambda m, x: m.exp(x),
        lambda m, x: m.logistic(x),
        lambda m, x: x**4,
        lambda m, x: m.abs(x) ** 3,
        lambda m, x: m.abs(x) ** 1.5,
    ],
)
def test_a_bound_on_each_entry_has_cvxpys_multipliers(cost):
    found = []
    for m in cp, gs:
        x = m.Variable(3)
        bound = cost(m, x) <= 2
        m.Problem(m.Minimize(m.sum_squares(x - np.array([3, -1, 0.2]))), [bound]).solve()
        found.append(np.r_[x.value, bound.dual_value])
    np.testing.assert_allclose(*found, atol=2e-3)


def test_a_group_of_one_entry_takes_the_new_penalty_and_cvxpys_parameter():
    z, weight = cp.Variable(3), cp.Parameter(nonneg=True, value=0.5)
    cost = cp.sum_squares(z - 3) + cp.norm(z[:2]) + cp.norm(z[2:])
    model, variables = gs.from_cvxpy(cp.Problem(cp.Minimize(cost), [z >= weight]))
    model.with_penalty(gs.mcp, lam=weight).solve()
    np.testing.assert_allclose(variables[z].value, 3, atol=1e-5)  # beyond γλ nothing is shrunk
    with pytest.raises(gs.ModelError, match="lam"):
        model.with_penalty(gs.mcp)
