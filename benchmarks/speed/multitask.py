"""Nonconvex multitask regression, 300×5000 with 20 tasks, beside skglm."""

import itertools

import numpy as np
from report import arguments, best_time, header, row
from skglm.datafits import QuadraticMultiTask
from skglm.penalties import L2_05, BlockMCPenalty
from skglm.solvers import MultiTaskBCD

import gsmodel as gs
from gsmodel.datasets import multiple_measurements

#: active rows, noise, correlation of the columns, λ as a fraction of the group lasso's largest
SETTINGS = [(30, 0.5, 0.0, 0.1), (60, 1.0, 0.6, 0.05), (30, 2.0, 0.0, 0.1), (10, 5.0, 0.0, 0.25)]


def ours(A, Y, penalty, weight):
    W = gs.GroupVariable((A.shape[1], Y.shape[1]), "rows")
    cost = gs.mcp(W, weight, gamma=3) if penalty == "MCP" else weight * gs.lpq(W)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ W - Y) / (2 * len(A)) + cost))
    problem.solve()
    return problem, W


def theirs(A, Y, penalty, weight):
    rule = "subdiff" if penalty == "MCP" else "fixpoint"
    term = BlockMCPenalty(weight, 3.0) if penalty == "MCP" else L2_05(weight)
    solver = MultiTaskBCD(fit_intercept=False, tol=1e-6, ws_strategy=rule)
    return solver.solve(A, Y, QuadraticMultiTask(), term)[0]


def main():
    seed = arguments(__doc__).seed
    header(
        "Penalty",
        "True rows",
        "Noise",
        "Rows kept",
        "Objective / skglm's",
        "Seconds",
        "skglm",
        "Speed-up",
    )
    for penalty, (active, noise, rho, fraction) in itertools.product(("ℓ2,½", "MCP"), SETTINGS):
        options = {"nonzeros_per_vector": None, "noise": noise, "correlation": rho, "seed": seed}
        data = multiple_measurements(300, 5000, 20, active, **options)
        A, Y = np.asfortranarray(data.A), np.asfortranarray(data.b)
        case = A, Y, penalty, fraction * np.linalg.norm(A.T @ Y, axis=1).max() / len(A)
        (problem, W), seconds = best_time(ours, *case)
        kept = len(W.support)
        theirs(*case)  # numba compiles
        W.value, slow = best_time(theirs, *case)
        ratio = f"{problem.value / problem.objective.value:.4f}"
        row(
            penalty,
            active,
            noise,
            kept,
            ratio,
            f"{seconds:.3f}",
            f"{slow:.3f}",
            f"{slow / seconds:.1f}",
        )


if __name__ == "__main__":
    main()
