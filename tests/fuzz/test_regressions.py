"""Each kind of fault that the random models found, reduced to a model with a known answer."""

import warnings

import numpy as np
import pytest

import gsmodel as gs
from fuzz.generator import draw
from fuzz.models import Model
from fuzz.numpy_oracle import violation
from fuzz.schedule import examine
from fuzz.trial import Trial

SOLVERS = [None, "CVXPY", "EXACT"]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_bounded_penalty_whose_weights_are_all_zero_is_an_affine_constraint(solver):
    x = gs.GroupVariable(4, 2)
    nothing = gs.group_lasso(x, weights=[0, 0])
    idle, active = nothing <= 0, nothing <= 1 - x[0]
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x - 2)), [idle, active])
    assert problem.solve(solver) == pytest.approx(1, rel=1e-5)
    assert problem.certificate.level == "global"
    assert solver == "EXACT" or active.dual_value == pytest.approx(2, rel=1e-3)
    assert gs.Problem(problem.objective, [nothing <= -1]).solve(solver) == np.inf


@pytest.mark.parametrize("solver", SOLVERS)
def test_norms_bounded_by_zero_are_equations(solver):
    x = gs.GroupVariable(4, 2)
    A = np.array([[1.0, 1, 0, 0], [0, 0, 0.3, 0.3], [1, 0, 0, 0]])
    exact = np.array([1, 2, 0]) @ gs.abs(A @ x - [2, 0.6, 9]) <= 0
    problem = gs.Problem(gs.Minimize(gs.group_lasso(x)), [exact])
    assert problem.solve(solver) == pytest.approx(2 * np.sqrt(2), rel=1e-5)
    assert problem.status == "optimal" and exact.dual_value is None
    assert problem.to_cvxpy()[0].solve() == pytest.approx(2 * np.sqrt(2), rel=1e-5)


def test_free_unknowns_that_fit_the_data_exactly_do_not_make_the_steps_diverge():
    rng = np.random.default_rng(0)
    A, B, b, c = (rng.normal(size=shape) for shape in ((2, 6), (2, 3), 2, 3))
    x, y = gs.GroupVariable(6, 2), gs.Variable(3)
    ridge = 0.1 * (gs.sum_squares(x) + gs.sum_squares(y))
    cost = 50 * gs.group_lasso(x, p=3) + gs.sum_squares(A @ x + B @ y - b) + c @ y + ridge
    gs.Problem(gs.Minimize(cost)).solve()
    assert not x.value.any()
    expected = np.linalg.solve(B.T @ B + 0.1 * np.eye(3), B.T @ b - c / 2)
    assert y.value == pytest.approx(expected, rel=1e-4)


def test_an_exact_fit_under_column_norms_is_certified():
    rng = np.random.default_rng(0)
    A, B, X = rng.normal(size=(3, 4)), rng.normal(size=(3, 2)), gs.Variable((4, 2))
    problem = gs.Problem(gs.Minimize(gs.sum(gs.norm(A @ X - B, 2, axis=0))))
    assert problem.solve() < 1e-5
    assert problem.certificate.level == "global"
    X.value = X.value + 1e-3
    assert problem.certify().level == "none"


def test_two_penalties_on_the_same_groups_both_count():
    x = gs.GroupVariable(2, 2)
    cost = gs.norm(x - [3, 4]) + 0.6 * gs.group_lasso(x) + 0.7 * gs.group_lasso(x)
    assert gs.Problem(gs.Minimize(cost)).solve() == pytest.approx(5, rel=1e-5)


