"""Noise balls that are large enough for root finding or for compression, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import gsmodel as gs
from gsmodel_backends.native.multipliers.method import Multipliers
from gsmodel_backends.native.smooth import continuation

SIZE = 4
SHAPES = {"tall": (1500, 24), "wide": (30, 200)}


@pytest.fixture(autouse=True)
def nothing_is_small(monkeypatch):
    """So that models which CVXPY solves quickly take the route of large ones."""
    monkeypatch.setattr(continuation, "_SMALL", 0)


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.delattr(Multipliers, "steps")


def planted(rows, columns, noise=0.05, active=2):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((rows, columns)) / rows**0.5
    x = np.zeros(columns)
    x[: active * SIZE] = rng.uniform(0.5, 1.5, active * SIZE)
    error = noise * rng.standard_normal(rows) / rows**0.5
    return A, A @ x + error, np.linalg.norm(error)


def cp_norms(x):
    return cp.norm(cp.reshape(x, (-1, SIZE), order="C"), axis=1)


BALLS = {
    "norm": lambda m, x, r, radius: [m.norm(r) <= radius],
    "weighted squares": lambda m, x, r, radius: [3 * m.sum_squares(r) <= 3 * radius**2],
    "signed": lambda m, x, r, radius: [2 * m.norm(r) <= 3 * radius, x >= 0],
    "loose": lambda m, x, r, radius: [m.norm(r) <= 1e3 * radius],
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("ball", BALLS)
@pytest.mark.parametrize("intercept", [0, 1])
def test_point_and_multiplier(shape, ball, intercept, no_fallback):
    A, b, radius = planted(*SHAPES[shape])
    found = []
    for m, x in ((gs, gs.GroupVariable(A.shape[1], SIZE)), (cp, cp.Variable(A.shape[1]))):
        constraints = BALLS[ball](m, x, A @ x - b + (m.Variable() if intercept else 0), radius)
        cost = gs.group_lasso(x) if m is gs else cp.sum(cp_norms(x))
        problem = m.Problem(m.Minimize(cost), constraints)
        problem.solve()
        assert problem.status == "optimal"
        found.append((problem.value, x.value, float(np.squeeze(constraints[0].dual_value))))
    ours, theirs = found
    assert ours[0] == pytest.approx(theirs[0], rel=3e-6, abs=1e-7)
    assert ours[1] == pytest.approx(theirs[1], abs=1e-3)
    assert ours[2] == pytest.approx(theirs[2], rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("kind", ["uneven", "nearly parallel", "repeated", "sparse"])
def test_compression_keeps_awkward_columns(kind):
    """The least first entry in an ellipsoid has a closed form, by the singular values."""
    A, b, radius = planted(1500, 12, noise=1e-6)
    units = np.geomspace(1e-6, 1e6, 12) if kind == "uneven" else np.ones(12)
    if kind == "nearly parallel":
        A[:, -1] = A[:, 0] + 1e-5 * A[:, -1]
    inverse = np.linalg.pinv(A)
    room = radius**2 - np.sum((A @ (inverse @ b) - b) ** 2)
    least = inverse[0] @ b - room**0.5 * np.linalg.norm(inverse[0])
    A = np.c_[A, A[:, -1]] if kind == "repeated" else A * units
    x = gs.Variable(A.shape[1])
    data = sp.csc_array(A) if kind == "sparse" else A
    problem = gs.Problem(gs.Minimize(units[0] * x[0]), [gs.norm(data @ x - b) <= radius])
    assert problem.solve() == pytest.approx(least, rel=1e-5)
    assert np.linalg.norm(A @ x.value - b) <= radius * (1 + 1e-6)


@pytest.mark.parametrize("rows", [200, 1500])
@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
def test_a_ball_inside_the_least_residual_is_infeasible(rows, penalty):
    A, b, _ = planted(rows, 24)
    least = np.linalg.norm(A @ np.linalg.lstsq(A, b)[0] - b)
    x = gs.GroupVariable(24, SIZE)
    for share, status in ((0.999, "infeasible"), (1.001, "optimal")):
        problem = gs.Problem(gs.Minimize(penalty(x)), [gs.norm(A @ x - b) <= share * least])
        problem.solve()
        assert problem.status == status


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("nu", [None, 0.02, 2.0])
def test_a_nonconvex_answer_minimises_its_tangent(shape, nu, no_fallback):
    A, b, radius = planted(*SHAPES[shape])
    x = gs.GroupVariable(A.shape[1], SIZE)
    cost = gs.lpq(x) if nu is None else gs.capped_l1(x, nu=nu)
    gs.Problem(gs.Minimize(cost), [gs.norm(A @ x - b) <= radius]).solve()
    norms = np.linalg.norm(x.value.reshape(-1, SIZE), axis=1)
    assert np.linalg.norm(A @ x.value - b) <= radius * (1 + 1e-6)
    if nu is None:
        assert list(x.support) == [0, 1]
        A, norms = A[:, : 2 * SIZE], norms[:2]
    slopes = norms**-0.5 if nu is None else 1.0 * (norms < nu)
    z = cp.Variable(A.shape[1])
    least = cp.Problem(cp.Minimize(slopes @ cp_norms(z)), [cp.norm(A @ z - b) <= radius]).solve()
    assert slopes @ norms == pytest.approx(least, rel=1e-5, abs=1e-6)


def test_heavy_noise_leaves_no_more_groups_than_were_planted():
    A, b, radius = planted(200, 1200, noise=8.0, active=20)
    x = gs.GroupVariable(1200, SIZE)
    gs.Problem(gs.Minimize(gs.capped_l1(x, nu=0.02)), [gs.norm(A @ x - b) <= radius]).solve()
    assert np.linalg.norm(A @ x.value - b) <= radius * (1 + 1e-6)
    assert len(x.support) <= 20
