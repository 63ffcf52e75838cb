"""The stopping driver that every iterative backend shares."""

import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import gsmodel as gs
from gsmodel import backend
from gsmodel.backend import Settings, Step, drive
from gsmodel.datasets import group_sparse
from gsmodel.linear import deadline

x = gs.Variable()
FORM = gs.Problem(gs.Minimize(gs.square(x)), [x >= 1])._compiler.form()[0]
#: Points with their residuals. The third is infeasible, and the second the best before the last.
PATH = [(5, 1), (2, 0.1), (0, 0.01), (3, 1e-3), (1, 1e-9)]


def run(path=PATH, **settings):
    steps = (Step(np.array([float(point)]), residual) for point, residual in path)
    solution = drive(steps, FORM, Settings(**settings), tol=1e-6, max_iter=100)
    return solution.status, None if solution.x is None else solution.x[0], solution.iterations


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ("optimal", 1, 5)),
        ({"max_iter": 5}, ("optimal", 1, 5)),
        ({"tol": 0.1}, ("optimal", 2, 2)),
        ({"tol": 0}, ("optimal_inaccurate", 1, 5)),
        ({"max_iter": 4}, ("user_limit", 2, 4)),
        ({"time_limit": 0}, ("user_limit", 5, 1)),
        ({"callback": lambda p: p.iteration == 3}, ("user_limit", 2, 3)),
        ({"callback": lambda p: p.values[x] < 3}, ("user_limit", 2, 2)),
        ({"callback": lambda p: "a figure"}, ("optimal", 1, 5)),
    ],
)
def test_stopping(settings, expected):
    assert run(**settings) == expected


def test_divergence_keeps_the_best_finite_point():
    assert run([(2, 1), (4, 1), (np.nan, 0)]) == ("optimal_inaccurate", 2, 2)
    assert run([(np.inf, 0)]) == ("optimal_inaccurate", None, 0)


def test_progress_and_the_verbose_table(capsys):
    seen = []
    run(callback=seen.append, verbose=True)
    assert [progress.objective for progress in seen] == [25, 4, 0, 9, 1]
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == ["iteration", *"12345"]


@pytest.mark.parametrize("order", [1, 2])
def test_a_time_limit_bounds_the_products(order, monkeypatch):
    """On a clock that only products move, by a second each."""
    data, now = group_sparse(60, 240, 4, 12, correlation=0.99, normalize="columns"), [0.0]

    def product(matrix, v):
        now[0] += 1
        return matrix @ v

    started = time.perf_counter()
    clock = SimpleNamespace(perf_counter=lambda: started + now[0])
    for module in backend, deadline:
        monkeypatch.setattr(module, "time", clock)
    sides = partial(product, data.A), partial(product, data.A.T)
    A, x = gs.operator(LinearOperator((60, 240), *sides, dtype=float)), gs.GroupVariable(240, 4)
    problem = gs.Problem(gs.Minimize(gs.lr_loss(A @ x - data.b, order) + 0.01 * gs.lpq(x)))
    with pytest.warns(gs.ConvergenceWarning, match="limit"):
        problem.solve(time_limit=20)
    assert now[0] <= 35
    assert problem.value == pytest.approx(problem.objective.value)


def test_the_table_shows_no_residual_that_was_not_measured(capsys):
    data, x = group_sparse(16, 32, 4, 2), gs.GroupVariable(32, 4)
    gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - data.b) + gs.lpq(x))).solve(verbose=True)
    assert capsys.readouterr().out.splitlines()[2].split()[2] == "-"
