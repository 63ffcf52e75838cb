"""The papers' bounds, against their published figures and against brute force."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel import theory
from gsmodel.theory.recovery import _tail_factor

ROOT2 = np.sqrt(2)
EXAMPLE = np.array([[1, 1]]) / ROOT2, np.array([1 / ROOT2])


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, np.inf])
@pytest.mark.parametrize("q", [0.3, 0.7])
def test_group_bound_is_where_the_objective_stops_curving_upwards(p, q):
    # With A = 2I the bound is attained, along a single entry for p <= 2 and all of them above.
    direction = np.array([1.0, 0, 0, 0]) if p <= 2 else np.ones(4)
    direction /= np.linalg.norm(direction, p)
    bound = theory.nonzero_group_bound(2 * np.eye(8), 0.7, q, p=p, groups=4)

    def bend(t):
        values = [np.sum((2 * s * direction) ** 2) + 0.7 * s**q for s in t * np.r_[0.999, 1, 1.001]]
        return np.diff(values, 2)[0]

    assert bend(0.99 * bound) < 0 < bend(1.01 * bound)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize("unit", [1e-12, 1 + 1j, 1e12])
def test_group_bound_takes_any_matrix(kind, unit):
    A = unit * np.random.default_rng(0).standard_normal((40, 60))
    expected = (0.25 / (2 * np.linalg.norm(A, 2) ** 2)) ** (2 / 3)
    assert theory.nonzero_group_bound(kind(A), 1, 0.5) == pytest.approx(expected, rel=1e-9, abs=0)


def test_isometry_constant_is_exact_when_small_and_says_when_it_is_not():
    A = np.random.default_rng(0).standard_normal((60, 20)) / np.sqrt(60)
    labels = np.arange(20) % 10
    expected = max(
        np.abs(np.linalg.svd(A[:, np.isin(labels, chosen)], compute_uv=False) ** 2 - 1).max()
        for chosen in itertools.combinations(range(10), 3)
    )
    exact = theory.group_rip(A, labels, 3)
    assert exact.exact and exact.value == pytest.approx(expected) and "exact" in str(exact)
    sampled = theory.group_rip(A, labels, 3, max_exact=0, samples=10)
    assert not sampled.exact and "lower estimate" in str(sampled)
    assert 0.8 * expected < sampled.value <= expected + 1e-12
    with pytest.raises(gs.ModelError, match="lower estimate"):
        theory.recovery_condition(0.5, sampled)


def test_recovery_condition_follows_remark_4_5():
    assert theory.recovery_condition(0.999, 0.4530)
    assert not theory.recovery_condition(0.999, 0.4532)
    for delta in (0.5, 0.7, 0.9, 0.99):
        assert theory.recovery_condition(0.5 * (1 - delta) ** 2, delta)
        assert not theory.recovery_condition(0.95, delta)
    assert not theory.recovery_condition(0.01, 1.0)


def test_tail_factor_gives_the_exponent_that_the_paper_quotes_from_sun():
    delta = 0.9999
    ratio = np.sqrt((1 - delta) / (1 + delta))
    assert _tail_factor(0.67 * (1 - delta), ratio) < 1 < _tail_factor(0.69 * (1 - delta), ratio)


@pytest.mark.parametrize(("q", "C"), [(0.1, 0.3), (0.4, 0.8), (0.7, 0.9)])
def test_tail_factor_matches_its_definition_on_a_grid(q, C):
    def worst(z):
        y, far = np.linspace(ROOT2 * (1 - z) * C / 2, 1, 1000), np.linspace(1, 20, 1000)
        return max(
            (1 + z * C) / (1 + (z * C) ** q) ** (1 / q),
            np.max(2 * y / (1 + 2 ** (-q / 2) * y ** (2 + q)) ** (1 / q)),
            np.max(3 * y / (1 + y) ** (1 / q)),
            np.max(2 * far / (1 + far) ** (1 / q)),
        )

    expected = min(map(worst, np.geomspace(1e-6, 0.9999, 600))) / C
    assert _tail_factor(q, C) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("q", "delta"), [(0.5, 0.4), (0.9, 0.4), (0.2, 0.6)])
def test_best_alpha_minimises_the_local_bound(q, delta):
    bound = theory.recovery_bound(q, delta, 12, noise=0.1, tail=0.001)
    setting = {"n_groups": 120, "norm": 2, "rho": 0.1}
    found = minimize_scalar(lambda s: bound.local_bound(np.exp(s), **setting), bounds=(-20, 5))
    assert bound.best_alpha(**setting) == pytest.approx(np.exp(found.x), rel=1e-3)


def test_recovery_bound_has_the_constants_of_the_proof():
    gamma = np.sqrt((1 + ROOT2) * 0.4 / (2 * 0.6))
    c1 = (1 + gamma) / (1 - gamma)
    c3 = 2 / (1 - gamma) * np.sqrt((1 + ROOT2) / 2 * np.sqrt(1.4) / 0.6)
    expected = c1 * 0.01 / 0.3 + 2 * c1 * 0.001 + c3 * 12**0.75 * (0.1**0.5 + 5**0.25)
    bound = theory.recovery_bound(0.5, 0.4, 12, noise=0.1, tail=0.001)
    assert bound.global_bound(0.3, 5) == pytest.approx(expected)


def test_a_solve_obeys_both_bounds():
    rng = np.random.default_rng(0)
    A, signal = rng.standard_normal((400, 12)) / 20, np.r_[1.0, -2, np.zeros(10)]
    noise = 1e-3 * rng.standard_normal(400)
    x = gs.GroupVariable(12, 2)
    cost = gs.sum_squares(A @ (x - signal) - noise) + 0.01 * gs.lpq(x, q=0.5)
    gs.Problem(gs.Minimize(cost)).solve("IRLS_TH")
    assert x.group_norms[x.support].min() >= theory.nonzero_group_bound(A, 0.01, 0.5)
    bound = theory.recovery_bound(0.5, theory.group_rip(A, 2, 2), 1, noise=np.linalg.norm(noise))
    error = np.sum(np.linalg.norm((x.value - signal).reshape(6, 2), axis=1) ** 0.5)
    assert error <= bound.global_bound(0.01, noise @ noise + 0.01 * 5**0.25)


@pytest.mark.parametrize("sigma", [0.05, 0.3, 0.65])
def test_example_3_8_states_the_nu_bar_of_definition_2_1(sigma):
    # One group suffices, so (2.1) has the single term dist(0, Ω): measured here on a grid.
    u, v = np.meshgrid(*[np.linspace(-0.2, 1, 1201)] * 2)
    on_grid = np.hypot(u, v)[np.abs(u + v - 1) / ROOT2 <= sigma].min()
    stated = (1 - ROOT2 * sigma) / ROOT2
    assert on_grid == pytest.approx(stated, abs=1e-3)
    assert theory.nu_bar(*EXAMPLE, sigma, 1) == pytest.approx(stated, rel=1e-6)


@pytest.mark.parametrize("sigma", [0.1, 0.3])
def test_example_3_8_penalty_is_exact(sigma):
    constants = theory.exact_penalty(*EXAMPLE, sigma, 1)
    assert (constants.sparsity, constants.beta, constants.lipschitz) == pytest.approx(
        (1, 1 / sigma, ROOT2)
    )
    assert constants.min_lambda == pytest.approx(ROOT2 / (sigma * (1 - ROOT2 * sigma)), rel=1e-6)
    lam = 1.1 * constants.min_lambda
    assert constants.max_nu(lam) == pytest.approx(1 / (ROOT2 * lam))
    nu = 0.9 * constants.max_nu(lam)
    assert constants.holds(lam, nu)
    assert not any([constants.holds(lam / 2, nu), constants.holds(lam, 2 * nu)])
    assert not constants.holds(lam, nu, slope=0.5 / nu)
    u, v = np.meshgrid(*[np.arange(-100, 321) / 200] * 2)
    violation = np.maximum((u + v - 1) ** 2 / 2 - sigma**2, 0)
    cost = np.minimum(np.abs(u) / nu, 1) + np.minimum(np.abs(v) / nu, 1) + lam * violation
    assert np.array_equal(cost <= 1 + 1e-12, (violation == 0) & (u * v == 0))


def test_example_3_8_solved_and_certified():
    (A, b), sigma = EXAMPLE, 0.3
    x = gs.GroupVariable(2, 1)
    capped = gs.capped_l1(x, 0.9 * theory.nu_bar(A, b, sigma, 1))
    problem = gs.Problem(gs.Minimize(capped), [gs.norm(A @ x - b) <= sigma])
    assert problem.solve("EXACT") == pytest.approx(1)
    assert len(x.support) == 1 and abs(x.value.sum() - 1) <= ROOT2 * sigma + 1e-6
    assert problem.certificate.level == "global"


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_nu_bar_takes_the_least_over_every_deficit(unit):
    # Ω is a ball about (3, 4, 0): 5 − σ from the origin, and 3 − σ from the nearest axis.
    centre = unit * np.array([3.0, 4, 0])
    assert theory.nu_bar(np.eye(3), centre, 0.5 * unit, 1) / unit == pytest.approx(2.25)
    assert theory.nu_bar(np.eye(3), centre, 2 * unit, 1) / unit == pytest.approx(1)
    cut = theory.nu_bar(np.eye(3), centre, 2 * unit, 1, B=[[-1, 0, 0]], h=[-1.2 * unit])
    assert cut / unit == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.nonzero_group_bound(np.eye(2), 1, 1), "q must"),
        (lambda: theory.nonzero_group_bound(np.eye(2), 1, 0.5, p=3), "groups="),
        (lambda: theory.nonzero_group_bound([[np.nan]], 1, 0.5), "NaN"),
        (lambda: theory.group_rip(np.eye(4), 2, 3), "only 2 groups"),
        (lambda: theory.group_rip(np.eye(3), gs.Groups.from_indices([[0, 1]]), 1), "exactly once"),
        (lambda: theory.recovery_bound(0.9, 0.9, 2), "condition fails"),
        (lambda: theory.nu_bar(np.eye(2), [1, 0], 2, 1), "x = 0 is feasible"),
        (lambda: theory.nu_bar([[1.0], [1]], [1, -1], 0.1, 1), "No x meets"),
        (lambda: theory.nu_bar(np.eye(9), np.ones(9), 0.1, 1, max_supports=5), "small problems"),
        (lambda: theory.exact_penalty(*EXAMPLE, 0.1, 1, B=[[1, 0]], h=[2]), "beta="),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(gs.ModelError, match=message):
        call()
