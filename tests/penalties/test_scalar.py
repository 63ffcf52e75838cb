"""The built-in penalties against SymPy and brute force."""

import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from gsmodel import penalties as pen
from gsmodel.errors import ModelError

T = sympy.Symbol("t", positive=True)
DEFINITIONS = {
    pen.Linear(): T,
    pen.Power(0.3): T**0.3,
    pen.Power(0.5): sympy.sqrt(T),
    pen.Power(1): T,
    pen.CappedL1(2): sympy.Min(1, T / 2),
    pen.CappedLp(2, 0.4): sympy.Min(1, (T / 2) ** 0.4),
    pen.CappedFraction(2, 3): sympy.Min(1, 7 * T / (2 * (1 + 3 * T))),
    pen.CappedMcp(2, 3): sympy.Piecewise((T * (6 - T) / 8, T < 2), (1, True)),
    pen.Mcp(2, 1.5): sympy.Piecewise((2 * T - T**2 / 3, T < 3), (3, True)),
    pen.Scad(2, 3): sympy.Piecewise((2 * T, T < 2), ((12 * T - T**2 - 4) / 4, T < 6), (8, True)),
    pen.Geman(2): T / (T + 2),
    pen.Laplace(2): 1 - sympy.exp(-T / 2),
    pen.LogSum(2): sympy.log(1 + T / 2),
    pen.Logarithm(2): sympy.log(1 + 2 * T) / sympy.log(3),
    pen.Etp(2): (1 - sympy.exp(-2 * T)) / (1 - sympy.exp(-2)),
}
EXAMPLES = [
    *DEFINITIONS,
    pen.L0(),
    pen.Mcp(0, 1),
    pen.Scad(0, 3),
    *(pen.PShrinkage(2, q) for q in (1, 0.5, 0, -3)),
    pen.Custom(sympy.Min(sympy.sqrt(T), 2)),
]
#: A random penalty of each kind, whose features lie near t = unit.
FAMILIES = {
    "linear": lambda unit, u: pen.Linear(),
    "l0": lambda unit, u: pen.L0(),
    "half": lambda unit, u: pen.Power(0.5),
    "power": lambda unit, u: pen.Power(u),
    "capped_l1": lambda unit, u: pen.CappedL1(unit),
    "capped_lp": lambda unit, u: pen.CappedLp(unit, u),
    "capped_fraction": lambda unit, u: pen.CappedFraction(unit, 10 ** (8 * u - 4) / unit),
    "capped_mcp": lambda unit, u: pen.CappedMcp(unit, unit / u),
    "mcp": lambda unit, u: pen.Mcp(unit, 10 ** (3 * u - 1.5)),
    "scad": lambda unit, u: pen.Scad(unit, 2 / u),
    "geman": lambda unit, u: pen.Geman(unit),
    "laplace": lambda unit, u: pen.Laplace(unit),
    "log_sum": lambda unit, u: pen.LogSum(unit),
    "logarithm": lambda unit, u: pen.Logarithm(1 / unit),
    "etp": lambda unit, u: pen.Etp(1 / unit),
    "p_shrinkage": lambda unit, u: pen.PShrinkage(unit, 2 - 1 / u),
}
SHARES = np.union1d(np.linspace(0, 1, 200), np.geomspace(1e-9, 1, 60))[:, None]


def assert_global(phi, y, step):
    t = phi.prox(y, step)
    grid = SHARES * y
    least = (0.5 * (grid - y) ** 2 + step * phi.value(grid)).min(axis=0)
    assert (0.5 * (t - y) ** 2 + step * phi.value(t) <= least * (1 + 1e-13)).all()
    assert ((t >= 0) & (t <= y)).all()
    residual = t - y + step * phi.derivative(t)
    assert (np.abs(residual) <= 1e-12 * y)[t > 0].all()


@pytest.mark.parametrize("family", FAMILIES)
def test_prox_against_brute_force_across_magnitudes(family):
    rng = np.random.default_rng(0)
    for _ in range(10):
        unit = 10 ** rng.uniform(-12, 12)
        phi = FAMILIES[family](unit, rng.uniform(0.01, 0.999))
        y = unit * 10 ** (rng.uniform(-1, 1, 60) * rng.choice([1, 5], 60))
        steps = y**2 / phi.value(y) * 10 ** (rng.uniform(-1, 0.2, 60) * rng.choice([1, 12], 60))
        assert_global(phi, y, steps)
        assert_global(phi, y, steps[0])


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.sampled_from(EXAMPLES), st.floats(1e-3, 20) | st.integers(1, 8))
def test_prox_is_global_and_monotone(phi, step):
    y = np.linspace(0.25, 8, 32)
    assert_global(phi, y, step)
    assert (np.diff(phi.prox(y, step)) >= 0).all()


@pytest.mark.parametrize("phi", [pen.Laplace(1), pen.LogSum(1), pen.Etp(1), pen.Geman(1)], ids=repr)
def test_prox_at_a_double_root(phi):
    step = -1 / phi.second_derivative(0.0)
    y = step * phi.derivative(0.0) * (1 + np.geomspace(1e-13, 1e-2, 30))
    assert_global(phi, y, step)
    assert (phi.prox(y, step) > 0).all()


@pytest.mark.parametrize("phi", DEFINITIONS, ids=repr)
def test_derivatives_against_sympy(phi):
    points = [1e-9, 0.1, 0.9, 1.9, 2.5, 5.0, 40.0]
    expression = DEFINITIONS[phi]
    if isinstance(expression, sympy.Min):
        expression = expression.rewrite(sympy.Piecewise)
    for order, method in enumerate([phi.value, phi.derivative, phi.second_derivative]):
        derived = expression.diff(T, order)
        expected = [float(derived.subs(T, sympy.Float(t, 40))) for t in points]
        np.testing.assert_allclose(method(points), expected, rtol=1e-13)


