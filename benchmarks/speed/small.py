"""ℓ2,½ at 32×64, from `Problem(...)` to the value, beside CVXPY on the group lasso."""

import cvxpy as cp
import numpy as np
from report import arguments, best_time, header, row

import gsmodel as gs
from gsmodel.datasets import group_sparse

ROWS, COLUMNS, SIZE, ACTIVE, NOISE = 32, 64, 4, 3, 0.05


def models(lib, x, penalty, data, weight):
    """The cost and constraints of each model, in either library."""
    residual, top = data.A @ x - data.b, np.abs(data.x).max()
    return {
        "squares": lambda: (lib.sum_squares(residual) + weight * penalty, []),
        "noise ball": lambda: (penalty, [lib.norm(residual, 2) <= data.noise_norm]),
        "box": lambda: (lib.sum_squares(residual) + weight * penalty, [x >= -top, x <= top]),
        "tight box": lambda: (lib.sum_squares(residual) + weight * penalty, [x >= -1, x <= 1]),
        "ℓ1 loss": lambda: (lib.norm(residual, 1) + 10 * weight * penalty, []),
        "ℓ∞ loss": lambda: (lib.norm(residual, "inf") + weight / 2 * penalty, []),
    }


def solve(lib, name, data):
    if lib is gs:
        x = gs.GroupVariable(COLUMNS, SIZE)
        penalty = gs.lpq(x, q=0.5)
    else:
        x = cp.Variable(COLUMNS)
        penalty = cp.sum(cp.norm(cp.reshape(x, (COLUMNS // SIZE, SIZE), order="C"), 2, axis=1))
    cost, constraints = models(lib, x, penalty, data, 0.1)[name]()
    return lib.Problem(lib.Minimize(cost), constraints).solve()


def draw(seed, trial):
    return group_sparse(ROWS, COLUMNS, SIZE, ACTIVE, noise=NOISE, seed=1000 * seed + trial)


def main():
    options = arguments(__doc__, trials=20)
    header("Model", "gsmodel", "CVXPY, convex", "Ratio", "Worst ratio")
    problems = [draw(options.seed, trial) for trial in range(options.trials)]
    for name in ("squares", "noise ball", "box", "tight box", "ℓ1 loss", "ℓ∞ loss"):
        times = np.array(
            [
                [best_time(solve, lib, name, data, budget=0.1)[1] for lib in (gs, cp)]
                for data in problems
            ]
        )
        ours, theirs = 1e3 * np.exp(np.log(times).mean(axis=0))
        row(
            name,
            f"{ours:.1f}",
            f"{theirs:.1f}",
            f"{ours / theirs:.1f}",
            f"{max(np.divide(*times.T)):.1f}",
        )


if __name__ == "__main__":
    main()
