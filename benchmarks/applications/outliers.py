"""Outlier pursuit on MNIST and Hopkins 155 (Zhang et al. 2023, section 5.2).

The two strengths, and the cut for an unknown count, are chosen on separate draws.
"""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from shared import mean_and_error, print_head, print_row, read_options
from sklearn.preprocessing import normalize

import gsmodel as gs
from gsmodel.arrays import Array
from gsmodel.estimators import OutlierPursuit

#: Samples of length 1, and how many at the top are outliers.
Draw = tuple[Array, int]

PENALTIES = {"group_lasso": None, "logarithm": {"gamma": 1}}
# The paper's convex and best F1, by the number of outliers.
MNIST = {5: (0.76, 0.80), 10: (0.72, 0.78), 15: (0.71, 0.73), 20: (0.72, 0.75)}
# Inliers, outliers, and the best F1 that the paper's text states.
HOPKINS = {"1R2RC": (89, 15, "1.00"), "1R2RCR": (50, 35, "1.00"), "three-cars": (30, 30, "–")}
COLUMNS = ["Convex", "Logarithm", "Convex, count unknown", "Logarithm, count unknown"]


def scores(draws: list[Draw], penalty: str, alpha: float, ratio: float) -> list[Array]:
    model = OutlierPursuit(alpha=alpha, beta=ratio * alpha, tol=1e-2, max_iter=200)
    model.set_params(penalty=penalty, penalty_params=PENALTIES[penalty])
    return [model.fit(X).scores_ for X, _ in draws]


def f1(draws: list[Draw], found: list[Array], cut: float | None = None) -> list[float]:
    """Flags the scores above `cut`, or else as many as there are outliers."""
    values = []
    for (_, count), score in zip(draws, found, strict=True):
        flagged = np.argsort(score)[-count:] if cut is None else np.flatnonzero(score > cut)
        values.append(2 * np.sum(flagged < count) / (len(flagged) + count))
    return values


def compare(
    tuning: list[Draw], tests: list[list[Draw]], grid: list[tuple[float, float]]
) -> list[list[str]]:
    """A row of `COLUMNS` for each list of test draws."""
    known, unknown = [], []
    for penalty in PENALTIES:
        tried = {setting: scores(tuning, penalty, *setting) for setting in grid}
        means = np.array([np.mean(f1(tuning, tried[setting])) for setting in grid])
        tied = np.flatnonzero(means == means.max())
        best = grid[tied[(len(tied) - 1) // 2]]  # the edge of a plateau may fail on other draws
        cuts = np.quantile(np.concatenate(tried[best]), np.linspace(0.3, 0.99, 70))
        cut = max(cuts, key=lambda cut: np.mean(f1(tuning, tried[best], cut)))
        found = [(draws, scores(draws, penalty, *best)) for draws in tests]
        known.append([mean_and_error(f1(*pair), 2) for pair in found])
        unknown.append([mean_and_error(f1(*pair, cut), 2) for pair in found])
    return [list(row) for row in zip(*known, *unknown, strict=True)]


def draw(rng: np.random.Generator, inliers: Array, kept: int, others: Array, count: int) -> Draw:
    return np.vstack([rng.permutation(others)[:count], rng.permutation(inliers)[:kept]]), count


def mnist(folder: Path, splits: int, rng: np.random.Generator) -> None:
    table = np.loadtxt(folder / "mnist_5k.csv.gz", delimiter=",")
    images = normalize(table[:, :-1])
    zeros, others = images[table[:, -1] == 0], images[table[:, -1] != 0]
    # No image is both tuned on and tested on. The tests take the first zeros, as the paper does.
    tuning = [draw(rng, zeros[100:], 100 - c, others[::2], c) for c in [*MNIST] * 2]
    tests = [
        [draw(rng, zeros[: 100 - c], 100 - c, others[1::2], c) for _ in range(splits)]
        for c in MNIST
    ]
    rows = compare(tuning, tests, list(product((0.3, 1.0), (0.4, 0.5, 0.6))))
    print_head(
        f"MNIST: F1, mean ± standard error of {splits} draws",
        ["Outliers", *COLUMNS, "Paper, convex", "Paper, best"],
    )
    for (count, published), row in zip(MNIST.items(), rows, strict=True):
        print_row([count, *row, *(f"{value:.2f}" for value in published)])


def hopkins(folder: Path, splits: int, rng: np.random.Generator) -> None:
    print_head(
        f"Hopkins 155: F1, mean ± standard error of {splits} draws",
        ["Sequence", *COLUMNS, "Paper, best"],
    )
    for name, (kept, count, published) in HOPKINS.items():
        file = loadmat(folder / f"hopkins_{name}_truth.mat")
        tracks, motion = np.hstack(file["x"][:2]), file["s"].ravel()
        tracks = normalize(np.column_stack([tracks, np.ones(len(tracks))]))
        # The paper's sizes take every inlier of two sequences, so tuning shares trajectories.
        draws = [
            draw(rng, tracks[motion == 1], kept, tracks[motion == 2], count)
            for _ in range(2 + splits)
        ]
        # Only a narrow band of ratios keeps the second object out of the low-rank part.
        grid = [(0.1, ratio) for ratio in np.geomspace(0.04, 0.4, 13).tolist()]
        print_row([name, *compare(draws[:2], [draws[2:]], grid)[0], published])


def main() -> None:
    options = read_options(__doc__)
    warnings.simplefilter("ignore", gs.ConvergenceWarning)  # the iterations are capped on purpose
    for run in (mnist, hopkins):
        if run.__name__.startswith(options.only.lower()):
            run(options.data, options.splits, np.random.default_rng(options.seed))


if __name__ == "__main__":
    main()