@pytest.mark.parametrize("phi", DEFINITIONS, ids=repr)
def test_a_custom_penalty_of_the_same_formula_agrees(phi):
    twin = pen.Custom(DEFINITIONS[phi])
    assert twin.convex == phi.convex
    assert twin.kinks == pytest.approx(phi.kinks)
    assert (twin.flat_from, twin.supremum) == pytest.approx((phi.flat_from, phi.supremum))
    rng = np.random.default_rng(1)
    y, steps = rng.uniform(0, 9, 200), 10 ** rng.uniform(-2, 1.5, 200)
    np.testing.assert_allclose(twin.prox(y, steps), phi.prox(y, steps), atol=1e-12)
    t = np.append(0, np.geomspace(1e-20, 1e20, 80))
    np.testing.assert_allclose(twin.value(t), phi.value(t), rtol=1e-11)
    np.testing.assert_allclose(twin.derivative(t), phi.derivative(t), rtol=1e-11)


@pytest.mark.parametrize("q", [0.5, 0, -0.5, -4])
def test_p_shrinkage_against_its_parametric_form(q):
    a, s = 0.7, T
    t = s - a ** (2 - q) * s ** (q - 1)
    middle = a ** (2 - q) * (s**q - a**q) / q if q else a**2 * sympy.log(s / a)
    expression, phi = a**2 / 2 + middle - (s - t) ** 2 / 2, pen.PShrinkage(a, q)
    inputs = np.array([0.71, 1.0, 3.0, 50.0])
    shrunk = sympy.lambdify(s, t)(inputs)
    for method in (phi.value, phi.derivative, phi.second_derivative):
        np.testing.assert_allclose(method(shrunk), sympy.lambdify(s, expression)(inputs), rtol=1e-8)
        expression = expression.diff(s) / t.diff(s)
    np.testing.assert_allclose(phi.prox(inputs, 1), shrunk, rtol=1e-13)
    np.testing.assert_allclose(phi.prox(inputs, np.ones(4)), shrunk, rtol=1e-13)


@pytest.mark.parametrize("phi", EXAMPLES, ids=repr)
def test_interface(phi):
    y = np.array([[0.0, 1e-300], [2.0, 1e150]])
    y.flags.writeable = False
    np.testing.assert_array_equal(phi.prox(y, 0), y)
    np.testing.assert_array_equal(phi.prox(y, np.zeros((2, 2))), y)
    assert not phi.prox(y, np.inf).any()
    assert not phi.prox(y, np.full(2, np.inf)).any()
    assert phi.prox(y, 1.0)[[0, 1], [0, 1]] == pytest.approx([0, 1e150])
    assert np.isnan(phi.prox(np.nan, 1.0))
    assert phi.prox([], 1.0).shape == phi.value([]).shape == (0,)
    assert phi.value(0) == 0
    assert (phi.value(y) <= phi.supremum).all()
    assert phi.value(np.inf) == phi.supremum
    assert phi.convex == (phi.derivative(0) == phi.derivative(100))
    for t in (0.5, 2.0, 3.0, 4.0, 6.0):
        assert (phi.left_derivative(t) > phi.derivative(t)) == (t in phi.kinks)
    copy = pickle.loads(pickle.dumps(phi))
    assert (copy, hash(copy), copy.prox(3, 1)) == (phi, hash(phi), phi.prox(3, 1))
    assert "ARG" in phi.formula("ARG")
    latex = phi.formula("ARG", latex=True)
    assert "ARG" in latex
    assert latex.count("{") == latex.count("}")


@pytest.mark.parametrize(
    ("phi", "y", "step"),
    [
        (pen.L0(), 2, 2),
        (pen.Power(0.5), 1.5, 1),
        (pen.CappedL1(0.5), 2, 2),
        (pen.Mcp(1, 1), 2, 4),
        (pen.Mcp(1, 2), 2, 2),
        (pen.Scad(1, 3), 6, 9),
    ],
)
def test_a_tie_goes_to_zero(phi, y, step):
    assert phi.prox(y, step) == 0
    assert phi.prox(y * (1 + 1e-12), step) > 0.5 * y


@pytest.mark.parametrize(
    ("kind", "arguments", "advice"),
    [
        (pen.Power, [0], "group_l0"),
        (pen.Power, [-1], "p_shrinkage"),
        (pen.Power, [2], "sum_squares"),
        (pen.CappedLp, [1, 0], "group_l0"),
        (pen.CappedMcp, [2, 2], "nu < alpha"),
        (pen.CappedFraction, [1, 0], "capped_l1"),
        (pen.CappedL1, [0], "positive"),
        (pen.Scad, [1, 2], "greater than 2"),
        (pen.Mcp, [-1, 3], "lam >= 0"),
        (pen.Mcp, [1, 0], "positive"),
        (pen.PShrinkage, [1, 1.5], "q <= 1"),
        *((pen.Geman, [bad], "finite real") for bad in (np.nan, np.inf, "1", None, 1j, np.ones(2))),
    ],
)
def test_bad_arguments_say_what_to_write(kind, arguments, advice):
    with pytest.raises(ModelError, match=advice):
        kind(*arguments)


def test_any_kind_of_number_gives_the_same_penalty():
    assert len({pen.Geman(g) for g in (2, 2.0, np.float32(2), np.array(2), sympy.Integer(2))}) == 1
