"""The group lasso beside celer, skglm and adelie, at a relative duality gap of 1e-6."""

import itertools
import tracemalloc

import numpy as np
import scipy.sparse as sp
from gaps import GAP, GROUP, largest_weight, relative_gap
from peers import all_seconds
from report import arguments, best_time, header, row

import gsmodel as gs
from gsmodel.datasets import group_sparse

SIZES = [(256, 1024), (1024, 4096), (1800, 15360)]


def planted(m, n, correlation, seed):
    """One active group for every 20 rows, and noise of a tenth of the signal."""
    options = {"normalize": "columns", "correlation": correlation, "noise": 0.0, "seed": seed}
    data = group_sparse(m, n, GROUP, m // 20, **options)
    noise = np.random.default_rng(seed).standard_normal(m)
    return np.asfortranarray(data.A), data.b + 0.1 * data.b.std() * noise


def cells(seed):
    """(name, A, b, fraction of the largest weight, loss)."""
    for (m, n), correlation in itertools.product(SIZES, (0.0, 0.9)):
        A, b = planted(m, n, correlation, seed)
        for fraction in (0.1, 0.01):
            yield (
                f"{m}×{n}, {'AR(0.9)' if correlation else 'independent'}",
                A,
                b,
                fraction,
                "squares",
            )
    rng = np.random.default_rng(seed)
    A = sp.random(5000, 40000, 0.005, format="csc", random_state=rng, data_rvs=rng.standard_normal)
    b = A[:, :800] @ rng.standard_normal(800)
    b += 0.1 * b.std() * rng.standard_normal(len(b))
    for fraction in (0.1, 0.01):
        yield "5000×40000, 0.5% nonzero", A, b, fraction, "squares"
    A, b = planted(1024, 4096, 0.0, seed)
    for fraction in (0.1, 0.01):
        yield "1024×4096, logistic", A, np.sign(b), fraction, "logistic"


def solve(A, b, weight, kind):
    x = gs.GroupVariable(A.shape[1], groups=GROUP)
    if kind == "logistic":
        loss = gs.sum(gs.logistic(gs.multiply(-b, A @ x)))
    else:
        loss = 0.5 * gs.sum_squares(A @ x - b)
    gs.Problem(gs.Minimize(loss + weight * gs.group_lasso(x))).solve()
    return x.value


def extra_memory(A, *arguments):
    tracemalloc.start()
    solve(A, *arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (A.data.nbytes + A.indices.nbytes if sp.issparse(A) else A.nbytes)


def milliseconds(ours, peers):
    times = [ours] + [peers.get(peer, np.inf) for peer in ("celer", "skglm", "adelie")]
    return [f"{1e3 * t:.0f}" if t < np.inf else "–" for t in times]


def main():
    options = arguments(__doc__, adelie=True)
    header("Design", "λ/λmax", "gsmodel", "celer", "skglm", "adelie", "Speed-up", "Memory / A")
    speedups, python_peers = [], []
    for name, A, b, fraction, loss in cells(options.seed):
        weight = fraction * largest_weight(A, b, loss)
        x, ours = best_time(solve, A, b, weight, loss)
        assert relative_gap(A, b, weight, x, loss) <= GAP
        memory = extra_memory(A, b, weight, loss)
        peers = all_seconds(A, b, np.array([weight]), loss, options.adelie)
        speedups.append(min(peers.values()) / ours)
        python_peers.append(min(peers["celer"], peers["skglm"]) / ours)
        row(name, fraction, *milliseconds(ours, peers), f"{speedups[-1]:.1f}", f"{memory:.2f}")
    for what, ratios in [
        ("the fastest peer, all cells", speedups),
        ("the faster of celer and skglm, dense least squares", python_peers[:12]),
    ]:
        mean = np.exp(np.mean(np.log(ratios)))
        print(f"\nOver {what}: geometric mean {mean:.1f}, worst {min(ratios):.1f}.")


if __name__ == "__main__":
    main()
