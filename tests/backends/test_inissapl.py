from dataclasses import replace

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


def by_the_letter(data, alpha, p, r, beta, rho):
    """§3.3, §5 and §6 of the paper, for p and r of 1 or 2 and groups of 4."""
    norm, y, whole = np.linalg.norm, data.b, np.ones(len(data.x))

    def shrink(v, size, by):
        v = v.reshape(-1, size)
        return (v * np.maximum(1 - by / np.maximum(norm(v, axis=1), 1e-300), 0)[:, None]).ravel()

    for outer in range(100):
        sizes, b = norm(whole.reshape(-1, 4), p, axis=1), beta if outer else 0
        on, by = (sizes > 0).repeat(4), 0.5 / np.sqrt(sizes[sizes > 0]) / rho
        A, x, m = data.A[:, on], whole[on], len(y)
        K, target = np.vstack([A, np.eye(len(x))]), np.r_[y, 0 * x]
        u, inverse = 0 * target, np.linalg.inv(rho * K.T @ K + b * np.eye(len(x)))
        for _ in range(1000):
            v = K @ x - target + u
            s = shrink(v[:m], 1, 1 / (alpha * rho)) if r == 1 else v[:m] / (1 + 1 / (alpha * rho))
            sz = np.r_[s, shrink(v[m:], 4, by) if p == 2 else shrink(v[m:], 1, by.repeat(4))]
            last, x = x, inverse @ (rho * K.T @ (target + sz - u) + b * whole[on])
            u = u + (residual := K @ x - target - sz)
            primal = norm(residual) / (m**0.5 + max(norm(K @ x), norm(y), norm(sz)))
            dual = rho * norm(K @ (x - last)) / (len(whole) ** 0.5 + rho * norm(u))
            if max(primal, dual) <= 1e-3:
                break
        before, whole = whole, np.zeros(len(whole))
        whole[on] = x * (sz[m:] != 0)
        if norm(whole - before) <= 1e-3 * norm(before):
            return whole, outer + 1


@pytest.mark.parametrize(
    ("p", "r", "beta", "rho"), [(2, 2, 0.01, 1), (1, 2, 1, 10), (2, 1, 0.001, 1), (1, 1, 0.1, 0.5)]
)
def test_the_papers_inner_iteration_takes_the_papers_steps(p, r, beta, rho):
    data = group_sparse(24, 48, 4, 2, seed=1)
    expected, iterations = by_the_letter(data, 1e-4, p, r, beta, rho)
    x = gs.GroupVariable(48, 4)
    for factor in 1, 1e-4:  # the weight may stand on either term
        cost = factor * (gs.lpq(x, p=p) + gs.lr_loss(data.A @ x - data.b, r) / 1e-4)
        (problem := gs.Problem(gs.Minimize(cost))).solve("INISSAPL", inner="paper")
        assert_allclose(x.value, expected, atol=1e-9)
        assert problem.solver_stats.num_iters == iterations


@pytest.mark.parametrize("r", [2, np.inf])
def test_the_papers_inner_iteration_recovers_its_sparse_groups(r):
    data = group_sparse(active=28, nonzeros_per_group=2, seed=1)  # §6.6, at Table 6.1's α
    alpha = (5e-7 if r == 2 else 5e-12) * np.abs(data.A.T @ data.b).max()
    x, problem = xue(1, r, data=data, alpha=alpha)
    problem.solve("INISSAPL", inner="paper")
    assert np.linalg.norm(x.value - data.x) < 0.01 * np.linalg.norm(data.x)
    assert_array_equal(x.support, data.support)


def test_the_papers_inner_iteration_takes_complex_data_free_unknowns_and_forbidden_groups():
    data = group_sparse(24, 48, 4, 2, noise=0, seed=1)
    x, offset = gs.GroupVariable(48, 4, complex=True), gs.Variable()
    weights = np.where(np.arange(12) == min(set(range(12)) - set(data.support)), np.inf, 1.0)
    fit = gs.sum_squares(data.A @ x + offset - (1j * data.b + 0.2)) / 1e-4
    gs.Problem(gs.Minimize(gs.lpq(x, weights=weights) + fit)).solve("INISSAPL", inner="paper")
    assert_allclose(x.value, 1j * data.x, atol=0.02)
    assert offset.value == pytest.approx(0.2, abs=0.01)


def test_the_papers_inner_iteration_refuses_what_its_settings_do_not_fit():
    with pytest.raises(gs.SolverError, match="leave out beta"):
        xue(2, 2)[1].solve("INISSAPL", inner="paper", beta=0.5)
    for unit in 1e-3, 1e3:
        with pytest.raises(gs.SolverError, match="absolute tolerances"):
            xue(2, 2, data=replace(DATA, b=unit * DATA.b))[1].solve("INISSAPL", inner="paper")
