"""Limits and Ctrl-C, outside the default solver. The clock is a count of products."""

import os
import signal
import threading

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import gsmodel as gs
from gsmodel.backend import Settings

rng = np.random.default_rng(0)
ILL = rng.normal(size=(150, 300)) * np.logspace(0, -4, 150)[:, None]
b = ILL[:, :40] @ rng.normal(size=40)


@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
@pytest.mark.parametrize("limit", [0, 200])
@pytest.mark.parametrize(
    ("solver", "constrained"),
    [(name, False) for name in ("IRLS_TH", "IRLS_SM", "ADMM", "PROX_GRAD", "ALTERNATING")]
    + [("SMOOTHING_PENALTY", True), ("ALTERNATING", True)],
)
def test_few_products_follow_the_time_limit(solver, constrained, limit, monkeypatch):
    products = []

    def times(matrix):
        return lambda v: products.append(None) or matrix @ v

    x = gs.GroupVariable(300, 4)
    residual = gs.operator(LinearOperator(ILL.shape, times(ILL), times(ILL.T), dtype=float)) @ x - b
    if constrained:
        problem = gs.Problem(gs.Minimize(gs.capped_l1(x, 0.1)), [residual == 0])
    else:
        problem = gs.Problem(gs.Minimize(gs.sum_squares(residual) + 1e-6 * gs.lpq(x)))
    products.clear()
    monkeypatch.setattr(Settings, "elapsed", property(lambda _: len(products)))
    problem.solve(solver, time_limit=limit)
    assert problem.status == "user_limit" and x.value is not None
    assert len(products) <= limit + 120


def shrinkage():
    x = gs.Variable(3)
    return gs.Problem(gs.Minimize(gs.sum_squares(x - np.array([2, 0, -3])) + gs.norm1(x)))


@pytest.mark.parametrize("conic", ["CLARABEL", "SCS", "OSQP"])
@pytest.mark.parametrize(
    "limits",
    [
        {"time_limit": np.inf, "max_iter": 10**10},
        {"time_limit": 10**300, "max_iter": np.int64(2**40)},
    ],
)
def test_a_huge_limit_is_none(conic, limits):
    assert shrinkage().solve("CVXPY", cvxpy_solver=conic, **limits) == pytest.approx(4.5)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT to this process")
@pytest.mark.parametrize("conic", ["SCS", "OSQP"])
def test_ctrl_c_passes_through_a_solver_that_catches_it(conic):
    x, done = gs.Variable(20), threading.Event()
    problem = gs.Problem(gs.Minimize(gs.sum_squares(ILL[:30, :20] @ x - b[:30]) + gs.norm1(x)))
    problem.solve("CVXPY", cvxpy_solver=conic)
    ours = signal.getsignal(signal.SIGINT)
    endless = {"eps_abs": 1e-300, "eps_rel": 1e-300}

    def press():
        while not done.wait(0.05):
            os.kill(os.getpid(), signal.SIGINT)

    def handler(number, frame):
        # Only what the backend passes on counts, whenever the other presses land.
        if frame.f_code.co_name == "_solve_quietly":
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, handler)
    (thread := threading.Thread(target=press)).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            problem.solve(
                "CVXPY", cvxpy_solver=conic, cvxpy_options=endless, max_iter=10**9, time_limit=20
            )
    finally:
        done.set()
        thread.join()
        signal.signal(signal.SIGINT, ours)
