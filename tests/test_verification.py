"""On uneven data, `optimal` needs a duality gap, and `unbounded` a checked ray."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.backend import Solution


class Hasty(gs.Backend):
    """Calls its start optimal."""

    name = "HASTY"

    def refusal(self, form):
        return None

    def solve(self, form, settings, options):
        return Solution("optimal", np.zeros(form.size))


@pytest.mark.parametrize("A", [np.diag([1e6, 1.0]), np.array([[1e6, 1e6], [1, -1]])])
def test_a_point_that_duality_does_not_bear_out_is_inaccurate(A):
    x = gs.Variable(2)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - [0, 1])))
    with pytest.warns(gs.ConvergenceWarning):
        problem.solve(Hasty())
    assert problem.status == "optimal_inaccurate"


@pytest.mark.parametrize("unit", [1e3, 1e6, 1e9])
def test_columns_of_very_different_size_under_a_coupled_penalty(unit):
    # The first two entries must move together, which only their small columns ask for.
    x, sizes = gs.Variable(3), np.array([1 / unit**0.5, 1 / unit**0.5, unit**0.5])
    cost = gs.sum_squares(np.diag(sizes) @ x - [1, 1, 1]) + gs.norm(x[:1] - x[1:2], 1)
    problem = gs.Problem(gs.Minimize(cost + 1))
    assert problem.solve() == pytest.approx(1, abs=1e-5)
    assert problem.status == "optimal"


def test_each_row_of_a_ball_of_radius_zero_holds_by_itself():
    x, A = gs.Variable(2), np.array([[1e9, 1e9], [1e-3, -1e-3]])
    problem = gs.Problem(gs.Minimize(gs.norm(x, 1)), [gs.norm(A @ x - A @ [3, -1]) <= 0])
    assert problem.solve() == pytest.approx(4, rel=1e-5)
    x.value = np.array([1.0, 1.0])
    assert problem.certify().level == "none"


def test_rounding_beside_an_absorbed_offset_is_no_contradiction():
    rng = np.random.default_rng(1)
    A, planted = rng.normal(size=(8, 3)), rng.normal(size=3)
    x, c = gs.Variable(3), gs.Variable()
    fit = A @ x + 3 * c == A @ planted + 3e10
    assert gs.Problem(gs.Minimize(gs.norm(x, 1)), [fit]).solve() == pytest.approx(
        np.abs(planted).sum(), rel=1e-4
    )


@pytest.mark.parametrize("wrap", [np.asarray, lambda A: gs.operator(aslinearoperator(A))])
@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
def test_a_ray_is_unbounded_only_from_a_feasible_point(wrap, penalty):
    rng = np.random.default_rng(0)
    A, c = rng.normal(size=(2, 6)), 5 * rng.normal(size=6)
    x = gs.GroupVariable(6, 2)
    cost = gs.Minimize(c @ x + penalty(x))
    assert gs.Problem(cost, [wrap(A) @ x == 1]).solve() == -np.inf
    assert gs.Problem(cost, [wrap(A) @ x >= 1, wrap(2 * A) @ x <= 1]).solve() == np.inf


def weighted_rows(weight, loss, penalty):
    """A regression whose first two rows weigh so much that they are all but equations."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 12))
    b = A[:, :6].sum(axis=1) + 0.1 * rng.normal(size=30)
    x = gs.GroupVariable(12, 3)
    if weight == np.inf:
        cost = loss(A[2:] @ x - b[2:]) + penalty(x)
        return gs.Problem(gs.Minimize(cost), [A[:2] @ x == b[:2]]), x
    sizes = np.r_[weight, weight, np.ones(28)]
    return gs.Problem(gs.Minimize(loss((sizes[:, None] * A) @ x - sizes * b) + penalty(x))), x


