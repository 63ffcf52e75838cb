"""What a study shares with other threads and with its workers."""

import threading
import warnings
from unittest import mock

import numpy as np
import pytest

import gsmodel as gs
from gsmodel.backend import Solution
from gsmodel.studies.running import run_tasks

RNG = np.random.default_rng(0)
A, b = RNG.normal(size=(12, 4)), RNG.normal(size=12)


def lasso():
    x, lam = gs.Variable(4), gs.Parameter(nonneg=True, value=0.1)
    return gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + lam * gs.norm1(x))), lam


def test_a_path_silences_no_other_thread():
    inside, done = threading.Event(), threading.Event()

    def pause(_):
        inside.set()
        done.wait(30)

    gs.installed_solvers()
    thread = threading.Thread(target=gs.path, args=(*lasso(), [1.0]), kwargs={"callback": pause})
    with pytest.warns(gs.ConvergenceWarning):
        filters = list(warnings.filters)
        thread.start()
        try:
            assert inside.wait(30) and warnings.filters == filters
            lasso()[0].solve(solver="PROX_GRAD", max_iter=1)
        finally:
            done.set()
            thread.join()


def test_workers_have_the_callers_backends():
    class Zero(gs.Backend):
        name = "ZERO"

        def refusal(self, form):
            return None

        def solve(self, form, settings, options):
            return Solution("optimal", np.zeros(form.size))

    class Unpicklable(Zero):
        name, lock = "LOCKED", threading.Lock()

    installed = gs.installed_solvers()
    with mock.patch.dict("gsmodel.compiler.dispatch._backends"):
        gs.register_backend(Zero)
        gs.register_backend(Unpicklable)
        found = gs.cross_validate(*lasso(), [1.0], folds=2, solver="ZERO", n_jobs=2)
    assert found.mean == pytest.approx([np.mean(b**2)])
    assert run_tasks([gs.installed_solvers] * 2, 2, "", False) == [installed] * 2
