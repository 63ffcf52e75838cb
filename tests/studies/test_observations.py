"""Studies give each observation its share of the linear terms, however they are written."""

import cvxpy as cp
import numpy as np
import pytest

import gsmodel as gs
from gsmodel import datasets

RNG = np.random.default_rng(0)
A = RNG.normal(size=(50, 6))
b = A[:, :2] @ [2, -1] + RNG.normal(size=50)
y = 1.0 * (b > 0)
TRAIN, TEST, TAU = np.arange(30), np.arange(30, 50), 0.8


def model(loss, constraints=lambda z: []):
    x, c, lam = gs.GroupVariable(6, 2), gs.Variable(), gs.Parameter(nonneg=True)
    cost = loss(A @ x + c, x, c) + lam * gs.group_lasso(x)
    return gs.Problem(gs.Minimize(cost), constraints(A @ x + c)), x, c, lam


def held_out(loss, value=3.0):
    problem, _, _, lam = model(loss)
    return gs.cross_validate(problem, lam, [value], folds=[(TRAIN, TEST)]).mean[0]


def by_hand(costs):
    """The held-out mean of `costs(z, rows)`, after CVXPY has fitted the training rows."""
    x, c = cp.Variable(6), cp.Variable()
    penalty = 3 * sum(cp.norm(x[g : g + 2]) for g in (0, 2, 4))
    cp.Problem(cp.Minimize(50 / 30 * cp.sum(costs(A[TRAIN] @ x + c, TRAIN)) + penalty)).solve()
    return costs(A[TEST] @ x + c, TEST).value.mean()


def pinball(z, rows):
    return cp.maximum(TAU * (b[rows] - z), (TAU - 1) * (b[rows] - z))


def log_loss(z, rows):
    return cp.logistic(z) - cp.multiply(y[rows], z)


@pytest.mark.parametrize(
    "loss",
    [
        lambda z, *_: gs.norm1(b - z) / 2 + (TAU - 0.5) * gs.sum(b - z),
        lambda z, *_: gs.sum(gs.abs(b - z) / 2 + (TAU - 0.5) * (b - z)),
        lambda z, *_: gs.norm(z - b, 1) / 2 - (TAU - 0.5) * np.ones(50) @ z,
    ],
)
def test_quantile_regression(loss):
    assert held_out(loss) == pytest.approx(2 * by_hand(pinball), rel=1e-3)


@pytest.mark.parametrize(
    "loss",
    [
        lambda z, *_: -gs.sum(gs.multiply(y, z) - gs.logistic(z)),
        lambda z, *_: gs.sum(gs.logistic(z)) - y @ z,
        lambda z, *_: gs.sum(gs.logistic(-z)) + z @ (1 - y),
        lambda z, x, c: gs.sum(gs.logistic(z)) - y @ (A @ x) - gs.sum(y * c),
    ],
)
def test_logistic_regression(loss):
    assert held_out(loss) == pytest.approx(by_hand(log_loss), rel=1e-3)


def test_the_hinge_loss():
    def loss(z, *_):
        slack = 1 - gs.multiply(2 * y - 1, z)
        return gs.sum(gs.abs(slack) + slack) / 2

    expected = by_hand(lambda z, rows: cp.pos(1 - cp.multiply(2 * y[rows] - 1, z)))
    assert held_out(loss) == pytest.approx(2 * expected, rel=1e-3)


def test_both_spellings_of_a_logistic_loss_choose_alike():
    results = []
    for loss in (
        lambda z, *_: gs.sum(gs.logistic(z)) - y @ z,
        lambda z, *_: gs.sum(gs.logistic(gs.multiply(1 - 2 * y, z))),
    ):
        problem, _, _, lam = model(loss)
        found = gs.cross_validate(problem, lam, np.geomspace(15, 0.2, 7), folds=3, rule="1se")
        results.append([found.index, found.path.select("bic"), *found.path.fits, *found.mean])
    np.testing.assert_allclose(*results, rtol=1e-3)


def test_a_matrix_of_quantiles_is_split_by_rows():
    X, lam = gs.GroupVariable((6, 2), "rows"), gs.Parameter(nonneg=True)
    R = np.column_stack([b, b]) - A @ X - gs.Variable(2)
    cost = gs.norm1(R) / 2 + gs.sum(R, axis=0) @ np.array([-0.29, 0.29]) + lam * gs.group_lasso(X)
    found = gs.cross_validate(gs.Problem(gs.Minimize(cost)), lam, [1e3], folds=[(TRAIN, TEST)])
    taus = np.array([0.21, 0.79])
    left = b[TEST, None] - np.quantile(b[TRAIN], taus, method="inverted_cdf")
    assert found.mean[0] == pytest.approx(
        2 * np.maximum(taus * left, (taus - 1) * left).mean(), 1e-3
    )


