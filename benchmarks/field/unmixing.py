"""Nonnegative unmixing against a library of mineral spectra, beside ADMM."""

import argparse
import sys
from pathlib import Path

import numpy as np
import solvers
from problems import minerals

sys.path.append(str(Path(__file__).parents[1] / "speed"))
from report import header, row, timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="a folder with usgs_spectra.npz")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=20)
    options = parser.parse_args()
    seeds = range(1000 * options.seed, 1000 * options.seed + options.trials)
    cases = [minerals(options.data, seed, 0.3) for seed in seeds]
    solvers.ours(cases[0], 1, nonneg=True)  # imports are no part of a solve
    header("Group lasso, λ = 0.3", "Median gap", "Worst gap", "Median seconds")
    methods = {
        "gsmodel": lambda case: solvers.ours(case, 1, nonneg=True),
        "ADMM, 1,000 steps": solvers.admm,
    }
    for name, solve in methods.items():
        found, seconds = zip(*(timed(solve, case) for case in cases), strict=True)
        gaps = [case.gap(X, nonneg=True) for case, X in zip(cases, found, strict=True)]
        row(name, f"{np.median(gaps):.0e}", f"{max(gaps):.0e}", f"{np.median(seconds):.2f}")
    results = []
    for case in (minerals(options.data, seed, 1.0) for seed in seeds):
        X, seconds = timed(solvers.ours, case, 0.5, nonneg=True)
        truth = case.objective(solvers.from_the_truth(case, 0.5, nonneg=True), 0.5)
        on = case.norms(X) > 0
        results.append((case.objective(X, 0.5) / truth, on[case.truth].sum(), on.sum(), seconds))
    ratios, right, kept, seconds = np.transpose(results)
    header("ℓ2,½, λ = 1", "Matches the truth", "Worst ratio", "Minerals", "Median seconds")
    row(
        "gsmodel",
        f"{np.sum(ratios <= 1.001)}/{len(ratios)}",
        f"{ratios.max():.3f}",
        f"{right.sum():.0f}/{5 * len(ratios)} in {kept.sum():.0f}",
        f"{np.median(seconds):.2f}",
    )


if __name__ == "__main__":
    main()
