"""Custom penalties that no built-in one resembles."""

import numpy as np
import pytest
import sympy
from sympy import Max, Min, Piecewise, exp, log, sqrt

from gsmodel.errors import ModelError
from gsmodel.penalties import Custom

T = sympy.Symbol("t")


@pytest.mark.parametrize(
    "expression",
    [
        sympy.atan(T),
        sympy.tanh(5 * T),
        T / sqrt(1 + T**2),
        sympy.tanh(8 * T) + sympy.erf(T / 2) + sqrt(T) / 10,
        Min(3 * T, 0.4 + T, 1.6 + 0.2 * T, 2.5),
        Min(sqrt(T), log(1 + 3 * T)),
        T - Max(T - 1, 0) / 2,
        T + 1 - abs(T - 1),
        Piecewise((sympy.sin(T), sympy.pi / 2 > T), (1, True)),
        Piecewise((T, T <= 1), (1 + log(T), True)),
        Piecewise((0.1 * T - T**2 / 6, T < 0.3), (0.015, True)),
        log(T + 0.1) - log(0.1),
        2 * exp(T) / (1 + exp(T)) - 1,
        T * log(1 + 1 / T),
        (log(1 + exp(-60)) - log(exp(-30 * T) + exp(-60))) / 30,
    ],
    ids=lambda value: getattr(value, "__name__", None) or str(value),
)
def test_prox_against_brute_force(expression):
    # Older versions of SymPy cannot evaluate the Min of a number and an array.
    phi, pieces = Custom(expression), expression.rewrite([Min, Max], Piecewise)
    function = sympy.lambdify(T, pieces, ["scipy", "numpy"])
    rng = np.random.default_rng(0)
    y = rng.uniform(0.01, 6, 150)
    grid = np.linspace(1e-9, 1, 800)[:, None] * y
    np.testing.assert_allclose(phi.value(y), function(y), atol=1e-13)
    for step in (0.3, 2.0, 10 ** rng.uniform(-2, 2, 150)):
        t = phi.prox(y, step)
        least = (0.5 * (grid - y) ** 2 + step * function(grid)).min(axis=0)
        assert (0.5 * (t - y) ** 2 + step * phi.value(t) <= least + 1e-12).all()
        assert (np.abs(t - y + step * phi.derivative(t)) < 1e-11)[t > 0].all()
    assert phi.prox(1e6, 1.0) == pytest.approx(1e6, abs=1)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit):
    y = np.linspace(0.1, 5, 50)
    for shape in (sympy.atan(T), Min(1 - exp(-T), 0.8)):
        scaled = Custom(shape.subs(T, T / unit)).prox(y * unit, 2 * unit**2)
        np.testing.assert_allclose(scaled / unit, Custom(shape).prox(y, 2), atol=1e-12)


def test_a_minimum_on_a_smooth_seam():
    phi = Custom(Piecewise((T, T <= 1), (1 + log(T), True)))
    steps = np.linspace(0.01, 0.9, 50)
    np.testing.assert_allclose(phi.prox(1 + steps, steps), 1, rtol=1e-13)


def test_kinks_and_slopes():
    phi = Custom(Min(2 * T, 1 + T, 4))
    assert (phi.kinks, phi.flat_from, phi.supremum) == ((1, 3), 3, 4)
    assert phi.derivative([0, 1, 3]).tolist() == [2, 1, 0]
    assert phi.left_derivative([0, 1, 3]).tolist() == [2, 2, 1]
    assert Custom(3 * T).convex
    assert Custom(log(1 + T)).formula("‖x‖") == "log(‖x‖ + 1)"


@pytest.mark.parametrize(
    ("expression", "reason"),
    [
        ("sqrt(t)", "not a string"),
        (np.sqrt, "SymPy expression"),
        (sympy.Integer(1), "exactly one symbol"),
        (T * sympy.Symbol("a"), "exactly one symbol"),
        (T**2, "not concave"),
        (T**2 / (1 + T**2), "not concave"),
        (sqrt(T) + 1e-9 * T**2, "not concave"),
        (T + sympy.sin(T), "not concave"),
        (exp(exp(T)) - sympy.E, "not concave"),
        (Max(T, 2 * T - 1), "slope jumps upwards"),
        (Piecewise((T, T < 1), (2, True)), "jumps at t = 1"),
        (sympy.sign(T), "jumps at 0"),
        (-T, "not increasing"),
        (T - T**2, "not increasing"),
        (1 + T, "is 1 at 0"),
        (log(T), "not 0 at 0"),
        (sympy.I * T, "not real"),
        (Piecewise((T, T < 1)), "for all t"),
        (sympy.floor(T), "cannot be differentiated"),
        (sympy.Function("f")(T), "cannot be differentiated"),
    ],
    ids=lambda value: getattr(value, "__name__", None) or str(value),
)
def test_refusals_give_the_reason(expression, reason):
    with pytest.raises(ModelError, match=reason):
        Custom(expression)
