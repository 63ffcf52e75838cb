"""Ill-posed data: an answer is finite, and `optimal` is true."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import gsmodel as gs

SIZE = 2
KINDS = ["squares", "root", "ball"]


def conditioned(rng, rows, columns, condition):
    rank = min(rows, columns)
    left, right = (np.linalg.qr(rng.normal(size=(n, rank)))[0] for n in (rows, columns))
    return left * np.geomspace(1, 1 / condition, rank) @ right.T


def nearly_collinear(rng):
    A = rng.normal(size=(10, 6))
    return np.hstack([A, A + 1e-9 * rng.normal(size=A.shape)])


DESIGNS = {
    "duplicate columns": lambda rng: np.tile(rng.normal(size=(10, 4)), 2),
    "equal columns in a group": lambda rng: rng.normal(size=(10, 4)).repeat(2, axis=1),
    "nearly collinear": nearly_collinear,
    "rank 2": lambda rng: rng.normal(size=(10, 2)) @ rng.normal(size=(2, 12)),
    "zero columns": lambda rng: rng.normal(size=(10, 8)) * [1, 1, 0, 0, 1, 0, 1, 1],
    "condition 1e10, wide": lambda rng: conditioned(rng, 6, 12, 1e10),
    "condition 1e10, tall": lambda rng: conditioned(rng, 20, 8, 1e10),
    "one group": lambda rng: rng.normal(size=(5, SIZE)),
    "one row": lambda rng: rng.normal(size=(1, 8)),
    "tall": lambda rng: rng.normal(size=(2000, 4)),
}
#: The units of A and of b.
UNITS = [(1e-12, 1e-12), (1e12, 1e12), (1e12, 1e-12), (1e-12, 1e12)]


def instance(design, noise=0.05):
    rng = np.random.default_rng(0)
    A = DESIGNS[design](rng)
    A /= np.linalg.norm(A, 2)
    planted = np.zeros(A.shape[1])
    planted[:SIZE] = [2, -1]
    error = rng.normal(size=len(A))
    clean = A @ planted
    sigma = noise * np.linalg.norm(clean)
    return A, clean + sigma * error / np.linalg.norm(error), sigma, planted


def units_of(design, shift=0):
    """Each design takes the units in turn, which keeps the tests quick."""
    return UNITS[(list(DESIGNS).index(design) + shift) % len(UNITS)]


def solve_unwarned(problem, solver, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.ConvergenceWarning)
        return problem.solve(solver, **options)


def norms(x):
    return np.linalg.norm(np.reshape(x, (-1, SIZE)), axis=1)


def reference(A, b, kind, sigma):
    x = cp.Variable(A.shape[1])
    lasso = cp.sum(cp.norm(cp.reshape(x, (-1, SIZE), order="C"), 2, axis=1))
    if kind == "ball":
        return cp.Problem(cp.Minimize(lasso), [cp.norm(A @ x - b) <= 1.1 * sigma]).solve("CLARABEL")
    fit = cp.sum_squares(A @ x - b) if kind == "squares" else cp.norm(A @ x - b)
    return cp.Problem(cp.Minimize(fit + 0.01 * lasso)).solve("CLARABEL")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("design", DESIGNS)
def test_convex_optimum_in_any_units(design, kind):
    A, b, sigma, _ = instance(design)
    expected = reference(A, b, kind, sigma)
    for solver in ("CVXPY", None):
        a, u = units_of(design, KINDS.index(kind))
        x = gs.GroupVariable(A.shape[1], SIZE)
        residual, lasso = (a * A) @ x - u * b, a / u * gs.group_lasso(x)
        if kind == "ball":
            scale, cost, limits = 1, lasso, [gs.norm(residual) <= 1.1 * sigma * u]
        elif kind == "root":
            scale, cost, limits = u, gs.norm(residual) + 0.01 * u * lasso, []
        else:
            scale, cost, limits = u**2, gs.sum_squares(residual) + 0.01 * u**2 * lasso, []
        problem = gs.Problem(gs.Minimize(cost), limits)
        assert problem.solve(solver) / scale == pytest.approx(expected, rel=2e-5), (solver, a, u)
        assert problem.status == "optimal"
    assert problem.certificate.lower_bound / scale <= expected * (1 + 1e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_nonconvex_models_do_as_well_as_the_planted_point(design):
    A, b, sigma, planted = instance(design)
    a, u = units_of(design)
    x = gs.GroupVariable(A.shape[1], SIZE)
    residual = (a * A) @ x - u * b
    cost = gs.sum_squares(residual) + 0.01 * u**2 * (a / u) ** 0.5 * gs.lpq(x)
    value = gs.Problem(gs.Minimize(cost)).solve() / u**2
    assert value <= sigma**2 + 0.01 * np.sqrt(norms(planted)).sum()

    fits = gs.norm(residual) <= 1.1 * sigma * u
    count = gs.Problem(gs.Minimize(gs.capped_l1(x, 0.01 * u / a)), [fits])
    assert count.solve(warm_start=False) <= 1 + 1e-6
    assert np.linalg.norm(A @ x.value * a / u - b) <= 1.1 * sigma * (1 + 1e-5)


@pytest.mark.parametrize("design", DESIGNS)
def test_least_squares_is_optimal_only_at_the_least_residual(design):
    A, b, _, _ = instance(design)
    least = np.sum((A @ np.linalg.lstsq(A, b, rcond=1e-13)[0] - b) ** 2)
    for solver in (None, "CVXPY"):
        x = gs.Variable(A.shape[1])
        problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b)))
        value = solve_unwarned(problem, solver)
        slack = 1e-4 * least + 1e-10 * (b @ b)
        assert problem.status != "optimal" or value <= least + slack, solver
        assert (problem.certificate.lower_bound or 0) <= least + slack


@pytest.mark.parametrize("design", DESIGNS)
def test_sigma_zero_is_an_equality(design):
    A, b, _, planted = instance(design, noise=0)
    for solver in (None, "CVXPY"):
        # On these, a nonconvex search takes seconds to give up.
        for penalty in [gs.group_lasso] + [gs.lpq] * ("1e10" not in design):
            x = gs.GroupVariable(A.shape[1], SIZE)
            cost = penalty(x)
            problem = gs.Problem(gs.Minimize(cost), [gs.norm(A @ x - b) <= 0])
            value = solve_unwarned(problem, solver)
            if problem.status == "optimal_inaccurate" and "1e10" in design:
                continue  # an equality this ill-conditioned may be reported as unfinished
            assert problem.status == "optimal"
            assert np.linalg.norm(A @ x.value - b) <= 1e-5 * np.linalg.norm(b)
            x.value = planted
            assert value <= cost.value * (1 + 1e-5), (solver, penalty)


@pytest.mark.parametrize("solver", [None, "CVXPY"])
@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
@pytest.mark.parametrize("design", ["duplicate columns", "rank 2", "tall"])
def test_sigma_below_the_least_residual_is_infeasible(design, penalty, solver):
    A, b, sigma, _ = instance(design)
    for radius in (0, 0.1 * sigma):
        x = gs.GroupVariable(A.shape[1], SIZE)
        problem = gs.Problem(gs.Minimize(penalty(x)), [gs.norm(A @ x - b) <= radius])
        assert problem.solve(solver) == np.inf
        assert problem.status == "infeasible"


@pytest.mark.parametrize("solver", [None, "CVXPY"])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_singular_ellipsoid(unit, solver):
    # A slab |aᵀ(x - c)| <= 1: the cheapest way in uses the group where a is largest.
    a, centre = np.array([3.0, 4, 1, 0, 0, 0]), np.ones(6)
    x = gs.GroupVariable(6, SIZE)
    inside = gs.quad_form(x - unit * centre, np.outer(a, a) / unit**2) <= 1
    problem = gs.Problem(gs.Minimize(gs.group_lasso(x)), [inside])
    assert problem.solve(solver) / unit == pytest.approx(7 / 5, rel=1e-5)
    assert x.support.tolist() == [0]

    assert gs.Problem(gs.Minimize(x[5]), [inside]).solve(solver) == -np.inf


@pytest.mark.parametrize("solver", [None, "CVXPY"])
def test_zero_data(solver):
    for A, b in ((np.zeros((3, 4)), np.ones(3)), (np.ones((3, 4)), np.zeros(3))):
        for penalty in (gs.group_lasso, gs.lpq):
            x = gs.GroupVariable(4, SIZE)
            problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + penalty(x)))
            assert problem.solve(solver) == b @ b
            assert not x.value.any()


@pytest.mark.parametrize("solver", ["IRLS_TH", "IRLS_SM", "INISSAPL", "ADMM", "PROX_GRAD"])
@pytest.mark.parametrize("design", DESIGNS)
def test_named_algorithms_stay_finite(design, solver):
    A, b, _, _ = instance(design)
    a, u = units_of(design)
    x = gs.GroupVariable(A.shape[1], SIZE)
    cost = gs.sum_squares((a * A) @ x - u * b) + 0.01 * u**2 * (a / u) ** 0.5 * gs.lpq(x)
    problem = gs.Problem(gs.Minimize(cost))
    value = solve_unwarned(problem, solver, max_iter=30)
    point = x.value * a / u
    expected = np.sum((A @ point - b) ** 2) + 0.01 * np.sqrt(norms(point)).sum()
    assert value / u**2 == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("width", [3, 4, 5, 6])
def test_free_columns_of_a_blur_fit_large_data_as_well_as_lapack_does(width):
    at = np.arange(12)
    blur = np.exp(-0.5 * ((at[:, None] - at) / width) ** 2)
    data, x = blur @ (1e7 + np.random.default_rng(0).normal(size=12)), gs.Variable(12)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(blur @ x - data)))
    assert problem.solve() < 1e-9 and problem.status == "optimal"


@pytest.mark.parametrize("degree", [12, 16])
def test_a_path_beside_a_large_polynomial_baseline(degree):
    rng, powers = np.random.default_rng(0), np.vander(np.linspace(0, 1, 50), degree)
    A, noise = rng.normal(size=(50, 6)), 0.1 * rng.normal(size=50)
    x, lam = gs.GroupVariable(6, 2), gs.Parameter(nonneg=True)

    def costs(baseline, data):
        c = gs.Variable(degree)
        cost = gs.sum_squares(A @ x + baseline @ c - data) + lam * gs.group_lasso(x)
        path = gs.path(gs.Problem(gs.Minimize(cost)), lam, [1, 0.1], progress=False)
        return np.sum((path[x] @ A.T + path[c] @ baseline.T - data) ** 2, axis=1)

    signal = A[:, 0] - A[:, 1] + noise
    expected = costs(np.linalg.qr(powers)[0], signal)
    assert costs(powers, signal + 1e6 * powers.sum(axis=1)) == pytest.approx(expected, rel=1e-3)