def test_a_tangent_that_has_all_but_vanished_sets_no_step():
    x = gs.GroupVariable(4, 2)
    fit = gs.norm(np.tri(4) @ x - np.arange(4), 1)
    problem = gs.Problem(gs.Minimize(fit + gs.group_lasso(x, weights=[1e-200, 1e-200])))
    problem.solve()
    np.testing.assert_allclose(x.value, [0, 1, 1, 1], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_drift_along_a_flat_direction_excuses_no_error(seed):
    rng = np.random.default_rng(seed)
    A, b, row = rng.normal(size=(12, 8)), rng.normal(size=12), rng.normal(size=8)
    x, y, z = gs.GroupVariable(8, 4), gs.Variable(), gs.Variable()
    best = gs.Problem(gs.Minimize(gs.norm1(A @ x + z - b) + gs.group_lasso(x))).solve("CVXPY")
    cost = gs.norm1(A @ x + 3 * y + z - (b + 1e5)) + gs.group_lasso(x)
    problem = gs.Problem(gs.Minimize(cost), [row @ x + y + z <= 1e5])
    assert problem.solve() == pytest.approx(best, rel=1e-4)


def test_an_offset_shared_by_short_constraints_excuses_no_violation():
    rng = np.random.default_rng(0)
    x, y, far = gs.GroupVariable(3, 1), gs.Variable(8), 2e7 + rng.normal(size=8)
    parts = [(rng.normal(size=(m, 3)), rng.normal(size=(m, 8))) for m in (6, 3)]
    rows = [A @ x + B @ y == A @ [1, 0, 0] + B @ far for A, B in parts]
    gs.Problem(gs.Minimize(gs.scad(x, 0.2)), rows).solve()
    assert max(np.max(row.violation()) for row in rows) < 1e-3


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_two_smooth_losses_in_other_units_both_count(unit):
    rng = np.random.default_rng(0)
    (A, B), (a, b), x = rng.normal(size=(2, 5, 2)), rng.normal(size=(2, 5)), gs.Variable(2)

    def problem(unit):
        other = gs.lr_loss(unit * (B @ x - b), 1.5) / unit**1.5
        return gs.Problem(gs.Minimize(30 * gs.sum_squares(A @ x - a) + other))

    assert problem(unit).solve() == pytest.approx(problem(1).solve("CVXPY"), rel=1e-5)


def test_a_narrow_box_far_from_zero_excuses_no_violation():
    x, y = gs.GroupVariable(1, 1), gs.Variable(2)
    box = [y >= 4e8, y <= 4e8 + 0.5]
    gs.Problem(gs.Minimize(gs.group_lasso(x)), [*box, x + y[1] - y[0] == 0.7]).solve()
    assert x.value[0] == pytest.approx(0.2, abs=1e-4)


def test_huge_unknowns_that_cancel_make_no_exact_fit():
    x = gs.Variable(2)
    problem = gs.Problem(gs.Minimize(gs.norm(np.array([[1, 1], [1, 1 + 1e-9]]) @ x - [1, 2])))
    x.value = [-5e8 + 1.25, 5e8]  # each row is off by 0.25
    assert problem.certify().level != "global"


@pytest.mark.parametrize("loss", [gs.sum_squares, gs.norm])
def test_under_a_tiny_weight_even_noise_is_fitted(loss):
    data = gs.datasets.group_sparse(50, 40, 4, 2, normalize="columns", noise=0.005)
    x = gs.GroupVariable(40, 4)
    problem = gs.Problem(gs.Minimize(loss(data.A @ x - data.b) + 1e-9 * gs.lpq(x)), [x >= -10])
    found, x.value = problem.solve(), np.linalg.lstsq(data.A, data.b)[0]
    assert found <= problem.objective.value * (1 + 1e-4)


def test_an_offset_in_the_bounds_of_a_wide_fit_changes_nothing():
    rng = np.random.default_rng(0)
    A, upper, x = np.abs(rng.normal(size=(3, 5))), rng.normal(size=5), gs.Variable(5)

    def least(offset):
        fit = gs.sum_squares(A @ x - (A @ (upper + offset) + [0.1, -0.1, 0.1]))
        return gs.Problem(gs.Minimize(fit), [x <= upper + offset]).solve(warm_start=False)

    assert least(6e8) == pytest.approx(least(0), rel=1e-3)


@pytest.mark.parametrize(("seed", "variant"), [(7010091, "uneven"), (7010540, "units")])
def test_a_long_flat_valley_is_followed_to_its_end(seed, variant):
    least = Trial(draw(seed)).best_known()[0]  # CVXPY's, on the plainly written model
    model = Model(draw(seed), variant)
    with warnings.catch_warnings(action="ignore", category=gs.ConvergenceWarning):
        value = model.cost(model.problem.solve())
    claims = model.problem.status == "optimal" or model.problem.certificate.level == "global"
    assert not claims or value == pytest.approx(least, rel=1e-4)


def test_a_sum_of_norms_is_never_unbounded():
    problem = Model(draw(7007548), "plain").problem
    with warnings.catch_warnings(action="ignore", category=gs.ConvergenceWarning):
        assert np.isfinite(problem.solve())


def test_an_offset_that_as_many_unknowns_as_rows_absorb_changes_nothing():
    rng = np.random.default_rng(0)
    A, B, target = rng.normal(size=(3, 6)), rng.normal(size=(3, 3)), rng.normal(size=3)

    def least(offset):
        x, y = gs.GroupVariable(6, 2), gs.Variable(3)
        cost = gs.group_lasso(x) + gs.sum_squares(y - (target + offset))
        rows = [A @ x + B @ y <= B @ (target + offset) - 1]
        return gs.Problem(gs.Minimize(cost), rows).solve()

    assert least(1e8) == pytest.approx(least(0), rel=1e-4)


@pytest.mark.parametrize(
    "seed", [8005580, 7002293, 7010327, 8005086, 6002044, 7001250, 6002801, 7010291]
)
def test_hidden_offsets_and_outliers_and_uneven_equations(seed):
    assert not any(run.faults for run in examine(Trial(draw(seed)), 60, 0.25))


def test_unknowns_that_round_the_data_away_fit_nothing():
    x = gs.Variable(3)
    A = np.array([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]])
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - [3.0, 5.0])))
    x.value = np.full(3, 1e19)
    assert problem.objective.value == 34 and problem.certify().level != "global"