def test_a_bound_on_a_quantile_loss_is_scaled_to_the_training_rows():
    def bounded(rows, bound):
        x = gs.GroupVariable(6, 2)
        r = b[rows] - A[rows] @ x
        fits = gs.norm1(r) / 2 + (TAU - 0.5) * gs.sum(r) <= bound
        return gs.Problem(gs.Minimize(gs.group_lasso(x)), [fits]), x

    bound = gs.Parameter()
    found = gs.cross_validate(bounded(slice(None), bound)[0], bound, [30], folds=[(TRAIN, TEST)])
    problem, x = bounded(TRAIN, 30 * 30 / 50)
    problem.solve()
    assert found.mean[0] == pytest.approx(2 * pinball(A[TEST] @ x.value, TEST).value.mean(), 1e-3)


def test_bic_scores_a_quantile_fit_by_its_own_loss():
    problem, x, c, lam = model(lambda z, *_: gs.norm1(b - z) / 2 + (TAU - 0.5) * gs.sum(b - z))
    path = gs.path(problem, lam, np.geomspace(20, 0.5, 8))
    fits = path[x] @ A.T + path[c][:, None]
    losses = [pinball(z, slice(None)).value.sum() for z in fits]
    k = np.count_nonzero(path[x], axis=1) + 1
    assert path.select() == np.argmin(100 * np.log(losses) + np.log(50) * (k + 1) * 50 / (48 - k))


def test_linear_terms_that_are_not_of_the_observations():
    def costs(z, rows):
        return cp.square(z - b[rows])

    def squares(linear):
        return lambda z, x, _: gs.sum_squares(z - b) + linear(x)

    assert held_out(squares(lambda x: 1e-9 * gs.sum(x))) == pytest.approx(by_hand(costs), 1e-3)
    with pytest.warns(gs.ModelWarning, match="linear term"):
        held_out(squares(lambda x: np.arange(6) @ x))
    with pytest.raises(gs.ModelError, match="linear term"):
        held_out(lambda z, x, c: gs.sum(gs.logistic(z)) - (y @ A) @ x - y.sum() * c)


def test_observations_that_enter_twice_are_refused():
    def squares(z, *_):
        return gs.sum_squares(z - b)

    for problem, _, _, lam in (
        model(squares, lambda z: [z >= b - 3]),
        model(lambda z, *_: squares(z) + gs.log_sum(gs.entries(z - b), 1)),
    ):
        with pytest.raises(gs.ModelError, match="another term"):
            gs.cross_validate(problem, lam, [1], folds=2)
    problem, _, _, lam = model(squares, lambda z: [z <= 100])
    gs.cross_validate(problem, lam, [1], folds=2)


def test_a_criterion_takes_a_large_model_only_on_decisive_evidence():
    data = datasets.group_sparse(m=48, n=96, group_size=4, active=8, noise=1e-3)
    noise = np.random.default_rng(0).normal(size=48)
    for target, support in ((data.b, list(data.support)), (noise, [])):
        x, lam = gs.GroupVariable(96, 4), gs.Parameter(nonneg=True)
        problem = gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - target) + lam * gs.lpq(x)))
        path = gs.path(problem, lam, points=6, ratio=1e-3)
        assert list(np.flatnonzero(path.group_norms()[path.select("ebic")])) == support


@pytest.mark.parametrize(
    "cost", [gs.norm1, gs.sum_squares, gs.sum, lambda s: gs.group_l0(gs.entries(s))]
)
def test_a_variable_with_a_cost_for_each_observation_is_refused(cost):
    s = gs.Variable(len(b), nonneg=True, name="slack")
    problem, _, _, lam = model(lambda z, *_: gs.sum_squares(z + s - b) + cost(s))
    with pytest.raises(gs.ModelError, match="own entries of slack"):
        gs.cross_validate(problem, lam, [1], folds=2)


def test_a_trend_that_ties_the_observations_together_is_validated():
    trend = gs.Variable(len(b))
    problem, _, _, lam = model(
        lambda z, *_: gs.sum_squares(z + trend - b) + 1e4 * gs.norm1(gs.diff(trend))
    )
    found = gs.cross_validate(problem, lam, [1e4], folds=[(TRAIN, TEST)])
    assert found.mean[0] == pytest.approx(np.mean((b[TEST] - b[TRAIN].mean()) ** 2), rel=1e-3)


def test_a_weighted_quantile_loss():
    w = np.linspace(0.5, 1.5, len(b))
    found = held_out(lambda z, *_: w @ gs.abs(b - z) / 2 + (TAU - 0.5) * w @ (b - z))
    expected = by_hand(lambda z, rows: cp.multiply(w[rows], pinball(z, rows)))
    assert found == pytest.approx(2 * expected, rel=1e-3)
