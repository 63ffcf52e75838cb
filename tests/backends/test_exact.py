"""EXACT against independent optima, in any units, and at its limits."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

import exact_references as references
import gsmodel as gs
from gsmodel import limits
from gsmodel.backend import Solution
from gsmodel_backends.exact import backend


@pytest.fixture
def unaided(monkeypatch):
    """Without the default solver's answer, the search must find the optimum itself."""
    monkeypatch.setattr(backend, "_default_answer", lambda *_: Solution("optimal_inaccurate"))


def regression(rows=14, size=12, seed=0):
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((rows, size)) + rng.standard_normal((rows, 1))) / np.sqrt(rows)
    return A, A[:, :4] @ rng.uniform(1, 2, 4) + 0.2 * rng.standard_normal(rows)


def proved(objective, constraints=()):
    problem = gs.Problem(gs.Minimize(objective), constraints)
    problem.solve(solver="EXACT")
    assert (problem.status, problem.certificate.level) == ("optimal", "global")
    return problem.value


@pytest.mark.parametrize("number", range(24))
def test_agrees_with_enumeration_or_a_grid(number, unaided):
    assert references.faults(references.case(1, number, largest=5)) == []


@pytest.mark.parametrize("name", references.PENALTIES)
def test_orthogonal_design_matches_one_grid_for_each_group(name, unaided):
    atom, phi = references.PENALTIES[name]
    rng = np.random.default_rng(3)
    Q, y = np.linalg.qr(rng.standard_normal((40, 40)))[0], rng.standard_normal(40)
    t, norms = np.linspace(0, 5, 50001)[:, None], np.linalg.norm(y.reshape(20, 2), axis=1)
    optimum = ((t - norms) ** 2 + phi(t)).min(axis=0).sum()
    x = gs.GroupVariable(40, 2)
    assert proved(gs.sum_squares(Q @ x - Q @ y) + atom(x)) == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("form", ["objective", "constraint"])
def test_thirty_groups_of_three(form):
    rng = np.random.default_rng(0)
    A, active = rng.standard_normal((120, 90)), np.sort(rng.permutation(30)[:5])
    columns = A.reshape(120, 30, 3)[:, active].reshape(120, 15)
    b = columns @ rng.standard_normal(15) + 0.5 * rng.standard_normal(120)
    x, least = gs.GroupVariable(90, 3), np.linalg.lstsq(columns, b, rcond=None)[1][0]
    if form == "objective":
        value = proved(gs.sum_squares(A @ x - b) + 5 * gs.group_l0(x)) - 25
    else:
        value = proved(gs.sum_squares(A @ x - b), [gs.group_l0(x) <= 5])
    assert value == pytest.approx(least, rel=1e-9)
    assert list(x.support) == list(active)


def model_in_units(kind, unit, data, cost):
    """The same model with x, the data and the objective each in units of their own."""
    A, b = regression(9, 8)
    x = gs.GroupVariable(8, 2)
    residual = (A * (data / unit)) @ x - data * b
    squares, capped = gs.sum_squares(residual) / data**2, gs.capped_l1(x, nu=0.5 * unit)
    objective, constraints = {
        "subsets": (squares + 0.2 * gs.group_l0(x), []),
        "lpq": (squares + 0.3 * gs.lpq(x, q=0.5) / unit**0.5, []),
        "box": (gs.norm(residual, 1) / data + 0.5 * capped, [x >= 0, x <= 1.2 * unit]),
        "ball": (capped, [gs.norm(residual) <= 0.6 * data]),
        "count": (gs.norm(residual) / data, [gs.group_l0(x) <= 2, gs.sum(x) == 3 * unit]),
    }[kind]
    return cost * objective, constraints