def test_an_outlier_that_the_unknowns_chase_hides_no_contradiction():
    A = np.random.default_rng(0).normal(size=(2, 8))
    x, target = gs.GroupVariable(8, 1), np.r_[np.ones(7), 4e8]
    problem = gs.Problem(gs.Minimize(gs.norm(x - target, 1)), [A @ x <= 1, A @ x >= 2])
    x.value = target - np.linalg.lstsq(A, A @ target - 1.5)[0]
    assert problem.certify().infeasibility > 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_free_columns_that_span_uneven_rows_leave_no_feature(seed):
    rng = np.random.default_rng(seed)
    x, y, units = gs.Variable(2), gs.Variable(4), np.array([50.0, 1e-4])
    rows = units[:, None] * rng.normal(size=(2, 4))
    cost = gs.sum_squares(np.diag(units) @ x + rows @ y - [100, 0.1])
    problem = gs.Problem(gs.Minimize(cost), [x >= -1])
    assert problem.solve() < 1e-8 and problem.status == "optimal"


@pytest.mark.parametrize("units", [(1e-9, 1e9), (1e9, 1e-9)])
def test_a_free_column_serves_two_losses_in_very_different_units(units):
    rng = np.random.default_rng(0)
    tables = [(rng.normal(size=(9, 4)), rng.normal(size=9), rng.normal(size=9)) for _ in range(2)]

    def least(small, large, **options):
        x, y = gs.GroupVariable(4, 2), gs.Variable()
        first, second = (A @ x + gs.multiply(c, y) - b for A, c, b in tables)
        cost = (
            gs.lr_loss(small * first, 1.5) / small**1.5 + gs.sum_squares(large * second) / large**2
        )
        return gs.Problem(gs.Minimize(cost + gs.group_lasso(x))).solve(**options)

    assert least(*units) == pytest.approx(least(1, 1, solver="CVXPY"), rel=1e-5)


@pytest.mark.parametrize("along_a_path", [False, True])
def test_a_heavy_row_hides_no_slope_of_an_intercept(along_a_path):
    """Once the heavy row is on the right side, its curvature makes each Newton step look final."""
    sizes = np.array([1e9, 1.0, 1.0, 1.0, 1.0])
    signs = np.array([1.0, 1.0, 1.0, 1.0, -1.0])
    x, c, lam = gs.GroupVariable(2, 2), gs.Variable(), gs.Parameter(nonneg=True, value=1e12)
    margins = gs.multiply(sizes * signs, np.ones((5, 2)) @ x + c)
    problem = gs.Problem(gs.Minimize(gs.sum(gs.logistic(margins)) + lam * gs.group_lasso(x)))
    with warnings.catch_warnings(action="ignore", category=gs.ConvergenceWarning):
        found = gs.path(problem, lam, [2e12, 1e12]).objectives if along_a_path else problem.solve()
    assert found == pytest.approx(3 * np.log(4 / 3) + np.log(4), rel=1e-5)


def test_an_exact_fit_needs_no_search_for_multipliers(monkeypatch):
    problem = Model(draw(20003115)).problem
    assert problem.solve() < 1e-20
    monkeypatch.setattr("gsmodel.certificates.search.improve", lambda *_: pytest.fail("searched"))
    assert problem.certificate.level == "global"


def test_a_start_in_a_thin_feasible_set_is_not_lost():
    recipe = draw(23006882)
    x = [-0.00036794480111794627, -0.5499252305126833, 0.8708758774992393, 0.005834456248007608]
    x += [-1.4219706395884517, 0.0, -0.3785643912270953, 0.0007837552008186625]
    model, start = Model(recipe, "units"), [np.array(x), np.array([-0.004839288420104616])]
    with pytest.warns(gs.ConvergenceWarning):
        model.problem.solve(initial=model.start(start), effort=0, max_iter=1)
    assert violation(recipe, model.point()) == violation(recipe, start) == 0


def test_a_bound_that_equations_pin_survives_the_rounding_of_an_offset():
    values = [Model(draw(24005915), variant).problem.solve() for variant in ("plain", "offsets")]
    assert values[1] == pytest.approx(values[0], rel=1e-5)


