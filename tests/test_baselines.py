"""A free baseline whose columns are nearly dependent gives the answer of an orthonormal one."""

import numpy as np
import pytest
import scipy.sparse as sp

import gsmodel as gs

AT = np.linspace(0, 1, 60)
BASELINES = {
    "powers": np.vander(AT, 11),
    "years": np.vander(1990 + 30 * AT, 4),
    "bumps": np.exp(-0.5 * ((AT[:, None] - np.linspace(0, 1, 9)) / 0.4) ** 2),
}
LOSSES = {
    "absolute": lambda r: gs.sum(gs.abs(r)),
    "quantile": lambda r: gs.sum(0.9 * gs.pos(r) + 0.1 * gs.neg(r)),
    "worst": lambda r: 10 * gs.norm(gs.vec(r), "inf"),
}


def orthonormal(baseline):
    return np.linalg.qr(baseline / np.linalg.norm(baseline, axis=0))[0]


def solved(loss, penalty, baseline, level=0.0, tasks=1):
    rng = np.random.default_rng(0)
    A, noise = rng.normal(size=(60, 8)), 0.1 * rng.normal(size=(60, tasks))
    data = A[:, :1] + noise + level * baseline[:, [0]] / abs(baseline[:, [0]]).max()
    x = gs.GroupVariable((8, tasks), gs.Groups.of_rows(2))
    c = gs.Variable((baseline.shape[1], tasks))
    cost = loss(A @ x + baseline @ c - data) + 0.5 * penalty(x)
    problem = gs.Problem(gs.Minimize(cost), [gs.sum(x) == tasks])
    problem.solve()
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(cost.value, rel=1e-5)
    return problem


@pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)
@pytest.mark.parametrize("baseline", BASELINES.values(), ids=BASELINES)
def test_a_convex_fit_is_proved(baseline, loss):
    expected = solved(loss, gs.group_lasso, orthonormal(baseline)).value
    problem = solved(loss, gs.group_lasso, baseline, level=1e4)
    assert problem.value == pytest.approx(expected, rel=1e-5)
    assert problem.certificate.level == "global"
    assert problem.certificate.lower_bound <= expected * (1 + 1e-6)


@pytest.mark.parametrize(("tasks", "stored"), [(1, sp.csr_array), (3, np.asarray)])
def test_a_nonconvex_fit_converges(tasks, stored):
    loss, powers = LOSSES["absolute"], BASELINES["powers"]
    expected = solved(loss, gs.lpq, orthonormal(powers), tasks=tasks).value
    found = solved(loss, gs.lpq, stored(powers), tasks=tasks).value
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
@pytest.mark.parametrize("baseline", BASELINES.values(), ids=BASELINES)
def test_a_baseline_that_must_stay_below_the_data(baseline, penalty):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(60, 8))
    signal = A[:, 0] - A[:, 1] + 0.1 * rng.normal(size=60)

    def least(columns, data):
        x, c = gs.GroupVariable(8, 2), gs.Variable(columns.shape[1])
        cost = gs.sum_squares(A @ x + columns @ c - data) + 0.5 * penalty(x)
        return gs.Problem(gs.Minimize(cost), [columns @ c <= data + 2]).solve()

    level = 1e4 * (baseline / np.linalg.norm(baseline, axis=0)).sum(axis=1)
    expected = least(orthonormal(baseline), signal)
    assert least(baseline, signal + level) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("baseline", BASELINES.values(), ids=BASELINES)
def test_a_hinge_that_the_baseline_separates_costs_nothing(baseline):
    x, c = gs.GroupVariable(4, 2), gs.Variable(baseline.shape[1])
    scores = np.random.default_rng(0).normal(size=(60, 4)) @ x + baseline @ c
    hinge = gs.sum(gs.pos(1 - gs.multiply(np.sign(AT - 0.4), scores)))
    problem = gs.Problem(gs.Minimize(1 + hinge + gs.group_lasso(x)))
    assert problem.solve() == pytest.approx(1, abs=1e-7) and problem.status == "optimal"


def test_the_value_of_a_hinge_survives_huge_unknowns_that_cancel():
    years, c = BASELINES["years"], gs.Variable(4)
    hinge = gs.sum(gs.pos(1 - years @ c))
    c.value = 1e5 * np.poly([1980, 1981, 1982])  # positive from 1990 on
    assert abs(gs.Problem(gs.Minimize(hinge)).certify().upper_bound) < 1e-4
