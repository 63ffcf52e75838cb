"""What every paper's algorithm owes: its own start, checked options, any units and any map."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel import limits
from gsmodel.datasets import group_sparse, multiple_measurements

NAMED = ["IRLS_TH", "IRLS_SM", "INISSAPL", "SMOOTHING_PENALTY", "ADMM", "PROX_GRAD"]
DATA = group_sparse(40, 60, 4, 3, normalize="columns", noise=1e-3, seed=1)
every_solver = pytest.mark.parametrize("solver", NAMED)


def model(solver, x, residual, of_b=1.0, of_x=1.0, sigma=DATA.noise_norm, **penalty):
    """A model in the solver's class, for data and unknowns in the given units."""
    if solver == "SMOOTHING_PENALTY":
        fit = gs.norm(residual, "fro" if residual.ndim == 2 else 2) <= 1.2 * sigma * of_b
        return gs.Problem(gs.Minimize(gs.capped_l1(x, 0.02 * of_x, **penalty)), [fit])
    weight = 0.03 * of_b**2 / of_x**0.5
    return gs.Problem(gs.Minimize(gs.sum_squares(residual) + weight * gs.lpq(x, **penalty)))


def recovered(solver, A=DATA.A, b=DATA.b, complex=False, **details):
    x = gs.GroupVariable(60, 4, complex=complex)
    problem = model(solver, x, A @ x - b, **details)
    problem.solve(solver)
    assert problem.status == "optimal"
    return x, problem


@every_solver
def test_recovers_and_is_certified(solver):
    x, problem = recovered(solver)
    assert_array_equal(x.support, DATA.support)
    assert_allclose(x.value, DATA.x, atol=0.02)
    assert problem.certificate.level != "none"


@every_solver
@pytest.mark.parametrize(("of_A", "of_b"), [(1e-12, 1e-12), (1e12, 1), (1e-6, 1e6)])
def test_units_change_nothing(solver, of_A, of_b):
    x, _ = recovered(solver, of_A * DATA.A, of_b * DATA.b, of_b=of_b, of_x=of_b / of_A)
    assert_allclose(x.value * of_A / of_b, recovered(solver)[0].value, atol=1e-3)
    assert_array_equal(x.support, DATA.support)


@every_solver
def test_groups_in_different_units(solver):
    scales = np.random.default_rng(0).permutation(np.logspace(-3, 3, 15))
    weights = None if solver == "SMOOTHING_PENALTY" else scales**0.5
    of_x = 1e-3 if solver == "SMOOTHING_PENALTY" else 1.0
    x, _ = recovered(solver, DATA.A * scales.repeat(4), weights=weights, of_x=of_x)
    assert_allclose(x.value * scales.repeat(4), DATA.x, atol=0.02)


@every_solver
def test_sparse_and_matrix_free_maps(solver):
    expected = recovered(solver)[0].value
    assert_allclose(recovered(solver, sp.csr_array(DATA.A))[0].value, expected, atol=1e-3)
    operator = gs.operator(aslinearoperator(DATA.A))
    if solver == "INISSAPL":
        with pytest.raises(gs.SolverError, match="not an operator"):
            recovered(solver, operator)
    else:
        assert_allclose(recovered(solver, operator)[0].value, expected, atol=1e-3)


@pytest.mark.parametrize("solver", ["IRLS_TH", "INISSAPL", "ADMM"])
def test_nothing_past_the_limit_is_factorised(solver, monkeypatch):
    expected = recovered(solver)[0].value
    monkeypatch.setattr(limits, "MAX_DENSE_ORDER", 3)
    monkeypatch.delattr(np.linalg, "eigh")
    monkeypatch.delattr("scipy.linalg.lapack.dpotrf")
    assert_allclose(recovered(solver)[0].value, expected, atol=1e-4)


@every_solver
def test_complex_data(solver):
    rng = np.random.default_rng(0)
    A = DATA.A * np.exp(2j * np.pi * rng.random(DATA.A.shape))
    truth = DATA.x * np.exp(2j * np.pi * rng.random(60))
    x, _ = recovered(solver, A, A @ truth, complex=True)
    assert_allclose(x.value, truth, atol=0.02)


