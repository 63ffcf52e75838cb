import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gsmodel as gs
from gsmodel import datasets
from gsmodel.studies.copies import form_of, private_copy

DATA = datasets.group_sparse(40, 24, 3, 2, noise=0.05, normalize="columns", seed=3)
A, b = DATA.A, DATA.b


def model(cost=None):
    x, lam = gs.GroupVariable(24, 3), gs.Parameter(nonneg=True, name="lam")
    cost = cost or (lambda x, lam: gs.sum_squares(A @ x - b) + lam * gs.group_lasso(x))
    return gs.Problem(gs.Minimize(cost(x, lam))), x, lam


def squares(x):
    return gs.sum_squares(A @ x - b)


def test_the_path_agrees_with_cvxpy():
    problem, x, lam = model()
    path = gs.path(problem, lam, tol=1e-10)
    assert len(path) == 100
    assert path.values[-1] == pytest.approx(0.01 * path.values[0])
    assert set(path.statuses) == {"optimal"}
    assert path.active[0] == 0 < path.active[1] < path.active[-1]
    for index in (1, 50, 99):
        z = cp.Variable(24)
        norms = cp.norm(cp.reshape(z, (8, 3), order="C"), axis=1)
        cost = cp.sum_squares(A @ z - b) + path.values[index] * cp.sum(norms)
        assert path.objectives[index] == pytest.approx(cp.Problem(cp.Minimize(cost)).solve(), 1e-6)
        np.testing.assert_allclose(path[x][index], z.value, atol=1e-3)
        assert path.fits[index] == pytest.approx(np.linalg.norm(A @ path[x][index] - b))


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(0, 999), st.sampled_from([1e-12, 1.0, 1e12]), st.sampled_from([1, 2, np.inf]))
def test_largest_weight_with_an_intercept_a_free_group_and_weights(seed, unit, p):
    weights = np.random.default_rng(seed).uniform(0.5, 2, 8)
    weights[:2] = 0, np.inf
    y = unit * (b + 3)
    problem, _, lam = model(
        lambda x, lam: (
            gs.sum_squares(A @ x + gs.Variable() - y)
            + lam * gs.group_lasso(x, weights=weights, p=p)
        )
    )
    free = np.column_stack([A[:, :3], np.ones(40)])
    pull = 2 * A.T @ (y - free @ np.linalg.lstsq(free, y, rcond=None)[0])
    dual = {1: np.inf, 2: 2, np.inf: 1}[p]
    expected = (np.linalg.norm(pull.reshape(8, 3), dual, axis=1)[1:] / weights[1:]).max()
    path = gs.path(problem, lam, points=1)
    assert path.values[0] == pytest.approx(expected, rel=1e-7, abs=0)
    assert path.active[0] == 1


OVERLAPPING = gs.Groups.from_indices([range(start, start + 6) for start in range(0, 19, 3)])
COSTS = {
    "sparse group": lambda x, lam: squares(x) + lam * (gs.group_lasso(x) + 0.5 * gs.norm1(x)),
    "fixed l1": lambda x, lam: squares(x) + lam * gs.group_lasso(x) + 0.3 * gs.norm1(x),
    "elastic net": lambda x, lam: squares(x) + lam * (gs.group_lasso(x) + gs.sum_squares(x)),
    "squared weight": lambda x, lam: squares(x) + lam * lam * gs.group_lasso(x),
    "huber": lambda x, lam: gs.sum(gs.huber(A @ x - b, 0.1)) + lam * gs.group_lasso(x),
    "logistic": lambda x, lam: (
        gs.sum(gs.logistic(gs.multiply(np.sign(b + 0.2), A @ x + gs.Variable())))
        + lam * gs.group_lasso(x)
    ),
    "root": lambda x, lam: gs.norm(A @ x - b) + lam * gs.group_lasso(x),
    "l1 loss": lambda x, lam: gs.norm(A @ x + gs.Variable() - b, 1) + lam * gs.group_lasso(x),
    "overlap": lambda x, lam: squares(x) + lam * gs.group_lasso(gs.grouped(x, OVERLAPPING)),
    "mcp": lambda x, lam: squares(x) + gs.mcp(x, lam),
    "sharp mcp": lambda x, lam: 0.01 * squares(x) + gs.mcp(x, lam),
    "lpq": lambda x, lam: squares(x) + lam * gs.lpq(x),
    "l0": lambda x, lam: squares(x) + lam * gs.group_l0(x),
}


@pytest.mark.parametrize("name", COSTS)
def test_the_grid_starts_where_zero_ends(name):
    problem, x, lam = model(COSTS[name])
    path = gs.path(problem, lam, points=2, ratio=0.97)
    assert not path[x][0].any()
    assert path[x][1].any()


def test_the_grid_of_l0_is_the_best_saving_per_group():
    problem, _, lam = model(COSTS["l0"])
    savings = []
    for mask in range(1, 256):
        chosen = np.array([mask >> group & 1 for group in range(8)], dtype=bool)
        error = np.linalg.lstsq(A[:, chosen.repeat(3)], b, rcond=None)[1][0]
        savings.append((b @ b - error) / chosen.sum())
    assert gs.path(problem, lam, points=1).values[0] == pytest.approx(max(savings), rel=0.02)


