"""No probe, size limit or sampled slope decides a level or a status."""

import numpy as np
import pytest
import sympy

import gsmodel as gs
from gsmodel.certificates.rays import falls_forever
from gsmodel.penalties import path_search
from gsmodel.penalties.custom import Custom

T = sympy.Symbol("t")


@pytest.mark.parametrize("wrap", [np.asarray, gs.operator])
def test_a_matrix_that_fixes_the_probe_is_not_a_multiple_of_the_identity(wrap):
    # Every projection whose range holds the probe acts on it as the identity does.
    probe = np.random.default_rng(0).standard_normal(5)
    A = np.linalg.qr(np.c_[probe, np.ones(5)])[0].T
    x, b = gs.GroupVariable(5, 1), A[:, 0] / np.linalg.norm(A[:, 0])
    problem = gs.Problem(gs.Minimize(gs.sum_squares(wrap(A) @ x - b) + 0.9 * gs.group_l0(x)))
    x.value = np.zeros(5)  # costs 1, where the first column alone costs 0.9
    assert problem.certify().level == "local_minimum" and problem.certify().lower_bound is None


def test_an_orthogonal_operator_is_still_known_for_one():
    Q, x = np.linalg.qr(np.vander(np.arange(4.0)))[0], gs.GroupVariable(4, 1)
    fit = gs.sum_squares(gs.operator(Q) @ x - Q @ [3, 0.5, -2, 0.1])
    x.value = np.array([3.0, 0, -2, 0])
    assert gs.Problem(gs.Minimize(fit + gs.group_l0(x))).certify().level == "global"


@pytest.mark.parametrize("p", [1, 1.5, 2, np.inf])
def test_a_searched_prox_is_global_only_if_the_search_is_exhaustive(p, monkeypatch):
    x, b = gs.GroupVariable(6, 2), np.array([3, -2, 0.3, 0.2, 0, 0])
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x - b) + gs.custom_penalty(x, T**0.5, p=p)))
    grid = np.stack(np.meshgrid(np.linspace(2.5, 3, 300), np.linspace(-2, -1.5, 300)), axis=-1)
    costs = np.sum((grid - b[:2]) ** 2, axis=-1) + np.linalg.norm(grid, p, axis=-1) ** 0.5
    problem.solve()
    assert problem.certificate.level == "global"
    assert problem.certificate.lower_bound == pytest.approx(costs.min() + 0.13, abs=1e-5)
    monkeypatch.setattr(path_search, "_TIE", -0.1)  # leaves more open than can be followed
    assert problem.certify().level == "local_minimum"


@pytest.mark.parametrize(("size", "tilt"), [(3, 1e-6), (3, 1e-9), (520, 1e-3)])
@pytest.mark.parametrize("penalty", [gs.group_l0, lambda x: gs.mcp(x, 0.1)])
def test_only_the_bottom_of_a_long_valley_is_a_local_minimum(size, tilt, penalty):
    A, x = np.eye(size + 1, size), gs.GroupVariable(size, 1)
    A[:2, 1] = 1, tilt
    bottom = np.r_[2 / tilt, -1 / tilt, np.full(size - 2, 3.0)]
    fit = gs.sum_squares(A @ x - A @ bottom - np.eye(size + 1)[-1])
    problem = gs.Problem(gs.Minimize(fit + 1e-3 * penalty(x)))
    x.value = bottom + np.r_[0.3, -0.3, np.zeros(size - 2)] / tilt
    assert fit.value == pytest.approx(1.09)
    assert problem.certify().level in ("none", "stationary")
    x.value = bottom
    assert problem.certify().level == "local_minimum"


@pytest.mark.parametrize(
    ("phi", "slope"),
    [(T**0.999, 0), (2 * T + T**0.999, 2), (T + sympy.log(1 + T), 1), (sympy.Min(3 * T, 1 + T), 1)],
)
def test_the_final_slope_is_a_limit(phi, slope):
    assert Custom(phi).final_slope == slope


@pytest.mark.parametrize(("pull", "value"), [(1.9, 0), (2.1, -np.inf)])
def test_the_final_slope_decides_whether_exact_finds_a_ray(pull, value):
    x = gs.GroupVariable(2, 1)
    problem = gs.Problem(gs.Minimize(gs.custom_penalty(x, 2 * T + T**0.95) - pull * x[1]))
    assert problem.solve(solver="EXACT") == pytest.approx(value, abs=1e-9)


@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
@pytest.mark.parametrize("limit", ["curvature", "row"])
def test_exact_takes_no_distant_minimum_for_a_ray(limit):
    x, thin = gs.GroupVariable(2, 1), np.array([[1.0, -1], [-1, 1 + 1e-10]])
    objective = 1e-3 * gs.group_l0(x) - gs.sum(x)
    if limit == "curvature":
        problem = gs.Problem(gs.Minimize(objective + gs.sum_squares(thin @ x)))
    else:
        problem = gs.Problem(gs.Minimize(objective), [thin @ x <= 1])
    problem.solve(solver="EXACT", max_iter=20)
    assert problem.status != "unbounded"


@pytest.mark.parametrize(
    ("direction", "falls"), [([1, 1, 0], True), ([1, 1 - 1e-9, 0], False), ([1, 1, 1], False)]
)
def test_a_ray_is_checked_row_by_row(direction, falls):
    x = gs.GroupVariable(3, 1)
    rows = np.array([[1e-9, -1e-9, 0], [-1e9, 0, 0]]) @ x <= 1
    cost = gs.lpq(x) + gs.sum(gs.huber(x, 0.1)) - x[0]
    form = gs.Problem(gs.Minimize(cost), [rows, gs.group_l0(x) <= 2])._compiler.form()[0]
    assert falls_forever(form, np.zeros(3), np.array(direction, dtype=float)) == falls
