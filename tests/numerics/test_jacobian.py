"""The Jacobians that Newton's method relies on, against finite differences."""

import numpy as np
import pytest

from gsmodel.arrays import as_complex, as_real
from gsmodel.functions.jacobian import norm_prox_jacobian
from gsmodel.linear import Segments
from gsmodel.penalties.inner_norm import norm_prox


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, np.inf])
@pytest.mark.parametrize("view", [np.asarray, as_complex])
def test_norm_prox_jacobian_and_its_shifted_inverse(p, view):
    rng, segments = np.random.default_rng(0), Segments(np.array([3, 1, 4, 2, 2]))
    thresholds = np.array([0.5, 0.1, 1.0, 50.0, 0.0])
    v, direction = rng.standard_normal((2, 24 if view is as_complex else 12))

    def prox(point):
        return norm_prox(view(point), thresholds, segments, p)

    jacobian = norm_prox_jacobian(view(v), prox(v), thresholds, segments, p)
    difference = as_real(prox(v + 1e-6 * direction) - prox(v - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(jacobian @ direction, difference, atol=1e-6)
    shifted = jacobian.times(np.ones(len(v)), 0.1)
    solved = v / shifted.diagonal - sum(w.T @ (c * (w @ v)) for w, c in shifted.inverse())
    np.testing.assert_allclose(shifted @ solved, v, atol=1e-10)
