"""Ordinary inputs on which sparse solvers are known to go wrong, on every backend that takes them.

Unless a test says otherwise the model is ½‖x − b‖² + Σ w_g‖x_g‖. On a convex model every backend
owes the minimiser. On a nonconvex one the named algorithms owe only a local minimiser.
"""

import tracemalloc
from contextlib import contextmanager

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator

import gsmodel as gs
from gsmodel.compiler.dispatch import verdicts

#: The solvers that search beyond one local minimum.
SEARCHING = (None, "NATIVE", "CVXPY", "EXACT")
#: A relative gap of 1e-6 fixes a point to about its square root.
CLOSE = {"rtol": 2e-3, "atol": 0}


@pytest.fixture(params=[None, *gs.installed_solvers()], ids=lambda name: name or "default")
def solver(request):
    return request.param


def solve(solver, cost, constraints=(), **options):
    problem = gs.Problem(gs.Minimize(cost), constraints)
    skip_if_refused(solver, problem)
    problem.solve(solver, **options)
    return problem


def skip_if_refused(solver, problem):
    for backend, refusal in verdicts(problem._compiler.form()[0]):
        if backend.name == solver and refusal:
            assert "check failed" not in refusal
            pytest.skip(refusal)


def denoise(solver, x, b, penalty=None, constraints=()):
    penalty = gs.group_lasso(x) if penalty is None else penalty
    problem = solve(solver, 0.5 * gs.sum_squares(x - np.array(b)) + penalty, constraints)
    assert problem.status == "optimal"
    return problem


def regression(rows=24):
    rng = np.random.default_rng(7)
    A = rng.integers(-4, 5, (rows, 20)).astype(float)
    truth = np.zeros(20)
    truth[[2, 3, 12, 13]] = [3, -2, 1, 4]
    return A, truth, A @ truth + rng.integers(-1, 2, rows)


def lasso(solver, A, b, lam=20.0, **options):
    x = gs.GroupVariable(20, 2)
    return x, solve(solver, 0.5 * gs.sum_squares(A @ x - b) + lam * gs.group_lasso(x), **options)


def reference(A, b, lam=20.0):
    """The minimiser and minimum of `lasso`, from CVXPY."""
    x = cp.Variable(20)
    norms = cp.norm(cp.reshape(x, (10, 2), "C"), 2, axis=1)
    value = cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + lam * cp.sum(norms))).solve()
    return x.value, value


@pytest.mark.parametrize(
    ("penalty", "size", "best", "other_minima"),
    [
        (gs.lpq, 5.0, 4.771092, [0]),
        (gs.lpq, 1.4, 0, [0.861217]),
        (lambda x: gs.log_sum(x, 0.01), 2.5, 0, [2.003307]),
        (lambda x: gs.capped_l1(x, 0.1), 2.0, 2.0, [0]),
    ],
    ids=["root", "root below threshold", "log", "capped"],
)
def test_nonconvex_denoising(solver, penalty, size, best, other_minima):
    x, direction = gs.GroupVariable(2, 2), np.array([0.6, 0.8])
    denoise(solver, x, size * direction, penalty(x))
    if solver in SEARCHING:
        assert_allclose(x.value, best * direction, rtol=2e-6)
    else:
        assert any(np.allclose(x.value, t * direction, **CLOSE) for t in [best, *other_minima])


def test_mcp_is_firm_thresholding(solver):
    x = gs.GroupVariable(6, 2)
    denoise(solver, x, np.kron([0.5, 2, 5], [0.6, 0.8]), gs.mcp(x, lam=1, gamma=3))
    assert_allclose(x.group_norms, [0, 1.5, 5], **CLOSE)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [(None, [2.4, 0, 3.2, 0]), ([1, 2], [1.8, 0, 2.4, 0]), ({1: 2, 0: 0}, [1.8, 0.1, 2.4, 0.1])],
)
def test_interleaved_labels(solver, weights, expected):
    x = gs.GroupVariable(4, [1, 0, 1, 0])
    denoise(solver, x, [3, 0.1, 4, 0.1], gs.group_lasso(x, weights=weights))
    assert_allclose(x.value, expected, **CLOSE)


@pytest.mark.parametrize(("first", "head", "value"), [(0, [3, 4], 4.5), (np.inf, [0, 0], 17)])
def test_zero_and_infinite_weights(solver, first, head, value):
    x = gs.GroupVariable(4, 2)
    problem = denoise(solver, x, [3, 4, 3, 4], gs.group_lasso(x, weights=[first, 1]))
    assert_allclose(x.value, [*head, 2.4, 3.2], **CLOSE)
    assert problem.value == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("declared", [True, False])
