"""A loss or a region written in one place works in every solver of its kind, and is certified."""

import pickle
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from scipy.special import xlogy

import gsmodel as gs
from gsmodel.datasets import group_sparse

DATA = group_sparse(40, 24, 4, 2, normalize="columns", noise=0.01)
A, b = DATA.A, DATA.b


@dataclass(frozen=True)
class LogCosh(gs.EntrywiseLoss):
    """Even, with a bounded slope."""

    rate: float = 1.0
    slopes = (-1.0, 1.0)

    @property
    def max_curvature(self):
        return self.rate

    def entries(self, r):
        return (np.logaddexp(self.rate * r, -self.rate * r) - np.log(2)) / self.rate

    def gradient(self, r):
        return np.tanh(self.rate * r)

    def curvature(self, r):
        return self.rate * (1 - np.tanh(self.rate * r) ** 2)

    def conjugate(self, y):
        t = np.minimum(np.abs(y), 1)
        inside = (xlogy(1 + t, 1 + t) + xlogy(1 - t, 1 - t)) / (2 * self.rate)
        return np.where(np.abs(y) <= 1, inside, np.inf)

    def in_cvxpy(self, cp, e, size):
        scaled = self.rate * size * e
        return (cp.logistic(2 * scaled) - scaled - np.log(2)) / self.rate


class Linex(gs.EntrywiseLoss):
    """Lopsided, with no bound on its curvature."""

    is_even, max_curvature, slopes = False, np.inf, (-1.0, np.inf)

    def entries(self, r):
        return np.expm1(r) - r

    def gradient(self, r):
        return np.expm1(r)

    def curvature(self, r):
        return np.exp(r)

    def conjugate(self, y):
        return np.where(y >= -1, xlogy(np.abs(1 + y), np.abs(1 + y)) - y, np.inf)

    def in_cvxpy(self, cp, e, size):
        return cp.exp(size * e) - size * e - 1


class SquaredHinge(gs.EntrywiseLoss):
    """Flat on one side."""

    is_even, max_curvature, slopes = False, 2.0, (0.0, np.inf)

    def entries(self, r):
        return np.maximum(r, 0) ** 2

    def gradient(self, r):
        return 2 * np.maximum(r, 0)

    def curvature(self, r):
        return 2.0 * (r > 0)

    def conjugate(self, y):
        return np.where(y >= 0, y**2 / 4, np.inf)

    def in_cvxpy(self, cp, e, size):
        return cp.square(cp.pos(size * e))


class Simplex(gs.Region):
    def project(self, v):
        ranked = np.sort(v)[::-1]
        return np.maximum(v - np.max((np.cumsum(ranked) - 1) / np.arange(1, len(v) + 1)), 0)

    def support(self, y):
        return y.max()

    def in_cvxpy(self, cp, e):
        return [e >= 0, cp.sum(e) == 1]


class Semidefinite(gs.Region):
    """It has the projection and nothing else."""

    def project(self, v):
        values, vectors = np.linalg.eigh((v + v.T) / 2)
        return (vectors * np.maximum(values, 0)) @ vectors.T


each_loss = pytest.mark.parametrize("loss", [LogCosh, Linex, SquaredHinge])


def misfit(loss, x, matrix=A):
    return gs.sum(gs.custom_loss(matrix @ x - b, loss))


def in_cvxpy(loss=None):
    """A variable, its group lasso, and the loss or else the sum of squares."""
    z = cp.Variable(24)
    fit = cp.sum(loss().in_cvxpy(cp, A @ z - b, 1.0)) if loss else cp.sum_squares(A @ z - b)
    return z, cp.sum(cp.norm(cp.reshape(z, (6, 4), "C"), axis=1)), fit


@each_loss
@pytest.mark.parametrize("solver", [None, "ALTERNATING", "PROX_GRAD", "CVXPY", "operator"])
def test_a_loss_in_a_convex_objective(loss, solver):
    _, lasso, fit = in_cvxpy(loss)
    expected = cp.Problem(cp.Minimize(fit + 0.1 * lasso)).solve(cp.SCS, eps=1e-9)
    matrix, solver = (
        (gs.operator(aslinearoperator(A)), None) if solver == "operator" else (A, solver)
    )
    x = gs.GroupVariable(24, 4)
    problem = gs.Problem(gs.Minimize(misfit(loss, x, matrix) + 0.1 * gs.group_lasso(x)))
    assert problem.solve(solver) == pytest.approx(expected, rel=1e-5)
    assert problem.certificate.level == "global"
    assert problem.certificate.lower_bound <= expected * (1 + 1e-6)
    x.value = 1.1 * x.value
    assert problem.certify().level == "none"


@each_loss
@pytest.mark.parametrize("solver", [None, "CVXPY"])
def test_a_loss_under_a_bound(loss, solver):
    _, lasso, fit = in_cvxpy(loss)
    expected = cp.Problem(cp.Minimize(lasso), [fit <= 0.2]).solve()
    x = gs.GroupVariable(24, 4)
    problem = gs.Problem(gs.Minimize(gs.group_lasso(x)), [misfit(loss, x) <= 0.2])
    assert problem.solve(solver) == pytest.approx(expected, rel=1e-5)
    assert problem.certificate.level == "global"


@each_loss
@pytest.mark.parametrize("solver", [None, "PROX_GRAD", "CVXPY"])
def test_a_loss_with_a_nonconvex_penalty(loss, solver):
    x = gs.GroupVariable(24, 4)
    problem = gs.Problem(gs.Minimize(misfit(loss, x) + 0.05 * gs.lpq(x)))
    problem.solve(solver)
    assert_array_equal(x.support, DATA.support)
    assert problem.certificate.level == "local_minimum"


