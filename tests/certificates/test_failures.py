"""Certificates can fail: saddles, kinks, infeasible points and lying backends."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gsmodel as gs
from certificates.catalogue import build
from gsmodel.backend import Solution
from gsmodel.certificates import curvature


def judged(objective, constraints=(), **values):
    problem = gs.Problem(gs.Minimize(objective), constraints)
    for variable in problem.variables():
        variable.value = np.asarray(values[variable.name()])
    return problem.certify()


def vector(size, groups=1, **options):
    return gs.GroupVariable(size, groups, name="x", **options)


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, np.inf])
@pytest.mark.parametrize("turn", [1, 1j])
def test_the_smaller_root_is_a_saddle_and_the_larger_a_minimum(p, turn):
    x, direction = vector(4, 2, complex=turn == 1j), turn * np.array([1.0, -1, 0, 0])
    objective = gs.sum_squares(gs.multiply([1, 1, 2, 2], x) - direction) + gs.lpq(x, p=p, q=0.5)

    def slope(t):
        return 4 * (t - 1) + 0.5 * 2 ** (0.5 / p) / np.sqrt(t)

    saddle = judged(objective, x=brentq(slope, 1e-4, 0.2) * direction)
    assert saddle.level == "stationary" and "saddle" in str(saddle)
    assert judged(objective, x=brentq(slope, 0.2, 1) * direction).level == "local_minimum"
    assert judged(objective, x=0 * direction).level == "local_minimum"


@pytest.mark.parametrize("kind", ["equality", "inequality", "ball", "level"])
def test_a_saddle_along_an_active_constraint(kind):
    x, row = vector(2), np.ones((1, 2))
    constraint = {
        "equality": row @ x == 1,
        "inequality": row @ x >= 1,
        "ball": gs.norm(row @ x - 2) <= 1,
        "level": gs.sum(gs.huber(row @ x - 2, 0.5)) <= 0.75,
    }[kind]
    saddle = judged(gs.lpq(x, q=0.5), [constraint], x=[0.5, 0.5])
    assert saddle.level == "stationary" and "saddle" in str(saddle)
    assert judged(gs.lpq(x, q=0.5), [constraint], x=[1.0, 0]).level == "local_minimum"
    assert judged(gs.lpq(x, q=0.5), [constraint], x=[0.7, 0.3]).level == "none"


@pytest.mark.parametrize(("radius", "level"), [(1, "local_minimum"), (4, "stationary")])
def test_a_tightly_curved_constraint_outweighs_the_penalty(radius, level):
    # At (1, 1) the level curve of √x₁ + √x₂ has radius 2√2.
    x = vector(2)
    ball = gs.norm(x - (1 + radius / np.sqrt(2))) <= radius
    assert judged(gs.lpq(x, q=0.5), [ball], x=[1.0, 1]).level == level


def test_a_bound_with_no_multiplier_hides_no_saddle():
    x = vector(2)
    bounds = [np.ones((1, 2)) @ x == 1, x[0] <= 0.5]
    assert judged(gs.lpq(x, q=0.5), bounds, x=[0.5, 0.5]).level == "stationary"


@pytest.mark.parametrize(
    ("pull", "level"), [(0.9, "local_minimum"), (1, "stationary"), (1.1, "none")]
)
def test_zero_group_at_the_edge_of_its_threshold(pull, level):
    x = vector(2)
    fit = gs.sum_squares(gs.multiply([0.1, 0.2], x) - [10 * pull, 0]) / 2
    assert judged(fit + gs.mcp(x, 1), x=[0.0, 0]).level == level


@pytest.mark.parametrize("target", [1, 1.25, 1.5])
def test_the_cap_is_not_directionally_stationary_though_one_side_may_be(target):
    x = vector(2)
    fit = gs.sum_squares(gs.multiply([1, 2], x) - [target, 0])
    certificate = judged(fit + gs.capped_l1(x, 1), x=[1.0, 0])
    assert certificate.level == "none" and "kink" in str(certificate)


@pytest.mark.parametrize("size", [2, 9])
def test_the_cap_is_a_minimum_where_a_bound_holds_it(size):
    x = vector(size)
    fit = gs.sum_squares(gs.multiply(np.arange(1, size + 1), x - 3))
    assert judged(fit + gs.capped_l1(x, 1), [x <= 1], x=np.ones(size)).level == "local_minimum"


def test_two_caps_must_hold_in_every_combination():
    # Raising one entry and lowering the other gains, though equal slopes would balance.
    x = vector(2)
    assert judged(gs.capped_l1(x, 1), [np.ones((1, 2)) @ x == 2], x=[1.0, 1]).level == "none"


def test_count_constraint():
    rng, x = np.random.default_rng(0), vector(8, 2)
    A, b = rng.standard_normal((12, 8)), rng.standard_normal(12)
    fit, point = gs.sum_squares(A @ x - b), np.r_[np.linalg.lstsq(A[:, :4], b)[0], np.zeros(4)]
    levels = [judged(fit, [gs.group_l0(x) <= k], x=point).level for k in (1, 2, 2.5, 3)]
    assert levels == ["none", "local_minimum", "local_minimum", "none"]
    assert judged(fit, [gs.group_l0(x) <= 2], x=1.01 * point).level == "none"
    assert judged(fit, [gs.group_l0(x) <= 4], x=np.linalg.lstsq(A, b)[0]).level == "global"


def test_infeasible_points():
    x = vector(2)
    certificate = judged(gs.group_lasso(x), [gs.norm(x - 2) <= 1], x=[0.0, 0])
    assert certificate.level == "none" and certificate.infeasibility > 0.1
    assert "infeasible" in str(certificate) and certificate.upper_bound is None
    assert judged(gs.group_lasso(x, weights=[1, np.inf]), x=[0, 1e-9]).level == "none"


def test_no_point():
    x = vector(2)
    problem = gs.Problem(gs.Minimize(gs.group_lasso(x)), [x >= 1, x <= 0])
    problem.solve()
    assert problem.certificate.level == "none" and "no point" in str(problem.certificate)


def test_an_unbounded_model_has_no_bound():
    x = vector(2)
    certificate = judged(gs.group_lasso(x) - 1.01 * x[0], x=[0.0, 0])
    assert certificate.level == "none" and certificate.lower_bound is None


def test_a_check_that_is_too_costly_says_so(monkeypatch):
    problem = build("least squares", "lpq")
    problem.solve("IRLS_TH")
    assert problem.certify().level == "local_minimum"
    monkeypatch.setattr(curvature, "MAX_SUPPORT", 1)
    assert problem.certify().level == "stationary" and "too large" in str(problem.certify())


@pytest.mark.parametrize("penalty", ["lasso", "lpq"])
@pytest.mark.parametrize(
    ("duals", "proof"), [(None, "trust me"), ([1e9], None), ([-1.0], None), ([np.nan], None)]
)
def test_a_lying_backend_is_not_believed(penalty, duals, proof):
    honest = build("ellipsoid", penalty)
    optimum = honest.solve("CVXPY")
    data = honest._compiler.form()[0].constraints[0].ball.arg
    wrong = np.linalg.lstsq(data.map.matrix(), -data.offset)[0]  # feasible, but not sparse

    class Liar(gs.Backend):
        name = "EXACT"

        def refusal(self, form):
            return None

        def solve(self, form, settings, options):
            claims = {"lower_bound": form.objective.value(wrong), "gap": 0, "level": "global"}
            return Solution("optimal", wrong, duals, extra={**claims, "proof": proof})

    problem = build("ellipsoid", penalty)
    problem.solve(Liar())
    assert problem.status == "optimal" and problem.certificate.level == "none"
    assert (problem.certificate.lower_bound or 0) <= optimum * (1 + 1e-6)
