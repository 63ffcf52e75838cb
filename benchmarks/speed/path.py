"""100-point paths on correlated groups, which are not whitened, beside celer and adelie."""

import numpy as np
from gaps import GAP, GROUP, largest_weight, relative_gap
from peers import all_seconds
from report import arguments, best_time, header, row

import gsmodel as gs

SHAPES = [(200, 200), (200, 2000), (1000, 5000), (10_000, 200)]
CORRELATION, GAMMA = 0.7, 3


def table(m, n, seed):
    """Columns of unit norm that share a factor within each group, and 100 weights."""
    rng = np.random.default_rng([seed, m, n])
    shared = rng.standard_normal((m, n // GROUP)).repeat(GROUP, axis=1)
    A = CORRELATION**0.5 * shared + (1 - CORRELATION) ** 0.5 * rng.standard_normal((m, n))
    A = np.asfortranarray(A / np.linalg.norm(A, axis=0))
    signal = A[:, : 6 * GROUP] @ rng.standard_normal(6 * GROUP)
    b = signal + signal.std() / 3 * rng.standard_normal(m)
    return A, b, largest_weight(A, b) * np.geomspace(1, 0.05 if m <= n else 0.01, 100)


def solve(A, b, weights, mcp=False):
    x, weight = gs.GroupVariable(A.shape[1], GROUP), gs.Parameter(nonneg=True)
    penalty = gs.mcp(x, lam=weight, gamma=GAMMA) if mcp else weight * gs.group_lasso(x)
    problem = gs.Problem(gs.Minimize(0.5 * gs.sum_squares(A @ x - b) + penalty))
    return gs.path(problem, weight, weights, progress=False)[x]


def main():
    options = arguments(__doc__, adelie=True)
    header("Size", "gsmodel", "celer", "Speed-up", "adelie", "Speed-up", "Our MCP", "Speed-up")
    speedups = []
    for m, n in SHAPES:
        A, b, weights = table(m, n, options.seed)
        path, ours = best_time(solve, A, b, weights)
        assert max(relative_gap(A, b, w, x) for w, x in zip(weights, path, strict=True)) <= GAP
        mcp = best_time(solve, A, b, weights, True)[1]
        peers = all_seconds(A, b, weights, adelie_python=options.adelie, names=["celer"])
        celer, adelie = peers["celer"], peers.get("adelie", np.nan)
        speedups.append((celer / ours, adelie / ours, celer / mcp))
        pairs = zip((celer, adelie, mcp), speedups[-1], strict=True)
        cells = (
            cell for seconds, ratio in pairs for cell in (f"{1e3 * seconds:.0f}", f"{ratio:.1f}")
        )
        row(f"{m}×{n}", f"{1e3 * ours:.0f}", *cells)
    print("\nGeometric means:", np.exp(np.mean(np.log(speedups), axis=0)).round(1))


if __name__ == "__main__":
    main()
