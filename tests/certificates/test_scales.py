"""Offsets that a free column absorbs, and rows of uneven size, mislead neither proof nor check."""

import itertools

import numpy as np
import pytest

import gsmodel as gs
from gsmodel.backend import Solution
from gsmodel_backends.exact import backend

RNG = np.random.default_rng(5)
A, NOISE = RNG.standard_normal((14, 6)), RNG.standard_normal(14)
SIGNAL = np.array([2.0, 0, -1, 0, 0, 0])
COLUMNS = {
    "intercept": np.ones((14, 1)),
    "trend": np.linspace(1, 3, 14)[:, None],
    "two levels": np.eye(2).repeat(7, axis=0),
}


def shift(kind, offset):
    """A free variable, its part of the fit, and data that it absorbs."""
    columns = COLUMNS[kind]
    c, truth = gs.Variable(columns.shape[1]), offset * np.array([1.0, 1.5])[: columns.shape[1]]
    return c, truth, columns @ c - columns @ truth


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("noise", [0, 1e-2])
@pytest.mark.parametrize("loss", [gs.sum_squares, gs.norm])
def test_an_offset_excuses_no_poor_fit(kind, noise, loss):
    x, (c, truth, absorbed), b = gs.Variable(6), shift(kind, 3e8), A @ (1 + SIGNAL**2)
    b = b + noise * NOISE
    problem = gs.Problem(gs.Minimize(loss(A @ x + absorbed - b)))
    best = np.linalg.lstsq(np.c_[A, COLUMNS[kind]], b)[0]
    x.value, c.value = best[:6], truth + best[6:]
    assert problem.certify().level == "global"
    c.value = c.value + 0.1
    assert problem.certify().level == "none"
    x.value, c.value = np.zeros(6), truth + np.linalg.lstsq(COLUMNS[kind], b)[0]
    assert problem.certify().level == "none"


@pytest.mark.parametrize("loss", [gs.sum_squares, gs.norm, gs.norm1])
def test_a_row_in_large_units_excuses_no_other(loss):
    x, units = gs.Variable(2), np.array([1e9, 1])
    problem = gs.Problem(
        gs.Minimize(loss(units[:, None] * np.array([[1, 1], [1, -1]]) @ x - [3e9, 1]))
    )
    x.value = np.array([1.5, 1.5])
    assert problem.certify().level != "global"
    x.value = np.array([2.0, 1])
    assert problem.certify().level == "global"


def test_an_offset_hides_no_violated_equation():
    x, c = gs.GroupVariable(6, 1), gs.Variable()
    problem = gs.Problem(gs.Minimize(gs.group_l0(x)), [A @ x + c == A @ SIGNAL + 1e9])
    x.value, c.value = np.zeros(6), 1e9
    assert problem.certify().level == "none" and problem.certify().infeasibility > 1e-3
    x.value = SIGNAL
    assert problem.certify().level == "local_minimum"


@pytest.fixture
def unaided(monkeypatch):
    monkeypatch.setattr(backend, "_default_answer", lambda *_: Solution("optimal_inaccurate"))


def proved(objective, constraints=()):
    problem = gs.Problem(gs.Minimize(objective), constraints)
    problem.solve(solver="EXACT")
    assert (problem.status, problem.certificate.level) == ("optimal", "global")
    return problem.value


@pytest.mark.parametrize("kind", COLUMNS)
def test_exact_finds_the_best_pair_under_an_offset(kind, unaided):
    designs = (np.c_[A[:, pair], COLUMNS[kind]] for pair in itertools.combinations(range(6), 2))
    best = min(np.linalg.lstsq(design, NOISE)[1][0] for design in designs)
    x = gs.GroupVariable(6, 1)
    fit = gs.sum_squares(A @ x + shift(kind, 2e9)[2] - NOISE)
    assert proved(fit, [gs.group_l0(x) <= 2]) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("model", ["lpq", "l1 loss", "ball", "equation", "misses"])
def test_exact_gives_one_answer_whatever_the_offset(model, unaided):
    def solved(offset):
        x = gs.GroupVariable(6, 2)
        clean = A @ x + shift("intercept", offset)[2] - A @ SIGNAL
        r = clean - 0.3 * NOISE
        return proved(
            *{
                "lpq": (gs.sum_squares(r) + gs.lpq(x), []),
                "l1 loss": (gs.norm1(r) + gs.group_l0(x), []),
                "ball": (gs.capped_l1(x, nu=0.1), [gs.norm(r) <= 2]),
                "equation": (gs.group_l0(x), [clean == 0]),
                "misses": (
                    gs.group_l0(gs.entries(clean[:5] - np.eye(5)[0])) + gs.group_l0(x),
                    [x[4:] == 0],
                ),
            }[model]
        )

    assert solved(1e9) == pytest.approx(solved(0.0), rel=1e-5)


def test_exact_takes_no_large_row_for_an_exact_fit(unaided):
    # The first unknown settles the large row, and one more can fit all the others.
    design = np.block([[np.full((1, 1), 1e12), np.zeros((1, 6))], [np.zeros((14, 1)), A]])
    x = gs.GroupVariable(7, 1)
    fit = gs.sum_squares(design @ x - design @ np.r_[1, 0, 0, 0, 1, 0, 0])
    assert proved(fit, [gs.group_l0(x) <= 2]) < 1e-6
    assert list(x.support) == [0, 4]


@pytest.mark.parametrize("weight", [1e8, 1e15])
def test_exact_keeps_light_rows_beside_a_heavy_one(weight, unaided):
    # A heavy row acts as an equation, which eliminates one of the three unknowns of a fit.
    def cost(kept):
        design, b = A[:, kept], NOISE
        rest = design[1:, 1:] - np.outer(design[1:, 0], design[0, 1:] / design[0, 0])
        return np.linalg.lstsq(rest, b[1:] - design[1:, 0] * b[0] / design[0, 0])[1][0]

    best = min(itertools.combinations(range(6), 3), key=cost)
    x, weights = gs.GroupVariable(6, 1), np.r_[1.0, np.full(13, 1 / weight)]
    fit = gs.sum_squares(gs.multiply(weights, A @ x - NOISE))
    problem = gs.Problem(gs.Minimize(fit), [gs.group_l0(x) <= 3])
    problem.solve(solver="EXACT")
    assert tuple(x.support) == best
    assert problem.certificate.lower_bound * weight**2 <= cost(best) * (1 + 1e-6)


@pytest.mark.parametrize("rows", [3, 14])
def test_zeros_among_free_unknowns_leave_an_exact_fit_global(rows):
    x = gs.Variable(6)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A[:rows] @ x - A[:rows] @ SIGNAL / 3)))
    x.value = SIGNAL / 3 + 3e-15 * NOISE[:6]
    assert problem.certify().level == "global"


@pytest.mark.parametrize(("margin", "proved"), [(20, True), (5, False)])
def test_separable_labels_are_fitted_once_every_margin_is_wide(margin, proved):
    x, scores = gs.Variable(6), A @ SIGNAL
    loss = gs.sum(gs.logistic(gs.multiply(-np.sign(scores), A @ x)))
    x.value = SIGNAL * margin / np.abs(scores).min()
    assert (gs.Problem(gs.Minimize(loss)).certify().level == "global") == proved
