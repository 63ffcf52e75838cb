"""Small problems with many local minima: correlated columns, few rows and much noise."""

import numpy as np

import gsmodel as gs

#: Each penalty is about 1 at a group norm of 1.
PENALTIES = {
    "group_l0": gs.group_l0,
    "lpq": lambda x: gs.lpq(x, q=0.5),
    "capped_l1": lambda x: gs.capped_l1(x, nu=0.5),
    "capped_lp": lambda x: gs.capped_lp(x, nu=0.5),
    "mcp": lambda x: gs.mcp(x, lam=2, gamma=0.5),
    "scad": lambda x: 2 * gs.scad(x, lam=0.45),
    "log_sum": lambda x: 0.4 * gs.log_sum(x, gamma=0.1),
    "geman": lambda x: gs.geman(x, gamma=0.2),
}
KINDS = (
    *PENALTIES,
    "group_l0 <= k",
    "lpq, p = 1",
    "sign constraints",
    "l1 fidelity",
    "logistic",
    "noise ball",
    "equality",
)


def regression(rng, rows, groups, width, active, correlation, noise):
    """A design with unit AR(1) columns, a group-sparse signal, and noisy observations."""
    size = groups * width
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    A = rng.standard_normal((rows, size)) @ np.linalg.cholesky(correlation**lags).T
    A /= np.linalg.norm(A, axis=0)
    signal = rng.standard_normal(size) * (rng.permutation(groups) < active).repeat(width)
    return A, signal, A @ signal + noise * rng.standard_normal(rows)


def hard_problem(seed, number):
    """The kind of the problem with this number, and the problem."""
    rng, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    groups = int(rng.integers(12, 17) if "group_l0" in kind else rng.integers(8, 11))
    width, active = int(rng.integers(1, 4)), int(rng.integers(3, 6))
    size = groups * width
    rows = round(size * (4 if kind == "logistic" else rng.uniform(0.7, 1.5)))
    if kind == "equality":
        rows = size // 2
    noise = rng.uniform(0.2, 0.5) * np.sqrt(active * width / rows)
    A, signal, b = regression(rng, rows, groups, width, active, rng.choice([0.5, 0.8, 0.9]), noise)
    x, price = gs.GroupVariable(size, width), rng.uniform(0.01, 0.05) * (b @ b)
    fit, penalty = gs.sum_squares(A @ x - b), PENALTIES[rng.choice(["group_l0", "capped_l1"])](x)
    constraints = []
    if kind in PENALTIES:
        objective = fit + price * PENALTIES[kind](x)
    elif kind == "group_l0 <= k":
        objective, constraints = fit, [gs.group_l0(x) <= active]
    elif kind == "lpq, p = 1":
        objective = fit + price * gs.lpq(x, p=1, q=0.5)
    elif kind == "sign constraints":
        objective = fit + price * penalty
        constraints = [gs.multiply(np.where(signal < 0, -1, 1), x) >= 0]
    elif kind == "l1 fidelity":
        objective = gs.norm(A @ x - b, 1) + rng.uniform(0.03, 0.08) * np.abs(b).sum() * penalty
    elif kind == "logistic":
        loss = gs.sum(gs.logistic(gs.multiply(-np.sign(b), A @ x))) + 0.002 * gs.sum_squares(x)
        objective = loss + rng.uniform(0.01, 0.04) * rows * penalty
    elif kind == "noise ball":
        objective, constraints = penalty, [gs.norm(A @ x - b) <= np.linalg.norm(A @ signal - b)]
    else:
        objective, constraints = gs.lpq(x, q=0.5), [A @ x == A @ signal]
    return kind, gs.Problem(gs.Minimize(objective), constraints)
