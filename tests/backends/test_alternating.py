import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.canonical import SpectralTerm
from gsmodel.canonical.spectral import Thresholding, spectral_prox
from gsmodel.penalties import Linear, Mcp, Power

RNG = np.random.default_rng(0)
M = RNG.normal(size=(7, 2)) @ RNG.normal(size=(2, 9)) + 0.1 * RNG.normal(size=(7, 9))
M[:, 0] = 3 * RNG.normal(size=7)
D, A, B = RNG.normal(size=(7, 4)), RNG.normal(size=(12, 7)), RNG.normal(size=(12, 9))
SEEN = RNG.random(M.shape) < 0.7


def planted(rows, columns, rank, outliers, seed=0):
    rng = np.random.default_rng(seed)
    clean = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))
    where = np.sort(rng.choice(columns, outliers, replace=False))
    data = clean.copy()
    data[:, where] = np.sqrt(rank) * rng.normal(size=(rows, outliers))
    return data, where


def pursuit(data, penalty, constrained=False):
    X, E = gs.Variable(data.shape), gs.GroupVariable(data.shape, "columns")
    cost = penalty(gs.singular_values(X)) + 0.5 * penalty(E)
    if constrained:
        return gs.Problem(gs.Minimize(cost), [data == X + E]), X, E
    return gs.Problem(gs.Minimize(cost + gs.sum_squares(X + E - data) / 2)), X, E


def columns(lib, E):
    return lib.sum(lib.norm(E, 2, axis=0))


def nuclear(lib, X):
    return lib.norm(X, "nuc")


# Each is written once, for gsmodel and for CVXPY. X and E are 7×9, and C is 4×9.
CONVEX = {
    "penalised": lambda g, X, E, C: (
        nuclear(g, X) + 0.6 * columns(g, E) + g.sum_squares(X + E - M),
        [],
    ),
    "equality": lambda g, X, E, C: (nuclear(g, X) + 0.7 * columns(g, E), [X + E == M]),
    "dictionary": lambda g, X, E, C: (
        nuclear(g, X) + columns(g, C) + g.sum_squares(X + D @ C - M),
        [],
    ),
    "ball": lambda g, X, E, C: (
        nuclear(g, X) + columns(g, C),
        [g.norm(X + D @ C - M, "fro") <= 0.8],
    ),
    "robust pca": lambda g, X, E, C: (nuclear(g, X) + 0.4 * g.sum(g.abs(E)), [X + E == M]),
    "completion": lambda g, X, E, C: (nuclear(g, X), [X[SEEN] == M[SEEN]]),
    "reduced rank": lambda g, X, E, C: (9 * nuclear(g, X) + g.sum_squares(A @ X - B), []),
    "rank and columns": lambda g, X, E, C: (
        4 * nuclear(g, X) + 5 * columns(g, X) + g.sum_squares(A @ X - B),
        [],
    ),
    "huber": lambda g, X, E, C: (2 * nuclear(g, X) + g.sum(g.huber(X - M, 0.5)), []),
    "logistic": lambda g, X, E, C: (
        nuclear(g, X) + g.sum(g.logistic(g.multiply(-np.sign(M), X))),
        [],
    ),
    "absolute loss": lambda g, X, E, C: (2 * nuclear(g, X) + g.sum(g.abs(X - M)), []),
    "nonnegative": lambda g, X, E, C: (nuclear(g, X) + g.sum_squares(X - M), [X >= 0]),
    "of an expression": lambda g, X, E, C: (nuclear(g, M - E) + 0.7 * columns(g, E), []),
    "nuclear ball": lambda g, X, E, C: (g.sum_squares(A @ X - B), [nuclear(g, X) <= 1.5]),
    "group ball": lambda g, X, E, C: (
        nuclear(g, X) + g.sum_squares(X + E - M),
        [columns(g, E) <= 3],
    ),
}


@pytest.mark.parametrize("name", CONVEX)
def test_convex_models_match_cvxpy(name):
    problems = []
    for lib, solver in ((gs, "ALTERNATING"), (cp, "CLARABEL")):
        cost, constraints = CONVEX[name](lib, *map(lib.Variable, [(7, 9), (7, 9), (4, 9)]))
        problems.append(lib.Problem(lib.Minimize(cost), constraints))
        problems[-1].solve(solver=solver)
    ours, theirs = problems
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(theirs.value, rel=1e-5)
    for mine, reference in zip(ours.constraints, theirs.constraints, strict=True):
        assert np.max(mine.violation()) < 1e-5
        if name in ("equality", "ball", "nuclear ball", "group ball"):
            np.testing.assert_allclose(mine.dual_value, reference.dual_value, atol=5e-3)


@pytest.mark.parametrize(
    ("penalty", "constrained"), [(gs.group_lasso, False), (gs.group_lasso, True), (gs.lpq, False)]
)
def test_planted_outlier_columns_are_found_exactly(penalty, constrained):
    data, where = planted(200, 400, 5, 40)
    problem, X, E = pursuit(data, lambda view: 10 * penalty(view), constrained)
    problem.solve()
    assert problem.solver_stats.solver_name == "ALTERNATING"
    np.testing.assert_array_equal(E.support, where)
    assert np.linalg.matrix_rank(X.value) == 5