@pytest.mark.parametrize("kind", ["subsets", "lpq", "box", "ball", "count"])
@pytest.mark.parametrize("units", [(1e-12, 1e12, 1e-12), (1e12, 1e-12, 1e12), (1e9, 1e9, 1e-9)])
def test_units_do_not_matter(kind, units, unaided):
    expected = proved(*model_in_units(kind, 1.0, 1.0, 1.0))
    assert proved(*model_in_units(kind, *units)) / units[2] == pytest.approx(expected, rel=3e-6)


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_best_subset_ignores_column_scales_and_repeats(seed, most):
    A, b = regression(8, 6, seed)
    A[:, 5] = A[:, 0] * (seed % 3)
    optimum = min(
        np.sum((A[:, kept] @ np.linalg.lstsq(A[:, kept], b, rcond=None)[0] - b) ** 2)
        for kept in itertools.combinations(range(6), most)
    )
    x, scales = gs.GroupVariable(6, 1), 10 ** np.random.default_rng(seed).uniform(-4, 4, 6)
    value = proved(gs.sum_squares(A * scales @ x - b), [gs.group_l0(x) <= most])
    assert value == pytest.approx(optimum, rel=1e-6)


def test_a_huge_coefficient_is_not_cut_off(unaided):
    # Only two nearly parallel columns, with coefficients of a million, fit b.
    A, b = np.array([[1, 1, 0], [0, 1e-6, 1], [0, 0, 1]]), np.array([0, 1.0, 0])
    x = gs.GroupVariable(3, 1)
    assert proved(gs.sum_squares(A @ x - b) + 0.1 * gs.capped_l1(x, nu=0.1)) == pytest.approx(0.2)
    assert x.value[1] > 0.99e6


def test_jumps_of_a_signal_match_enumeration(unaided):
    b = np.array([0.1, -0.2, 2.1, 1.7, 2.2, 0.9, 1.1])
    optimum = min(
        sum(len(run) * run.var() for run in np.split(b, cuts)) + 0.3 * count
        for count in range(7)
        for cuts in itertools.combinations(range(1, 7), count)
    )
    x = gs.Variable(7)
    jumps = gs.group_l0(gs.entries(gs.diff(x)))
    assert proved(gs.sum_squares(x - b) + 0.3 * jumps) == pytest.approx(optimum)


@pytest.mark.parametrize("penalty", [gs.group_l0, lambda x: gs.capped_l1(x, nu=1e-3)])
def test_overlapping_free_and_forbidden_groups(penalty, unaided):
    groups = gs.Groups.from_indices([[0, 1], [1, 2], [3], [4]])
    x, b = gs.GroupVariable(6, groups), np.array([3, 0.5, 0.5, 0.1, 2, 0.2])
    term = gs.capped_l1(x, nu=1e-3, weights=[1, 1, 0, np.inf]) + 0.1 * penalty(x)
    # Group 0 is kept, group 1 and the forbidden group 3 are not, and group 2 costs 0.1.
    assert proved(gs.sum_squares(x - b) + term) == pytest.approx(1.1 + 0.5 + 0.01 + 4)


def test_complex_shrinkage_keeps_the_phase():
    x, b = gs.GroupVariable(4, 2, complex=True), np.array([3j, 4, 0.84, 1.12j])
    proved(0.5 * gs.sum_squares(x - b) + gs.lpq(x, q=0.5))
    assert x.value == pytest.approx([2.86266j, 3.81687, 0, 0], abs=1e-5)


@pytest.mark.parametrize("wrap", [sp.csr_array, lambda A: gs.operator(aslinearoperator(A))])
def test_sparse_and_matrix_free_data_with_an_intercept(wrap):
    A, b = regression()
    x, intercept = gs.GroupVariable(12, 2), gs.Variable()
    centred = gs.sum_squares((A - A.mean(0)) @ x - (b - b.mean()))
    expected = proved(centred + 0.2 * gs.lpq(x))
    shifted = gs.sum_squares(wrap(A) @ x + intercept - (b + 100))
    assert proved(shifted + 0.2 * gs.lpq(x)) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("fit", [gs.sum_squares, gs.norm])
def test_an_exact_fit_is_proved(fit):
    A, x = regression(8, 12)[0], gs.GroupVariable(12, 2)
    assert proved(fit(A @ x - A[:, 2:6].sum(1)), [gs.group_l0(x) <= 2]) < 1e-7
    assert list(x.support) == [1, 2]


def test_sparsest_solution_of_a_system(unaided):
    A, x = regression(8, 16)[0], gs.GroupVariable(16, 2)
    assert proved(gs.group_l0(x), [A @ x == A[:, 2:6].sum(1)]) == 2
    assert list(x.support) == [1, 2]


