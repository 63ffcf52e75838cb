"""Under an ℓ1 or Huber loss, the answer does not depend on how far out an outlier is."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmodel as gs

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 8))
CLEAN = A[:, :4] @ [1.0, -2, 1, 0.5] + 0.1 * RNG.standard_normal(30)
SIDES = np.r_[1, -1, 1, 1, np.zeros(26)]
WEIGHTS = RNG.uniform(0.5, 2, 30)
LOSSES = {
    "l1": lambda lib, r: lib.norm(r, 1),
    "weighted": lambda lib, r: WEIGHTS @ lib.abs(r),
    "huber": lambda lib, r: lib.sum(lib.huber(r, 0.2)),
    "quantile": lambda lib, r: 0.5 * lib.norm(r, 1) + 0.2 * lib.sum(r),
}


def reference(loss):
    x, c = cp.Variable(8), cp.Variable()
    groups = cp.sum(cp.norm(cp.reshape(x, (4, 2), "C"), 2, axis=1))
    cost = LOSSES[loss](cp, A @ x + c - CLEAN - 30 * SIDES) + groups
    cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    return x.value, c.value


def model(loss, distance, offset=0.0, penalty=gs.group_lasso):
    x, c = gs.GroupVariable(8, 2), gs.Variable()
    residual = A @ x + c - (CLEAN + offset + distance * SIDES)
    return gs.Problem(gs.Minimize(LOSSES[loss](gs, residual) + penalty(x))), x, c


@pytest.mark.parametrize("solver", [None, "CVXPY", "EXACT"])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("distance", "offset"), [(1e5, 0), (1e9, 0), (1e9, 1e6), (1e6, 1e9)])
def test_the_fit_is_that_of_a_mild_outlier(solver, loss, distance, offset):
    problem, x, c = model(loss, distance, offset)
    problem.solve(solver)
    expected, intercept = reference(loss)
    assert (problem.status, problem.certificate.level) == ("optimal", "global")
    assert_allclose(x.value, expected, atol=5e-3)
    assert c.value - offset == pytest.approx(intercept, abs=5e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_an_outlier_excuses_no_gap(loss):
    problem, x, _ = model(loss, 1e9)
    problem.solve()
    x.value = x.value + 0.05
    assert problem.certify().level == "none"


@pytest.mark.parametrize("solver", [None, "EXACT"])
def test_a_nonconvex_model_keeps_its_support(solver):
    problem, x, _ = model("l1", 1e9, penalty=gs.group_l0)
    problem.solve(solver)
    assert list(x.support) == [0, 1]
    assert_allclose(x.value[:4], [1, -2, 1, 0.5], atol=0.1)
    assert problem.certificate.level == ("global" if solver else "local_minimum")


def test_a_bound_on_the_loss_leaves_the_same_room():
    x, values = gs.GroupVariable(8, 2), []
    for distance in (30, 1e8):
        fit = gs.norm(A @ x - CLEAN - distance * SIDES, 1) <= 4 * distance + 10
        values.append(gs.Problem(gs.Minimize(gs.group_lasso(x)), [fit]).solve(warm_start=False))
    assert values[1] == pytest.approx(values[0], rel=1e-4)


@pytest.mark.parametrize("solver", [None, "CVXPY", "EXACT"])
def test_a_large_datum_that_is_worth_fitting_is_fitted(solver):
    x, data = gs.GroupVariable(5, 1), np.array([1, -2, 1e7, 3, 1])
    problem = gs.Problem(gs.Minimize(gs.norm(x - data, 1) + 0.5 * gs.group_lasso(x)))
    assert problem.solve(solver) == pytest.approx(0.5 * np.abs(data).sum(), rel=1e-5)


def test_a_costly_group_is_bought_for_a_large_enough_datum():
    x, data = gs.GroupVariable(5, 1), np.array([1, -2, 1e9, 3, 1])
    problem = gs.Problem(gs.Minimize(gs.norm(x - data, 1) + 1e5 * gs.group_l0(x)))
    assert problem.solve() == pytest.approx(1e5 + 7, rel=1e-6)


def test_a_free_unknown_that_could_fit_an_outlier_is_no_offset():
    x = gs.Variable(8)
    pair = gs.norm(x[:2] - [1e9, 0], 1)
    gs.Problem(gs.Minimize(pair + gs.norm(A @ x - CLEAN - 1e9 * SIDES, 1))).solve()
    z = cp.Variable(8)
    cost = cp.norm(z[:2] - [30, 0], 1) + cp.norm(A @ z - CLEAN - 30 * SIDES, 1)
    cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    assert_allclose(x.value, z.value, atol=5e-3)


@pytest.mark.parametrize("seed", range(3))
def test_an_outlier_in_one_task_of_many_beside_an_offset(seed):
    rng = np.random.default_rng(seed)
    A, Y = rng.normal(size=(15, 2)), 0.03 * rng.normal(size=(15, 5))

    def fit(offset, outlier):
        X, data = gs.Variable((2, 5)), Y + A @ np.full((2, 5), offset)
        data[3:5, 0] += outlier
        problem = gs.Problem(gs.Minimize(gs.sum(gs.abs(A @ X - data))))
        problem.solve()
        assert problem.status == "optimal"
        return X.value - offset

    assert fit(3e5, 1e8) == pytest.approx(fit(0, 50), abs=1e-4)
