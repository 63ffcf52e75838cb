"""Every function of the catalogue against a naive twin: CVXPY, or brute force where nonconvex."""

import itertools
import pkgutil
from importlib import import_module

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmodel as gs
from gsmodel import functions
from gsmodel.functions import Function, of_constraint, of_term

WEIGHTS, ROW = np.array([1.5, 1.0, 0.4]), np.linspace(-0.3, 0.5, 6)


class Box(gs.Region):
    def project(self, v):
        return np.clip(v, -0.2, 0.7)

    def support(self, y):
        return np.sum(np.maximum(-0.2 * y, 0.7 * y))


def norms(z, p, pairs=False):
    """Of three groups of two entries; with `pairs`, the entries are complex."""
    entries = cp.norm(cp.reshape(z, (6, 2), "C"), axis=1) if pairs else cp.abs(z)
    return cp.hstack([cp.pnorm(entries[k : k + 2], p) for k in (0, 2, 4)])


def moduli(z):
    return cp.norm(cp.reshape(z, (6, 2), "C"), axis=1)


def matrix(x):
    return gs.reshape(x, (2, 3), order="C")


#: A term or constraint of six real entries, and the same in CVXPY.
REAL = {
    "squares": (lambda x: 2 * gs.sum_squares(x), lambda z: 2 * cp.sum_squares(z)),
    "huber": (lambda x: abs(ROW) @ gs.huber(x, 0.5), lambda z: abs(ROW) @ cp.huber(z, 0.5)),
    "logistic": (lambda x: 3 * gs.sum(gs.logistic(x)), lambda z: 3 * cp.sum(cp.logistic(z))),
    "power": (lambda x: gs.lr_loss(x, 3), lambda z: cp.sum(cp.abs(z) ** 3) / 3),
    **{
        f"groups, p = {p}": (
            lambda x, p=p: gs.group_lasso(x, weights=WEIGHTS, p=p),
            lambda z, p=p: WEIGHTS @ norms(z, p),
        )
        for p in (1, 1.5, 2, np.inf)
    },
    "nuclear": (
        lambda x: 0.8 * gs.norm_nuc(matrix(x)),
        lambda z: 0.8 * cp.normNuc(cp.reshape(z, (2, 3), "C")),
    ),
    **{
        f"ball, r = {r}": (
            lambda x, r=r: gs.norm(x, r) <= 0.9,
            lambda z, r=r: cp.pnorm(z, r) <= 0.9,
        )
        for r in (1, 2, 3, np.inf)
    },
    "inequality": (lambda x: x <= 0, lambda z: z <= 0),
    "equality": (lambda x: x == 0, lambda z: z == 0),
    "level of norms": (
        lambda x: gs.group_lasso(x, weights=WEIGHTS) <= 1,
        lambda z: WEIGHTS @ norms(z, 2) <= 1,
    ),
    "level of a loss": (
        lambda x: gs.sum(gs.huber(x, 0.5)) <= 1,
        lambda z: cp.sum(cp.huber(z, 0.5)) <= 1,
    ),
    "region": (lambda x: gs.within(x, Box()), lambda z: cp.abs(z - 0.25) <= 0.45),
}
COMPLEX = {
    "complex huber": (lambda x: gs.sum(gs.huber(x)), lambda z: cp.sum(cp.huber(moduli(z)))),
    **{
        f"complex groups, p = {p}": (
            lambda x, p=p: gs.group_lasso(x, weights=WEIGHTS, p=p),
            lambda z, p=p: WEIGHTS @ norms(z, p, pairs=True),
        )
        for p in (1, 2, np.inf)
    },
    "complex ball": (lambda x: gs.norm(x, 1) <= 2, lambda z: cp.sum(moduli(z)) <= 2),
}
CONVEX = REAL | COMPLEX
NONCONVEX = {
    "concave": lambda x: gs.lpq(x, q=0.5, weights=WEIGHTS),
    "count": lambda x: gs.group_l0(x) <= 2,
}
each_convex = pytest.mark.parametrize("name", CONVEX)


def function_of(name):
    x = gs.GroupVariable(6, 2, complex=name in COMPLEX)
    written = (NONCONVEX.get(name) or CONVEX[name][0])(x)
    if isinstance(written, gs.Constraint):
        form = gs.Problem(gs.Minimize(0), [written])._compiler.form()[0]
        return of_constraint(form.constraints[0])
    return of_term(gs.Problem(gs.Minimize(written))._compiler.form()[0].objective.all[0])


