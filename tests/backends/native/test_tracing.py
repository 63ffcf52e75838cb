"""A path that is solved with one state, against CVXPY, single solves and the certificate."""

import numpy as np
import pytest
import scipy.sparse as sp

import gsmodel as gs
from gsmodel.backend import Backend, Solution
from gsmodel_backends.native import Native, kernels
from gsmodel_backends.native.tracing import screen

KINDS = [
    *("plain", "wide", "tall", "tiny", "ragged", "weights", "intercept", "large means", "signs"),
    *("tasks", "complex", "sparse", "parallel", "uneven", "duplicates", "logistic", "huber"),
]


def model(kind, penalty, seed=0):
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    m, n = {"wide": (25, 180), "tall": (4000, 30), "tiny": (3, 3), "sparse": (200, 300)}.get(
        kind, (60, 30)
    )
    A = rng.standard_normal((m, n))
    A = {
        "complex": lambda: A + 1j * rng.standard_normal((m, n)),
        "sparse": lambda: sp.csc_array(A * (rng.random((m, n)) < 0.04) * 5),
        "parallel": lambda: np.cumsum(A, axis=1) / n**0.5,
        "uneven": lambda: A * 10 ** rng.uniform(-2, 2, n),
        "duplicates": lambda: A[:, np.arange(n) // 2] * (np.arange(n) != 4),
    }.get(kind, lambda: A)()
    shape = (n, 3) if kind == "tasks" else (n,)
    truth = (rng.standard_normal(shape).T * (np.arange(n) < 9)).T
    b = A @ truth + rng.standard_normal((m, *shape[1:]))
    groups = {"tasks": "rows", "ragged": rng.integers(0, 9, n)}.get(kind, 3)
    x = gs.GroupVariable(shape, groups, nonneg=kind == "signs", complex=kind == "complex")
    fit = (A + 1e4 if kind == "large means" else A) @ x
    fit = fit + gs.Variable() if kind in ("intercept", "large means", "logistic", "tall") else fit
    if kind == "logistic":
        loss = gs.sum(gs.logistic(gs.multiply(np.sign(b + 3 * rng.standard_normal(m)), fit)))
    else:
        loss = gs.sum(gs.huber(fit - b)) if kind == "huber" else gs.sum_squares(fit - b)
    options = {"weights": [0, np.inf, *rng.uniform(0.5, 2, 8)]} if kind == "weights" else {}
    lam = gs.Parameter(nonneg=True)
    return gs.Problem(gs.Minimize(loss / (2 * m) + penalty(x, lam, **options))), lam


def lasso(x, lam, **options):
    return lam * gs.group_lasso(x, **options)


def mcp(x, lam, **options):
    return gs.mcp(x, lam=lam, gamma=3, **options)


def root(x, lam, **options):
    return lam * gs.lpq(x, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_convex_path_has_cvxpys_values(kind):
    problem, lam = model(kind, lasso)
    path = gs.path(problem, lam, points=30)
    assert set(path.statuses) == {"optimal"}
    for index in (1, 17, 29):
        path.assign(index)
        assert problem.objective.value == pytest.approx(path.objectives[index], rel=1e-9)
        twin, own = model(kind, lasso)
        own.value = lam.value
        assert path.objectives[index] == pytest.approx(twin.solve("CVXPY"), rel=3e-6)


@pytest.mark.parametrize("penalty", [mcp, root])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "logistic"])
def test_a_nonconvex_point_is_stationary_and_below_its_neighbour(kind, penalty):
    problem, lam = model(kind, penalty)
    path = gs.path(problem, lam, np.geomspace(2, 0.2, 12))
    assert set(path.statuses) == {"optimal"}
    for index in range(1, 12):
        path.assign(index - 1)
        lam.value = path.values[index]
        assert path.objectives[index] <= problem.objective.value * (1 + 1e-9)
    for index in (5, 11):
        path.assign(index)
        assert problem.objective.value == pytest.approx(path.objectives[index], rel=1e-9)
        assert problem.certify().stationarity < 1e-4


@pytest.mark.skipif(not kernels.is_compiled(), reason="the extension is not built")
@pytest.mark.parametrize("penalty", [lasso, mcp])
def test_a_table_needs_no_single_solve(penalty, monkeypatch):
    problem, lam = model("tall", penalty)
    monkeypatch.setattr(Native, "solve", lambda *_: pytest.fail("a point was solved alone"))
    assert len(gs.path(problem, lam, np.geomspace(1, 0.01, 20))) == 20


