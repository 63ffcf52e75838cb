"""The group prox against brute force, and ordinary inputs with known answers."""

import numpy as np
import pytest
import sympy

from gsmodel import penalties as pen
from gsmodel.linear.segments import Segments
from gsmodel.penalties.group_prox import group_prox
from gsmodel.penalties.inner_norm import norm_prox, project_ball

T = sympy.Symbol("t")
NONCONVEX = [
    pen.Power(0.5),
    pen.Power(0.9),
    pen.L0(),
    pen.CappedL1(1.5),
    pen.CappedLp(2, 0.3),
    pen.CappedFraction(2, 1),
    pen.Mcp(1, 3),
    pen.Scad(0.7, 3.7),
    pen.Laplace(1),
    pen.LogSum(0.01),
    pen.PShrinkage(1, -0.5),
    pen.Custom(sympy.Min(2 * T, 0.5 + T / 2, 2)),
]
PAIR = Segments([2])


def costs(phi, x, v, steps, segments, p):
    return 0.5 * segments.sum(np.abs(x - v) ** 2) + steps * phi.value(segments.norms(x, p))


@pytest.mark.parametrize("phi", NONCONVEX, ids=repr)
@pytest.mark.parametrize("p", [1, 1.4, 2, 5, np.inf])
def test_no_point_of_a_plane_grid_is_better(phi, p):
    rng = np.random.default_rng(0)
    v, steps = rng.uniform(-3, 3, (12, 2)), 10 ** rng.uniform(-1, 0.7, 12)
    segments = Segments.uniform(12, 2)
    x = group_prox(phi, v.ravel(), steps, segments, p)
    shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), -1).reshape(-1, 1, 2)
    grid = shares * v
    rivals = 0.5 * ((grid - v) ** 2).sum(-1) + steps * phi.value(np.linalg.norm(grid, p, axis=-1))
    assert (costs(phi, x, v.ravel(), steps, segments, p) <= rivals.min(0) * (1 + 1e-12)).all()


@pytest.mark.parametrize("phi", NONCONVEX, ids=repr)
@pytest.mark.parametrize("p", [1, 1.05, 3, np.inf])
def test_ragged_complex_groups_are_stationary_and_beat_every_ball(phi, p):
    rng = np.random.default_rng(1)
    segments = Segments(rng.integers(1, 9, 30))
    v = rng.standard_normal(2 * segments.total).view(complex)
    v *= segments.spread(10 ** rng.uniform(-1, 0.5, 30))
    steps = 10 ** rng.uniform(-2, 1, 30)
    x = group_prox(phi, v, steps, segments, p)
    thresholds = steps * phi.derivative(segments.norms(x, p))
    np.testing.assert_allclose(x, norm_prox(v, thresholds, segments, p), atol=1e-12)

    copies, at = segments.take(np.tile(np.arange(30), 60))
    radii = np.outer(np.linspace(0, 1, 60), segments.norms(v, p)).ravel()
    rivals = costs(phi, project_ball(v[at], radii, copies, p), v[at], np.tile(steps, 60), copies, p)
    assert (costs(phi, x, v, steps, segments, p) <= rivals.reshape(60, 30).min(0) + 1e-12).all()


@pytest.mark.parametrize("p", [1, 1.5, 2, 4, np.inf])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(p, unit):
    rng = np.random.default_rng(2)
    segments, v, steps = (
        Segments.uniform(40, 4),
        rng.standard_normal(160),
        np.geomspace(1e-14, 5, 40),
    )
    expected = group_prox(pen.Power(0.5), v, steps, segments, p)
    scaled = group_prox(pen.Power(0.5), unit * v, unit**1.5 * steps, segments, p)
    np.testing.assert_allclose(scaled / unit, expected, atol=1e-13)


@pytest.mark.parametrize("phi", [*NONCONVEX, pen.Linear(), pen.Mcp(0, 3)], ids=repr)
@pytest.mark.parametrize("p", [1, 2, 3, np.inf])
def test_free_forbidden_and_zero_groups(phi, p):
    v, steps = np.array([3, -4, 3, 4, 0, 0, 0, 0]), [0, np.inf, 1, 0]
    assert group_prox(phi, v, steps, Segments.uniform(4, 2), p).tolist() == [3, -4] + [0] * 6


@pytest.mark.parametrize("p", [1, 3, np.inf])
def test_a_linear_penalty_scales_the_threshold(p):
    v = np.array([3.0, -4.0])
    x = group_prox(pen.PShrinkage(0.5, 1), v, 3.0, PAIR, p)
    np.testing.assert_array_equal(x, norm_prox(v, 1.5, PAIR, p))


def test_a_cost_that_is_flat_along_the_whole_path():
    phi, v = pen.Mcp(1, 2), np.array([2.0, 0.0, 0.0])
    x = group_prox(phi, v, 2.0, Segments([3]), 1)
    assert costs(phi, x, v, 2.0, Segments([3]), 1) == pytest.approx(2)


@pytest.mark.parametrize(
    ("phi", "b", "expected"),
    [
        (pen.Power(0.5), [3, 4], [2.86266, 3.81687]),
        (pen.Power(0.5), [0.84, 1.12], [0, 0]),
        (pen.LogSum(0.01), [1.5, 2], [0, 0]),
        (pen.CappedL1(0.1), [1.2, 1.6], [1.2, 1.6]),
        (pen.Mcp(1, 3), [0.3, 0.4], [0, 0]),
        (pen.Mcp(1, 3), [1.2, 1.6], [0.9, 1.2]),
        (pen.Mcp(1, 3), [3, 4], [3, 4]),
        (pen.Linear(), [3j, 4], [2.4j, 3.2]),
    ],
)
def test_known_answers(phi, b, expected):
    np.testing.assert_allclose(group_prox(phi, np.array(b), 1.0, PAIR), expected, rtol=2e-6)


@pytest.mark.parametrize("phi", [pen.Linear(), pen.Geman(1)], ids=repr)
@pytest.mark.parametrize("p", [2, 3, np.inf])
def test_many_groups_get_the_answers_of_a_few(phi, p):
    v, steps = np.random.default_rng(3).standard_normal(14) * 2, np.linspace(0, 2, 7)
    few = group_prox(phi, v, steps, Segments.uniform(7, 2), p)
    many = group_prox(phi, np.tile(v, 1500), np.tile(steps, 1500), Segments.uniform(10500, 2), p)
    np.testing.assert_allclose(many, np.tile(few, 1500), atol=1e-13)
