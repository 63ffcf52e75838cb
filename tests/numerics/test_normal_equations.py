"""Every route of the normal equations, against a dense solve."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

from gsmodel.linear import Kron, Matrix, Operator, dense, scaled, stack
from gsmodel.linear.algebra import solve_each
from gsmodel.linear.deadline import Overdue, deadline
from gsmodel.linear.normal import NormalEquations
from gsmodel.linear.tasks import stacked_tasks

RNG = np.random.default_rng(0)
TALL, WIDE = RNG.standard_normal((30, 8)), RNG.standard_normal((8, 30))
CHAIN = sp.csr_array(sp.eye_array(599, 600) - sp.eye_array(599, 600, k=1))
LINE, EYE = CHAIN[:24, :25], sp.eye_array(25)
GRID = sp.csr_array(sp.vstack([sp.kron(LINE, EYE), sp.kron(EYE, LINE)]))
SUMS = sp.csr_array(sp.kron(np.ones((1, 30)), sp.eye_array(5)))

MAPS = {
    "tall": Matrix(TALL),
    "wide": Matrix(WIDE),
    "sparse": Matrix(sp.csr_array(WIDE * (WIDE > 0))),
    "operator": Operator(aslinearoperator(TALL), float),
    "chain": Matrix(CHAIN),
    "grid": Matrix(GRID),
    "grid with channels": Kron(Matrix(GRID), 2),
    "tasks": Kron(Matrix(WIDE), 5),
    "tasks and their sums": stack([Kron(Matrix(WIDE), 5), scaled(3.0, Matrix(SUMS))]),
    "tasks and uneven sums": stack(
        [Kron(Matrix(WIDE), 5), scaled(np.arange(1.0, 6), Matrix(SUMS))]
    ),
}


def diagonal_of(kind, size):
    values = np.full(size, 0.7) if kind == "even" else np.linspace(0.1, 2, size)
    if kind == "held and free":
        values[1], values[4::7] = 0.0, np.inf
    return values


@pytest.mark.parametrize("kind", ["even", "uneven", "held and free"])
@pytest.mark.parametrize("name", MAPS)
def test_against_a_dense_solve(name, kind):
    linear, rng = MAPS[name], np.random.default_rng(1)
    K, diagonal = dense(linear.matrix()), diagonal_of(kind, linear.shape[1])
    r, b = rng.standard_normal(K.shape[1]), rng.standard_normal(len(K))
    live, rhs, expected = np.isfinite(diagonal), r + K.T @ b, np.zeros(len(r))
    expected[live] = np.linalg.solve(K[:, live].T @ K[:, live] + np.diag(diagonal[live]), rhs[live])
    normal = NormalEquations(linear)
    solve = normal.factorise(diagonal)
    assert_allclose(solve(r, b), expected, atol=1e-8)
    assert_allclose(solve(rhs, None), expected, atol=1e-8)
    x, error = normal.iterate(diagonal, rhs)
    assert_allclose(x, expected, atol=1e-8)
    assert error < 1e-10


def test_a_stack_shares_a_factor_only_if_every_part_does():
    assert stacked_tasks(MAPS["tasks and their sums"]).factor.shape == (9, 30)
    assert stacked_tasks(MAPS["tasks and uneven sums"]).factor.shape == (45, 150)


def test_a_slight_diagonal_gives_the_least_norm_solution():
    x = NormalEquations(Matrix(WIDE)).factorise(np.full(30, 1e-14))(np.zeros(30), np.ones(8))
    assert_allclose(x, np.linalg.pinv(WIDE) @ np.ones(8), atol=1e-12)


def test_the_order_limits_dense_factors_only():
    assert NormalEquations(Matrix(TALL), max_order=7).factorise(np.ones(8)) is None
    assert NormalEquations(Matrix(GRID), max_order=7).factorise(np.ones(625)) is not None


def test_a_deadline_for_operators_spares_matrices():
    with deadline(-1.0, operators_only=True):
        assert_allclose(MAPS["tall"].matvec(np.ones(8)), TALL.sum(axis=1))
        with pytest.raises(Overdue):
            MAPS["operator"].matvec(np.ones(8))
    with deadline(-1.0), pytest.raises(Overdue):
        MAPS["tall"].matvec(np.ones(8))


def test_a_singular_system_in_a_stack_spoils_no_solution():
    units = np.array([1e-9, 1.0, 1e9])
    factors = np.array([np.eye(3) + 1, [[1, 0, 0], [0, 1, 1], [0, 0, 0]]])
    systems = factors.swapaxes(1, 2) @ factors * np.outer(units, units)
    systems[1, 1:, 1:] = 1.0
    rhs = systems @ (1 / units)[:, None]
    with pytest.raises(np.linalg.LinAlgError):
        np.linalg.solve(systems, rhs)
    assert_allclose(systems @ solve_each(systems, rhs), rhs)
