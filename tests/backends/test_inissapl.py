import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsmodel as gs
from gsmodel.datasets import group_sparse

DATA = group_sparse(20, 32, 4, 2, noise=0.01, seed=3)
ALPHA = {1: 1.0, 1.5: 0.15, 2: 0.02, 3: 5e-4, np.inf: 0.1}


def xue(p, r, q=0.5, data=DATA, alpha=None):
    x = gs.GroupVariable(data.x.shape, data.groups)
    fit = gs.lr_loss(data.A @ x - data.b, r) / (alpha or ALPHA[r])
    return x, gs.Problem(gs.Minimize(gs.lpq(x, p=p, q=q) + fit))


@pytest.mark.parametrize(
    ("p", "r", "q"),
    [(2, 2, 0.5), (1, 1, 0.3), (2, np.inf, 0.5), (np.inf, 3, 0.7), (1.5, 1.5, 0.5)],
)
def test_descends_and_shrinks_to_a_minimiser_of_its_own_linearisation(p, r, q):
    x, problem = xue(p, r, q)
    norms = []
    problem.solve("INISSAPL", tol=1e-5, callback=lambda progress: norms.append(progress.values[x]))
    assert problem.status == "optimal"
    supports = np.array(norms).reshape(len(norms), -1, 4).any(axis=2).astype(int)
    assert (np.diff(supports, axis=0) <= 0).all()
    assert (np.diff([record.objective for record in problem.solver_stats.history]) <= 1e-12).all()
    assert_array_equal(x.support, DATA.support)

    groups = x.value.reshape(-1, 4)[x.support]
    slopes = q * np.linalg.norm(groups, p, axis=1) ** (q - 1)
    y = cp.Variable(groups.shape, value=groups)
    residual = DATA.A[:, supports[-1].repeat(4) > 0] @ cp.vec(y, "C") - DATA.b
    fit = cp.norm(residual, "inf") if r == np.inf else cp.sum(cp.abs(residual) ** r) / r
    cost = fit / ALPHA[r] + sum(slope * cp.norm(y[g], p) for g, slope in enumerate(slopes))
    assert cost.value == pytest.approx(cp.Problem(cp.Minimize(cost)).solve(), rel=1e-4)


@pytest.mark.parametrize(("p", "r"), [(2, 2), (1, np.inf)])
def test_the_inner_solvers_agree(p, r):
    x, problem = xue(p, r)
    value, point = problem.solve("INISSAPL", tol=1e-5), x.value.copy()
    assert problem.solve("INISSAPL", inner="cvxpy", tol=1e-4) == pytest.approx(value, rel=1e-4)
    assert_allclose(x.value, point, atol=1e-3)
    assert_array_equal(x.support, DATA.support)


def test_p_1_finds_sparse_groups_that_p_2_cannot():
    data, errors = group_sparse(64, 256, 8, 8, nonzeros_per_group=2, seed=1), {}
    for p in (1, 2):
        x, problem = xue(p, 2, data=data, alpha=5e-4)
        problem.solve("INISSAPL", tol=1e-2)
        errors[p] = np.linalg.norm(x.value - data.x) / np.linalg.norm(data.x)
    assert errors[1] < 0.01 < 0.1 < errors[2]


def test_an_l1_fidelity_ignores_outliers():
    data = group_sparse(40, 48, 4, 2, noise=0, outliers=0.05)
    x, problem = xue(2, 1, data=data)
    problem.solve("INISSAPL")
    assert_allclose(x.value, data.x, atol=1e-5)