def case(name, seed=0):
    """The function, a point, and steps that differ wherever they may."""
    function, rng = function_of(name), np.random.default_rng(seed)
    v, ties = 1.5 * rng.standard_normal(len(function.arg.offset)), function.ties
    return function, v, ties.spread(rng.uniform(0.3, 1.2, ties.count))


def naive_minimum(name, size, extra):
    """The least of the twin plus `extra`, and where it is."""
    z = cp.Variable(size)
    twin = CONVEX[name][1](z)
    cost, constraints = (0, [twin]) if isinstance(twin, cp.Constraint) else (twin, [])
    return cp.Problem(cp.Minimize(cost + extra(z)), constraints).solve(cp.CLARABEL), z.value


def test_every_function_has_a_twin():
    for module in pkgutil.iter_modules(functions.__path__):
        import_module(f"{functions.__name__}.{module.name}")
    listed = {c for c in Function.__subclasses__() if c.__module__.startswith(functions.__name__)}
    assert {type(function_of(name)) for name in CONVEX | NONCONVEX} == listed


@each_convex
def test_prox_and_value(name):
    function, v, steps = case(name)
    least, nearest = naive_minimum(name, len(v), lambda z: (0.5 / steps) @ cp.square(z - v))
    z = function.prox(v.copy(), steps)
    assert_allclose(z, nearest, atol=1e-3)
    assert function.value(z) + (0.5 / steps) @ (z - v) ** 2 == pytest.approx(least, rel=1e-6)
    assert_allclose(function.dual_prox(v / steps, 1 / steps), (v - z) / steps, atol=1e-9)


@each_convex
def test_conjugate(name):
    function, v, steps = case(name)
    y = 0.9 * (v - function.prox(v, steps)) / steps
    assert function.gauge(y) <= 1
    least, _ = naive_minimum(name, len(v), lambda z: -y @ z)
    assert function.conjugate(y) == pytest.approx(-least, abs=1e-6)


@each_convex
def test_the_gauge_marks_the_edge_of_the_conjugates_domain(name):
    function, v, steps = case(name)
    y = (v - function.prox(v, steps)) / steps
    gauge = function.gauge(y)
    inside, beyond = (0.98 * y / gauge, 1.02 * y / gauge) if gauge else (5 * y, None)
    assert naive_minimum(name, len(v), lambda z: -inside @ z)[0] > -np.inf
    assert beyond is None or naive_minimum(name, len(v), lambda z: -beyond @ z)[0] == -np.inf


@pytest.mark.parametrize("name", [n for n in CONVEX if not function_of(n).is_constraint])
def test_slope(name):
    function, z, _ = case(name)
    moves = 1e-6 * np.eye(len(z))
    rises = [(function.value(z + move) - function.value(z - move)) / 2e-6 for move in moves]
    assert_allclose(function.slope(z), rises, atol=1e-6)


@pytest.mark.parametrize("name", [name for name in CONVEX if name not in ("nuclear", "region")])
def test_jacobian(name):
    function, v, _ = case(name)
    steps = np.full(len(v), 0.7)
    jacobian = function.jacobian(v, function.prox(v, steps), steps)
    for move in np.eye(len(v)):
        change = function.prox(v + 1e-6 * move, steps) - function.prox(v - 1e-6 * move, steps)
        assert_allclose(jacobian @ move, change / 2e-6, atol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_concave_prox(seed):
    function, v, steps = case("concave", seed)
    z, shares = function.prox(v, steps), np.linspace(0, 1, 20_001)
    for group, found, weight, step in zip(
        v.reshape(3, 2), z.reshape(3, 2), WEIGHTS, steps[::2], strict=True
    ):
        size = np.linalg.norm(group)
        costs = weight * np.sqrt(shares * size) + ((1 - shares) * size) ** 2 / (2 * step)
        assert_allclose(found, shares[costs.argmin()] * group, atol=1e-3)
    assert function.value(z) == pytest.approx(WEIGHTS @ np.hypot(z[::2], z[1::2]) ** 0.5)


@pytest.mark.parametrize("seed", range(5))
def test_count_projection(seed):
    function, v, steps = case("count", seed)
    supports = (np.isin(np.arange(6) // 2, kept) for kept in itertools.combinations(range(3), 2))
    nearest = min((v * kept for kept in supports), key=lambda z: np.linalg.norm(z - v))
    assert_allclose(function.prox(v, steps), nearest)
