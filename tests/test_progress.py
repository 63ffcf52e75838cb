"""A long solve shows its time and best objective, and a short or unwatched one nothing."""

import io
import re
import sys
import threading

import numpy as np
import pytest

import gsmodel as gs
from gsmodel import progress


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty, self.shown = lambda: terminal, threading.Event()

    def write(self, text):
        if "best objective" in text:
            self.shown.set()
        return super().write(text)


def solved(monkeypatch, terminal, sense=1, wait=0, **options):
    """What reaches the screen while the solver is held at its first iteration."""
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    x = gs.GroupVariable(4, 2)
    cost = gs.sum_squares(x - np.arange(4)) + gs.group_lasso(x)
    problem = gs.Problem(gs.Minimize(cost) if sense > 0 else gs.Maximize(-cost))
    problem.solve(callback=lambda _: screen.shown.wait(wait) and None, **options)
    return screen.getvalue(), problem


@pytest.mark.parametrize("sense", [1, -1])
def test_a_long_solve_shows_its_best_objective(monkeypatch, sense):
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    threads = threading.active_count()
    text, problem = solved(monkeypatch, True, sense, wait=30, solver="PROX_GRAD")
    shown = float(re.findall(r"gsmodel: \d+ s, best objective (\S+)", text)[0])
    assert sense * problem.value - 1e-4 <= sense * shown <= 14
    assert threading.active_count() <= threads + 1  # tqdm keeps one monitor


def test_it_can_be_asked_for_anywhere(monkeypatch):
    assert "best objective" in solved(monkeypatch, False, wait=30, progress=True)[0]


@pytest.mark.parametrize(
    ("terminal", "patience", "asked"), [(True, 1e3, None), (False, 0, None), (True, 0, False)]
)
def test_otherwise_nothing_shows(monkeypatch, terminal, patience, asked):
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    assert solved(monkeypatch, terminal, wait=0.05, progress=asked)[0] == ""


def test_a_bad_value_is_named(monkeypatch):
    with pytest.raises(gs.SolverError, match="progress must be"):
        solved(monkeypatch, True, progress="yes")
