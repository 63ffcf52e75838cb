"""Losses and penalties: their values against CVXPY and the formulas, as written and as compiled."""

import cvxpy as cp
import numpy as np
import pytest
import sympy

import gsmodel as gs

RNG = np.random.default_rng(0)
V, M = RNG.normal(size=6), RNG.normal(size=(3, 4))
ROOT, W = RNG.normal(size=(2, 6)), np.array([0, 1, 2, 3, 0.5, 1])


def both_values(expr):
    form, lowering = gs.Problem(gs.Minimize(expr))._compiler.form()
    return [expr.value, form.objective.value(lowering.pack({}))]


def holding(value, groups=None):
    groups = groups or range(np.size(value))
    x = gs.GroupVariable(np.shape(value), groups, complex=np.iscomplexobj(value))
    x.value = value
    return x


@pytest.mark.parametrize(
    ("value", "write"),
    [
        (V, lambda m, e: m.sum_squares(e - 1)),
        *[(V, lambda m, e, r=r: m.norm(2 * e + 1, r)) for r in (1, 1.5, 2, 3, np.inf, "inf")],
        (V, lambda m, e: m.norm(-3 * e, p=1)),
        (V, lambda m, e: m.norm(e) ** 2 / 4),
        (V, lambda m, e: m.sum(m.huber(e, 0.3))),
        (V, lambda m, e: W @ m.huber(e) + m.sum(m.logistic(e)[1:])),
        (V, lambda m, e: m.sum(m.multiply(W, m.square(e - 1)) + m.abs(e) + 2)),
        (V, lambda m, e: m.quad_form(e - 1, ROOT.T @ ROOT) + W @ e - 3),
        (V, lambda m, e: sum((k + 1) * m.norm(e[k:] - k, 1) + m.norm(e[k:]) for k in range(6))),
        (
            V,
            lambda m, e: sum(k * m.sum_squares(e[:k]) + k * m.huber(e[k - 1]) for k in range(1, 7)),
        ),
        (V, lambda m, e: sum(m.abs(e[k % 6] - e[k % 5]) + k * e[k % 4] for k in range(30))),
        (M, lambda m, e: m.norm(e, "fro") + m.norm1(e) + m.norm(e - 1, "nuc")),
        (M, lambda m, e: m.sum(m.norm(e, 2, axis=0)) + W[:3] @ m.norm(e, "inf", axis=1)),
        (V + 1j * W, lambda m, e: m.sum_squares(e - 1j) + m.norm1(e) + m.norm(e, "inf")),
    ],
)
def test_values_agree_with_cvxpy(value, write):
    expected = float(write(cp, cp.Constant(value)).value)
    assert both_values(write(gs, holding(value))) == pytest.approx([expected] * 2)


@pytest.mark.parametrize("r", [1, 1.5, 2, 4, np.inf])
def test_lr_loss(r):
    expected = np.abs(M).max() if r == np.inf else np.sum(np.abs(M) ** r) / r
    assert both_values(gs.lr_loss(holding(M), r)) == pytest.approx([expected] * 2)


T = sympy.Symbol("t")


@pytest.mark.parametrize(
    ("atom", "arguments", "phi"),
    [
        (gs.group_lasso, {}, lambda t: t),
        (gs.lpq, {"q": 0.3}, lambda t: t**0.3),
        (gs.group_l0, {}, np.sign),
        (gs.capped_l1, {"nu": 2}, lambda t: np.minimum(1, t / 2)),
        (gs.capped_lp, {"nu": 2}, lambda t: np.minimum(1, t / 2) ** 0.5),
        (gs.capped_fraction, {"nu": 2, "alpha": 3}, lambda t: np.minimum(1, 7 * t / (2 + 6 * t))),
        (gs.capped_mcp, {"nu": 2, "alpha": 3}, lambda t: np.where(t < 2, t * (6 - t) / 8, 1)),
        (gs.mcp, {"lam": 1}, lambda t: np.where(t < 3, t - t**2 / 6, 1.5)),
        (gs.scad, {"lam": 1}, lambda t: np.where(t < 1, t, 2.35)),
        (gs.geman, {"gamma": 2}, lambda t: t / (t + 2)),
        (gs.laplace, {"gamma": 2}, lambda t: 1 - np.exp(-t / 2)),
        (gs.log_sum, {"gamma": 2}, lambda t: np.log(1 + t / 2)),
        (gs.logarithm, {"gamma": 2}, lambda t: np.log(1 + 2 * t) / np.log(3)),
        (gs.etp, {"gamma": 2}, lambda t: (1 - np.exp(-2 * t)) / (1 - np.exp(-2))),
        (gs.p_shrinkage, {"threshold": 2, "q": 1}, lambda t: 2 * t),
        (gs.custom_penalty, {"phi": sympy.atan(T)}, np.arctan),
    ],
)
def test_penalties_follow_their_formulas_in_every_view(atom, arguments, phi):
    rows, weights = np.array([[0.3, -0.4], [0, 0], [3, 4]]), np.array([2, 1, 0.5])
    x = holding(rows, "rows")
    views = [
        (x, {"p": 1, "weights": weights}, weights @ phi(np.abs(rows).sum(axis=1))),
        (gs.grouped(-x.T, "columns"), {}, phi(np.array([0.5, 0, 5])).sum()),
        (gs.entries(2 * x), {}, phi(2 * np.abs(rows)).sum()),
        (gs.singular_values(x), {}, phi(np.linalg.svd(rows)[1]).sum()),
    ]
    for view, options, expected in views:
        assert both_values(atom(view, **arguments, **options)) == pytest.approx([expected] * 2)


def test_rounding_error_is_not_counted_as_a_group():
    x = holding([0.1, 0.2, 0.3])
    assert gs.group_l0(gs.entries(gs.diff(x, 2))).value == 0
    assert gs.group_l0(gs.singular_values(holding(np.outer(V, W)))).value == 1


def test_an_infinite_weight_costs_nothing_at_zero():
    def cost(value):
        return gs.group_lasso(holding(value), weights=[np.inf, 1])

    assert both_values(cost([0, 2])) == [2, 2]
    assert both_values(cost([1, 2])) == [np.inf, np.inf]
    assert (0 * cost([1, 2])).value == 0