def test_sparse_portfolio_matches_enumeration(unaided):
    A, gains = regression(6, 6)
    risk, x = A.T @ A, gs.GroupVariable(6, 1)
    shares = np.linspace(0, 1, 20001)[:, None]
    optimum = min(
        np.min(np.sum(w @ risk * w, axis=1) - 0.1 * w @ gains)
        for first, second in itertools.combinations(np.eye(6), 2)
        for w in [shares * first + (1 - shares) * second]
    )
    constraints = [x >= 0, gs.sum(x) == 1, gs.group_l0(x) <= 2]
    value = proved(gs.quad_form(x, risk) - 0.1 * gains @ x, constraints)
    assert value == pytest.approx(optimum, rel=1e-6)


def test_contradictory_rows_beside_squares_of_full_rank():
    x, a = gs.GroupVariable(1, 1), np.array([[0.9578], [1.528]])
    rows = [a @ x <= [-1.3987, -2.2317], a @ x >= [-0.3987, -1.2317]]
    problem = gs.Problem(gs.Minimize(gs.lpq(x, q=0.2) + gs.sum_squares(x - 1)), rows)
    assert (problem.solve("EXACT"), problem.status) == (np.inf, "infeasible")


def test_infeasible_only_through_the_count():
    x = gs.GroupVariable(4, 1)
    problem = gs.Problem(
        gs.Minimize(gs.sum_squares(x)), [x <= 1, gs.sum(x) >= 2.5, gs.group_l0(x) <= 2]
    )
    assert problem.solve(solver="EXACT") == np.inf
    assert (problem.status, x.value) == ("infeasible", None)


@pytest.mark.parametrize(("most", "status"), [(1, "optimal"), (2, "unbounded")])
def test_a_count_decides_whether_a_ray_exists(most, status, unaided):
    x = gs.GroupVariable(3, 1)
    constraints = [x[0] - x[1] <= 1, x[1] - x[0] <= 1, gs.group_l0(x) <= most]
    problem = gs.Problem(gs.Minimize(gs.lpq(x) - 2 * x[0]), constraints)
    assert problem.solve(solver="EXACT") == pytest.approx(-1 if most == 1 else -np.inf)
    assert problem.status == status


@pytest.mark.parametrize("penalty", [gs.group_l0, gs.lpq])
@pytest.mark.parametrize(
    "limit", [{"max_iter": 1}, {"max_iter": 3}, {"time_limit": 0}, {"callback": lambda _: True}]
)
def test_a_limit_leaves_a_valid_bound(penalty, limit, unaided):
    A, b = regression(10, 12)
    x = gs.GroupVariable(12, 2)
    objective = gs.sum_squares(A @ x - b) + 0.1 * penalty(x)
    optimum, problem = proved(objective), gs.Problem(gs.Minimize(objective))
    with pytest.warns(gs.ConvergenceWarning):
        value = problem.solve(solver="EXACT", warm_start=False, **limit)
    stats = problem.solver_stats.extra_stats
    assert problem.status == "user_limit"
    assert 0 <= stats["lower_bound"] <= optimum <= value * (1 + 1e-6)
    assert stats["gap"] == pytest.approx(1 - stats["lower_bound"] / value)
    assert 0 <= problem.certificate.lower_bound <= optimum


def test_the_memory_limit_ends_the_search(monkeypatch, unaided):
    monkeypatch.setattr(limits, "MAX_EXACT_BYTES", 1000)
    (A, b), x = regression(10, 12), gs.GroupVariable(12, 2)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + 0.1 * gs.lpq(x)))
    with pytest.warns(gs.ConvergenceWarning):
        problem.solve(solver="EXACT")
    assert problem.status == "user_limit"


def test_refusals_name_the_cause():
    x, X = gs.GroupVariable(limits.MAX_EXACT_GROUPS + 1, 1), gs.Variable((2, 2))
    with pytest.raises(gs.SolverError, match=r"201 groups.*limit of 200.*default solver"):
        gs.Problem(gs.Minimize(gs.sum_squares(x - 1) + gs.lpq(x))).solve(solver="EXACT")
    with pytest.raises(gs.SolverError, match="singular values"):
        gs.Problem(gs.Minimize(gs.sum_squares(X - 1) + gs.norm_nuc(X))).solve(solver="EXACT")
