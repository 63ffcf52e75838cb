"""Convex models of up to 60 unknowns, many of them free, with up to three losses.

Most are too large for `optimal` to be checked as a matter of course, which hides a method's own
faults in the small random models. Their matrices may be sparse or of rank one.
"""

import numpy as np
import pytest

import gsmodel as gs

#: Each loss of a residual in the unit u, and how often it is drawn.
LOSSES = [
    (0.25, lambda e, u: gs.sum_squares(e) / u**2),
    (0.15, lambda e, u: gs.sum(gs.huber(e, u)) / u**2),
    (0.10, lambda e, u: gs.lr_loss(e, 1.5) / u**1.5),
    (0.08, lambda e, u: gs.norm(e, 1) / u),
    (0.07, lambda e, u: gs.norm(e) / u),
    (0.05, lambda e, u: gs.norm(e, np.inf) / u),
    (0.20, lambda e, u: gs.sum(gs.logistic(gs.hstack([e, -e]) / u))),
    (0.10, lambda e, u: gs.sum(gs.exp(0.2 * e / u)) - gs.sum(0.2 * e / u)),
]
ONCE_FAULTY = [35, 20097, 30008, 30096, 40251]


def least(seed, variant="plain", solver=None):
    """The optimal value, which no variant changes."""
    rng = np.random.default_rng(seed)

    def scales(name, low, high, size=None):
        return 10 ** (rng.uniform(low, high, size) * (variant == name))

    growth = rng.choice([1, 6])
    groups = rng.integers(2, 6) * growth
    x, weights = gs.GroupVariable(2 * groups, 2), rng.random(groups) < rng.choice([0.5, 0.9, 1])
    weights[0] = True
    columns = scales("columns", -7, 7, groups).repeat(2)
    origin = ~weights.repeat(2) * (scales("offsets", 2, 7, x.size) - 1)
    whole = scales("units", -10, 10)
    planted = rng.normal(size=x.size) * (rng.random(groups) < 0.5).repeat(2)

    def residual(rows, unit, noise):
        A, kind = rng.normal(size=(rows, x.size)), rng.random()
        if kind < 0.25:
            A = np.outer(A[:, 0], A[0])
        elif kind < 0.5:
            A *= rng.random(A.shape) < 0.3
        b = A @ planted + noise * rng.normal(size=rows) + A @ origin
        return (unit * A / columns) @ x - unit * b

    cost = gs.group_lasso(x, weights=weights / columns[::2])
    for _ in range(rng.integers(1, 4)):
        rows, unit = rng.integers(1, 12) * growth, scales("units", -12, 12)
        _, loss = LOSSES[rng.choice(len(LOSSES), p=[share for share, _ in LOSSES])]
        cost += loss(residual(rows, unit, 1), unit)
    kind, unit = rng.integers(8), scales("units", -12, 12)
    conditions = [
        lambda: residual(2, unit, 0) == 0,
        lambda: residual(4, unit, 0) <= 0,
        lambda: gs.norm(residual(4, unit, 0)) <= 0.3 * unit,
        lambda: x >= (np.minimum(planted, 0) - 0.1) * columns + origin,
    ]
    problem = gs.Problem(gs.Minimize(whole * cost), [c() for c in conditions[kind : kind + 1]])
    return problem.solve(solver) / whole


@pytest.mark.parametrize("seed", [*range(20), *ONCE_FAULTY])
def test_no_unit_or_offset_changes_the_optimal_value(seed):
    values = [least(seed, variant) for variant in ("plain", "units", "columns", "offsets")]
    assert values == pytest.approx([least(seed, solver="CVXPY")] * 4, rel=1e-4, abs=1e-6)
