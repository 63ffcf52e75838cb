"""Each loss's prox, derivatives and conjugate against numerical ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gsmodel.losses import Huber, Logistic, Norm, PowerLoss, Squared

SMOOTH = [Squared(), Huber(0.7), Logistic(), PowerLoss(1.1), PowerLoss(1.5), PowerLoss(6)]
NORMS = [Norm(order) for order in (1, 1.3, 2, 5, np.inf)]


@pytest.mark.parametrize("loss", SMOOTH, ids=repr)
@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-8, 8), st.floats(-8, 8), st.sampled_from([-1, 1]))
def test_entrywise_prox_against_a_grid(loss, log_size, log_step, sign):
    v, step = sign * 10.0**log_size, 10.0**log_step
    reach = np.geomspace(1e-14, 1, 2000) * (abs(v) + step)
    grid = np.concatenate([reach, -reach, v - reach, v + reach, [0, v]])

    def cost(r):
        return 0.5 * (r - v) ** 2 + step * loss.entries(r)

    assert cost(loss.prox(np.array([v]), step))[0] <= cost(grid).min() * (1 + 1e-12)


@pytest.mark.parametrize("step", [1e12, 1e30, 1e100])
def test_logistic_prox_at_the_huge_steps_of_separable_classes(step):
    v = np.array([-1e10, -3.0, 0.0, 2.0, 1e10])
    r = Logistic().prox(v, step)
    assert_allclose(r + step * Logistic().gradient(r), v, rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("loss", [*NORMS, Squared(), Huber(0.7), PowerLoss(1.5)], ids=repr)
@pytest.mark.parametrize("unit", [0, 1j])
@pytest.mark.parametrize("step", [0.3, 30])
def test_no_nearby_point_beats_the_prox(loss, unit, step):
    rng = np.random.default_rng(0)
    v, *moves = rng.normal(size=(120, 3)) + unit * rng.normal(size=(120, 3))

    def cost(r):
        return 0.5 * np.linalg.norm(r - v) ** 2 + step * loss.value(r)

    best = loss.prox(v, step)
    assert cost(best) <= min(cost(best + 1e-4 * move) for move in moves)


@pytest.mark.parametrize("loss", SMOOTH, ids=repr)
def test_derivatives_and_conjugate(loss):
    r, h = np.array([-3, -0.5, 0.2, 1.5]), 1e-6
    slope = loss.gradient(r)
    assert_allclose(slope, (loss.entries(r + h) - loss.entries(r - h)) / (2 * h), rtol=1e-6)
    change = (loss.gradient(r + h) - loss.gradient(r - h)) / (2 * h)
    assert_allclose(loss.curvature(r), change, rtol=1e-6, atol=1e-8)
    assert loss.curvature(r).max() <= loss.max_curvature
    assert_allclose(loss.entries(r) + loss.conjugate(slope), r * slope)  # Fenchel's equality


def test_conjugates_are_infinite_outside_their_domains():
    assert np.isposinf(Logistic().conjugate(np.array([-0.1, 1.1]))).all()
    assert np.isposinf(Huber(1).conjugate(np.array([-2.1, 2.1]))).all()
