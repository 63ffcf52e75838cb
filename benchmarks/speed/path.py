"""A 100-point group-lasso path at 1024×4096, down to 0.01 of the largest weight."""

import numpy as np
from gaps import GAP, GROUP, largest_weight, relative_gap
from group_lasso import milliseconds, planted
from peers import all_seconds
from report import arguments, header, row, timed

import gsmodel as gs


def solve(A, b, weights):
    x, weight = gs.GroupVariable(A.shape[1], GROUP), gs.Parameter(nonneg=True)
    cost = 0.5 * gs.sum_squares(A @ x - b) + weight * gs.group_lasso(x)
    return gs.path(gs.Problem(gs.Minimize(cost)), weight, weights, progress=False)[x]


def main():
    options = arguments(__doc__, adelie=True)
    header("Columns", "gsmodel", "celer", "skglm", "adelie", "Speed-up")
    for name, correlation in (("independent", 0.0), ("AR(0.9)", 0.9)):
        A, b = planted(1024, 4096, correlation, options.seed)
        weights = largest_weight(A, b) * np.geomspace(1, 0.01, 100)
        path, ours = timed(solve, A, b, weights)
        assert max(relative_gap(A, b, w, x) for w, x in zip(weights, path, strict=True)) <= GAP
        peers = all_seconds(A, b, weights, adelie_python=options.adelie)
        row(name, *milliseconds(ours, peers), f"{min(peers.values()) / ours:.1f}")


if __name__ == "__main__":
    main()