@every_solver
def test_rows_of_a_matrix(solver):
    data = multiple_measurements(
        16, 24, 3, 3, nonzeros_per_vector=None, normalize="columns", noise=1e-3
    )
    X = gs.GroupVariable((24, 3), "rows")
    model(solver, X, data.A @ X - data.b, sigma=data.noise_norm).solve(solver)
    assert_array_equal(X.support, data.support)
    assert_allclose(X.value, data.x, atol=0.03)


@every_solver
def test_free_and_forbidden_groups_and_an_intercept(solver):
    free, forbidden = np.setdiff1d(np.arange(15), DATA.support)[:2]
    weights = np.ones(15)
    weights[[free, forbidden]] = 0, np.inf
    truth = DATA.x + 1e-2 * (np.arange(60) // 4 == free)
    x, intercept = gs.GroupVariable(60, 4), gs.Variable()
    problem = model(solver, x, DATA.A @ x + intercept - (DATA.A @ truth + 100), weights=weights)
    assert np.isfinite(problem.solve(solver))
    assert_array_equal(x.support, sorted([free, *DATA.support]))
    assert_allclose(x.value, truth, atol=0.02)
    assert intercept.value == pytest.approx(100, abs=0.01)


@every_solver
def test_zero_data_and_zero_columns(solver):
    assert_array_equal(recovered(solver, b=0 * DATA.b)[0].value, 0)
    A = DATA.A * (np.abs(DATA.x) + (np.arange(60) >= 24) > 0)
    assert_array_equal(recovered(solver, A)[0].support, DATA.support)


@every_solver
def test_current_values_are_ignored_and_initial_is_used(solver):
    x, problem = recovered(solver)
    answer, iterations = x.value.copy(), problem.solver_stats.num_iters
    problem.solve(solver)
    assert problem.solver_stats.num_iters == iterations
    assert_array_equal(x.value, answer)
    starts = []
    for initial in None, {x: answer}:
        problem.solve(solver, initial=initial)
        starts.append(problem.solver_stats.history[0])
    assert starts[0].objective != starts[1].objective or starts[0].residual != starts[1].residual
    assert_allclose(x.value, answer, atol=1e-3)


@pytest.mark.parametrize(
    ("solver", "option", "value"),
    [
        ("IRLS_TH", "tau", -1),
        ("IRLS_TH", "prune", None),
        ("IRLS_SM", "beta", 1),
        ("IRLS_SM", "sparsity", 2.5),
        ("INISSAPL", "inner", "newton"),
        ("INISSAPL", "beta", None),
        ("SMOOTHING_PENALTY", "rho", 1),
        ("SMOOTHING_PENALTY", "memory", -1),
        ("ADMM", "rho", np.nan),
        ("ADMM", "rho", "1"),
        ("PROX_GRAD", "accelerate", "yes"),
        ("PROX_GRAD", "target_groups", 0),
    ],
)
def test_a_bad_option_is_named(solver, option, value):
    x = gs.GroupVariable(60, 4)
    with pytest.raises(gs.SolverError, match=f"option {option} must be"):
        model(solver, x, DATA.A @ x - DATA.b).solve(solver, **{option: value})
    assert x.value is None


@pytest.mark.parametrize(
    ("solver", "cost", "reason", "willing"),
    [
        ("IRLS_TH", lambda x, r: gs.sum_squares(r) + gs.lpq(x, p=1), "p = 2", "INISSAPL"),
        ("IRLS_SM", lambda x, r: gs.norm(r, 1) + gs.lpq(x), "least-squares", "INISSAPL"),
        ("INISSAPL", lambda x, r: gs.sum_squares(r) + gs.mcp(x, 1), "gs.lpq", "PROX_GRAD"),
        ("SMOOTHING_PENALTY", lambda x, r: gs.sum_squares(r) + gs.lpq(x), "constraint", "IRLS_TH"),
        ("ADMM", lambda x, r: gs.lr_loss(r, 3) + gs.lpq(x), "least-squares", "PROX_GRAD"),
        ("PROX_GRAD", lambda x, r: gs.norm(r) + gs.lpq(x), "differentiable", "INISSAPL"),
    ],
)
def test_a_refusal_gives_the_reason_and_the_alternatives(solver, cost, reason, willing):
    x = gs.GroupVariable(60, 4)
    with pytest.raises(gs.SolverError, match=f"{reason}.*These accept it.*{willing}"):
        gs.Problem(gs.Minimize(cost(x, DATA.A @ x - DATA.b))).solve(solver)
