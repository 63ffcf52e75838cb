"""Convex models on the default solver, against CVXPY written by hand."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gsmodel as gs
from gsmodel.datasets import group_sparse, multiple_measurements

M, N, SIZE = 24, 64, 4
OVERLAPPING = [list(range(i, i + 6)) for i in range(0, N - 5, 3)]


def cp_groups(x, p=2):
    return sum(cp.norm(x[i : i + SIZE], p) for i in range(0, N, SIZE))


OURS = SimpleNamespace(
    m=gs,
    groups=lambda x, p=2: gs.group_lasso(gs.grouped(x, SIZE), p=p),
    overlapping=lambda x: gs.group_lasso(gs.grouped(x, gs.Groups.from_indices(OVERLAPPING))),
    power=gs.lr_loss,
)
THEIRS = SimpleNamespace(
    m=cp,
    groups=cp_groups,
    overlapping=lambda x: sum(cp.norm(x[g]) for g in OVERLAPPING),
    power=lambda e, r: cp.sum(cp.power(cp.abs(e), r)) / r,
)
B = np.random.default_rng(1).standard_normal((6, N))

MODELS = {
    "group lasso": lambda L, x, r: (L.m.sum_squares(r) + 0.1 * L.groups(x), []),
    "sparse group, signed": lambda L, x, r: (
        L.m.sum_squares(r) + 0.05 * L.groups(x) + 0.05 * L.m.norm1(x),
        [x >= 0],
    ),
    "l1 fidelity": lambda L, x, r: (L.m.norm(r, 1) + L.groups(x), []),
    "max fidelity": lambda L, x, r: (L.m.norm(r, "inf") + 0.02 * L.groups(x), []),
    "l3 fidelity": lambda L, x, r: (L.m.norm(r, 3) + 0.1 * L.groups(x), []),
    "power 1.5": lambda L, x, r: (L.power(r, 1.5) + 0.2 * L.groups(x), []),
    "huber": lambda L, x, r: (L.m.sum(L.m.huber(r, 0.05)) + 0.03 * L.groups(x), []),
    "logistic": lambda L, x, r: (L.m.sum(L.m.logistic(r)) + 0.2 * L.groups(x), []),
    "basis pursuit": lambda L, x, r: (L.groups(x), [r == 0]),
    "ball and polyhedron": lambda L, x, r: (L.groups(x), [L.m.norm(r) <= 0.1, B @ x <= -0.5]),
    "ball and box": lambda L, x, r: (
        L.groups(x),
        [L.m.sum_squares(r) <= 0.01, x <= 0.4, x >= -0.5],
    ),
    "l1 ball": lambda L, x, r: (L.groups(x, np.inf), [L.m.norm(r, 1) <= 0.3]),
    "bounded penalty": lambda L, x, r: (L.m.sum_squares(r), [L.groups(x) <= 2]),
    "inner norm 1.5": lambda L, x, r: (L.m.sum_squares(r) + 0.1 * L.groups(x, 1.5), []),
    "overlap": lambda L, x, r: (L.m.sum_squares(r) + 0.1 * L.overlapping(x), []),
    "total variation": lambda L, x, r: (L.m.sum_squares(r) + 0.1 * L.m.norm1(L.m.diff(x)), []),
    "linear term": lambda L, x, r: (L.m.norm(r) + 0.3 * L.groups(x) + 0.02 * B[0] @ x, [x <= 1]),
}


def reference(model, data):
    x = cp.Variable(N)
    cost, constraints = MODELS[model](THEIRS, x, data.A @ x - data.b)
    return cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL"), constraints


@pytest.mark.parametrize("model", MODELS)
def test_value_and_multipliers_match_cvxpy(model):
    data = group_sparse(M, N, SIZE, 3, noise=0.02, seed=3)
    value, theirs = reference(model, data)
    for A in (data.A, sp.csc_array(data.A), gs.operator(aslinearoperator(data.A))):
        x = gs.Variable(N)
        cost, constraints = MODELS[model](OURS, x, A @ x - data.b)
        problem = gs.Problem(gs.Minimize(cost), constraints)
        assert problem.solve("NATIVE") == pytest.approx(value, rel=2e-6)
        assert "finished_by" not in problem.solver_stats.extra_stats
        for ours, other in zip(constraints, theirs, strict=True):
            assert np.max(ours.violation()) <= 1e-7
            if model != "sparse group, signed":  # there, a zero group's multipliers are not unique
                np.testing.assert_allclose(ours.dual_value, other.dual_value, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("model", ["l1 fidelity", "l1 ball", "inner norm 1.5", "group lasso"])
def test_complex_models(model):
    rng = np.random.default_rng(0)
    A, b = (rng.standard_normal((*shape, 2)) @ [1, 1j] / 5 for shape in ((M, N), (M,)))
    values = []
    for language in (OURS, THEIRS):
        x = language.m.Variable(N, complex=True)
        cost, constraints = MODELS[model](language, x, A @ x - b)
        options = {"solver": "CLARABEL"} if language is THEIRS else {}
        values.append(language.m.Problem(language.m.Minimize(cost), constraints).solve(**options))
    assert values[0] == pytest.approx(values[1], rel=1e-5)


def relative_gap(A, b, weight, x, size):
    residual = b - A @ x
    pull = np.linalg.norm((A.T @ residual).reshape(-1, size), axis=1).max()
    dual = residual * min(1, weight / pull)
    primal = np.sum(residual**2) / 2 + weight * np.linalg.norm(x.reshape(-1, size), axis=1).sum()
    return 1 - (np.sum(dual * b) - np.sum(dual**2) / 2) / primal


@pytest.mark.parametrize("correlation", [0.0, 0.95])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_path_reuses_its_columns_and_keeps_the_gap(correlation, order):
    data = group_sparse(120, 960, 8, 6, normalize=None, correlation=correlation, noise=1.0)
    A = np.array(data.A, order=order)
    x, weight = gs.GroupVariable(960, 8), gs.Parameter(nonneg=True)
    problem = gs.Problem(
        gs.Minimize(0.5 * gs.sum_squares(A @ x - data.b) + weight * gs.group_lasso(x))
    )
    for step, weight.value in enumerate([200.0, 100.0, 30.0, 3.0, 60.0, 10.0]):
        if step == 4:
            A[:, :480] *= -2  # edited in place, so nothing gathered may be trusted
        problem.solve()
        assert relative_gap(A, data.b, weight.value, x.value, 8) <= 1e-6


def test_many_tasks_with_intercepts():
    data = multiple_measurements(40, 90, 5, 6, nonzeros_per_vector=None, noise=0.5)
    A, Y = data.A + 50, data.b + np.arange(5) * 100
    W, c = gs.GroupVariable((90, 5), "rows"), gs.Variable(5)
    gs.Problem(gs.Minimize(0.5 * gs.sum_squares(A @ W + c - Y) + 10 * gs.group_lasso(W))).solve()
    assert relative_gap(A - A.mean(axis=0), Y - Y.mean(axis=0), 10, W.value, 5) <= 1e-6
    np.testing.assert_allclose(c.value, (Y - A @ W.value).mean(axis=0))


def test_an_operator_is_never_read_column_by_column():
    data, products = group_sparse(200, 4000, 8, 4, noise=0.01), []

    def matvec(v):
        products.append(1)
        return data.A @ v

    A = gs.operator(LinearOperator(data.A.shape, matvec, lambda y: data.A.T @ y, dtype=float))
    x = gs.GroupVariable(4000, 8)
    problem = gs.Problem(gs.Minimize(gs.group_lasso(x)), [gs.norm(A @ x - data.b) <= 0.2])
    value = problem.solve()
    assert len(products) < 1000
    explicit = gs.Problem(problem.objective, [gs.norm(data.A @ x - data.b) <= 0.2])
    assert value == pytest.approx(explicit.solve(warm_start=False), rel=2e-6)
    assert problem.constraints[0].dual_value == pytest.approx(
        explicit.constraints[0].dual_value, rel=1e-3
    )


def test_total_variation_of_an_image():
    image = np.random.default_rng(0).normal(np.kron(np.eye(2), np.ones((11, 11))), 0.2)
    values = []
    for m in (gs, cp):
        X = m.Variable(image.shape)
        variation = sum(m.sum(m.abs(m.diff(X, axis=axis))) for axis in (0, 1))
        problem = m.Problem(m.Minimize(m.sum_squares(X - image) + 0.4 * variation))
        values.append(problem.solve("CLARABEL" if m is cp else None))
    assert values[0] == pytest.approx(values[1], rel=1e-6)


@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
def test_unbounded(penalty):
    x = gs.GroupVariable(4, 2)
    problem = gs.Problem(gs.Minimize(3 * gs.sum(x) + penalty(x)), [x[0] == x[1]])
    assert problem.solve() == -np.inf
    assert problem.status == "unbounded"
