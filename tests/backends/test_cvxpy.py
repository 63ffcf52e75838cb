"""The CVXPY backend and `to_cvxpy`, against hand-written CVXPY and enumeration."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import gsmodel as gs
from gsmodel import limits

RNG = np.random.default_rng(0)
A, B, C = RNG.normal(size=(9, 6)), RNG.normal(size=9), RNG.normal(size=(9, 6))
RUNS = [slice(0, 3), slice(3, 4), slice(4, 6)]
RADIUS = 0.9 * np.linalg.norm(B)


def lasso(m, x, p=2):
    if m is gs:
        return gs.group_lasso(gs.grouped(x, gs.Groups.from_sizes([3, 1, 2])), p=p)
    return sum(cp.norm(x[run], p) for run in RUNS)


def square(m, x):
    return m.reshape(x, (2, 3), order="C")


# Each gives a cost and constraints, in either library.
REAL = {
    **{
        f"p={p}": lambda m, x, p=p: (m.sum_squares(A @ x - B) + lasso(m, x, p), [])
        for p in (1, 1.5, 2, 3, np.inf)
    },
    **{
        f"r={r}": lambda m, x, r=r: (m.norm(A @ x - B, r) + 0.1 * lasso(m, x), [])
        for r in (1, 2, 4, np.inf)
    },
    "huber": lambda m, x: (np.arange(9) @ m.huber(A @ x - B, 0.2) + m.norm1(x), []),
    "logistic": lambda m, x: (m.sum(m.logistic(A @ x)) + 0.3 * lasso(m, x), []),
    "fused": lambda m, x: (m.sum_squares(A @ x - B) + m.norm1(m.diff(x)) + x[0] - 4, []),
    "nuclear": lambda m, x: (m.sum_squares(A @ x - B) + m.norm(square(m, x), "nuc"), []),
    "affine": lambda m, x: (
        m.sum_squares(A @ x - B) + lasso(m, x),
        [m.sum(x) == 1, square(m, x) >= -0.01, C[:2] @ x <= -0.1],
    ),
    "ball": lambda m, x: (lasso(m, x), [m.norm(A @ x - B) <= RADIUS]),
    "squared ball": lambda m, x: (lasso(m, x), [3 * m.sum_squares(A @ x - B) <= 3 * RADIUS**2]),
    "level": lambda m, x: (
        m.sum_squares(A @ x - B),
        [lasso(m, x) + m.sum_squares(x) <= 0.2 - x[1]],
    ),
    "linear": lambda m, x: (C[0] @ x, [m.quad_form(x - 1, A.T @ A) <= 2]),
}
COMPLEX = {
    "lasso": lambda m, x: (m.sum_squares((A + 1j * C) @ x - B) + lasso(m, x), []),
    "moduli": lambda m, x: (m.norm((A + 1j * C) @ x - B, 1) + lasso(m, x, np.inf), []),
    "nuclear": lambda m, x: (
        m.sum_squares(x - B[:6] - 1j * C[0]) + m.norm(square(m, x), "nuc"),
        [],
    ),
    "equality": lambda m, x: (m.sum_squares(x) + lasso(m, x), [(A + 1j * C)[:2] @ x == [1, 2j]]),
}


def build(m, write, is_complex):
    x = m.Variable(6, complex=is_complex)
    cost, constraints = write(m, x)
    return x, m.Problem(m.Minimize(cost), constraints)


@pytest.mark.parametrize(
    ("write", "is_complex"),
    [pytest.param(write, False, id=name) for name, write in REAL.items()]
    + [pytest.param(write, True, id=f"complex {name}") for name, write in COMPLEX.items()],
)
def test_values_points_and_duals_agree_with_hand_written_cvxpy(write, is_complex):
    y, reference = build(cp, write, is_complex)
    reference.solve("CLARABEL")
    x, problem = build(gs, write, is_complex)
    exported, variables = problem.to_cvxpy()
    exported.solve("CLARABEL")
    problem.solve("CVXPY")
    assert problem.status == "optimal"
    for solved, point in ((problem, x.value), (exported, variables[x].value)):
        assert solved.value == pytest.approx(reference.value, rel=1e-6)
        assert_allclose(point, y.value, atol=1e-3)
        for ours, theirs in zip(solved.constraints, reference.constraints, strict=False):
            assert_allclose(ours.dual_value, theirs.dual_value, rtol=1e-3, atol=1e-3)


def test_irrational_exponents_are_exact():
    x = gs.GroupVariable(6, 3)
    cost = gs.lr_loss(A @ x - B, np.sqrt(2)) + 0.1 * gs.group_lasso(x, p=np.pi)

    def value(point):
        x.value = point
        return cost.value

    expected = minimize(value, np.ones(6), tol=1e-10).fun
    assert gs.Problem(gs.Minimize(cost)).solve("CVXPY") == pytest.approx(expected, rel=1e-8)


def test_weighted_nuclear_norm_shrinks_singular_values():
    X = gs.Variable((2, 3))
    cost = 0.5 * gs.sum_squares(X - [[5, 0, 0], [0, 0, 2]]) + gs.norm_nuc(X, weights=[2, 1])
    gs.Problem(gs.Minimize(cost)).solve("CVXPY")
    assert_allclose(X.value, [[3, 0, 0], [0, 0, 1]], atol=1e-4)


def test_export_keeps_shapes_fields_signs_and_forced_zeros():
    X, z = gs.GroupVariable((2, 2), "rows", nonneg=True, name="X"), gs.Variable(complex=True)
    cost = gs.sum_squares(X - [[1, 1], [3, -1]]) + gs.group_lasso(X, weights=[np.inf, 2])
    exported, variables = gs.Problem(gs.Maximize(-cost - gs.sum_squares(z - 1j))).to_cvxpy()
    assert exported.solve("CLARABEL") == pytest.approx(-8)
    assert variables[X].name() == "X"
    assert_allclose(variables[X].value, [[0, 0], [2, 0]], atol=1e-4)
    assert variables[z].value == pytest.approx(1j)


def test_what_cannot_be_lowered_is_refused(monkeypatch):
    x = gs.GroupVariable(6, 2)
    with pytest.raises(gs.ModelError, match="relax"):
        gs.Problem(gs.Minimize(gs.lpq(x))).to_cvxpy()
    with pytest.raises(gs.ModelError, match="matrix-free"):
        gs.Problem(gs.Minimize(gs.norm(gs.operator(A) @ x))).to_cvxpy()
    monkeypatch.setattr(limits, "MAX_CVXPY_ENTRIES", 50)
    thin = gs.Problem(gs.Minimize(gs.norm(A[:, :1] @ (A[:1] @ x))))  # 15 stored, 54 multiplied out
    with pytest.raises(gs.ModelError, match="54 entries"):
        thin.to_cvxpy()
    with pytest.raises(gs.SolverError, match="54 entries"):
        thin.solve("CVXPY")


WIDE, NOISE = RNG.normal(size=(14, 20)), 0.01 * RNG.normal(size=14)
CLEAN = WIDE[:, [2, 3, 10, 11]] @ [1, -2, 1.5, 1]
# Each takes A, x, the unit of A @ x and the unit of x.
SPARSE = {
    "lasso": lambda M, x, s, u: (gs.group_lasso(x), [M @ x == s * CLEAN]),
    "pursuit": lambda M, x, s, u: (gs.lpq(x), [M @ x == s * CLEAN]),
    "capped": lambda M, x, s, u: (
        gs.capped_l1(x, 0.02 * u),
        [gs.norm(M @ x - s * (CLEAN + NOISE)) <= 0.05 * s],
    ),
    "l0": lambda M, x, s, u: (
        gs.sum_squares(M @ x - s * (CLEAN + NOISE)) + 0.1 * s * s * gs.group_l0(x),
        [],
    ),
    "count": lambda M, x, s, u: (gs.norm(M @ x - s * (CLEAN + NOISE), 1), [gs.group_l0(x) <= 2]),
}


def solve_sparse(name, columns=1.0, unit=1.0):
    x = gs.GroupVariable(20, 2)
    size = unit * np.exp(np.mean(np.log(columns)))
    cost, constraints = SPARSE[name](WIDE * columns, x, size, unit)
    problem = gs.Problem(gs.Minimize(cost), constraints)
    problem.solve("CVXPY")
    assert problem.status == "optimal"
    assert_array_equal(x.support, [1, 5])
    assert all(np.max(c.violation()) <= 1e-8 * size for c in constraints)
    return x.value / unit


@pytest.mark.parametrize("name", SPARSE)
def test_exact_zeros_in_any_units(name):
    expected = solve_sparse(name)
    assert_allclose(solve_sparse(name, unit=1e-12), expected, rtol=1e-3)
    assert_allclose(solve_sparse(name, 1e-12, unit=1e12), expected, rtol=1e-3)


def test_uneven_columns_do_not_hide_the_support():
    columns = np.random.default_rng(1).permutation(np.logspace(-3, 3, 20))
    assert_allclose(solve_sparse("l0", columns) * columns, solve_sparse("l0"), rtol=1e-4)


@pytest.mark.parametrize("weight", [1e-9, 1e12])
def test_extreme_weights(weight):
    x = gs.GroupVariable(20, 2)
    cost = gs.sum_squares(WIDE @ x - CLEAN) + weight * gs.group_lasso(x)
    expected = CLEAN @ CLEAN if weight > 1 else weight * (5**0.5 + 3.25**0.5)
    assert gs.Problem(gs.Minimize(cost)).solve("CVXPY") == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_count_of_differences_finds_the_steps():
    x = gs.Variable(12)
    signal = np.repeat([0, 1, 3], 4) + 0.05 * np.sin(np.arange(12))
    cost = gs.sum_squares(x - signal) + 0.1 * gs.group_l0(gs.entries(gs.diff(x)))
    gs.Problem(gs.Minimize(cost)).solve("CVXPY")
    assert_allclose(x.value, signal.reshape(3, 4).mean(axis=1).repeat(4), atol=1e-7)
    assert gs.group_l0(gs.entries(gs.diff(x))).value == 2


def test_best_subset_against_enumeration_and_never_worse_than_the_start():
    def fit(columns):
        point = np.zeros(6)
        point[list(columns)] = np.linalg.lstsq(A[:, columns], B, rcond=None)[0]
        return np.sum((A @ point - B) ** 2), point

    value, best = min(map(fit, combinations(range(6), 2)), key=lambda pair: pair[0])
    x = gs.GroupVariable(6, 1)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - B)), [gs.group_l0(x) <= 2])
    assert problem.solve("CVXPY") == pytest.approx(value)
    with pytest.warns(gs.ConvergenceWarning):
        problem.solve("CVXPY", initial={x: best}, warm_start=False, max_iter=1)
    assert problem.value <= value * (1 + 1e-14)


@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
def test_statuses(penalty, capsys):
    x = gs.GroupVariable(6, 2)
    unbounded = gs.Problem(gs.Minimize(gs.sum(x) + 0.1 * penalty(x)))
    assert (unbounded.solve("CVXPY"), unbounded.status) == (-np.inf, "unbounded")
    fit = gs.Minimize(gs.sum_squares(A @ x - B) + penalty(x))
    infeasible = gs.Problem(fit, [A @ x == B])
    assert (infeasible.solve("CVXPY"), infeasible.status) == (np.inf, "infeasible")
    problem, seen = gs.Problem(fit), []
    for limit in ({"max_iter": 1}, {"time_limit": 0}):
        with pytest.warns(gs.ConvergenceWarning, match="limit"):
            problem.solve("CVXPY", **limit)
        assert problem.status == "user_limit"
    problem.solve("CVXPY", callback=seen.append, verbose=True)
    assert seen[-1].objective == pytest.approx(problem.value)
    assert "residual" in capsys.readouterr().out


def test_an_unmet_count_is_not_called_infeasible_or_optimal():
    x = gs.GroupVariable(6, 1)
    problem = gs.Problem(gs.Minimize(gs.norm(x)), [A[:3] @ x == B[:3], gs.group_l0(x) <= 1])
    with pytest.warns(gs.ConvergenceWarning):
        problem.solve("CVXPY")
    assert problem.status == "optimal_inaccurate"


def test_choosing_the_conic_solver():
    _, problem = build(gs, REAL["ball"], False)
    expected = problem.solve("CVXPY")
    assert problem.solve("CVXPY", cvxpy_solver="scs") == pytest.approx(expected, rel=1e-5)
    assert problem.solver_stats.extra_stats["cvxpy_solver"] == "SCS"
    for options, message in [
        ({"cvxpy_solver": "NOPE"}, "CLARABEL"),
        ({"cvxpy_solver": "OSQP"}, "OSQP did not solve"),
        ({"cvxpy_options": {"nope": 1}}, "rejected"),
    ]:
        with pytest.raises(gs.SolverError, match=message):
            problem.solve("CVXPY", **options)
