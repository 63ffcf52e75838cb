"""Penalties, signs and bounds on the same entries: a backend is right, or it refuses."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import gsmodel as gs
from gsmodel.canonical import Regulariser

SOLVERS = ["NATIVE", "ADMM", "PROX_GRAD", "ALTERNATING"]
rng = np.random.default_rng(4)
# Uneven columns give each group a step of its own.
A = (rng.normal(size=(9, 6)) + 1j * rng.normal(size=(9, 6))) * [1, 4, 0.5, 1, 6, 2]
b = 3 * (rng.normal(size=9) + 1j * rng.normal(size=9))


def norms(m, e, width, p):
    if m is gs:
        return gs.group_lasso(gs.grouped(e, width), p=p)
    return sum(cp.norm(cp.abs(e[i : i + width]), p) for i in range(0, 6, width))


PENALTIES = {
    "moduli": lambda m, z: m.norm1(z),
    "real": lambda m, z: m.norm1(m.real(z)),
    "imag": lambda m, z: m.norm1(m.imag(z)),
    "pairs": lambda m, z: norms(m, z, 2, 2),
    "sums": lambda m, z: norms(m, z, 3, 1),
    "maxima": lambda m, z: norms(m, z, 3, np.inf),
    "real_pairs": lambda m, z: norms(m, m.real(z), 2, 2),
    "real_sums": lambda m, z: norms(m, m.real(z), 3, 1),
}
BOUNDS = {
    "free": lambda m, z: [],
    "signs": lambda m, z: [m.real(z) >= 0, m.imag(z)[:3] <= 0],
    "box": lambda m, z: [m.real(z) >= -0.05, m.imag(z) <= 0.1],
}
PAIRS = list(itertools.combinations(PENALTIES, 2))


def model(m, names, bounds):
    z = m.Variable(6, complex=True)
    penalty = sum(9 * PENALTIES[name](m, z) for name in names)
    return m.Problem(m.Minimize(m.sum_squares(A @ z - b) + penalty), BOUNDS[bounds](m, z))


@pytest.mark.parametrize(
    ("names", "bounds"),
    [*zip(PAIRS, itertools.cycle(BOUNDS)), (("moduli", "real", "imag"), "signs")],
    ids=str,
)
def test_convex_combinations_match_cvxpy(names, bounds):
    best = model(cp, names, bounds).solve(solver="CLARABEL")
    for solver in SOLVERS:
        problem = model(gs, names, bounds)
        try:
            assert problem.solve(solver) == pytest.approx(best, rel=1e-5), solver
        except gs.SolverError as refusal:
            assert solver in ("ADMM", "PROX_GRAD") and "These accept it" in str(refusal)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_real_part_is_shrunk_before_the_modulus(solver):
    z = gs.Variable(1, complex=True)
    cost = 0.5 * gs.sum_squares(z - (4 + 4j)) + 2.5 * gs.norm1(z) + gs.norm1(gs.real(z))
    gs.Problem(gs.Minimize(cost)).solve(solver)
    assert z.value == pytest.approx([(3 + 4j) / 2], abs=1e-4)


@pytest.mark.parametrize("outer", [gs.lpq, gs.group_l0, lambda view: gs.mcp(view, 1.0, 1.5)])
def test_a_nonconvex_modulus_over_a_convex_part_has_its_global_prox(outer):
    z = gs.Variable(1, complex=True)
    problem = gs.Problem(gs.Minimize(outer(gs.entries(z)) + 0.6 * gs.norm1(gs.real(z))))
    form = problem._compiler.form()[0]
    regulariser = Regulariser.of(form)
    assert regulariser.exact
    for v in 1.5 * np.random.default_rng(0).normal(size=(5, 2)):

        def cost(x, v=v):
            return (x - v) @ (x - v) / 2 + form.objective.value(x)

        found = [minimize(cost, x, method="Nelder-Mead").fun for x in (v, v * [0, 1], 0 * v)]
        assert cost(regulariser.prox(v, 1.0)) <= min(found) + 1e-12


def test_a_nonconvex_part_beneath_a_modulus_has_no_exact_prox():
    z = gs.Variable(6, complex=True)
    cost = gs.sum_squares(z - b[:6]) + gs.norm1(z) + gs.lpq(gs.entries(gs.real(z)))
    with pytest.raises(gs.SolverError, match="no exact joint prox"):
        gs.Problem(gs.Minimize(cost)).solve("PROX_GRAD")
