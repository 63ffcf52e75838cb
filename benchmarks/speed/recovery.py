"""How often and how quickly a signal is recovered, with correlated columns or with outliers."""

import numpy as np
from report import arguments, header, row, timed

import gsmodel as gs
from gsmodel.datasets import group_sparse


def squares(alpha):
    """Feng, Yan and Wu's model, with their α as a fraction of ‖Aᵀb‖∞."""

    def cost(data, x):
        return gs.sum_squares(data.A @ x - data.b) + alpha * np.abs(
            data.A.T @ data.b
        ).max() * gs.lpq(x)

    return cost


def robust(data, x):
    return gs.norm(data.A @ x - data.b, 1) + gs.lpq(x)


CORRELATED = {"active": 24, "correlation": 0.9, "noise": 1e-4}
#: name, options of the data, model, the solver to compare with, its share of the trials
CASES = [
    ("24 groups, AR(0.9), orthonormal rows", CORRELATED, squares(1e-4), "IRLS_TH", 0.3),
    ("24 groups, AR(0.9)", {**CORRELATED, "normalize": "columns"}, squares(1e-4), "IRLS_TH", 0.3),
    (
        "12 groups, 5% outliers, ℓ1 fidelity",
        {"active": 12, "outliers": 0.05},
        robust,
        "CVXPY",
        0.01,
    ),
]


def trial(data, cost, solver):
    x = gs.GroupVariable(data.x.size, data.groups)
    seconds = timed(lambda: gs.Problem(gs.Minimize(cost(data, x))).solve(solver, time_limit=60))[1]
    return np.linalg.norm(x.value - data.x) < 0.01 * np.linalg.norm(data.x), seconds


def main():
    options = arguments(__doc__, trials=100)
    gs.installed_solvers()  # loads the backends, which is no part of a solve
    header("Problem", "Recovered", "Mean s", "Other solver", "Recovered", "Mean s", "Speed-up")
    for name, kind, cost, other, share in CASES:
        ours, theirs = [], []
        for number in range(options.trials):
            data = group_sparse(**kind, seed=1000 * options.seed + number)
            ours.append(trial(data, cost, None))
            if number < max(share * options.trials, 1):
                theirs.append(trial(data, cost, other))
        cells = [
            (f"{sum(r[0] for r in runs)}/{len(runs)}", np.mean([r[1] for r in runs]))
            for runs in (ours, theirs)
        ]
        (found, mean), (their_found, their_mean) = cells
        row(
            name,
            found,
            f"{mean:.3f}",
            other,
            their_found,
            f"{their_mean:.3f}",
            f"{their_mean / mean:.1f}",
        )


if __name__ == "__main__":
    main()
