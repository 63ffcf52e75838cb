"""Norm proxes and ball projections, against CVXPY and their optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gsmodel.linear.segments import Segments
from gsmodel.penalties.inner_norm import dual_exponent, norm_prox, project_ball

EXPONENTS = [1, 1 + 1e-9, 1.01, 1.5, 2 - 1e-9, 2, 2.001, 3, 40, 1e6, 1e300, np.inf]


def norms(v, segments, p):
    """Group norms by a plain loop."""
    found = []
    for group in np.split(np.abs(v), segments.starts[1:]):
        peak = group.max()
        found.append(peak * np.linalg.norm(group / peak, p) if peak else 0.0)
    return np.array(found)


def draw(rng, segments, complex_data=False):
    v = rng.standard_normal(segments.total)
    if complex_data:
        v = v + 1j * rng.standard_normal(segments.total)
    v *= 10.0 ** rng.choice([0, 0, 0, -2, -9], segments.total) * (rng.random(segments.total) > 0.1)
    return v * segments.spread(10.0 ** rng.uniform(-12, 12, segments.count))


def fractions(rng, count):
    tiny = 10.0 ** rng.uniform(-15, 0, count)
    return np.choose(rng.integers(3, size=count), [tiny, 1 - tiny, rng.uniform(0, 1.2, count)])


def assert_projects(v, inside, rest, radii, segments, p):
    """Feasible, and Hölder's inequality tight: together these characterise a projection."""
    size, dual = norms(v, segments, 1), norms(rest, segments, dual_exponent(p))
    assert (np.abs(inside + rest - v) <= 1e-14 * segments.spread(size)).all()
    assert (norms(inside, segments, p) <= radii + 1e-14 * size).all()
    pairing = segments.sum(np.real(inside.conj() * rest))
    assert (np.abs(pairing - radii * dual) <= 1e-14 * size**2).all()


def test_dual_exponent():
    assert [dual_exponent(p) for p in (1, 1.5, 2, 3, np.inf)] == [np.inf, 3, 2, 1.5, 1]


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.parametrize("layout", ["ragged", "uniform", "single", "entries"])
@pytest.mark.parametrize("complex_data", [False, True])
def test_optimality_across_magnitudes(p, layout, complex_data):
    rng = np.random.default_rng(0)
    sizes = {"ragged": rng.integers(1, 12, 50), "uniform": [6] * 50, "single": [3000]}
    segments = Segments(sizes.get(layout, [1] * 20))
    v = draw(rng, segments, complex_data)
    v.flags.writeable = False
    radii = norms(v, segments, p) * fractions(rng, segments.count)
    inside = project_ball(v, radii, segments, p)
    assert_projects(v, inside, v - inside, radii, segments, p)
    dual = dual_exponent(p)
    thresholds = norms(v, segments, dual) * fractions(rng, segments.count)
    x = norm_prox(v, thresholds, segments, p)
    assert_projects(v, v - x, x, thresholds, segments, dual)
    assert not x[segments.spread(thresholds > norms(v, segments, dual) * (1 + 1e-12))].any()


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, np.inf])
def test_against_cvxpy(p):
    segments, thresholds = Segments([3, 1, 5, 2]), np.array([0.5, 0.1, 1.0, 9.0])
    v = np.random.default_rng(1).standard_normal(segments.total)
    x = cp.Variable(segments.total)
    parts = [cp.norm(x[a : a + n], p) for a, n in zip(segments.starts, segments.sizes, strict=True)]
    misfit = 0.5 * cp.sum_squares(x - v)
    cp.Problem(cp.Minimize(misfit + thresholds @ cp.hstack(parts))).solve("CLARABEL")
    np.testing.assert_allclose(norm_prox(v, thresholds, segments, p), x.value, atol=2e-4)
    cp.Problem(cp.Minimize(misfit), [cp.hstack(parts) <= thresholds]).solve("CLARABEL")
    np.testing.assert_allclose(project_ball(v, thresholds, segments, p), x.value, atol=2e-4)


@pytest.mark.parametrize("p", EXPONENTS)
def test_zero_and_infinite_thresholds_are_exact(p):
    segments, v = Segments([2, 3, 2, 2]), np.array([3, -4, 1, -2, 5, 0, 0, 0, 0])
    ends = np.array([0, np.inf, 0, np.inf])
    assert norm_prox(v, ends, segments, p).tolist() == [3, -4, 0, 0, 0, 0, 0, 0, 0]
    assert project_ball(v, ends, segments, p).tolist() == [0, 0, 1, -2, 5, 0, 0, 0, 0]
    assert norm_prox(np.zeros(0), np.zeros(0), Segments([]), p).shape == (0,)


@pytest.mark.parametrize("p", [1, 1.2, 2, 5, np.inf])
def test_a_tiny_ball_is_met_to_relative_accuracy(p):
    x = project_ball(np.array([3.0, -2.0, 1.0]), 1e-20, Segments([3]), p)
    assert np.linalg.norm(x * 1e20, p) == pytest.approx(1, rel=1e-13)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(
    st.lists(st.integers(-4, 4), min_size=5, max_size=5),
    st.floats(1e-3, 20),
    st.floats(1, 50) | st.just(np.inf),
)
def test_ties_and_zeros_among_the_entries(entries, radius, p):
    v, segments = np.array(entries, float), Segments([2, 3])
    inside = project_ball(v, radius, segments, p)
    assert_projects(v, inside, v - inside, np.full(2, radius), segments, p)
