"""`gs.tune` against least squares on the true support, and against `cross_validate`."""

import pickle

import numpy as np
import pytest

import gsmodel as gs
from gsmodel.datasets import group_sparse


def planted(noise, scale=1.0, sizes=(1, 1, 1, 1), tasks=(), unit=1.0, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(60, 120)) + (unit - 1) * rng.normal(size=(60, 120))
    used = 3 * len(sizes)
    truth = np.zeros((120, *tasks), dtype=A.dtype)
    truth[:used] = (rng.uniform(1, 2, size=(used, *tasks)).T * np.repeat(sizes, 3)).T * scale
    b = A @ truth + scale * noise * rng.normal(size=(60, *tasks))
    oracle = np.linalg.norm(np.linalg.lstsq(A[:, :used], b)[0] - truth[:used])
    x = gs.GroupVariable(truth.shape, gs.Groups.of_rows(3) if tasks else 3, complex=unit != 1)
    return A @ x - b, x, gs.Parameter(nonneg=True, name="lam"), truth, oracle


def penalised(residual, cost):
    return gs.Problem(gs.Minimize(gs.sum_squares(residual) + cost))


@pytest.mark.parametrize(
    "case",
    [
        {"noise": 1e-9},
        {"noise": 0.5, "scale": 1e7},
        {"noise": 0.01, "scale": 1e-7},
        {"noise": 0.1, "tasks": (4,)},
        {"noise": 0.1, "unit": 1 + 1j},
        {"noise": 1e-7, "sizes": (1, 1, 1e-2, 1e-4, 1e-4, 1e-4, 1e-4)},
    ],
    ids=str,
)
def test_the_error_is_that_of_least_squares_on_the_true_support(case):
    residual, x, lam, truth, oracle = planted(**case)
    problem = penalised(residual, lam * gs.lpq(x))
    tuned = gs.tune(problem, lam)
    assert (tuned.by, tuned.value, problem.status) == ("evidence", lam.value, "optimal")
    assert np.linalg.norm(x.value - truth) < 1.2 * oracle
    assert problem.value == pytest.approx(problem.objective.value)
    assert len(tuned.scores) == len(tuned.path) > tuned.index + 1


def test_an_intercept_is_in_every_model():
    residual, x, lam, _, _ = planted(0.1)
    level = gs.Variable()
    gs.tune(penalised(residual - 1e3 + level, gs.mcp(x, lam)), lam)
    assert list(x.support) == [0, 1, 2, 3] and level.value == pytest.approx(1e3, abs=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_pure_noise_gives_the_empty_model(seed):
    residual, x, lam, _, _ = planted(1.0, sizes=(0,), seed=seed)
    gs.tune(penalised(residual, lam * gs.lpq(x)), lam)
    assert not x.value.any()


def test_a_radius_and_a_count():
    residual, x, bound, _, _ = planted(0.1)
    gs.tune(gs.Problem(gs.Minimize(gs.lpq(x)), [gs.norm(residual) <= bound]), bound)
    assert list(x.support) == [0, 1, 2, 3] and 0.5 < bound.value < 1
    counted = gs.Problem(gs.Minimize(gs.sum_squares(residual)), [gs.group_l0(x) <= bound])
    assert gs.tune(counted, bound).value == 4


def test_a_convex_model_is_cross_validated():
    residual, x, lam, _, _ = planted(0.5)
    problem = penalised(residual, lam * gs.group_lasso(x))
    tuned = gs.tune(problem, lam)
    again = gs.cross_validate(problem, lam, tuned.path.values)
    assert tuned.by == "cv" and tuned.value == again.value
    np.testing.assert_allclose(tuned.scores, again.mean, rtol=1e-2)
    assert 0 < tuned.index < len(tuned.scores) - 1


def test_two_parameters_together():
    residual, x, lam, _, _ = planted(0.1)
    gamma = gs.Parameter(nonneg=True, name="gamma")
    problem = penalised(residual / 11, gs.mcp(x, lam, gamma))
    tuned = gs.tune(problem, {lam: None, gamma: [3, 1e6]})
    assert tuned.value == {lam: lam.value, gamma: 3} and list(x.support) == [0, 1, 2, 3]
    assert str(pickle.loads(pickle.dumps(tuned))) == str(tuned)


def test_a_comparison_tunes_each_problem_on_its_own():
    residual, x, lam, truth, _ = planted(0.1)
    problems = {"lasso": penalised(residual, lam * gs.group_lasso(x))}
    problems["half"] = penalised(residual, lam * gs.lpq(x))
    table = gs.compare(problems, tune=lam, truth=truth).to_frame()
    assert lam.value is None and x.value is None
    assert list(table["lam"]) == [gs.tune(problem, lam).value for problem in problems.values()]


def test_the_criteria_find_the_support_of_the_readme():
    data = group_sparse(m=256, n=1024, group_size=8, active=24)
    x, lam = gs.GroupVariable(1024, groups=8), gs.Parameter(nonneg=True)
    path = gs.path(penalised(data.A @ x - data.b, lam * gs.lpq(x)), lam, points=8, ratio=1e-4)
    assert [path.active[path.select(name)] for name in ("evidence", "bic", "ebic")] == [24] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "gcv"}, "evidence"),
        ({"by": "bic", "folds": 3}, "folds"),
        ({"noise": -1}, "noise"),
        ({"values": [-1.0, 1.0]}, "nonneg"),
        ({"parameter": gs.Parameter()}, "no Parameter of this problem"),
        ({"parameter": "lam"}, "gs.Parameter"),
        ({"effrt": 2}, "effort"),
    ],
)
def test_bad_input_changes_nothing(arguments, message):
    residual, x, lam, _, _ = planted(0.1)
    lam.value = 7.0
    with pytest.raises(gs.Error, match=message):
        gs.tune(penalised(residual, lam * gs.lpq(x)), **{"parameter": lam} | arguments)
    assert lam.value == 7 and x.value is None


