"""Mistakes are refused on the line that makes them, with the remedy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import gsmodel as gs

x, X, z = gs.GroupVariable(4, 2), gs.Variable((2, 3)), gs.Variable(2, complex=True)
A = np.arange(12.0).reshape(3, 4)
MISTAKES = [
    (lambda: A.T @ x, r"\(4, 3\) and \(4,\)"),
    (lambda: x + np.ones(3), r"\(4,\) and \(3,\)"),
    (lambda: A * x, "gs.multiply"),
    (lambda: x @ x, "sum_squares"),
    (lambda: x[0] * x[1], "not affine"),
    (lambda: 1 / x, "not affine"),
    (lambda: x / 0, "zero"),
    (lambda: np.nan * x, "NaN"),
    (lambda: x + "one", "not an array of numbers"),
    (lambda: x + None, "not an array of numbers"),
    (lambda: x**3, "lr_loss"),
    (lambda: x[4:], "non-empty"),
    (lambda: x != 0, "not a constraint"),
    (lambda: bool(x), ".value"),
    (lambda: x + cp.Variable(4), "CVXPY expression"),
    (lambda: aslinearoperator(A) @ x, "gs.operator"),
    (lambda: gs.operator(LinearOperator((3, 4), A.dot)), "rmatvec"),
    (lambda: gs.operator(LinearOperator((3, 4), A.dot, (2 * A.T).dot)), "conjugate transpose"),
    (lambda: gs.Variable((2, 2, 2)), "two dimensions"),
    (lambda: gs.Variable(0), "positive integer"),
    (lambda: gs.Variable(2, nonneg=True, complex=True), "no sign"),
    (lambda: gs.reshape(x, (3, 2)), "Cannot reshape"),
    (lambda: gs.hstack([x, X]), "Cannot hstack"),
    (lambda: gs.sum(x, axis=1), "axis"),
    (lambda: gs.norm(X), '"fro"'),
    (lambda: gs.norm(x, 0.5), "lpq"),
    (lambda: gs.huber(x, 0), "M > 0"),
    (lambda: gs.logistic(z), "real"),
    (lambda: gs.quad_form(x, -np.eye(4)), "semidefinite"),
    (lambda: gs.quad_form(x, np.triu(np.ones((4, 4)))), "symmetric"),
    (lambda: gs.group_lasso(X), "gs.grouped"),
    (lambda: gs.group_lasso(x, weights=[1, 1, 1]), "2 groups"),
    (lambda: gs.group_lasso(x, weights={7: 1}), "no group"),
    (lambda: gs.singular_values(x), "matrix"),
    (lambda: gs.norm(x) >= 1, "from above"),
    (lambda: gs.norm(x) == 1, "affine"),
    (lambda: z <= 1, "no order"),
    (lambda: gs.Minimize(x), "scalar"),
    (lambda: gs.Minimize(z[0]), "complex"),
    (lambda: gs.Minimize(-gs.Parameter() * gs.norm(x)), "negative weight"),
    (lambda: gs.Maximize(gs.norm(x)), "Minimize"),
    (lambda: gs.Problem(gs.norm(x)), "Minimize"),
    (lambda: gs.Problem(gs.Minimize(0), [True]), "Constraint 0"),
    (lambda: gs.Problem(gs.Minimize(0), x[0]), "Constraint 0"),
    (lambda: gs.Problem(gs.Minimize(0), [gs.lpq(x) <= 1]).solve(), "group_l0"),
    (lambda: (x >= 0).violation(), "solve"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_model_errors(mistake, message):
    with pytest.raises(gs.ModelError, match=message):
        mistake()


@pytest.mark.parametrize("value", [[1, 2, 3], [1, -1], [1j, 0], [np.nan, 0], "ab"])
@pytest.mark.parametrize(
    ("leaf", "error"), [(gs.Variable, gs.ModelError), (gs.Parameter, gs.ParameterError)]
)
def test_a_bad_value_leaves_the_old_one(leaf, error, value):
    node = leaf(2, nonneg=True, name="w")
    node.value = [1, 2]
    with pytest.raises(error, match=r"\bw\b"):
        node.value = value
    assert node.value.tolist() == [1, 2]


def test_the_hierarchy():
    assert issubclass(gs.ModelError, ValueError)
    assert all(issubclass(e, gs.Error) for e in (gs.ModelError, gs.ParameterError, gs.SolverError))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gs.norm(gs.Variable((2, 3)), "fro", axis=0), "whole matrix"),
        (lambda: gs.norm(gs.Variable((2, 3)), "nuc", axis=1), "whole matrix"),
        (lambda: gs.Groups.from_sizes([2, 1]).norms(np.ones(5)), "cover 3 entries"),
        (lambda: gs.Groups.from_indices([[0, 3]]).norms(np.ones(2)), "out of range"),
        (lambda: gs.quad_over_lin(gs.Variable(2), -1), "positive"),
        (lambda: gs.lpq(gs.GroupVariable(4, 2), p=gs.Parameter(value=2)), "plain number"),
    ],
)
def test_an_argument_that_cannot_apply_is_never_ignored(build, message):
    with pytest.raises(gs.ModelError, match=message):
        build()
