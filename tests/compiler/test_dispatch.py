"""Finding backends, choosing one, and checking what it returns."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

import gsmodel as gs
from gsmodel.backend import Solution
from gsmodel.compiler import dispatch


class Canned(gs.Backend):
    """Returns the solution that it is given as an option."""

    name = "CANNED"

    @dataclass
    class Options:
        solution: object = None

    def refusal(self, form):
        return None if form.convex else "it is not convex"

    def solve(self, form, settings, options):
        self.settings = settings
        return options.solution or Solution("optimal", np.ones(form.size))


@pytest.fixture(autouse=True)
def private_registry(monkeypatch):
    monkeypatch.setattr(dispatch, "_backends", dispatch._installed())


@pytest.fixture
def problem():
    x = gs.Variable(2)
    return gs.Problem(gs.Minimize(gs.sum_squares(x)), [x >= 1])


def test_a_backend_is_the_default_only_with_a_priority(problem):
    gs.register_backend(Canned)
    problem.solve()
    assert problem.solver_stats.solver_name != "CANNED"
    assert problem.solve("canned") == 2
    gs.register_backend(type("Eager", (Canned,), {"priority": 1000}))
    problem.solve()
    assert problem.solver_stats.solver_name == "CANNED"


def test_a_refusal_names_the_alternatives():
    problem = gs.Problem(gs.Minimize(gs.lpq(gs.GroupVariable(2, 1))))
    with pytest.raises(gs.SolverError, match=r"it is not convex\. These accept it: .*CVXPY"):
        problem.solve(Canned())


def test_starts_reach_the_backend(problem):
    backend, (x,) = Canned(), problem.variables()
    x.value = [5, 6]
    problem.solve(backend, initial={x: [2, 3]})
    assert (backend.settings.initial.tolist(), backend.settings.warm.tolist()) == ([2, 3], [5, 6])
    problem.solve(backend, warm_start=False)
    assert backend.settings.initial is backend.settings.warm is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "SCSS"}, "SCSS"),
        ({"solver": 3}, "not a backend"),
        ({"max_iters": 5}, "Did you mean 'max_iter'"),
        ({"max_iter": 0}, "positive integer"),
        ({"tol": np.nan}, "tol"),
        ({"time_limit": -1}, "seconds"),
        ({"seed": None}, "seed"),
        ({"callback": 1}, "function"),
        ({"initial": np.ones(2)}, "dict"),
        ({"initial": {gs.Variable(2): [1, 1]}}, "no variable of this problem"),
        ({"solver": Canned(), "solution": "done"}, "did not return a Solution"),
        ({"solver": Canned(), "solution": Solution("optimal", np.full(2, np.nan))}, "no finite"),
    ],
)
def test_bad_arguments_and_answers(problem, arguments, message):
    with pytest.raises(gs.Error, match=message):
        problem.solve(**arguments)
    assert problem.status is None


def test_an_infeasible_point_is_never_optimal(problem):
    with pytest.warns(gs.ConvergenceWarning):
        problem.solve(Canned(), solution=Solution("optimal", np.zeros(2)))
    assert problem.status == "optimal_inaccurate"


def test_a_zero_row_is_infeasible_without_a_solver():
    x = gs.Variable(2)
    problem = gs.Problem(gs.Minimize(0), [np.array([[1, 1], [0, 0]]) @ x == [2, 1]])
    assert problem.solve(Canned()) == np.inf


def test_entry_points_bring_plug_ins_and_survive_broken_ones(tmp_path, monkeypatch):
    built_in = gs.installed_solvers()
    (tmp_path / "stranger.py").write_text(
        "import gsmodel as gs\n"
        "class Mine(gs.Backend):\n    name = 'MINE'\n    refusal = solve = None\n"
        "class Usurper(Mine):\n    name = 'CVXPY'\n"
    )
    info = tmp_path / "stranger-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stranger\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[gsmodel.backends]\nMINE = stranger:Mine\nGONE = stranger:Gone\nTHIEF = stranger:Usurper\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(dispatch, "_backends", {})
    monkeypatch.setattr(dispatch, "_discovered", False)
    with pytest.warns(UserWarning, match="failed to load") as caught:
        assert gs.installed_solvers() == sorted([*built_in, "MINE"])
    assert {str(warning.message).split()[2] for warning in caught} == {"GONE", "THIEF"}


def test_a_plain_solve_loads_no_heavy_library():
    script = """
import sys, gsmodel as gs
x = gs.GroupVariable(4, 2)
gs.Problem(gs.Minimize(gs.sum_squares(x - 1) + gs.lpq(x))).solve()
print(*sorted({"cvxpy", "sympy", "pandas", "sklearn", "matplotlib", "numba"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (run.stdout.strip(), run.stderr) == ("", "")
