"""Convex regressions on nearly parallel columns, against CVXPY and the duality gap."""

from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel import datasets
from gsmodel_backends.native import kernels, routes
from gsmodel_backends.native.kernels import twins
from gsmodel_backends.native.quadratics import minimise_quadratics


@pytest.fixture(autouse=True)
def working_sets_alone(monkeypatch):
    monkeypatch.delattr(routes, "Multipliers")


@pytest.mark.parametrize("share", [0.3, 0.003])
@pytest.mark.parametrize("matrix_free", [False, True])
@pytest.mark.parametrize(
    ("data", "rows", "nonneg"),
    [
        (datasets.brain_sources(), 1, False),
        (datasets.brain_sources(locations=300, orientation="free", normalize=None), 3, False),
        (datasets.directions_of_arrival(), 1, False),
        (datasets.blurred_spikes(width=0.1, nonneg=True), 1, True),
        (datasets.mixed_spectra(pixels=40), 1, True),
    ],
)
def test_the_gap_closes(data, rows, nonneg, matrix_free, share):
    A, B = data.A, data.b

    def norms(V):
        return np.linalg.norm(V.reshape(len(V) // rows, -1), axis=1)

    weight = share * norms(A.conj().T @ B).max()
    X = gs.GroupVariable(
        data.x.shape, gs.Groups.of_rows(rows), complex=np.iscomplexobj(A), nonneg=nonneg
    )
    fit = (gs.operator(aslinearoperator(A)) if matrix_free else A) @ X
    value = gs.Problem(
        gs.Minimize(gs.sum_squares(fit - B) / 2 + weight * gs.group_lasso(X))
    ).solve()
    residual = B - A @ X.value
    pull = A.conj().T @ residual
    dual = residual * min(1, weight / norms(np.maximum(pull, 0) if nonneg else pull).max())
    assert np.vdot(dual, B - dual / 2).real == pytest.approx(value, rel=1e-6)


LOSSES = {
    "squares": lambda m, fit, B: m.sum_squares(fit - B),
    "huber": lambda m, fit, B: m.sum(m.huber(fit - B, 0.05)),
    "logistic": lambda m, fit, B: m.sum(m.logistic(m.multiply(-np.sign(B), fit))),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("entrywise", [0, 0.01])
@pytest.mark.parametrize("signs", [0, 1, -1])
def test_equals_cvxpy_with_an_intercept(loss, entrywise, signs):
    data = datasets.blurred_spikes(30, 90, 3, 3, width=0.07, snr=10)

    def value(m, X, groups):
        fit = data.A @ X + np.ones((30, 1)) @ m.Variable((1, 3))
        cost = LOSSES[loss](m, fit, data.b) + 0.03 * groups + entrywise * m.sum(m.abs(X))
        return m.Problem(m.Minimize(cost), [signs * X >= 0] if signs else []).solve()

    X, Y = gs.GroupVariable((90, 3), "rows"), cp.Variable((90, 3))
    reference = value(cp, Y, cp.mixed_norm(Y, 2, 1))
    assert value(gs, X, gs.group_lasso(X)) == pytest.approx(reference, rel=2e-5)


def test_duplicate_and_zero_columns():
    data = datasets.blurred_spikes(30, 40, 2, 3, width=0.1)
    values = []
    for A in data.A, np.hstack([data.A, data.A, np.zeros((30, 2))]):
        X = gs.GroupVariable((A.shape[1], 2), "rows")
        cost = gs.sum_squares(A @ X - data.b) + 0.01 * gs.group_lasso(X)
        values.append(gs.Problem(gs.Minimize(cost)).solve())
    assert values[1] == pytest.approx(values[0], rel=2e-6)


@pytest.mark.parametrize("loops", [twins, kernels.loops], ids=["numpy", "in use"])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_pivoting_meets_the_optimality_conditions(loops, seed, kinked):
    rng = np.random.default_rng(seed)
    roots = np.cumsum(rng.standard_normal((2, 9, 7)), axis=2)
    hessians, pulls = roots.swapaxes(1, 2) @ roots, 5 * rng.standard_normal((2, 4, 7))
    lower, upper = rng.choice([-np.inf, -1, 0], 7), rng.choice([0, 0.5, np.inf], 7)
    sizes = kinked * rng.choice([0, 2.0], 7)
    start = rng.standard_normal(pulls.shape)
    with mock.patch.object(kernels, "loops", loops):
        x = minimise_quadratics(hessians, pulls, start, (lower, upper), sizes if kinked else None)
    moved = x + pulls - x @ hessians
    np.testing.assert_allclose(
        np.clip(moved - np.clip(moved, -sizes, sizes), lower, upper), x, atol=1e-9
    )