def test_outliers_in_the_objective_hide_no_contradiction():
    problem = Model(draw(24002106), "offsets").problem
    assert (problem.solve(), problem.status) == (np.inf, "infeasible")


def test_unknowns_that_cancel_make_no_room_in_a_ball():
    x = gs.Variable(2)
    ball = gs.norm(np.array([[1.0, -1.0], [2.0, -2.0]]) @ x - [1, 3]) <= 0.1  # 0.45 at the least
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x - [1, 2])), [ball])
    x.value = [1e16, 1e16]
    assert problem.certify().infeasibility > 1e-3


def test_a_barely_curved_direction_bounds_a_linear_term():
    """CVXPY calls this unbounded. The value is from its normal equations in 60 digits."""
    problem = Model(draw(23007287), "uneven").problem
    assert problem.solve() == pytest.approx(-4.3467e13, rel=1e-4)


@pytest.mark.parametrize("shift", [1e6, 1e8, 1e10])
@pytest.mark.parametrize("seed", range(4))
def test_constraints_that_pin_a_point_together_survive_the_rounding_of_an_offset(seed, shift):
    rng = np.random.default_rng(seed)
    x, y, point = gs.GroupVariable(2, 2), gs.Variable(), rng.normal(size=2)
    sides = []
    for B, c in zip(rng.normal(size=(3, 2, 2)), rng.normal(size=(3, 2)), strict=True):
        sides.append(B @ x + c * y - (B @ point + c * shift))
    constraints = [sides[0] == 0, sides[1] == 0, sides[2] <= 0]
    objective = gs.Minimize(gs.sum_squares(x + y - shift) + gs.group_lasso(x))
    problem = gs.Problem(objective, constraints)
    assert problem.solve() == pytest.approx(point @ point + np.linalg.norm(point), rel=1e-3)
    apart = gs.Problem(objective, [*constraints, x[0] >= point[0] + 0.01])
    assert apart.solve() == np.inf


@pytest.mark.parametrize("unit", [1e-12, 1e-8, 1e10])
@pytest.mark.parametrize("weights", [[0, 0, 0], [0, 0, 1]])
def test_free_groups_hear_a_loss_whatever_the_units_of_another(unit, weights):
    rng = np.random.default_rng(0)
    A, B, b = rng.normal(size=(2, 6)), rng.normal(size=(30, 6)), rng.normal(size=2)

    def least(unit, **options):
        x = gs.GroupVariable(6, 2)
        cost = gs.sum_squares(unit * A @ x - unit * b) / unit**2 + gs.sum(gs.logistic(B @ x))
        return gs.Problem(gs.Minimize(cost + gs.group_lasso(x, weights=weights))).solve(**options)

    assert least(unit) == pytest.approx(least(1, solver="CVXPY"), rel=1e-5)


def test_an_unknown_with_a_huge_column_does_not_pass_for_zero():
    x = gs.Variable(2)
    fit = gs.sum_squares(np.diag([1e-5, 1e7]) @ x - [1, 1])
    problem = gs.Problem(gs.Minimize(fit), [np.array([[1e-5, 0], [0, 1e7]]) @ x == [1, 0]])
    x.value = [1e5, 1e-7]  # a perfect fit, which misses the second equation by 1
    certificate = problem.certify()
    assert (certificate.level, certificate.infeasibility > 0.1) == ("none", True)
    assert problem.solve() == pytest.approx(1)


def test_an_offset_may_overflow_an_exponential_at_zero():
    rng = np.random.default_rng(0)
    A, F = rng.normal(size=(3, 4)), rng.normal(size=(3, 3))
    x, c = gs.GroupVariable(4, 2), gs.Variable(3)
    logs = A @ x + F @ c + [2e6, 1e6, 3e6]
    problem = gs.Problem(gs.Minimize(gs.sum(gs.exp(logs)) - gs.sum(logs) + gs.group_lasso(x)))
    assert problem.solve() == pytest.approx(3, rel=1e-6)


def test_an_outlier_makes_no_local_minimum_global():
    problem = Model(draw(28000659), "offsets").problem
    quick, level = problem.solve(effort=0), problem.certificate.level
    assert level != "global" or quick <= problem.solve() + 0.1


def test_a_distant_limit_lets_no_misfit_pass_for_rounding():
    x = gs.Variable(2)
    fit = gs.norm(np.array([[1.0, -1.0], [2.0, -2.0]]) @ x - [1, 3])  # 0.45 at the least
    problem = gs.Problem(gs.Minimize(fit), [np.array([[1.0, -1.0]]) @ x <= 1e7])
    x.value = [1e16, 1e16]
    assert problem.certify().level != "global"
