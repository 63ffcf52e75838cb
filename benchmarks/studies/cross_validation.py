"""Cross-validated nonconvex models against the cross-validated group lasso, on planted problems.

python benchmarks/studies/cross_validation.py [--seed 0] [--trials 8] [--effort 0] [--correlation 0]
"""

import argparse
import warnings

import numpy as np

import gsmodel as gs
from gsmodel import datasets

PENALTIES = {
    "group lasso": lambda x, lam: lam * gs.group_lasso(x),
    "ℓ2,½": lambda x, lam: lam * gs.lpq(x, q=0.5),
}


def scores(data, penalty, seed, jobs, effort):
    x, lam = gs.GroupVariable(data.x.shape, data.groups), gs.Parameter(nonneg=True)
    loss = gs.sum_squares(data.A @ x - data.b) / 2
    problem = gs.Problem(gs.Minimize(loss + penalty(x, lam)))
    options = {"seed": seed, "n_jobs": jobs, "effort": effort}
    result = gs.cross_validate(problem, lam, points=15, ratio=0.005, **options)
    result.assign()
    return (
        np.linalg.norm(x.value - data.x) / np.linalg.norm(data.x),
        len(np.setdiff1d(x.support, data.support)),
        len(np.setdiff1d(data.support, x.support)),
        result.index == len(result.values) - 1,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=8)
    parser.add_argument("--effort", type=float, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--correlation", type=float, default=0)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "The error is least")  # counted in the table instead
    print("| Penalty | Relative error | False groups | Missed groups | Wins | At end |")
    print("|---|---|---|---|---|---|")
    seeds = [int(s) for s in np.random.default_rng(args.seed).integers(2**31, size=args.trials)]
    options = {"normalize": "columns", "correlation": args.correlation, "noise": 0.1}
    drawn = {seed: datasets.group_sparse(100, 240, 4, 5, seed=seed, **options) for seed in seeds}
    lasso = None
    for name, penalty in PENALTIES.items():
        rows = np.array(
            [scores(data, penalty, s, args.jobs, args.effort) for s, data in drawn.items()]
        )
        spread = rows.std(axis=0) / max(len(rows) - 1, 1) ** 0.5
        mean = rows.mean(axis=0)
        wins = "" if lasso is None else f"{(rows < lasso)[:, :2].all(1).sum()} of {len(rows)}"
        lasso = rows if lasso is None else lasso
        print(
            f"| {name} | {mean[0]:.3f} ± {spread[0]:.3f} | {mean[1]:.1f} ± "
            f"{spread[1]:.1f} | {mean[2]:.1f} | {wins} | {rows[:, 3].sum():.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