def test_nonnegativity_is_not_clipping(solver, declared):
    x = gs.GroupVariable(2, 2, nonneg=declared)
    denoise(solver, x, [3, -4], constraints=[] if declared else [x >= 0])
    assert_allclose(x.value, [2, 0], rtol=2e-3, atol=1e-7)
    assert x.value.min() >= 0


def test_complex_variable(solver):
    x = gs.GroupVariable(2, 2, complex=True)
    denoise(solver, x, [3j, 4])
    assert_allclose(x.value, [2.4j, 3.2], **CLOSE)


def test_complex_data_with_a_real_variable(solver):
    x = gs.GroupVariable(2, 2)
    residual = np.diag([1j, 1]) @ x - np.array([1 + 3j, 4 + 2j])
    problem = solve(solver, 0.5 * gs.sum_squares(residual) + gs.group_lasso(x))
    assert x.value.dtype == float
    assert_allclose(x.value, [2.4, 3.2], **CLOSE)
    assert problem.value == pytest.approx(4.5 + 2.5, rel=1e-5)


def test_count_constraint_keeps_the_largest_group(solver):
    x = gs.GroupVariable(6, 2)
    denoise(solver, x, [3, 4, 1, 1, 0, 6], 0, [gs.group_l0(x) <= 1])
    assert_array_equal(x.support, [2])
    assert_allclose(x.value[4:], [0, 6], atol=1e-5)


def test_overlapping_groups(solver):
    b, y = np.array([3.0, 1.0, -2.0]), cp.Variable(3)
    cost = 0.5 * cp.sum_squares(y - b) + cp.norm(y[:2]) + cp.norm(y[1:])
    expected = cp.Problem(cp.Minimize(cost)).solve()
    x = gs.GroupVariable(3, gs.Groups.from_indices([[0, 1], [1, 2]]))
    assert denoise(solver, x, b).value == pytest.approx(expected, rel=1e-5)
    assert_allclose(x.value, y.value, atol=5e-3)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


CONTAINERS = {
    "int": lambda A: A.astype(int),
    "float32": lambda A: A.astype(np.float32),
    "list": lambda A: A.tolist(),
    "DataFrame": pd.DataFrame,
    "Fortran": np.asfortranarray,
    "strided": lambda A: A.repeat(2, axis=1)[:, ::2],
    "reversed": lambda A: A[::-1].copy()[::-1],
    "read-only": read_only,
    "csr_matrix": sp.csr_matrix,
    **{
        form: getattr(sp, f"{form}_array")
        for form in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
    },
}


def test_any_container_gives_the_same_answer(solver):
    A, _, b = regression()
    expected = lasso(solver, A.copy(), b)[1].value
    for name, convert in CONTAINERS.items():
        data, target = convert(A.copy()), read_only(b)
        x, problem = lasso(solver, data, target)
        assert problem.value == pytest.approx(expected, rel=1e-5), name
        assert x.value.dtype == float
        assert_array_equal(data.toarray() if sp.issparse(data) else data, A)


@pytest.mark.parametrize(
    ("of_A", "of_b"), [(1e-6, 1e-6), (1e6, 1e6), (1, 1e-6), (1, 1e6), (1e6, 1)]
)
def test_rescaled_data_gives_the_rescaled_answer(solver, of_A, of_b):
    A, _, b = regression()
    point, value = reference(A, b)
    x, problem = lasso(solver, of_A * A, of_b * b, 20 * of_A * of_b)
    assert problem.status == "optimal"
    assert problem.value / of_b**2 == pytest.approx(value, rel=1e-5)
    assert_allclose(x.value * of_A / of_b, point, atol=1e-2)
    assert_array_equal(x.support, np.flatnonzero(np.abs(point).reshape(10, 2).max(axis=1) > 1e-5))


