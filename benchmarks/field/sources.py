"""Locating sources with ℓ2,½ and with the group lasso, beside MNE-Python."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import solvers
from problems import families

sys.path.append(str(Path(__file__).parents[1] / "speed"))
from report import header, row, timed


def runs(solve, cases, q, patience):
    found = []
    solve(replace(cases[0], weight=90), q)  # imports and caches are no part of a solve
    for case in cases:
        if sum(seconds for _, seconds in found) < patience:
            found.append(timed(solve, case, q))
    return found


def times(own, ours):
    """In geometric mean: the seconds, and over ours on the same problems."""
    logs = np.log([(a[1], b[1]) for a, b in zip(own, ours, strict=False)]).mean(axis=0)
    return f"{np.exp(logs[0]):.3f}", f"{np.exp(logs[0] - logs[1]):.1f}"


def share(flags):
    return f"{np.sum(flags)}/{len(flags)}"


def nonconvex(family, unit, cases, results):
    truths = [case.objective(solvers.from_the_truth(case, 0.5), 0.5) for case in cases]
    ours = [case.objective(X, 0.5) for case, (X, _) in zip(cases, results["gsmodel"], strict=True)]
    for name, own in results.items():
        pairs = [(case, X) for case, (X, _) in zip(cases, own, strict=False)]
        values = np.array([case.objective(X, 0.5) for case, X in pairs])
        ratios = values / truths[: len(own)]
        exact = np.concatenate([case.norms(X)[case.truth] > 0 for case, X in pairs])
        kept = sum(np.count_nonzero(case.norms(X)) for case, X in pairs)
        row(
            family,
            name,
            share(ratios <= 1.001),
            f"{np.max(ratios):.3f}",
            share(ours[: len(own)] <= values * (1 + 1e-6)),
            f"{share(exact)} in {kept}",
            f"{np.median([case.distance(X) for case, X in pairs]):.2g} {unit}",
            *times(own, results["gsmodel"]),
        )


def convex(family, _, cases, results):
    for name, own in results.items():
        gaps = np.array([case.gap(X) for case, (X, _) in zip(cases, own, strict=False)])
        row(family, name, share(gaps <= 1e-6), f"{gaps.max():.0e}", *times(own, results["gsmodel"]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with eeg_gain.npz; see docs/fields.md")
    parser.add_argument("--yardsticks", metavar="FILE", help="see solvers.yardstick")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--only", default="", help="run the families whose name starts so")
    parser.add_argument("--patience", type=float, default=20, help="seconds a solver and family")
    options = parser.parse_args()
    peers = {"gsmodel": solvers.ours, "MNE-Python": solvers.mne_python}
    if options.yardsticks:
        peers["yardstick"] = solvers.yardstick(options.yardsticks)
    seeds = range(1000 * options.seed, 1000 * options.seed + options.trials)
    quality = "Matches the truth", "Worst ratio", "gsmodel no worse", "Sources", "Median miss"
    for table, q, headings in (nonconvex, 0.5, quality), (convex, 1, ("Gap of 1e-6", "Worst gap")):
        header("Problem", "Solver", *headings, "Seconds", "Over gsmodel's")
        for family, (unit, make) in families(options.data).items():
            if family.startswith(options.only):
                cases = [make(seed) for seed in seeds]
                results = {n: runs(solve, cases, q, options.patience) for n, solve in peers.items()}
                table(family, unit, cases, results)


if __name__ == "__main__":
    main()
