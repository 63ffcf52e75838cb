"""Every class of model: a solution is certified, and a perturbed one is not."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from certificates.catalogue import MODELS, build, perturb
from gsmodel.certificates.duality import bound_from
from gsmodel.certificates.model import Model

EXPLICIT_TWINS = {"operator": "least squares", "operator ball": "ellipsoid"}
NONCONVEX = [
    "intercept",
    "sparse group",
    "box",
    "ellipsoid",
    "equality",
    "polyhedron",
    "l1 loss",
    "huber",
    "logistic",
    "inner max",
    "overlap",
    "differences",
    "complex",
    "sparse",
    "operator ball",
]


@cache
def reference(model, penalty):
    problem = build(EXPLICIT_TWINS.get(model, model), penalty)
    problem.solve("CVXPY")
    return problem


def solved(model, penalty="lasso", a_unit=1.0, x_unit=1.0):
    """The problem holding CVXPY's solution, found at unit scale, and the objective there."""
    twin = reference(model, penalty)
    problem = build(model, penalty, 0, a_unit, x_unit)
    for ours, theirs in zip(problem.variables(), twin.variables(), strict=True):
        ours.value = x_unit * (1 if ours.shape else a_unit) * theirs.value  # an intercept is as b
    return problem, problem.objective.value


@pytest.mark.parametrize("model", MODELS)
def test_convex_solution_is_global_and_a_perturbed_one_is_not(model):
    problem, optimum = solved(model)
    certificate = problem.certify()
    assert certificate.level == "global"
    assert optimum - 1e-5 * optimum <= certificate.lower_bound <= optimum
    perturb(problem, 1e-2, support_only=True)
    certificate = problem.certify()
    assert certificate.level == "none"
    assert certificate.lower_bound is None or certificate.lower_bound <= optimum * (1 + 1e-6)


@pytest.mark.parametrize("model", NONCONVEX)
def test_nonconvex_solution_is_a_local_minimum_that_no_small_move_improves(model):
    problem, value = solved(model, "lpq")
    assert problem.certify().level == "local_minimum"
    form, lowering = problem._compiler.form()
    x, rng = lowering.pack({}), np.random.default_rng(0)
    for trial in range(30):
        moved = x + 10.0 ** -(3 + trial % 3) * rng.standard_normal(len(x)) * (
            x != 0 if trial % 2 else 1
        )
        if form.infeasibility(moved) <= form.infeasibility(x):
            assert form.objective.value(moved) >= value * (1 - 1e-7)
    perturb(problem, 1e-2, support_only=True)
    assert problem.certify().level == "none"


@pytest.mark.parametrize("model", ["intercept", "ellipsoid"])
@pytest.mark.parametrize(("penalty", "level"), [("lasso", "global"), ("lpq", "local_minimum")])
@pytest.mark.parametrize("units", [(1e-12, 1), (1e12, 1), (1e6, 1e-12), (1, 1e12)])
def test_units_do_not_matter(model, penalty, level, units):
    problem, _ = solved(model, penalty, *units)
    assert problem.certify().level == level
    perturb(problem, 1e-2, support_only=True)
    assert problem.certify().level == "none"


@pytest.mark.parametrize(
    "model", ["intercept", "sparse group", "nonnegative", "logistic", "l1 loss"]
)
def test_default_solve_is_global(model):
    problem = build(model, seed=1)
    value = problem.solve()
    assert problem.certificate.level == "global"
    assert problem.certificate.lower_bound == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    "model", [*NONCONVEX, "free nonnegative", "likelihood", "huber level", "spectral"]
)
def test_no_multipliers_however_wrong_prove_too_much(model):
    problem, optimum = solved(model)
    form, lowering = problem._compiler.form()
    pieces = Model(form)
    guess = pieces.guess(lowering.pack({}))

    @settings(derandomize=True, max_examples=5, deadline=None)
    @given(st.integers(0, 1000), st.floats(-6, 1), st.floats(-1, 3))
    def check(seed, power, factor):
        rng = np.random.default_rng(seed)
        ys = [factor * y + 10**power * rng.standard_normal(len(y)) for y in guess]
        assert bound_from(pieces, ys) <= optimum * (1 + 1e-6)

    check()
