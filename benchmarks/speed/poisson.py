"""The group lasso with a Poisson loss, at one weight and along 50, beside skglm and adelie."""

import numpy as np
from gaps import GAP, GROUP, largest_weight, relative_gap
from peers import all_seconds
from report import arguments, best_time, header, row

import gsmodel as gs

SHAPES = [(500, 200), (500, 2000), (5000, 400)]


def counts(m, n, seed):
    """Columns with a correlation of 0.5 within each group, of which five groups matter."""
    rng = np.random.default_rng([seed, m, n])
    shared = rng.standard_normal((m, n // GROUP)).repeat(GROUP, axis=1)
    A = np.asfortranarray((shared + rng.standard_normal((m, n))) / 2**0.5)
    signal = A[:, : 5 * GROUP] @ rng.standard_normal(5 * GROUP)
    return A, rng.poisson(np.exp(signal / signal.std())).astype(float)


def solve(A, b, weights):
    x, weight = gs.GroupVariable(A.shape[1], GROUP), gs.Parameter(nonneg=True, value=weights[0])
    loss = gs.sum(gs.exp(A @ x)) - b @ (A @ x)
    problem = gs.Problem(gs.Minimize(loss + weight * gs.group_lasso(x)))
    if len(weights) > 1:
        return gs.path(problem, weight, weights, progress=False)[x]
    problem.solve()
    return [x.value]


def main():
    options = arguments(__doc__, adelie=True)
    header("Size", "Weights", "gsmodel", "skglm", "Speed-up", "adelie", "Speed-up")
    for m, n in SHAPES:
        A, b = counts(m, n, options.seed)
        for fractions in np.array([0.1]), np.geomspace(1, 0.03, 50):
            weights = fractions * largest_weight(A, b, "poisson")
            path, ours = best_time(solve, A, b, weights)
            pairs = zip(weights, path, strict=True)
            assert max(relative_gap(A, b, w, x, "poisson") for w, x in pairs) <= GAP
            peers = all_seconds(A, b, weights, "poisson", options.adelie, names=["skglm"])
            times = peers["skglm"], peers.get("adelie", np.nan)
            cells = (cell for t in times for cell in (f"{1e3 * t:.0f}", f"{t / ours:.1f}"))
            row(f"{m}×{n}", "path" if len(weights) > 1 else "one", f"{1e3 * ours:.0f}", *cells)


if __name__ == "__main__":
    main()