@pytest.mark.parametrize("penalty", [gs.lpq, gs.group_l0, lambda view: gs.mcp(view, 1, 5)])
def test_nonconvex_equality_form_is_feasible_with_exact_zeros(penalty):
    data, where = planted(20, 40, 2, 4)
    problem, X, E = pursuit(data, penalty, constrained=True)
    problem.solve()
    np.testing.assert_array_equal(E.support, where)
    np.testing.assert_allclose(X.value + E.value, data, atol=2e-5)
    assert np.linalg.matrix_rank(X.value) == 2


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 999), st.sampled_from([gs.group_lasso, gs.lpq, lambda v: gs.geman(v, 1)]))
def test_objective_never_rises(seed, penalty):
    rng = np.random.default_rng(seed)
    problem, X, _ = pursuit(rng.normal(size=(6, 8)), penalty)
    problem.solve("ALTERNATING", initial={X: rng.normal(size=(6, 8))})
    values = np.array([record.objective for record in problem.solver_stats.history])
    assert (np.diff(values) <= 1e-12 * values[0]).all()
    assert values[-1] == pytest.approx(problem.value)


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit, constrained):
    data, _ = planted(10, 20, 1, 2)
    answers = []
    for u in (1, unit):
        problem, X, _ = pursuit(u * data, lambda view, u=u: u**1.5 * gs.lpq(view), constrained)
        problem.solve()
        answers.append(X.value / u)
    np.testing.assert_allclose(*answers, atol=1e-4)


@pytest.mark.parametrize("name", ["dictionary", "ball"])
def test_variables_may_have_different_units(name):
    values = []
    for unit in (1, 1e7):
        X, C = gs.Variable((7, 9)), gs.Variable((4, 9))
        cost, constraints = CONVEX[name](gs, X, None, unit * C)
        values.append(gs.Problem(gs.Minimize(cost), constraints).solve())
    assert values[1] == pytest.approx(values[0], rel=1e-5)


def test_uneven_column_scales_converge():
    design = A * np.geomspace(1e-3, 1e3, 7)
    X, Y = gs.Variable((7, 9)), cp.Variable((7, 9))
    ours = gs.Problem(gs.Minimize(gs.norm_nuc(X) + gs.sum_squares(design @ X - B)))
    theirs = cp.Problem(cp.Minimize(cp.normNuc(Y) + cp.sum_squares(design @ Y - B)))
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-5)


def test_nonconvex_completion_recovers_the_matrix():
    data, _ = planted(20, 25, 2, 0)
    seen = np.random.default_rng(1).random(data.shape) < 0.5
    X = gs.Variable(data.shape)
    gs.Problem(gs.Minimize(gs.lpq(gs.singular_values(X))), [X[seen] == data[seen]]).solve()
    np.testing.assert_allclose(X.value, data, atol=1e-3)


def test_a_count_of_outliers_may_be_bounded():
    data, where = planted(20, 40, 2, 4)
    X, E = gs.Variable(data.shape), gs.GroupVariable(data.shape, "columns")
    gs.Problem(gs.Minimize(gs.norm_nuc(X)), [data == X + E, gs.group_l0(E) <= 4]).solve()
    np.testing.assert_array_equal(E.support, where)


def test_matrix_free_and_complex_models():
    data = M + 1j * M[::-1]
    unitary = np.fft.fft(np.eye(7), norm="ortho")
    X = gs.Variable(M.shape, complex=True)
    misfit = gs.operator(aslinearoperator(unitary)) @ X - unitary @ data
    gs.Problem(gs.Minimize(gs.sum_squares(misfit) / 2 + 2 * gs.norm_nuc(X))).solve()
    left, values, right = np.linalg.svd(data, full_matrices=False)
    np.testing.assert_allclose(X.value, left * np.maximum(values - 2, 0) @ right, atol=1e-5)


@pytest.mark.parametrize("constrained", [False, True])
def test_zero_data(constrained):
    problem, X, E = pursuit(np.zeros((4, 5)), gs.lpq, constrained)
    assert problem.solve() == 0
    assert not X.value.any() and not E.value.any()


@pytest.mark.parametrize("ball", [False, True])
def test_infeasible(ball):
    X = gs.Variable((7, 9))
    constraint = gs.norm(A @ X - B, "fro") <= 1 if ball else A @ X == B
    problem = gs.Problem(gs.Minimize(gs.norm_nuc(X)), [constraint])
    assert problem.solve() == np.inf
    assert problem.status == "infeasible" and X.value is None


@pytest.mark.parametrize("constrained", [False, True])
def test_iteration_limit(constrained):
    problem, X, _ = pursuit(M, gs.lpq, constrained)
    with pytest.warns(gs.ConvergenceWarning):
        problem.solve(max_iter=1)
    assert problem.status == "user_limit" and X.value is not None


