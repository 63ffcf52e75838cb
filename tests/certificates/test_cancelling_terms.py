"""A linear term that cancels most of its loss, as in a hinge or a likelihood, hides no gap."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import gsmodel as gs


def table(seed, rows=60, columns=12):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns))
    return rng, X, X[:, :3] @ [0.5, -0.4, 0.3]


@pytest.mark.parametrize("leverage", [1, 1e6, 1e8])
def test_a_far_sample_on_the_right_side_of_a_hinge_excuses_no_error(leverage):
    rng, X, signal = table(0)
    margins = np.sign(signal + 0.3 * rng.normal(size=60))[:, None] * X
    margins[0] = leverage * np.r_[1, -1, 1, np.zeros(9)]
    w, x = cp.Variable(12), gs.GroupVariable(12, 3)
    penalty = cp.mixed_norm(cp.reshape(w, (4, 3), order="C"), 2, 1)
    least = cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - margins[1:] @ w)) + penalty)).solve()
    problem = gs.Problem(gs.Minimize(gs.sum(gs.pos(1 - margins @ x)) + gs.group_lasso(x)))
    x.value = 1.3 * w.value
    assert problem.objective.value > 1.01 * least
    assert problem.certify().level != "global"


@pytest.mark.parametrize("mean", [1e3, 1e5, 1e6])
def test_large_counts_under_an_equation(mean):
    rng, X, signal = table(2)
    counts = rng.poisson(mean * np.exp(signal)).astype(float)

    def deviance(v):
        ratio = X @ np.r_[v[1:], 1 - v[1:].sum()] + v[0] - np.log(counts / mean)
        return counts @ (np.expm1(ratio) - ratio) / mean

    least = minimize(deviance, np.zeros(12), tol=1e-12).fun
    x, c = gs.Variable(12), gs.Variable()
    cost = gs.sum(gs.exp(X @ x + c)) - counts @ (X @ x + c)
    problem = gs.Problem(gs.Minimize(cost), [gs.sum(x) == 1])
    problem.solve()
    assert problem.status == "optimal"
    assert deviance(np.r_[c.value - np.log(mean), x.value[:-1]]) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("loss", ["absolute", "hinge"])
@pytest.mark.parametrize(("unit", "mean"), [(1e5, 0), (1, 1e5)])
def test_large_columns_or_means_beside_a_slight_weight_are_proved(loss, unit, mean):
    rng, X, signal = table(1)
    y = signal + rng.normal(size=60)

    def cost(m, f):
        return m.sum(m.abs(f - y) if loss == "absolute" else m.pos(1 - m.multiply(np.sign(y), f)))

    w, b = cp.Variable(12), cp.Variable()
    least = cp.Problem(cp.Minimize(cost(cp, X @ w + b) + cp.norm1(w) / unit)).solve()
    x, c = gs.GroupVariable(12, 1), gs.Variable()
    problem = gs.Problem(gs.Minimize(cost(gs, (unit * X + mean) @ x + c) + gs.group_lasso(x)))
    assert problem.solve() == pytest.approx(least, rel=1e-5)
    assert (problem.status, problem.certificate.level) == ("optimal", "global")


def test_a_start_at_which_an_exponential_all_but_overflows():
    rng, X, signal = table(0)
    X, counts = X + 10 * X[:, :1], rng.poisson(np.exp(signal))
    x, c = gs.GroupVariable(12, 3), gs.Variable()
    cost = gs.sum(gs.exp(X @ x + c)) - counts @ (X @ x + c) + gs.group_lasso(x)
    problem = gs.Problem(gs.Minimize(cost))
    least, far = problem.solve(), np.full(12, 600 / X.sum(axis=1).max())
    assert problem.solve(initial={x: far, c: 0}) == pytest.approx(least, rel=1e-5)