def test_uneven_column_scales(solver):
    A, _, b = regression()
    A = A * np.random.default_rng(0).permutation(np.logspace(-3, 3, 20))
    problem = lasso(solver, A, b)[1]
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(reference(A, b)[1], rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
def test_zero_columns_and_zero_data(solver, penalty):
    A, _, b = regression()
    A[:, :2] = 0
    x = gs.GroupVariable(20, 2)
    solve(solver, 0.5 * gs.sum_squares(A @ x - b) + 20 * penalty(x))
    assert_array_equal(x.value[:2], 0)
    assert {1, 6} <= set(x.support)
    problem = solve(solver, 0.5 * gs.sum_squares(A @ x - 0 * b) + 20 * penalty(x))
    assert_array_equal(x.value, 0)
    assert (problem.status, problem.value) == ("optimal", 0)


@pytest.mark.parametrize("container", [np.array, sp.csr_array])
def test_intercept_absorbs_a_shift(solver, container):
    A, _, b = regression()
    fits = []
    for shift in (0, 100):
        x, intercept = gs.GroupVariable(20, 2), gs.Variable()
        residual = container(A) @ x + intercept - (b + shift)
        solve(solver, 0.5 * gs.sum_squares(residual) + 20 * gs.group_lasso(x))
        fits.append(np.append(x.value, intercept.value - shift))
    assert_allclose(*fits, atol=1e-2)
    assert_allclose(fits[1][:-1], reference(A - A.mean(axis=0), b - b.mean())[0], atol=1e-2)


def test_basis_pursuit_is_sparse_and_feasible(solver):
    A, truth, _ = regression(rows=14)
    x, b = gs.GroupVariable(20, 2), A @ truth
    problem = solve(solver, gs.group_lasso(x), [A @ x == b])
    assert problem.status == "optimal"
    assert_array_equal(x.support, [1, 6])
    assert_allclose(A @ x.value, b, atol=1e-5 * np.abs(b).max())


def test_a_slack_ellipsoid_changes_nothing(solver):
    x = gs.GroupVariable(4, 2)
    ellipsoid = gs.quad_form(x - 1, np.diag([1, 2, 3, 4]) / 100 + 0.001) <= 1
    denoise(solver, x, [3, 4, 0.1, 0.1], constraints=[ellipsoid])
    assert_allclose(x.value, [2.4, 3.2, 0, 0], **CLOSE)


@pytest.mark.parametrize(
    "penalty", [gs.group_lasso, lambda x: gs.capped_l1(x, 0.1)], ids=["l1", "capped"]
)
@pytest.mark.parametrize("kind", ["bounds", "ball", "zero row"])
def test_infeasible(solver, penalty, kind):
    A, _, b = regression(rows=40)
    least = np.linalg.norm(A @ np.linalg.lstsq(A, b, rcond=None)[0] - b)
    x = gs.GroupVariable(20, 2)
    x.value = np.ones(20)
    constraints = {
        "bounds": [x >= 1, x <= 0],
        "ball": [gs.norm(A @ x - b) <= least / 2],
        "zero row": [0 * x[0] == 1],
    }[kind]
    fit = 0 if kind == "ball" else gs.sum_squares(A @ x - b)
    problem = solve(solver, fit + penalty(x), constraints)
    assert (problem.status, problem.value) == ("infeasible", np.inf)
    assert x.value is None
    assert x.support is None


def test_a_column_target_is_an_error():
    A, _, b = regression()
    with pytest.raises(gs.ModelError, match=r"\(24,\) and \(24, 1\)"):
        A @ gs.Variable(20) - b[:, None]


@pytest.mark.parametrize("bad", [np.nan, np.inf, np.ma.masked])
def test_missing_data_is_an_error_that_names_it(bad):
    A, _, b = regression()
    x = gs.GroupVariable(20, 2)
    if bad is np.ma.masked:
        A, b = np.ma.array(A), np.ma.array(b)
    A[3, 4] = b[5] = bad
    with pytest.raises(gs.ModelError, match=r"24×20 matrix.*\(3, 4\)|masked"):
        A @ x
    with pytest.raises(gs.ModelError, match=r"length 24.*index 5|masked"):
        np.ones((24, 20)) @ x - b
    with pytest.raises(gs.ParameterError, match="target"):
        gs.Parameter(24, name="target", value=b)


@pytest.mark.parametrize("spoiled", [0, 1], ids=["A", "b"])
def test_nan_written_into_data_later_is_an_error(solver, spoiled):
    A, _, b = regression()
    x, problem = lasso(solver, A, b)
    before = x.value.copy()
    (A, b)[spoiled][3] = np.nan
    with pytest.raises(gs.Error, match="NaN"):
        problem.solve(solver)
    assert_array_equal(x.value, before)


@pytest.mark.parametrize(
    ("write", "advice"),
    [
        (lambda x: gs.lpq(x, q=0), "group_l0"),
        (lambda x: gs.lpq(x, p=0.5), "p=1"),
        (lambda x: gs.capped_mcp(x, nu=2, alpha=1), "nu.*alpha"),
        (lambda x: gs.group_lasso(x, weights=[1, -1]), "not negative"),
        (lambda x: gs.sum_squares(x) - gs.group_lasso(x), "nonnegative weights"),
        (lambda x: gs.Minimize(-2 * gs.group_lasso(x)), "nonnegative weights"),
        (lambda x: x < 1, "<="),
        (lambda x: 0 <= x <= 1, r"\[x >= 0, x <= 1\]"),
    ],
)
def test_an_unsupported_model_says_what_to_write(write, advice):
    with pytest.raises(gs.ModelError, match=advice):
        write(gs.GroupVariable(4, 2))


def hard_problem(solver):
    """Nonconvex with coupled groups, so that no method ends in one iteration."""
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(8, 6)), gs.GroupVariable(6, 2)
    residual = A @ x - (A[:, :4] @ [2, -1, 1, 1] + 0.1 * rng.normal(size=8))
    if solver == "SMOOTHING_PENALTY":
        problem = gs.Problem(gs.Minimize(gs.capped_l1(x, 0.1)), [gs.norm(residual) <= 1])
    else:
        problem = gs.Problem(gs.Minimize(gs.sum_squares(residual) + 0.5 * gs.lpq(x)))
    skip_if_refused(solver, problem)
    return x, problem


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}], ids=["steps", "time"])
def test_a_limit_warns_and_keeps_the_best_point(solver, limit):
    x, problem = hard_problem(solver)
    with pytest.warns(gs.ConvergenceWarning, match="limit"):
        problem.solve(solver, **limit)
    assert problem.status == "user_limit"
    assert np.isfinite(x.value).all()
    assert problem.value == pytest.approx(problem.objective.value)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interrupted_problem_solves_again(solver, error):
    def interrupt(progress):
        raise error

    x, problem = hard_problem(solver)
    with pytest.raises(error):
        problem.solve(solver, callback=interrupt)
    assert x.value is None
    assert problem.solve(solver) == hard_problem(solver)[1].solve(solver)
    assert problem.status == "optimal"