@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
@pytest.mark.parametrize("loss", ["poisson", "softmax", "hinge", "quantile"])
def test_other_losses_are_validated(loss, penalty):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(90, 8))
    signal = A[:, :2] @ [1.0, -1.0]
    x = (
        gs.GroupVariable((8, 3), gs.Groups.of_rows(2))
        if loss == "softmax"
        else gs.GroupVariable(8, 2)
    )
    fit, lam = A @ x, gs.Parameter(nonneg=True)
    if loss == "poisson":
        cost = gs.sum(gs.exp(fit)) - rng.poisson(np.exp(signal)) @ fit
    elif loss == "softmax":
        labels = np.eye(3)[(np.outer(signal, [1, 0, -1]) + rng.gumbel(size=(90, 3))).argmax(1)]
        cost = gs.sum(gs.log_sum_exp(fit, axis=1)) - gs.sum(gs.multiply(labels, fit))
    elif loss == "hinge":
        cost = gs.sum(gs.pos(1 - gs.multiply(np.sign(signal + rng.normal(size=90)), fit)))
    else:
        error = signal + 0.3 * rng.normal(size=90) - fit
        cost = gs.sum(gs.maximum(0.6 * error, -0.4 * error))
    problem = gs.Problem(gs.Minimize(cost + lam * penalty(x)))
    tuned = gs.tune(problem, lam, [300, 10, 3], folds=3, effort=0)
    assert tuned.index > 0 and x.group_norms[0] > 3 * x.group_norms[1:].max()
    assert problem.certificate.level != "none"


def test_a_convex_model_of_nearly_parallel_columns_and_many_tasks_is_tuned():
    data = gs.datasets.directions_of_arrival(directions=121, snapshots=8)
    X, lam = gs.GroupVariable(data.x.shape, "rows", complex=True), gs.Parameter(nonneg=True)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(data.A @ X - data.b) + lam * gs.group_lasso(X)))
    tuned = gs.tune(problem, lam, folds=3)
    assert problem.certificate.level == "global" and data.distances(X.support).max() < 2
    chosen = gs.plot.validation(tuned).lines[1]
    assert chosen.get_xydata().tolist() == [[tuned.value, tuned.scores.min()]]


@pytest.mark.parametrize("seed", range(3))
def test_the_tuned_point_is_as_good_as_a_search_at_its_weight(seed):
    data = gs.datasets.directions_of_arrival(seed=seed)
    X, lam = gs.GroupVariable(data.x.shape, "rows", complex=True), gs.Parameter(nonneg=True)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(data.A @ X - data.b) + lam * gs.lpq(X)))
    gs.tune(problem, lam)
    assert problem.value <= problem.solve(initial={X: data.x}) * 1.002


def test_a_residual_that_is_written_twice_is_one_loss():
    data = gs.datasets.group_sparse(20, 8, 2, 1, normalize="columns", noise=0.05)
    x, lam = gs.GroupVariable(8, 2), gs.Parameter(nonneg=True)
    once, scores = data.b - data.A @ x, []
    for one, two in (once, once), (data.b - data.A @ x, data.b - data.A @ x):
        cost = gs.sum(0.3 * gs.pos(one) + 0.7 * gs.neg(two)) + lam * gs.group_lasso(x)
        scores.append(gs.tune(gs.Problem(gs.Minimize(cost)), lam, [1, 0.1], folds=2).scores)
    np.testing.assert_allclose(*scores, rtol=1e-5)
    other = gs.sum(gs.pos(once) + gs.neg(2 * data.b - data.A @ x))
    problem = gs.Problem(gs.Minimize(other))
    assert problem.solve() == pytest.approx(other.value)


def test_separable_classes_end_the_grid():
    A, lam = np.linspace(-1, 1, 12)[:, None], gs.Parameter(nonneg=True)
    A = np.hstack([A, 1e-3 * np.cos(np.arange(48)).reshape(12, 4)])
    x = gs.GroupVariable(5, 1)
    hinge = gs.sum(gs.pos(1 - gs.multiply(np.sign(A[:, 0]), A @ x)))
    tuned = gs.tune(gs.Problem(gs.Minimize(hinge + lam * gs.group_lasso(x))), lam, folds=2)
    assert len(tuned.scores) <= 36 and x.value[0] > 0
