"""A 256×1024 group lasso written in CVXPY, by its default solver and by method="gsmodel".

Each time is that of `solve` on a new problem, so it includes all conversion.
"""

import cvxpy as cp
import numpy as np
from gaps import GROUP, largest_weight, relative_gap
from report import arguments, header, row, timed

import gsmodel as gs
from gsmodel.datasets import group_sparse

SPELLINGS = {
    "a sum of 128 norms": lambda x: sum(cp.norm(x[i : i + GROUP]) for i in range(0, x.size, GROUP)),
    "mixed_norm": lambda x: cp.mixed_norm(cp.reshape(x, (-1, GROUP), order="C"), 2, 1),
}


def measure(data, penalty, weight, **how):
    """The median seconds of three solves, and the gap."""
    seconds = []
    for _ in range(3):
        x = cp.Variable(1024)
        cost = cp.sum_squares(data.A @ x - data.b) / 2 + weight * penalty(x)
        seconds.append(timed(cp.Problem(cp.Minimize(cost)).solve, **how)[1])
    return np.median(seconds), relative_gap(data.A, data.b, weight, x.value)


def main():
    data = group_sparse(active=12, noise=0.01, seed=arguments(__doc__).seed)
    gs.register_cvxpy_method()
    header("Written as", "λ/λmax", "gsmodel, ms", "Gap", "CVXPY, ms", "Gap", "Speed-up")
    for name, penalty in SPELLINGS.items():
        for fraction in 0.1, 0.01:
            model = data, penalty, fraction * largest_weight(data.A, data.b)
            both = measure(*model, method="gsmodel"), measure(*model)
            cells = (cell for t, gap in both for cell in (f"{1e3 * t:.0f}", f"{gap:.0e}"))
            row(name, fraction, *cells, f"{both[1][0] / both[0][0]:.0f}")


if __name__ == "__main__":
    main()