def test_folds_of_a_tall_table_match_their_own_least_squares():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((6000, 24))
    b = A[:, 0] + rng.standard_normal(6000)
    A[0] *= 1e9  # the fold that holds this row out cannot subtract it from the whole
    x, lam = gs.GroupVariable(24, 3), gs.Parameter(nonneg=True)
    for rows in (slice(1, None), slice(None)):
        X, y = A[rows], b[rows]
        problem = gs.Problem(gs.Minimize(gs.sum_squares(X @ x - y) + mcp(x, lam)))
        held = np.arange(len(y)) % 5 == 0
        split = np.flatnonzero(~held), np.flatnonzero(held)
        result = gs.cross_validate(problem, lam, [1e-5, 1e-6], folds=[split])
        fitted = np.linalg.lstsq(X[~held], y[~held])[0]
        np.testing.assert_allclose(result.errors, np.mean((X @ fitted - y)[held] ** 2), rtol=1e-5)


def test_a_backend_may_offer_part_of_a_path():
    class Partial(Backend):
        name, asked, alone = "PARTIAL", [], []

        def refusal(self, form):
            return None

        def solve(self, form, settings, options):
            self.alone.append(form.objective.penalties[0].weights[0])
            return Solution("optimal", np.zeros(form.size))

        def path(self, form, penalties, settings, options):
            self.asked += [terms[0].weights[0] for terms in penalties]
            yield from [Solution("optimal", np.ones(form.size))] * 2

    x, lam = gs.GroupVariable(4, 4), gs.Parameter(nonneg=True)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x - 1) + 2 * lasso(x, lam)))
    path = gs.path(problem, lam, [3, 2, 1], solver=Partial())
    assert (Partial.asked, Partial.alone) == (pytest.approx([6, 4, 2]), [2])
    np.testing.assert_allclose(path.objectives, [12, 8, 4])


@pytest.mark.parametrize("kind", ["plain", "signs", "tasks", "sparse", "uneven", "rising"])
@pytest.mark.parametrize("penalty", [lasso, mcp])
def test_no_group_that_screening_passes_over_should_have_entered(kind, penalty, monkeypatch):
    monkeypatch.setattr(screen, "_MIN_STORED", 0)
    monkeypatch.setattr(screen, "_COSTLY", 0)
    proofs, screened = [], screen.Screen._screened
    monkeypatch.setattr(
        screen.Screen, "_screened", lambda *given: proofs.append(screened(*given)) or proofs[-1]
    )
    rng, tasks = np.random.default_rng(0), (2,) * (kind == "tasks")
    A = rng.normal(size=(200, 600)) * (rng.random((200, 600)) < (0.1 if kind == "sparse" else 1))
    A *= (np.geomspace(3, 0.3, 600) if kind == "uneven" else 1) / np.linalg.norm(A, axis=0)
    b = A[:, :9] @ rng.uniform(1, 3, (9, *tasks)) + 0.02 * rng.normal(size=(200, *tasks))
    x = gs.GroupVariable(
        (600, *tasks), gs.Groups.of_rows(3) if tasks else 3, nonneg=kind == "signs"
    )
    lam = gs.Parameter(nonneg=True)
    fit = (sp.csc_array(A) if kind == "sparse" else A) @ x
    problem = gs.Problem(gs.Minimize(gs.sum_squares(fit - b) / 2 + penalty(x, lam)))
    values = np.geomspace(6, 0.1, 60)[:: -1 if kind == "rising" else 1]
    path = gs.path(problem, lam, values, effort=0)
    for value, X in zip(values, path[x], strict=True):
        pull = A.T @ (b - A @ X)
        pulls = np.linalg.norm((pull.clip(0) if kind == "signs" else pull).reshape(200, -1), axis=1)
        assert pulls[~X.reshape(200, -1).any(axis=1)].max() <= value * (1 + 1e-4)
    assert any(proof is not None for proof in proofs)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["plain", "intercept", "signs", "duplicates", "1e30", "1e-30"])
def test_sweeps_in_single_precision_reach_a_gap_far_below_it(kind, order):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 900)) + 5 * (kind == "intercept")
    A = np.array(A[:, np.arange(900) // 2] if kind == "duplicates" else A, order=order)
    b = A[:, :30] @ rng.uniform(1, 2, 30) + rng.normal(size=200)
    units = np.ones(225)
    units[1:4] = float(kind) if kind[0] == "1" else 1.0  # beyond the range of its squares
    x, c = gs.GroupVariable(900, 4, nonneg=kind == "signs"), gs.Variable()
    residual = (A * units.repeat(4)) @ x - b + (c if kind == "intercept" else 0)
    cost = gs.sum_squares(residual) / 2 + 20 * gs.group_lasso(x, weights=units)
    value = gs.Problem(gs.Minimize(cost)).solve(tol=1e-10)
    dual = residual.value - residual.value.mean() * (kind == "intercept")
    pulls = np.minimum(A.T @ dual, 0 if kind == "signs" else np.inf).reshape(-1, 4)
    dual /= max(np.linalg.norm(pulls, axis=1).max() / 20, 1)
    assert -dual @ (dual / 2 + b) == pytest.approx(value, rel=1e-9)
