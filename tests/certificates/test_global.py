"""Global optima that are proved without a convex model, and objectives of awkward size."""

import numpy as np
import pytest

import gsmodel as gs
from certificates.catalogue import build

RNG = np.random.default_rng(0)
A, M = RNG.standard_normal((12, 6)), RNG.standard_normal((5, 4))
SIGNAL = np.array([3.0, 4, 0.3, 0.1, 0, -2])


def level(problem, value):
    problem.variables()[0].value = value
    return problem.certify().level


@pytest.mark.parametrize("basis", [np.eye(6), np.linalg.qr(A)[0]])
def test_a_prox_is_global_and_another_local_minimum_is_not(basis):
    x = gs.GroupVariable(6, 2)
    fit, best = gs.sum_squares(basis @ x - basis @ SIGNAL), SIGNAL * [1, 1, 0, 0, 1, 1]
    for problem in (
        gs.Problem(gs.Minimize(fit + gs.group_l0(x))),
        gs.Problem(gs.Minimize(fit), [gs.group_l0(x) <= 2]),
    ):
        assert level(problem, best) == "global"
        assert level(problem, SIGNAL * [1, 1, 1, 1, 0, 0]) == "local_minimum"
        assert problem.certify().lower_bound == pytest.approx(problem.certify().upper_bound - 3.9)


def test_singular_values():
    X = gs.Variable(M.shape)
    left, values, right = np.linalg.svd(M, full_matrices=False)
    rank = values[2] * values[1] * gs.group_l0(gs.singular_values(X))
    problem = gs.Problem(gs.Minimize(gs.sum_squares(X - M) + rank))
    assert level(problem, (left * values * [1, 1, 0, 0]) @ right) == "global"
    assert level(problem, (left * values * [1, 0, 1, 0]) @ right) == "stationary"
    assert level(problem, (left * values * [1, 1.01, 0, 0]) @ right) == "none"
    mcp = gs.mcp(gs.singular_values(X), values[2], 1.001)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(X - M) / 2 + mcp))
    assert level(problem, (left * values * [1, 0, 0, 0]) @ right) == "none"


def test_the_trivial_bound():
    x = gs.GroupVariable(6, 2)
    problem = gs.Problem(gs.Minimize(gs.lpq(x, q=0.5) + 7), [gs.norm(A @ x - 1) <= 5])
    assert level(problem, np.zeros(6)) == "global" and problem.certify().lower_bound == 7


def test_a_proof_gives_its_bound():
    problem = build("least squares", "l0")
    value = problem.solve("EXACT")
    assert problem.certificate.level == "global"
    assert problem.certificate.lower_bound == pytest.approx(value, rel=1e-5)
    assert problem.certify().level == "local_minimum" and problem.certify().lower_bound is None


@pytest.mark.parametrize("loss", [gs.sum_squares, gs.norm, gs.norm1])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_an_optimum_of_zero(loss, unit):
    x = gs.Variable(6)
    problem = gs.Problem(gs.Minimize(loss(unit * A @ x - unit * A @ SIGNAL)))
    assert level(problem, SIGNAL * (1 + 1e-9)) == "global"
    assert level(problem, SIGNAL * (1 + 1e-3)) == "none"


def test_a_large_intercept_hides_no_error():
    x, design = gs.Variable(7), np.c_[A, np.ones(12)]
    b = A @ SIGNAL + np.sin(np.arange(12)) + 1e7
    problem = gs.Problem(gs.Minimize(gs.sum_squares(design @ x - b)))
    best = np.linalg.lstsq(design, b)[0]
    assert level(problem, best) == "global"
    assert level(problem, best + 0.01) == "none"


def test_a_large_intercept_hides_no_error_in_a_nonconvex_model():
    x, shift = gs.GroupVariable(6, 2), gs.Variable()
    b = A @ SIGNAL + 0.1 * np.sin(np.arange(12)) + 1e5
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x + shift - b) + gs.lpq(x, q=0.5)))
    problem.solve()
    assert problem.certificate.level == "local_minimum"
    assert level(problem, 1.01 * x.value) == "none"


def test_maximising_turns_the_bounds_round():
    x = gs.GroupVariable(2, 2)
    problem = gs.Problem(gs.Maximize(10 - gs.sum_squares(x - [3, 4]) - 2 * gs.group_lasso(x)))
    assert level(problem, np.zeros(2)) == "none"
    assert problem.certify().lower_bound == -15
    assert problem.certify().upper_bound == pytest.approx(1)
    assert problem.solve() == pytest.approx(1) and problem.certificate.level == "global"
    assert problem.certificate.lower_bound == pytest.approx(1)