@pytest.mark.parametrize("weight", [1e6, 1e9])
@pytest.mark.parametrize(
    "loss", [gs.sum_squares, lambda r: gs.norm(r, 1), lambda r: gs.sum(gs.huber(r, 0.1))]
)
def test_heavy_rows_act_as_equations(weight, loss):
    def fused(x):
        return gs.group_lasso(x) + gs.norm(gs.diff(x), 1)

    problem, _ = weighted_rows(weight, loss, fused)
    expected = weighted_rows(np.inf, loss, fused)[0].solve("CVXPY")
    assert problem.solve() == pytest.approx(expected, rel=1e-5)
    assert (problem.status, problem.certificate.level) == ("optimal", "global")


@pytest.mark.parametrize("weight", [1e5, 1e9])
def test_fitting_the_heavy_rows_alone_is_not_stationary(weight):
    problem, x = weighted_rows(weight, gs.sum_squares, gs.lpq)
    only, near = weighted_rows(np.inf, lambda r: 0, gs.sum_squares)
    only.solve()
    x.value = near.value
    assert problem.certify().level == "none"


@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
@pytest.mark.parametrize("solver", [None, "IRLS_TH", "IRLS_SM"])
def test_a_descent_that_heavy_rows_have_stalled_is_not_optimal(solver):
    problem, _ = weighted_rows(1e9, gs.sum_squares, gs.lpq)
    expected = weighted_rows(np.inf, gs.sum_squares, gs.lpq)[0].solve()
    right = problem.solve(solver) == pytest.approx(expected, rel=1e-3)
    assert right or problem.status != "optimal"


def test_rows_whose_squares_underflow_still_bind():
    A = np.array([[1.0, 1, 0], [0, 1e-170, 1e-170]])
    x = gs.Variable(3)
    problem = gs.Problem(gs.Minimize(gs.norm(x, 1)), [A @ x == A @ [1, 0, -2]])
    assert problem.solve() == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("noise", [0, 1e-5, 1e-2])
def test_the_tails_of_a_kernel_are_not_rows_with_a_scale_of_their_own(noise):
    A = np.exp(-((np.arange(120)[:, None] - [20, 24, 90]) ** 2) / 8)
    b = A @ [1, -2, 1.5] + noise * np.random.default_rng(0).normal(size=120)
    x = gs.GroupVariable(3, 1)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + 0.03 * gs.group_l0(x)))
    problem.solve()
    assert x.value == pytest.approx(np.linalg.lstsq(A, b, rcond=None)[0], rel=1e-5)
    assert (problem.status, problem.certificate.level) == ("optimal", "local_minimum")


@pytest.mark.filterwarnings("ignore::gsmodel.ConvergenceWarning")
@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
def test_a_distant_feasible_point_is_not_taken_for_none(penalty):
    x = gs.GroupVariable(4, 2)
    for constraints in (
        [1e-14 * x[0] + x[1] >= 1, x[1] <= 0],
        [np.array([[1, 1], [1, 1 + 1e-9]]) @ x[:2] == [0, 1]],
    ):
        problem = gs.Problem(gs.Minimize(penalty(x)), constraints)
        problem.solve(warm_start=False)
        assert problem.status != "infeasible"


@pytest.mark.parametrize("solver", [None, "ALTERNATING"])
@pytest.mark.parametrize("loose", [1e15, 1e300])
def test_a_bound_that_stands_for_none_rounds_nothing_away(solver, loose):
    rng = np.random.default_rng(0)
    A, B, b = rng.normal(size=(40, 8)), rng.normal(size=(3, 8)), rng.normal(size=40)
    x = gs.GroupVariable(8, 2)
    cost = gs.Minimize(gs.sum_squares(A @ x - b) + gs.group_lasso(x))
    expected = gs.Problem(cost, [B[1:] @ x <= -1]).solve("CVXPY")
    problem = gs.Problem(cost, [B @ x <= [loose, -1, -1]])
    assert problem.solve(solver, warm_start=False) == pytest.approx(expected, rel=1e-5)
    assert "finished_by" not in problem.solver_stats.extra_stats