def test_the_grid_for_signs_complex_data_differences_and_singular_values():
    lam = gs.Parameter(nonneg=True)

    def top(cost):
        return gs.path(gs.Problem(gs.Minimize(cost)), lam, points=1).values[0]

    def largest_norm(pull):
        return np.linalg.norm(pull.reshape(8, 3), axis=1).max()

    x, z = gs.GroupVariable(24, 3, nonneg=True), gs.GroupVariable(24, 3, complex=True)
    expected = largest_norm(np.maximum(2 * A.T @ b, 0))
    assert top(squares(x) + lam * gs.group_lasso(x)) == pytest.approx(expected)
    C = A + 1j * A[::-1]
    expected = largest_norm(2 * C.conj().T @ b)
    assert top(gs.sum_squares(C @ z - b) + lam * gs.group_lasso(z)) == pytest.approx(expected)
    u, X = gs.Variable(40), gs.Variable((5, 8))
    expected = 2 * np.abs(np.cumsum(b - b.mean())).max()
    assert top(gs.sum_squares(u - b) + lam * gs.norm1(gs.diff(u))) == pytest.approx(expected, 0.01)
    M = b.reshape(5, 8)
    expected = 2 * np.linalg.norm(M, 2)
    assert top(gs.sum_squares(X - M) + lam * gs.norm_nuc(X)) == pytest.approx(expected, 0.01)


@pytest.mark.parametrize("solver", [None, "PROX_GRAD", "INISSAPL"])
def test_groups_enter_later_under_a_steep_penalty(solver):
    problem, _, lam = model(COSTS["lpq"])
    path = gs.path(problem, lam, [100, 0.05], solver=solver)
    assert path.active[0] == 0
    assert set(DATA.support) <= set(np.flatnonzero(path.group_norms()[1]))


def test_the_model_is_left_alone_until_assigned():
    problem, x, lam = model()
    lam.value = 0.3
    value, before = problem.solve(), x.value.copy()

    def interrupt(progress):
        assert x in progress.values
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gs.path(problem, lam, [0.1], callback=interrupt)
    path = gs.path(problem, lam, points=5, initial={x: before})
    assert (lam.value, problem.value, problem.certificate.level) == (0.3, value, "global")
    np.testing.assert_array_equal(x.value, before)
    path.assign(3)
    assert problem.objective.value == pytest.approx(path.objectives[3])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(path)).fits, path.fits)
    assert form_of(private_copy(problem)).objective.losses[0].arg.map.data is A


def test_each_point_has_a_status():
    x, sigma = gs.GroupVariable(24, 3), gs.Parameter(nonneg=True)
    problem = gs.Problem(gs.Minimize(gs.group_lasso(x)), [gs.norm(A @ x - b) <= sigma])
    path = gs.path(problem, sigma, [1, 1e-3, 0.5])
    assert path.statuses == ["optimal", "infeasible", "optimal"]
    assert np.isnan(path[x][1]).all()
    np.testing.assert_allclose(path.to_frame()["fit"], [1, np.nan, 0.5], rtol=1e-5)
    with pytest.raises(gs.ModelError, match="infeasible"):
        path.assign(1)
    with pytest.raises(gs.ModelError, match="values="):
        gs.path(problem, sigma)
    problem, x, lam = model()
    with pytest.warns(gs.ConvergenceWarning, match="2 of 2") as caught:
        gs.path(problem, lam, [0.1, 0.01], solver="PROX_GRAD", max_iter=1)
    assert len(caught) == 1


def test_selection():
    problem, x, lam = model()
    path = gs.path(problem, lam, points=30)
    rss, freedom = ((path[x] @ A.T - b) ** 2).sum(axis=1), np.count_nonzero(path[x], axis=1)
    assert path.select("aic", noise=0.05) == np.argmin(rss / 0.05**2 + 2 * freedom)
    corrected = (freedom + 1) * 40 / (38 - freedom)
    assert path.select() == np.argmin(40 * np.log(rss) + np.log(40) * corrected)
    assert path.select(noise=0.06) == np.flatnonzero(rss <= 40 * 0.06**2)[0]
    assert list(np.flatnonzero(path.group_norms()[path.select("ebic")])) == list(DATA.support)
    with pytest.raises(gs.ModelError, match="smaller ratio"):
        path.select(noise=1e-6)
    with pytest.raises(gs.ModelError, match="criterion"):
        path.select("cp")


def test_bad_input():
    problem, x, lam = model()
    for arguments in ({"values": []}, {"values": 10}, {"values": [np.nan]}, {"ratio": 2}):
        with pytest.raises(gs.ModelError):
            gs.path(problem, lam, **arguments)
    with pytest.raises(gs.ParameterError, match="nonneg"):
        gs.path(problem, lam, [1, -1])
    with pytest.raises(gs.ModelError, match="It has: lam"):
        gs.path(problem, x)
    with pytest.raises(gs.SolverError, match="no option"):
        gs.path(problem, lam, [1, 2], tolerance=1)
    problem, x, lam = model(lambda x, lam: lam * squares(x) + gs.group_lasso(x))
    with pytest.raises(gs.ModelError, match="stronger"):
        gs.path(problem, lam)
    problem, x, lam = model(lambda x, lam: gs.sum_squares(A @ x) + lam * gs.group_lasso(x))
    with pytest.raises(gs.ModelError, match="zero at every weight"):
        gs.path(problem, lam)
