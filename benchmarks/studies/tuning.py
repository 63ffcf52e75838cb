"""The error of `gs.tune` over that of least squares on the true support, and its cost in solves.

python benchmarks/studies/tuning.py --seeds 3

Each family is drawn at five noise levels, from nearly exact to 14 dB, and at a random scale from
1e-6 to 1e6. The cost is the time over that of one cold solve at the chosen value.
"""

import argparse
import time

import numpy as np

import gsmodel as gs

NOISES = (1e-8, 1e-4, 1e-2, 0.05, 0.2)
#: rows, groups, group size, active groups, and what else differs from ℓ2,½ on real vectors.
FAMILIES = {
    "256×1024, 24 of 128 groups": (256, 128, 8, 24, ""),
    "100×400, 6 of 100": (100, 100, 4, 6, ""),
    "tall, 400×60": (400, 20, 3, 5, ""),
    "single entries": (100, 300, 1, 10, ""),
    "intercept": (100, 100, 4, 6, "intercept"),
    "10 tasks": (50, 150, 1, 8, "tasks"),
    "complex": (60, 60, 4, 5, "complex"),
    "correlated columns": (100, 100, 4, 6, "correlated"),
    "MCP": (100, 100, 4, 6, "mcp"),
    "radius of a ball": (100, 100, 4, 6, "radius"),
    "k of a count": (100, 100, 4, 6, "count"),
}


def planted(family, noise, rng):
    """A problem, its parameter and variable, the truth, and the oracle's error."""
    m, groups, size, active, kind = family
    tasks = (10,) if kind == "tasks" else ()

    def normal(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind == "complex" else 0)

    A = normal(m, groups * size)
    if kind == "correlated":
        A = A @ np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(*[range(A.shape[1])] * 2))).T
    A *= 10 ** rng.uniform(-6, 6)
    used = np.isin(np.arange(groups), rng.choice(groups, active, replace=False)).repeat(size)
    truth = (normal(groups * size, *tasks).T * used).T * 10 ** rng.uniform(-6, 6)
    level = np.linalg.norm(A @ truth) / np.sqrt((A @ truth).size)
    b = A @ truth + level * (noise * normal(m, *tasks) + 5 * (kind == "intercept"))
    x = gs.GroupVariable(truth.shape, "rows" if tasks else size, complex=kind == "complex")
    residual = A @ x - b + (gs.Variable() if kind == "intercept" else 0)
    lam, fit = gs.Parameter(nonneg=True), gs.sum_squares(residual)
    if kind == "radius":
        problem = gs.Problem(gs.Minimize(gs.lpq(x)), [gs.norm(residual) <= lam])
    elif kind == "count":
        problem = gs.Problem(gs.Minimize(fit), [gs.group_l0(x) <= lam])
    elif kind == "mcp":
        problem = gs.Problem(gs.Minimize(fit / (2 * m * A.var()) + gs.mcp(x, lam)))
    else:
        problem = gs.Problem(gs.Minimize(fit + lam * gs.lpq(x)))
    columns = A[:, used]
    if kind == "intercept":
        columns, b = columns - columns.mean(axis=0), b - b.mean()
    oracle = np.linalg.lstsq(columns, b)[0]
    return problem, lam, x, truth, np.linalg.norm(oracle - truth[used])


def measure(family, noise, rng):
    """The error's ratio, the time's, and the number of groups chosen."""
    problem, lam, x, truth, oracle = planted(family, noise, rng)
    started = time.process_time()
    gs.tune(problem, lam)
    tuning, error, active = time.process_time() - started, x.value - truth, len(x.support)
    started = time.process_time()
    problem.solve(warm_start=False)
    return np.linalg.norm(error) / oracle, tuning / (time.process_time() - started), active


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    print("| Family | Median error | Worst | Median solves | Most | Empty on pure noise |")
    print("|---|--:|--:|--:|--:|--:|")
    for number, (name, family) in enumerate(FAMILIES.items()):
        rngs = [np.random.default_rng([seed, number]) for seed in seeds]
        rows = np.array([measure(family, noise, rng) for rng in rngs for noise in NOISES])
        empty = sum(measure(family, 1e6, rng)[2] == 0 for rng in rngs)
        middle, most = np.median(rows, axis=0), rows.max(axis=0)
        print(
            f"| {name} | {middle[0]:.2f} | {most[0]:.2f} | {middle[1]:.0f} | {most[1]:.0f} | "
            f"{empty} of {len(seeds)} |",
            flush=True,
        )
        if arguments.verbose:
            print(np.array2string(rows.T, precision=2, suppress_small=True, max_line_width=200))


if __name__ == "__main__":
    main()
