"""Nonsmooth and constrained convex models at 256×1024, beside the same models in CVXPY."""

import cvxpy as cp
import numpy as np
from report import arguments, header, row, timed

import gsmodel as gs
from gsmodel.datasets import group_sparse


def models(m, x, groups, data, outliers, B):
    """Each as a function, so that building it is timed too; `m` is gsmodel or CVXPY."""
    A, b, sigma = data.A, data.b, data.noise_norm

    def ball():
        return m.norm(A @ x - b) <= sigma

    return {
        "ℓ1 fidelity": lambda: (m.norm(A @ x - outliers, 1) + 2 * groups, []),
        "ℓ∞ fidelity": lambda: (m.norm(A @ x - b, "inf") + 0.01 * groups, []),
        "basis pursuit": lambda: (groups, [A @ x == b]),
        "ellipsoid": lambda: (groups, [ball()]),
        "ellipsoid and box": lambda: (groups, [ball(), x >= -1, x <= 1]),
        "ellipsoid and Bx ≤ h": lambda: (groups, [ball(), B @ x <= B @ data.x - 0.1]),
    }


def main():
    seed = arguments(__doc__).seed
    data = group_sparse(active=12, noise=0.01, seed=seed)
    outliers = group_sparse(active=12, noise=0.01, outliers=0.05, seed=seed).b
    shared = data, outliers, np.random.default_rng(seed).standard_normal((64, 1024))
    x, y = gs.GroupVariable(1024, 8), cp.Variable(1024)
    ours = models(gs, x, gs.group_lasso(x), *shared)
    theirs = models(cp, y, cp.mixed_norm(cp.reshape(y, (128, 8), order="C"), 2, 1), *shared)

    def solve(m, build):
        cost, constraints = build()
        return m.Problem(m.Minimize(cost), constraints).solve(warm_start=False)

    gs.installed_solvers()  # loads the backends, which is no part of a solve
    header("Model", "Seconds", "CVXPY, seconds", "Speed-up", "Relative difference")
    for name in ours:
        value, seconds = timed(solve, gs, ours[name])
        reference, slow = timed(solve, cp, theirs[name])
        difference = f"{abs(value / reference - 1):.0e}"
        row(name, f"{seconds:.2f}", f"{slow:.1f}", f"{slow / seconds:.0f}", difference)


if __name__ == "__main__":
    main()
