"""The certificate of a solve keeps to its time limit, and is about its data."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

import gsmodel as gs
from gsmodel.linear import deadline


@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
def test_the_checks_stop_at_the_solves_limit(penalty, monkeypatch):
    rng, products = np.random.default_rng(0), []
    A = rng.standard_normal((60, 400)) * np.logspace(0, -3, 60)[:, None]

    def counted(matrix):
        return lambda v: products.append(1) or matrix @ v

    operator = gs.operator(LinearOperator(A.shape, counted(A), counted(A.T), dtype=float))
    x = gs.GroupVariable(400, 4)
    problem = gs.Problem(gs.Minimize(gs.norm1(operator @ x - A.sum(1)) + 0.1 * penalty(x)))
    problem.solve(time_limit=0.1, max_iter=2, initial={x: rng.standard_normal(400)})
    monkeypatch.setattr(deadline, "time", SimpleNamespace(perf_counter=lambda: len(products) / 200))
    products.clear()
    certificate = problem.certificate
    assert len(products) < 150  # 100 of them make the least limit, half a second
    assert certificate.level == "none" and "cut short" in str(certificate)
    assert certificate.upper_bound == problem.value


def lasso(wrap):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((10, 4)), rng.standard_normal(10)
    A[:, 3] *= 1e-3
    data, x = wrap(A), gs.Variable(4)
    problem = gs.Problem(gs.Maximize(-gs.sum_squares(data @ x + b) - gs.norm1(x)))
    problem.solve()
    assert x.value[3] == 0
    return problem, data.data.reshape(10, 4) if sp.issparse(data) else A


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("where", [np.s_[:], np.s_[:, 3], np.s_[2, 3]])
def test_edited_data_is_noticed_even_off_the_support(wrap, where):
    problem, A = lasso(wrap)
    A[where] *= -4
    for stale in (problem, pickle.loads(pickle.dumps(problem))):
        with pytest.raises(gs.ModelError, match="edited since the solve"):
            _ = stale.certificate
    A[where] /= -4
    assert problem.certificate.level == "global"
    A[where] *= -4
    assert problem.certificate.level == "global"  # once made, it is kept


def test_a_parameter_may_change_before_the_certificate_is_read():
    x, A = gs.Variable(2), gs.Parameter((2, 2), value=np.eye(2))
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - 1) + gs.norm1(x)))
    problem.solve()
    A.value = 3 * np.eye(2)
    assert problem.certificate.level == "global"
    assert problem.certificate.upper_bound == pytest.approx(1.5)