def test_the_default_prox_survives_overflow():
    v, steps = np.array([-1e6, -3.0, 0.0, 5.0, 800.0, 1e6]), np.geomspace(1e-3, 1e3, 6)
    r = Linex().prox(v, steps)
    assert_allclose(r + steps * np.expm1(r), v, rtol=1e-12)


def test_a_loss_follows_its_parameter_and_survives_pickling():
    x, rate = gs.Variable(2), gs.Parameter(value=1.0)
    x.value = np.array([0.5, -2.0])
    term = gs.custom_loss(x, LogCosh, rate=rate)
    rate.value = 3.0
    assert_allclose(pickle.loads(pickle.dumps(term)).value, np.log(np.cosh(3 * x.value)) / 3)


@pytest.mark.parametrize("solver", [None, "CVXPY"])
def test_a_region(solver):
    z, lasso, fit = in_cvxpy()
    expected = cp.Problem(cp.Minimize(fit + 0.1 * lasso), [z >= 0, cp.sum(z) == 1]).solve()
    x = gs.GroupVariable(24, 4)
    inside = gs.within(x, Simplex())
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + 0.1 * gs.group_lasso(x)), [inside])
    assert problem.solve(solver) == pytest.approx(expected, rel=1e-5)
    assert problem.certificate.level == "global"
    assert problem.to_cvxpy()[0].solve() == pytest.approx(expected, rel=1e-5)
    x.value = np.full(24, 1 / 24)
    assert problem.certify().level == "none"
    assert problem.certify().lower_bound <= expected * (1 + 1e-6)
    x.value = np.zeros(24)
    assert inside.violation() == pytest.approx(24**-0.5)
    assert problem.certify().infeasibility == 1


@pytest.mark.parametrize("penalty", [gs.group_lasso, gs.lpq])
@pytest.mark.parametrize("matrix", [A, gs.operator(aslinearoperator(A))], ids=["dense", "operator"])
def test_a_region_does_what_its_constraints_would(matrix, penalty):
    truth = np.abs(DATA.x) / np.abs(DATA.x).sum()
    x = gs.GroupVariable(24, 4)
    objective = gs.Minimize(gs.sum_squares(matrix @ x - A @ truth) + 0.01 * penalty(x))
    expected = gs.Problem(objective, [x >= 0, gs.sum(x) == 1]).solve()
    support, x.value = x.support, None
    problem = gs.Problem(objective, [gs.within(x, Simplex())])
    assert problem.solve() == pytest.approx(expected, rel=1e-4)
    assert_array_equal(x.support, support)
    assert problem.certificate.level != "none"


def test_a_projection_alone_is_enough():
    X, given = gs.Variable((4, 4)), A[:4, :4]
    problem = gs.Problem(gs.Minimize(gs.sum_squares(X - given)), [gs.within(X, Semidefinite())])
    problem.solve()
    assert_allclose(X.value, Semidefinite().project(given), atol=1e-4)
    assert problem.certificate.level == "stationary"


def test_solvers_that_lack_what_they_need_say_so():
    x, X = gs.GroupVariable(24, 4), gs.Variable((3, 3))
    with pytest.raises(gs.SolverError, match="no cone for Σ Linex"):
        gs.Problem(gs.Minimize(misfit(Linex, x) + gs.lpq(x))).solve("EXACT")
    problem = gs.Problem(gs.Minimize(gs.sum_squares(X + 1)), [gs.within(X, Semidefinite())])
    for solver, reason in (
        ("EXACT", "no cone"),
        ("CVXPY", "Semidefinite does not define in_cvxpy"),
    ):
        with pytest.raises(gs.SolverError, match=reason):
            problem.solve(solver)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"gradient": lambda _, r: 2 * np.expm1(r)}, "`gradient` must"),
        ({"curvature": lambda _, r: np.exp(r) / 2}, "`curvature` must"),
        ({"conjugate": lambda _, y: y**2 / 2}, "`conjugate` must"),
        ({"entries": lambda _, r: np.expm1(r) - r - 1}, "never negative"),
        ({"entries": lambda _, r: np.sum(np.expm1(r) - r)}, "entry by entry"),
        ({"max_curvature": 1.0}, "`max_curvature` must"),
        ({"slopes": (0.0, np.inf)}, "`slopes` must"),
        ({"is_even": True}, "is_even"),
    ],
)
def test_a_loss_that_contradicts_itself_is_refused(change, named):
    with pytest.raises(gs.ModelError, match=named):
        gs.custom_loss(gs.Variable(3), type("Faulty", (Linex,), change))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"project": lambda _, v: v / 2}, "leave its own results"),
        ({"project": lambda _, v: v[1:]}, "keep the shape"),
        ({"support": lambda _, y: y.min()}, "`support` must"),
    ],
)
def test_a_region_that_contradicts_itself_is_refused(change, named):
    with pytest.raises(gs.ModelError, match=named):
        gs.within(gs.Variable(5), type("Faulty", (Simplex,), change)())


def test_the_wrong_kind_of_argument_is_refused():
    x, z = gs.Variable(3), gs.Variable(3, complex=True)
    for build, named in (
        (lambda: gs.custom_loss(x, Linex()), "subclass of gs.EntrywiseLoss"),
        (lambda: gs.custom_loss(z, Linex), "real expression"),
        (lambda: gs.within(x, Simplex), "instance of"),
        (lambda: gs.within(z, Simplex()), "real expression"),
    ):
        with pytest.raises(gs.ModelError, match=named):
            build()
