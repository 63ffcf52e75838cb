"""Pan and Chen's penalised problem (P_ν), written with `gs.pos`."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gsmodel as gs
from gsmodel.datasets import group_sparse


def penalised(x, A, b, sigma, lam, nu, B=None, h=None):
    violation = gs.pos(gs.sum_squares(A @ x - b) - sigma**2)
    if B is not None:
        violation += gs.sum(gs.pos(B @ x - h))
    return gs.Problem(gs.Minimize(gs.capped_l1(x, nu=nu) + lam * violation))


def test_example_3_8_has_the_solutions_that_the_paper_gives():
    A, b, sigma = np.ones((1, 2)) / np.sqrt(2), np.array([1 / np.sqrt(2)]), 0.3
    constants, x = gs.theory.exact_penalty(A, b, sigma, groups=1), gs.GroupVariable(2, 1)
    lam = 1.1 * constants.min_lambda
    assert penalised(x, A, b, sigma, lam, 0.9 * constants.max_nu(lam)).solve() == pytest.approx(1)
    assert len(x.support) == 1
    assert abs(x.value.sum() - 1) <= np.sqrt(2) * sigma + 1e-6


@pytest.mark.parametrize("lam", [0.3, 3, 300])
def test_the_proved_optimum_is_that_of_every_support_fitted(lam):
    data, x = group_sparse(8, 10, 2, 2, noise=0.05, seed=1), gs.GroupVariable(10, 2)
    costs = []
    for chosen in itertools.product([False, True], repeat=5):
        columns = data.A * np.repeat(chosen, 2)
        residual = columns @ np.linalg.lstsq(columns, data.b)[0] - data.b
        costs.append(sum(chosen) + lam * max(residual @ residual - data.noise_norm**2, 0))
    problem = penalised(x, data.A, data.b, data.noise_norm, lam, nu=1e-3)
    assert problem.solve("EXACT") == pytest.approx(min(costs), rel=1e-4)


def test_a_large_weight_recovers_the_signal_inside_the_polyhedron():
    data, x = group_sparse(24, 48, 4, 2, noise=0.01, seed=1), gs.GroupVariable(48, 4)
    B, h = np.sign(data.x)[None], np.abs(data.x).sum(keepdims=True) - 0.05  # cuts off the truth
    problem = penalised(x, data.A, data.b, 1.5 * data.noise_norm, 1e3, 0.02, B, h)
    assert problem.solve() == pytest.approx(2, abs=1e-4)
    assert_array_equal(x.support, data.support)
    assert np.linalg.norm(data.A @ x.value - data.b) <= 1.5 * data.noise_norm + 1e-6
    assert B @ x.value <= h + 1e-6
