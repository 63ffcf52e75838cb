"""A CVXPY user's programs run after changing the import, or say what to write instead.

The regressions follow the models in CVXPY's example gallery. Each is built by one function from
either library, and CVXPY's answer is the reference.
"""

import re

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs

rng = np.random.default_rng(0)
FEATURES = rng.standard_normal((40, 8))
RESPONSE = FEATURES[:, :3] @ [2.0, -1.0, 0.5] + rng.standard_normal(40)
LABELS = (RESPONSE > 0).astype(float)


def ridge(lib, coef, weight):
    misfit = lib.pnorm(FEATURES @ coef - RESPONSE, p=2) ** 2
    return lib.Minimize(misfit + weight * lib.pnorm(coef, p=2) ** 2)


def lasso(lib, coef, weight):
    return lib.Minimize(lib.norm2(FEATURES @ coef - RESPONSE) ** 2 + weight * lib.norm1(coef))


def logistic(lib, coef, weight):
    scores = FEATURES @ coef
    likelihood = lib.sum(lib.multiply(LABELS, scores) - lib.logistic(scores))
    return lib.Maximize(likelihood / len(LABELS) - weight / 100 * lib.norm(coef, 1))


def huber(lib, coef, weight):
    return lib.Minimize(lib.sum(lib.huber(FEATURES @ coef - RESPONSE, 1)))


def sweep(lib, model, **options):
    coef, weight = lib.Variable(8), lib.Parameter(nonneg=True)
    problem = lib.Problem(model(lib, coef, weight))
    assert coef.value is None and problem.status is None
    for value in (0.1, 3, 60):
        weight.value = value
        problem.solve(**options)
        assert problem.status == "optimal"
        yield problem.value, coef.value, lib.norm2(FEATURES @ coef - RESPONSE).value


@pytest.mark.parametrize("model", [ridge, lasso, logistic, huber])
def test_a_regression_ports_by_changing_the_import(model):
    reference = sweep(cp, model, solver="SCS", eps=1e-8)  # Clarabel fails on the ridge model
    for ours, theirs in zip(sweep(gs, model), reference, strict=True):
        assert ours[0] == pytest.approx(theirs[0], rel=1e-5)
        assert ours[1] == pytest.approx(theirs[1], abs=5e-3)
        assert ours[2] == pytest.approx(theirs[2], rel=1e-3)


@pytest.mark.parametrize(("p", "axis"), [(1, None), (2, None), (3, None), ("inf", None), (2, 1)])
def test_pnorm_of_a_matrix_is_entrywise(p, axis):
    assert gs.pnorm(FEATURES, p, axis).value == pytest.approx(cp.pnorm(FEATURES, p, axis).value)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (lambda x: cp.sum(cp.pos(x - 0.3)), lambda x: gs.sum((gs.abs(x - 0.3) + (x - 0.3)) / 2)),
        (lambda x: cp.sum(cp.neg(x)), lambda x: gs.sum((abs(x) - x) / 2)),
        (cp.tv, gs.tv),
        (cp.mean, lambda x: gs.sum(x) / x.size),
        (lambda x: cp.sum(cp.power(cp.abs(x), 3)), lambda x: 3 * gs.lr_loss(x, 3)),
        (
            lambda x: cp.mixed_norm(cp.reshape(x, (4, 2), order="C"), 2, 1),
            lambda x: gs.sum(gs.norm(gs.reshape(x, (4, 2), order="C"), 2, axis=1)),
        ),
    ],
)
def test_the_advised_spellings_mean_the_same(theirs, ours):
    def optimum(lib, term):
        x = lib.Variable(8)
        fit = lib.sum_squares(FEATURES @ x - RESPONSE)
        return lib.Problem(lib.Minimize(fit + 20 * term(x))).solve()

    assert optimum(gs, ours) == pytest.approx(optimum(cp, theirs), rel=1e-5)


@pytest.mark.parametrize(
    ("habit", "error", "advice"),
    [
        (lambda x: gs.log_det(x), AttributeError, "to_cvxpy"),
        (lambda x: gs.nonsense, AttributeError, "no attribute 'nonsense'"),
        (lambda x: x.nonsense, AttributeError, "no attribute 'nonsense'"),
        (lambda x: x.support, AttributeError, "gs.GroupVariable"),
        (lambda x: gs.Parameter(0.5), gs.ModelError, "value=0.5"),
        (lambda x: gs.Variable(4, groups=2), gs.ModelError, "gs.GroupVariable"),
        (lambda x: gs.GroupVariable(4, 2, boolean=True), gs.ModelError, "gs.group_l0"),
        (lambda x: gs.lpq(gs.entries(x), 0.5), gs.ModelError, "q=0.5"),
        (lambda x: gs.sum_squares(FEATURES.dot(x)), gs.ModelError, "A @ x"),
        (lambda x: aslinearoperator(FEATURES) @ x, gs.ModelError, "gs.operator(op) @ x"),
        (lambda x: gs.operator(RESPONSE), gs.ModelError, "a @ x"),
        (lambda x: np.linalg.norm(x), gs.ModelError, "gs.norm"),
        (lambda x: cp.sum_squares(x), gs.ModelError, "to_cvxpy"),
    ],
)
def test_a_habit_that_fails_says_what_to_write(habit, error, advice):
    with pytest.raises(error, match=re.escape(advice)):
        habit(gs.Variable(8))


def test_advice_is_only_for_names_that_are_missing():
    assert not set(gs.habits.MODULE) & set(gs.__all__)
    assert not set(gs.habits.PROBLEM) & set(dir(gs.Problem))
    assert not set(gs.habits.EXPRESSION) & set(dir(gs.Variable))


def test_norm1_prints_as_the_norm_that_it_is():
    x = gs.Variable(3, name="x")
    assert str(gs.norm1(x)) == str(gs.norm(x, 1)) == "‖x‖₁"
