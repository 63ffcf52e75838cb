"""Signals, pictures and shared equations: each takes its route, and agrees with CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gsmodel as gs
from gsmodel.backend import Solution
from gsmodel.datasets import psnr

RNG = np.random.default_rng(0)
SIDE = 32
CLEAN = np.kron(RNG.random((4, 4)), np.ones((8, 8)))
NOISY = CLEAN + 0.1 * RNG.standard_normal(CLEAN.shape)
SEEN = RNG.random(CLEAN.shape) < 0.5
BLUR = sp.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(SIDE, SIDE), format="csr")
SIGNAL = np.interp(range(400), [0, 90, 250, 399], [0, 3, -2, 1]) + 0.3 * RNG.standard_normal(400)


def route(problem):
    return problem.solver_stats.extra_stats["route"]


def blurred(lib, X, free):
    return gs.operator(aslinearoperator(BLUR)) @ X if free and lib is gs else BLUR @ X


# Each is written once, for gsmodel and for CVXPY. The data is multiplied by u.
PICTURES = {
    "denoising": (
        "first order",
        lambda g, X, u: (g.sum_squares(X - u * NOISY) / u + 0.2 * g.tv(X), []),
    ),
    "bounded": (
        "first order",
        lambda g, X, u: (g.sum_squares(X - u * NOISY) / u + 0.2 * g.tv(X), [0.7 * u >= X]),
    ),
    "anisotropic and sparse": (
        "first order",
        lambda g, X, u: (
            g.sum_squares(X - u * NOISY) / u
            + 0.2 * sum(g.sum(g.abs(g.diff(X, axis=axis))) for axis in (0, 1))
            + 0.5 * g.sum(g.abs(X)),
            [],
        ),
    ),
    "operator": (
        "first order",
        lambda g, X, u: (g.sum_squares(blurred(g, X, True) - u * NOISY) / u + 0.2 * g.tv(X), []),
    ),
    "ball": (
        "first order",
        lambda g, X, u: (g.tv(X), [g.norm(X - u * NOISY, "fro") <= 3.2 * u]),
    ),
    "huber": (
        "first order",
        lambda g, X, u: (g.sum(g.huber(X / u - NOISY, 0.1)) * u + 0.1 * g.tv(X), []),
    ),
    "inpainting": ("interior point", lambda g, X, u: (g.tv(X), [X[SEEN] == u * NOISY[SEEN]])),
    "absolute loss": (
        "interior point",
        lambda g, X, u: (g.sum(g.abs(X - u * NOISY)) + g.tv(X), [0.2 * u <= X]),
    ),
    "sparse blur": (
        "interior point",
        lambda g, X, u: (g.sum_squares(blurred(g, X, False) - u * NOISY) / u + 0.2 * g.tv(X), []),
    ),
}
SIGNALS = {
    "trend": lambda g, x, u: (g.sum_squares(x - u * SIGNAL) / u + 50 * g.norm1(g.diff(x, 2)), []),
    "cubic": lambda g, x, u: (g.sum_squares(x - u * SIGNAL) / u + 300 * g.norm1(g.diff(x, 3)), []),
    "fused": lambda g, x, u: (g.sum_squares(x - u * SIGNAL) / u + 4 * g.tv(x) + g.norm1(x), []),
    "monotone": lambda g, x, u: (
        g.sum_squares(x - u * SIGNAL) / u + 9 * g.norm1(g.diff(x, 2)),
        [g.diff(x[:90]) >= 0, x[0] + x[1] == u, x <= 2 * u],
    ),
    "median": lambda g, x, u: (g.norm1(x - u * SIGNAL) + 20 * g.norm1(g.diff(x, 2)), []),
}


def both(model, shape, unit):
    problems = []
    for lib, u in ((gs, unit), (cp, 1.0)):
        cost, constraints = model(lib, lib.Variable(shape), u)
        problems.append(lib.Problem(lib.Minimize(cost), constraints))
    ours, theirs = problems
    assert ours.solve() / unit == pytest.approx(theirs.solve(solver="CLARABEL"), rel=5e-6)
    assert ours.certificate.infeasibility <= 1e-6
    assert ours.certificate.lower_bound / unit <= theirs.value * (1 + 1e-7)
    return ours, theirs


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.parametrize("name", PICTURES)
def test_convex_pictures(name, unit):
    expected, model = PICTURES[name]
    ours, _ = both(model, CLEAN.shape, unit)
    assert route(ours) == expected
    assert f"Route: {expected}," in ours.explain()
    assert ours.certificate.level == "global"


@pytest.mark.parametrize("unit", [1.0, 1e-7, 1e7])
@pytest.mark.parametrize("name", SIGNALS)
def test_convex_signals(name, unit):
    ours, theirs = both(SIGNALS[name], len(SIGNAL), unit)
    assert route(ours) == "interior point"
    assert ours.certificate.level == "global"
    if name == "monotone":
        duals = (problem.constraints[1].dual_value for problem in (ours, theirs))
        np.testing.assert_allclose(*duals, rtol=1e-2)
    if name == "fused":
        x, z = ours.variables()[0].value, theirs.variables()[0].value
        assert (np.abs(z[x == 0]) < 1e-4).all() and (x[np.abs(z) < 1e-8] == 0).all()


def test_inpainting_too_large_for_dense_repairs_is_certified():
    image, seen = np.kron(NOISY, np.ones((2, 2))), np.random.default_rng(0).random((64, 64)) < 0.5
    X = gs.Variable(image.shape)
    problem = gs.Problem(gs.Minimize(gs.tv(X)), [X[seen] == image[seen]])
    problem.solve()
    assert problem.certificate.level == "global"


def test_a_solvers_subgradients_are_checked():
    class Boastful(gs.Backend):
        name = "BOASTFUL"

        def refusal(self, form):
            return None

        def solve(self, form, settings, options):
            hints = [np.full(len(term.arg.offset), 7.0) for term in form.objective.all]
            return Solution("optimal", NOISY.ravel(), subgradients=[*hints, "junk"])

    X = gs.Variable(CLEAN.shape)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(X - NOISY) + gs.tv(X)))
    least = problem.solve()
    problem.solve(Boastful())
    assert problem.certificate.level == "none" and problem.certificate.lower_bound <= least


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 999), st.floats(-2, 0.5), st.sampled_from([1e-3, 1e-5]))
def test_the_gap_of_denoising_is_a_bound(seed, power, tol):
    noisy = np.random.default_rng(seed).random((20, 18, 3))
    x = gs.Variable(noisy.size)
    cost = gs.sum_squares(x - noisy.ravel()) + 10**power * gs.group_lasso(
        gs.gradients(x, noisy.shape)
    )
    problem = gs.Problem(gs.Minimize(cost))
    value = problem.solve(tol=tol)
    assert value * (1 - tol) <= problem.to_cvxpy()[0].solve(solver="CLARABEL") * (1 + 1e-7)


@pytest.mark.parametrize("shape", [CLEAN.shape, SIGNAL.shape])
@pytest.mark.parametrize("tol", [None, 1e-4])
def test_structured_models_with_no_solution(shape, tol):
    x = gs.Variable(shape)
    problem = gs.Problem(gs.Minimize(gs.tv(x)), [x[1] - x[0] >= 1, x[0] >= 0, x[1] <= 0.5])
    problem.solve(tol=tol)
    assert problem.status == "infeasible"
    problem = gs.Problem(gs.Minimize(gs.tv(x) + gs.sum(x)))
    problem.solve(tol=tol)
    assert problem.status == "unbounded"


@pytest.mark.parametrize(
    "penalty",
    [
        lambda view: 0.03 * gs.log_sum(view, 0.1),
        lambda view: 0.08 * gs.lpq(view),
        lambda view: 0.04 * gs.group_l0(view),
        lambda view: gs.mcp(view, 0.3, 1.5),
    ],
)
def test_nonconvex_denoising_beats_the_convex_answer_and_the_truth(penalty):
    X = gs.Variable(CLEAN.shape)
    fit, edges = gs.sum_squares(X - NOISY), gs.gradients(X)
    problem = gs.Problem(gs.Minimize(fit + penalty(edges)))
    gs.Problem(gs.Minimize(fit + 0.25 * gs.group_lasso(edges))).solve()
    convex, X.value = psnr(X.value, CLEAN), CLEAN
    at_truth = problem.objective.expr.value
    value = problem.solve(warm_start=False)
    assert route(problem) == "reweighted first order"
    assert value <= 1.02 * at_truth and psnr(X.value, CLEAN) > convex
    assert problem.solve(initial={X: CLEAN}) <= min(value, at_truth)


def test_nonconvex_inpainting_keeps_the_known_pixels():
    X = gs.Variable(CLEAN.shape)
    known = [X[SEEN] == CLEAN[SEEN]]
    gs.Problem(gs.Minimize(gs.group_lasso(gs.gradients(X))), known).solve()
    problem = gs.Problem(gs.Minimize(gs.lpq(gs.gradients(X))), known)
    X.value = CLEAN
    at_truth = problem.objective.expr.value
    assert problem.solve(warm_start=False) <= 1.02 * at_truth
    np.testing.assert_array_equal(X.value[SEEN], CLEAN[SEEN])


def test_a_nonconvex_chain_finds_its_jumps():
    steps = np.repeat([0.0, 2, -1, 1], 100)
    x = gs.Variable(400)
    noisy = steps + 0.2 * np.random.default_rng(1).standard_normal(400)
    gs.Problem(gs.Minimize(gs.sum_squares(x - noisy) + 2 * gs.lpq(gs.entries(gs.diff(x))))).solve()
    np.testing.assert_array_equal(np.flatnonzero(np.abs(np.diff(x.value)) > 1e-9), [99, 199, 299])


def test_decaying_coefficients_behind_a_large_operator():
    rng, size = np.random.default_rng(2), 6000
    rows, scales = rng.choice(size, 1500, replace=False), np.geomspace(1, 0.1, size)

    def adjoint(y):
        return scales * idct(np.bincount(rows, y, size), norm="ortho")

    A = LinearOperator(
        (1500, size), lambda v: dct(scales * v, norm="ortho")[rows], adjoint, dtype=float
    )
    truth = rng.standard_normal(size) * rng.permutation(np.arange(1, size + 1) ** -0.8)
    x = gs.Variable(size)
    cost = gs.sum_squares(gs.operator(A) @ x - A @ truth) + 1e-5 * gs.lpq(gs.entries(x))
    problem = gs.Problem(gs.Minimize(cost))
    problem.relax().solve(tol=1e-3)
    convex = cost.value
    assert problem.solve(warm_start=False) < convex
    assert problem.solver_stats.extra_stats["best_start"] == "graduated"
    assert problem.certificate.stationarity <= 1e-4


def mixtures(tasks=80):
    rng = np.random.default_rng(3)
    A = np.cumsum(rng.random((30, 20)), axis=0) / 10
    return A, A[:, [2, 9, 15]] @ rng.dirichlet(np.ones(3), tasks).T + 1e-3 * rng.normal(
        size=(30, tasks)
    )


@pytest.mark.parametrize("unit", [1.0, 1e6])
@pytest.mark.parametrize("total", [lambda g, X: g.sum(X, axis=0), lambda g, X: np.ones(20) @ X])
def test_abundances_that_sum_to_one(total, unit):
    A, B = mixtures()

    def model(g, X, u):
        cost = g.sum_squares(A @ X - u * B) / u + 0.05 * g.sum(g.norm(X, 2, axis=1))
        return cost, [total(g, X) == u, X >= 0]

    ours, theirs = both(model, (20, 80), unit)
    assert route(ours) == "shared equations" and ours.certificate.level == "global"
    np.testing.assert_allclose(*(p.constraints[0].dual_value for p in (ours, theirs)), atol=1e-4)


def test_nonconvex_abundances_and_impossible_ones():
    A, B = mixtures()
    X = gs.GroupVariable((20, 80), "rows", nonneg=True)
    objective = gs.Minimize(gs.sum_squares(A @ X - B) + 0.01 * gs.lpq(X))
    gs.Problem(objective, [gs.sum(X, axis=0) == 1]).solve()
    np.testing.assert_array_equal(X.support, [2, 9, 15])
    np.testing.assert_allclose(X.value.sum(axis=0), 1, rtol=1e-6)
    assert gs.Problem(objective, [gs.sum(X, axis=0) == -1]).relax().solve() == np.inf