@contextmanager
def memory_below(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


def sized(solver, size):
    """A tenth of the size for the solvers that build a conic problem, to keep the suite quick."""
    return size // 10 if solver in ("CVXPY", "EXACT") else size


def test_many_ragged_groups(solver):
    rng = np.random.default_rng(0)
    groups = gs.Groups.from_sizes(rng.integers(1, 4, sized(solver, 20_000)))
    b = rng.normal(size=groups.sizes.sum())
    x = gs.GroupVariable(len(b), groups)
    denoise(solver, x, b)
    assert_allclose(x.group_norms, np.maximum(groups.norms(b) - 1, 0), atol=1e-2)


def test_a_python_sum_of_many_terms():
    b = np.random.default_rng(0).normal(size=(20_000, 2))
    x = gs.Variable(b.shape)
    denoise(None, x, b, sum(gs.norm(row) for row in x))
    shrinkage = np.maximum(1 - 1 / np.linalg.norm(b, axis=1, keepdims=True), 0)
    assert_allclose(x.value, shrinkage * b, atol=1e-2)


def test_a_long_parameter(solver):
    size = sized(solver, 100_000)
    x, b = gs.GroupVariable(size, 1000), gs.Parameter(size, value=np.ones(size))
    problem = solve(solver, 0.5 * gs.sum_squares(x - b) + gs.group_lasso(x))
    b.value = np.full(size, -2.0)
    with memory_below(3000 * size):
        problem.solve(solver)
    assert_allclose(x.value, -2 + 1000**-0.5, **CLOSE)


def test_a_system_too_large_to_form(solver):
    size = 100_000  # dense, it would take 80 GB

    def mirror(v):
        return v - 2 * v.mean()

    operator = LinearOperator((size, size), mirror, mirror, dtype=float)
    x, clean = gs.GroupVariable(size, 4), np.zeros(size)
    clean[:4] = 2.5
    cost = 0.5 * gs.sum_squares(gs.operator(operator) @ x - mirror(clean)) + gs.group_lasso(x)
    try:
        with memory_below(3000 * size):
            solve(solver, cost)
    except gs.SolverError as error:
        assert solver is not None
        assert "100000" in str(error).replace(",", "")
    else:
        assert_allclose(x.value, 0.8 * clean, **CLOSE)
