"""The compiled loops against their NumPy twin, and both against each φ's own prox."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from gsmodel import penalties as phis
from gsmodel.linear import Segments
from gsmodel_backends.native import kernels
from gsmodel_backends.native.kernels import sweeps
from gsmodel_backends.native.kernels.curves import curve
from gsmodel_backends.native.kernels.hessian import Hessian

pytestmark = pytest.mark.skipif(not kernels.is_compiled(), reason="the extension is not built")

PHIS = [
    phis.Linear(),
    phis.L0(),
    phis.Power(0.5),
    phis.Power(0.8),
    phis.Mcp(1.0, 3.0),
    phis.Mcp(2.0, 0.4),
    phis.Scad(0.7, 3.7),
    phis.LogSum(0.3),
    phis.Logarithm(2.0),
    phis.Laplace(0.5),
    phis.Etp(1.5),
    phis.Geman(0.4),
    phis.PShrinkage(0.5, 0.6),
    phis.CappedL1(0.8),
    phis.CappedLp(0.8, 0.5),
    phis.CappedMcp(0.8, 2.0),
    phis.CappedFraction(0.8, 2.0),
]
each_phi = pytest.mark.parametrize("phi", PHIS, ids=repr)


def minimum(loops, phi, rows, B, sizes, weights, layout="gram", signs=()):
    """Of ½‖rowsᵀX − B‖² + Σ w·φ(‖X_g‖), from zero."""
    runs = Segments(np.array(sizes))
    slots = Segments(1 + runs.sizes + runs.sizes**2)
    matrix = {"gram": rows @ rows.T, "dense": rows, "sparse": sp.csr_array(rows)}[layout]
    hessian = Hessian(matrix, layout == "gram", runs, np.zeros(slots.total), slots.starts)
    start = np.zeros((len(rows), B.shape[1]))
    curves = np.array([phi], dtype=object) if loops is sweeps else np.array([curve(phi)], float)
    points, settled = loops.Sweeps(hessian, start, rows @ B, np.array(signs, float)).follow(
        curves, weights[None], np.zeros(1), start.reshape(-1), 1e-10, np.vdot(B, B) / 2, 1e8
    )
    assert settled
    return points[0]


def test_every_built_in_penalty_is_compiled():
    kinds = {k for k in vars(phis).values() if isinstance(k, type) and issubclass(k, phis.Penalty)}
    assert {k.__name__ for k in kinds - set(map(type, PHIS))} <= {"Penalty", "Custom", "Symbolic"}


@each_phi
def test_values_and_slopes(phi):
    norms = np.append(0, np.geomspace(1e-6, 50, 60))[None]
    values, slopes = kernels.loops.penalties(kernels.encoded([phi]), 2 + 0 * norms, norms)
    np.testing.assert_allclose(values, 2 * phi.value(norms), rtol=1e-8)
    np.testing.assert_allclose(slopes, 2 * phi.derivative(norms), rtol=1e-8)


@each_phi
@pytest.mark.parametrize("loops", [sweeps, kernels.loops], ids=["numpy", "compiled"])
def test_orthonormal_columns_give_the_global_prox(phi, loops):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((60, 1)) * np.geomspace(0.05, 4, 60)[:, None]
    weights, norms = rng.uniform(0.3, 2, 30), np.linalg.norm(B.reshape(30, 2), axis=1)
    X = minimum(loops, phi, np.eye(60), B, [2] * 30, weights)
    expected = B[:, 0] * (phi.prox(norms, weights) / norms).repeat(2)
    np.testing.assert_allclose(X[:, 0], expected, atol=1e-8)


@each_phi
@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["gram", "dense", "sparse"]),
    st.integers(1, 3),
    st.booleans(),
)
def test_the_twins_agree(phi, seed, layout, tasks, signed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, 7)
    rows = rng.standard_normal((sizes.sum(), 50)) * (rng.random((sizes.sum(), 50)) < 0.6) / 5
    B, weights = rng.standard_normal((50, tasks)), np.append(0, rng.uniform(0.3, 1.5, 6))
    signs = rng.integers(-1, 2, (len(rows), tasks)) * (np.arange(len(rows)) >= sizes[0])[:, None]
    problem = phi, rows, B, sizes, weights, layout, signs if signed else ()
    np.testing.assert_allclose(
        minimum(kernels.loops, *problem), minimum(sweeps, *problem), atol=1e-7
    )


@pytest.mark.parametrize("length", [3, 50, 67])
def test_the_twins_agree_on_wide_groups_in_single_precision(length):
    rng, sizes = np.random.default_rng(0), [15, 8, 1, 7, 19]
    rows = (rng.standard_normal((50, length)) / length**0.5).astype(np.float32)
    problem = phis.Linear(), rows, rng.standard_normal((length, 1)), sizes, np.full(5, 0.5), "dense"
    np.testing.assert_allclose(
        minimum(kernels.loops, *problem), minimum(sweeps, *problem), atol=1e-5
    )
