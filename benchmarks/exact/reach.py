"""How large a problem EXACT proves, for each penalty.

python benchmarks/exact/reach.py [--seed 0] [--seconds 5] [--only counts|penalties]
"""

import argparse
import time
import warnings

import numpy as np
from hard_problems import PENALTIES, regression

import gsmodel as gs

SIZES = (10, 15, 20, 30, 50, 100, 200)


def prove(problem, seconds):
    """The CPU time of a proof, or None if it takes longer than `seconds`."""
    started = time.process_time()
    problem.solve(solver="EXACT", callback=lambda _: time.process_time() - started > seconds)
    return time.process_time() - started if problem.status == "optimal" else None


def counts(seed):
    print("| Noise | Model | Groups kept | Nodes | Proof, s | Recheck, s |")
    print("|---:|---|---:|---:|---:|---:|")
    for noise, price in ((0.1, 1), (1, 20), (1, 10), (0.1, None), (1, None), (10, None)):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((120, 90))
        signal = rng.standard_normal(90) * (rng.permutation(30) < 5).repeat(3)
        x = gs.GroupVariable(90, 3)
        fit = gs.sum_squares(A @ x - (A @ signal + noise * rng.standard_normal(120)))
        if price:
            name, problem = (
                f"{price} * group_l0(x)",
                gs.Problem(gs.Minimize(fit + price * gs.group_l0(x))),
            )
        else:
            name, problem = "group_l0(x) <= 5", gs.Problem(gs.Minimize(fit), [gs.group_l0(x) <= 5])
        seconds, started = prove(problem, 60), time.process_time()
        proved = seconds is not None and problem.certificate.level == "global"
        times = (
            f"{seconds:.2f} | {time.process_time() - started:.2f}" if proved else "not proved | "
        )
        nodes = problem.solver_stats.extra_stats["nodes"]
        print(f"| {noise} | `{name}` | {len(x.support)} | {nodes:,} | {times} |", flush=True)


def largest(name, rows_per_group, seed, seconds):
    reached = f"under {SIZES[0]}"
    for groups in SIZES:
        rng, rows = np.random.default_rng([seed, groups]), rows_per_group * groups
        A, _, b = regression(rng, rows, groups, 3, 5, 0.0, 0.1 * np.sqrt(15 / rows))
        x = gs.GroupVariable(3 * groups, 3)
        fit = gs.sum_squares(A @ x - b)
        if name in PENALTIES:
            problem = gs.Problem(gs.Minimize(fit + 0.1 * PENALTIES[name](x)))
        else:
            problem = gs.Problem(gs.Minimize(fit), [gs.group_l0(x) <= 5])
        if prove(problem, seconds) is None:
            break
        reached = str(groups)
    return reached


def penalties(seed, seconds):
    print("| Penalty | 4 rows a group | 2 rows a group |\n|---|---:|---:|")
    for name in ("group_l0 <= 5", *PENALTIES):
        cells = [largest(name, rows, seed, seconds) for rows in (4, 2)]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=5, help="CPU time for each size")
    parser.add_argument("--only", choices=["counts", "penalties"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", gs.ConvergenceWarning)
    if args.only != "penalties":
        counts(args.seed)
        print()
    if args.only != "counts":
        penalties(args.seed, args.seconds)


if __name__ == "__main__":
    main()