def test_only_the_default_uses_current_values():
    problem, X, E = pursuit(M, gs.lpq)
    cold = problem.solve("ALTERNATING")
    iterations = problem.solver_stats.num_iters
    assert problem.solve("ALTERNATING") == cold
    assert problem.solver_stats.num_iters == iterations > 2
    assert problem.solve() <= cold
    problem.solve()
    assert problem.solver_stats.num_iters <= 2
    X.value, E.value = np.zeros(M.shape), M
    start = problem.objective.expr.value
    assert problem.solve() <= start


@pytest.mark.parametrize("constrained", [False, True])
def test_by_name_there_is_one_run(constrained, monkeypatch):
    monkeypatch.delattr("gsmodel_backends.alternating.relaxations")
    problem, _, _ = pursuit(planted(10, 20, 1, 2)[0], gs.lpq, constrained)
    problem.solve("ALTERNATING")
    assert problem.status == "optimal"


def test_the_default_escapes_the_minimum_next_to_zero():
    problem, X, _ = pursuit(planted(20, 40, 2, 4)[0], gs.lpq)
    from_zero = problem.solve("ALTERNATING", initial={X: np.zeros(X.shape)})
    assert problem.solve("ALTERNATING") == from_zero
    assert problem.solve(warm_start=False) < 0.9 * from_zero


def test_without_acceleration_the_iterates_are_the_papers():
    problem, X, E = pursuit(M, gs.group_l0)
    seen = []
    problem.solve("ALTERNATING", accelerate=False, callback=lambda step: seen.append(step.values))
    low_rank, sparse, eta = 0 * M, 0 * M, 0.01
    for values in seen:  # (24) and (25), whose proxes are hard thresholds here
        left, sigma, right = np.linalg.svd((M - sparse + 2 * eta * low_rank) / (1 + 2 * eta), False)
        low_rank = left * (sigma * (sigma**2 > 2 / (1 + 2 * eta))) @ right
        sparse = (M - low_rank + 2 * eta * sparse) / (1 + 2 * eta)
        sparse *= np.sum(sparse**2, axis=0) > 1 / (1 + 2 * eta)
        np.testing.assert_allclose(values[X], low_rank, atol=1e-9)
        np.testing.assert_allclose(values[E], sparse, atol=1e-9)
    assert len(seen) > 2
    with pytest.raises(gs.SolverError, match="True or False"):
        problem.solve("ALTERNATING", accelerate="no")


def test_refusals_give_the_reason():
    X = gs.Variable((3, 3))
    fit, values = gs.sum_squares(X - np.eye(3)), gs.singular_values(X)
    for cost, constraints, reason in [
        (fit + gs.lpq(values, weights=[3, 2, 1]), [], "must not decrease"),
        (fit + gs.lpq(values) + gs.sum(X), [], "linear term"),
        (fit, [gs.norm_nuc(X) + gs.norm1(X) <= 1], "a constraint bounds"),
    ]:
        with pytest.raises(gs.SolverError, match=reason):
            gs.Problem(gs.Minimize(cost), constraints).solve("ALTERNATING")


@pytest.mark.parametrize(
    ("phi", "weights"),
    [(Linear(), [2.5, 0.2]), (Linear(), [0, 1]), (Power(0.5), [1, 2]), (Mcp(1, 0.7), [1, 1])],
)
def test_prox_against_a_grid_of_ordered_values(phi, weights):
    rng = np.random.default_rng(2)
    left = np.linalg.qr(rng.normal(size=(3, 2)) + 1j * rng.normal(size=(3, 2)))[0]
    matrix = left * [3.0, 2.4] @ np.array([[0.6, 0.8], [-0.8, 0.6]])

    def penalty(first, second):
        return weights[0] * phi.value(first) + weights[1] * phi.value(second)

    found = spectral_prox(SpectralTerm(np.array(weights), phi, (3, 2), None), matrix.ravel(), 1.0)
    values = np.linalg.svd(found.reshape(3, 2), compute_uv=False)
    cost = np.linalg.norm(found - matrix.ravel()) ** 2 / 2 + penalty(*values.round(12))
    a, b = np.meshgrid(*[np.linspace(0, 3, 301)] * 2)
    grid = ((a - 3) ** 2 + (b - 2.4) ** 2) / 2 + penalty(a, b)
    assert cost == pytest.approx(grid[a >= b].min(), abs=1e-4)


@pytest.mark.parametrize("threshold", [1e-9, 30.0])
@pytest.mark.parametrize("shape", [(70, 200), (200, 70)])
def test_short_cuts_agree_with_a_full_svd(shape, threshold):
    rng = np.random.default_rng(3)
    matrix = planted(*shape, 3, 0)[0] * (1 + 1j) + 1e-8 * rng.normal(size=shape)
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    expected = left * np.maximum(values - threshold, 0) @ right
    apply = Thresholding(shape)
    for partial in (False, True):
        found = apply(matrix.ravel(), lambda s: np.maximum(s - threshold, 0), partial)
        np.testing.assert_allclose(found.reshape(shape), expected, rtol=0, atol=1e-11)
