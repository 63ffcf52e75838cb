"""Feng, Yan and Wu's bounds (24) and (65), Lemma 6.4 and Proposition 6.1, on solved problems."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel import theory
from gsmodel.datasets import group_sparse

EYE = np.eye(4)


def model(data, alpha, q=0.5):
    x = gs.GroupVariable(data.x.shape, data.groups)
    cost = gs.sum_squares(data.A @ x - data.b) + alpha * gs.lpq(x, q=q)
    return x, gs.Problem(gs.Minimize(cost))


@pytest.mark.parametrize("q", [0.3, 0.7])
@pytest.mark.parametrize(("alpha", "noise"), [(1e-4, 0), (1e-2, 0), (1e-2, 1e-2)])
def test_bound_24_holds_at_a_local_minimum(q, alpha, noise):
    data = group_sparse(40, 96, 4, 3, noise=noise, seed=1)
    x, problem = model(data, alpha, q)
    problem.solve("IRLS_TH")
    assert set(data.support) <= set(x.support)
    bound = theory.support_error_bound(data.A, 4, x.support, alpha, q, noise=data.noise_norm)
    assert np.linalg.norm(x.value - data.x) <= bound

    # The paper's constants, with the most favourable ϱ.
    columns = data.A[:, np.isin(np.arange(96) // 4, x.support)]
    rho, least = np.linalg.eigvalsh(columns.T @ columns)[0], alpha * q * (1 - q) / 2
    assert bound <= (data.noise_norm + alpha * q / 2 * 24**0.5 * least ** ((q - 1) / (2 - q))) / rho


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array, aslinearoperator])
def test_bound_24_is_nearly_attained_where_a_minimum_is_about_to_vanish(kind):
    # (2t − b)² + 8√t has a local minimum only for b > 3·2^(−1/3). The noise lowers b.
    b, noise = 3.0001 * 2 ** (-1 / 3), 0.2
    t = np.linspace(0.3, 2, 100_001)
    slopes = np.diff((2 * t - b) ** 2 + 8 * np.sqrt(t))
    (rising,) = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
    bound = theory.support_error_bound(kind(2 * EYE), 1, [2], 8, 0.5, noise=noise)
    assert 0.98 * bound < (b + noise) / 2 - t[rising] <= bound


@pytest.mark.parametrize("q", [0.2, 0.5, 0.8])
def test_irls_descends_below_the_threshold_of_lemma_6_4(q):
    data = group_sparse(32, 96, 4, 5, noise=0.05, seed=2)
    x, problem = model(data, 0.02, q)
    most = theory.descent_threshold(data.A, 0.02, q)
    assert theory.nonzero_group_bound(data.A, 0.02, q) < most
    problem.solve("IRLS_TH", tau=0.999 * most, prune=False, initial={x: np.ones(96)})
    assert np.diff([record.objective for record in problem.solver_stats.history]).max() <= 1e-14


@pytest.mark.parametrize("q", [0.2, 0.5, 0.8])
def test_the_threshold_of_lemma_6_4_is_sharp(q):
    # From x = τ, this b takes the step to just under τ, where it is cut to 0.
    for factor in 0.98, 1.02:
        tau, x = factor * theory.descent_threshold([[2.0]], 0.7, q), gs.GroupVariable(1, 1)
        b = 0.9999 * tau * (8 + 0.7 * q * tau ** (q - 2)) / 4
        problem = gs.Problem(gs.Minimize(gs.sum_squares(2 * x - b) + 0.7 * gs.lpq(x, q=q)))
        after = problem.solve("IRLS_TH", tau=tau, prune=False, initial={x: [tau]})
        assert not x.value.any()
        assert (after < (2 * tau - b) ** 2 + 0.7 * tau**q) == (factor < 1)


@pytest.mark.parametrize("alpha", [1e-5, 1e-2])
@pytest.mark.parametrize("iterations", [2, 100])
@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
def test_bound_65_holds_on_the_way_and_at_the_limit(alpha, iterations):
    data = group_sparse(200, 24, 3, 2, normalize="columns", noise=0)
    delta = theory.group_rip(data.A, 3, 4)
    x, problem = model(data, alpha)
    value = problem.solve("IRLS_TH", max_iter=iterations)
    bound = theory.limit_error_bound(data.A, x.value, 3, delta, 2, value)
    assert np.linalg.norm(x.value - data.x) <= bound
    assert iterations == 2 or bound < 4 * alpha**0.5


def test_bound_65_needs_an_objective_as_low_as_the_truths():
    # Every stated assumption holds, but the start favours a near copy of the true column.
    A, x, alpha, tau = np.array([[1, 0.8], [0, 0.6]]), gs.GroupVariable(2, 1), 0.01, 1e-4
    delta = theory.group_rip(A, 1, 2)
    assert delta.value < 1 and tau < theory.descent_threshold(A, alpha, 0.2)
    cost = gs.sum_squares(A @ x - A[:, 0]) + alpha * gs.lpq(x, q=0.2)
    value = gs.Problem(gs.Minimize(cost)).solve("IRLS_TH", tau=tau, initial={x: [tau, 1]})
    error = np.linalg.norm(x.value - [1, 0])
    assert theory.limit_error_bound(A, x.value, 1, delta, 1, objective=alpha) < error / 5
    assert error <= theory.limit_error_bound(A, x.value, 1, delta, 1, value)


@pytest.mark.parametrize("q", [0.3, 0.7])
def test_a_smoothed_minimum_has_no_group_in_the_gap_of_proposition_6_1(q):
    data, alpha, epsilon = group_sparse(24, 48, 4, 3, noise=0.05, seed=1), 0.1, 1e-5

    def smoothed(x):
        squares, residual = (x.reshape(-1, 4) ** 2).sum(axis=1) + epsilon, data.A @ x - data.b
        pull = alpha * q * squares.repeat(4) ** (q / 2 - 1) * x
        value = residual @ residual + alpha * np.sum(squares ** (q / 2))
        return value, 2 * data.A.T @ residual + pull

    x = minimize(smoothed, data.A.T @ data.b, jac=True, tol=1e-9).x
    norms = np.linalg.norm(x.reshape(-1, 4), axis=1)
    low, high = theory.smoothing_gap(data.A, alpha, q, epsilon)
    assert 0 < norms.min() < low < high < norms.max()
    assert not ((low < norms) & (norms < high)).any()


@pytest.mark.parametrize("q", [0.1, 0.5, 0.9])
def test_the_gap_is_where_the_smoothed_objective_curves_down(q):
    most = (0.7 * q / 4) ** (2 / (2 - q)) * ((4 - q) / (1 - q)) ** ((q - 4) / (2 - q))  # ε₀
    for epsilon in 0.01 * most, 0.9 * most:
        low, high = theory.smoothing_gap(2 * EYE, 0.7, q, epsilon)
        t = np.outer([0.99 * low, 1.01 * low, 0.99 * high, 1.01 * high], [0.999, 1, 1.001])
        bends = np.diff(4 * t**2 + 0.7 * (t**2 + epsilon) ** (q / 2), 2)[:, 0]
        assert list(np.sign(bends)) == [1, -1, -1, 1]
    with pytest.raises(gs.ModelError, match=f"below {most:.6g}"):
        theory.smoothing_gap(2 * EYE, 0.7, q, 1.001 * most)
    high = theory.smoothing_gap(2 * EYE, 0.7, q, 1e-200)[1]
    assert high == pytest.approx(theory.nonzero_group_bound(2 * EYE, 0.7, q))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.support_error_bound(EYE, 2, [2], 1, 0.5), "from 0 to 1"),
        (lambda: theory.support_error_bound(EYE, 2, [True, False], 1, 0.5), "group numbers"),
        (lambda: theory.support_error_bound(EYE[:3], 2, [0, 1], 1, 0.5), "dependent"),
        (lambda: theory.support_error_bound(np.ones((4, 4)), 2, [0], 1, 0.5), "dependent"),
        (lambda: theory.limit_error_bound(EYE, np.ones(3), 1, 0.1, 1, 1), "3 entries"),
        (lambda: theory.limit_error_bound(EYE, np.ones(4), 1, 1.0, 1, 1), "delta must lie"),
        (lambda: theory.descent_threshold(EYE, 1, 1), "q must lie"),
        (lambda: theory.smoothing_gap(EYE, 1, 0.5, 0), "epsilon must lie"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(gs.ModelError, match=message):
        call()
