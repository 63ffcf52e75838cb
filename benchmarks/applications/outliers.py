"""Outlier pursuit on MNIST and Hopkins 155 (Zhang et al. 2023, section 5.2).

The two strengths are chosen for each penalty on separate draws.
"""

import argparse
import warnings
from itertools import product
from typing import Any

import numpy as np
from scipy.io import loadmat
from shared import (
    cached,
    mean_and_error,
    panels,
    print_head,
    print_row,
    read_options,
    save,
    standard_error,
    surrogates,
)
from sklearn.ensemble import IsolationForest
from sklearn.neighbors import LocalOutlierFactor
from sklearn.preprocessing import normalize

from gsmodel.arrays import Array
from gsmodel.estimators import OutlierPursuit
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.penalties import Etp

#: Samples, and how many at the top are outliers.
Draw = tuple[Array, int]
#: The singular value below which L has none, and the share of it below which a sample is an inlier.
Setting = tuple[float, float]

PENALTIES = surrogates(knee=1.0)
# The paper's F1 for each penalty, by the number of outliers.
MNIST = {
    5: (0.76, 0.80, 0.08, 0.78, 0.10, 0.78, 0.42),
    10: (0.72, 0.73, 0.12, 0.69, 0.13, 0.78, 0.54),
    15: (0.7133, 0.72, 0.1467, 0.68, 0.1533, 0.7267, 0.48),
    20: (0.715, 0.725, 0.175, 0.66, 0.185, 0.745, 0.515),
}
# Inliers and outliers.
HOPKINS = {"1R2RC": (89, 15), "1R2RCR": (50, 35), "three-cars": (30, 30)}
MNIST_GRID = list(product((0.5, 1.0, 2.0), (0.2, 0.35, 0.5)))
# Fine, because L's threshold must fall between two close singular values.
HOPKINS_GRID = list(
    product((2.0, 3.5, 5.0, 7.0, 10.0, 14.0, 20.0), np.geomspace(0.05, 0.35, 14).round(3).tolist())
)
LIMIT = 300


def f1(flagged: Array, count: int) -> float:
    return 2 * np.sum(flagged < count) / (len(flagged) + count)


def top_f1(scores: Array, count: int) -> float:
    """Flags as many samples as there are outliers."""
    return f1(np.argsort(scores)[-count:], count)


def pursued(draws: list[Draw], setting: Setting, **penalty: Any) -> tuple[Array, int]:
    """F1 on each draw by alternation from zero, and how many runs met the limit."""
    choice = PenaltyChoice(penalty["penalty"], penalty.get("penalty_params"))
    alpha, beta = choice.strength(setting[0]), choice.strength(setting[0] * setting[1])
    model = OutlierPursuit(
        alpha=alpha, beta=beta, solver="ALTERNATING", tol=1e-4, max_iter=LIMIT, **penalty
    )
    fits = [(top_f1(model.fit(X).scores_, count), model.n_iter_) for X, count in draws]
    values, iterations = np.transpose(fits)
    return values, int(np.sum(iterations >= LIMIT))


def compare(
    options: argparse.Namespace,
    name: str,
    tuning: list[Draw],
    tests: list[Draw],
    grid: list[Setting],
    axes: Any,
) -> None:
    run = cached(options, pursued)
    print_head(
        f"{name}: mean ± standard error of {len(tests)} draws",
        ["Penalty", "F1", "Less the convex penalty's", "Setting", "At the limit"],
    )
    found = {}
    for place, (label, penalty) in enumerate(PENALTIES.items()):
        means = np.array([run(tuning, setting, **penalty)[0].mean() for setting in grid])
        tied = np.flatnonzero(means == means.max())
        best = grid[tied[(len(tied) - 1) // 2]]  # the edge of a plateau may fail on other draws
        values, stopped = run(tests, best, **penalty)
        found[label] = values
        gain = mean_and_error(values - found["Convex"], 3)
        print_row([label, mean_and_error(values, 3), gain, best, stopped])
        axes.errorbar(values.mean(), place, xerr=standard_error(values), fmt="oC0", ms=4)
    axes.set(title=name, xlabel="F1", xlim=(0, 1.05))
    axes.grid(axis="x", alpha=0.3)


def draw(rng: np.random.Generator, inliers: Array, kept: int, others: Array, count: int) -> Draw:
    return np.vstack([rng.permutation(others)[:count], rng.permutation(inliers)[:kept]]), count


def untuned(X: Array, count: int) -> list[float]:
    """Each detector at its defaults."""
    scores = [
        OutlierPursuit().fit(X).scores_,
        -LocalOutlierFactor().fit(X).negative_outlier_factor_,
        -IsolationForest(random_state=0).fit(X).score_samples(X),
    ]
    return [top_f1(score, count) for score in scores]


def mnist(options: argparse.Namespace, axes: Any) -> None:
    rng = np.random.default_rng(options.seed)
    table = np.loadtxt(options.data / "mnist_5k.csv.gz", delimiter=",")
    images = normalize(table[:, :-1])
    zeros, others = images[table[:, -1] == 0], images[table[:, -1] != 0]
    # No image is both tuned on and tested on. The tests take the first zeros, as the paper does.
    tuning = [draw(rng, zeros[100:], 100 - c, others[::2], c) for c in [*MNIST] * 2]
    tests = {
        c: [draw(rng, zeros[: 100 - c], 100 - c, others[1::2], c) for _ in range(options.splits)]
        for c in MNIST
    }
    compare(options, "MNIST", tuning, [d for c in MNIST for d in tests[c]], MNIST_GRID, axes)
    axes.plot(np.mean([*MNIST.values()], axis=0), range(len(PENALTIES)), "xk", label="Paper")
    print_head(
        f"MNIST at each detector's defaults: F1, mean ± standard error of {options.splits} draws",
        ["Outliers", "OutlierPursuit", "LocalOutlierFactor", "IsolationForest"],
    )
    for count, draws in tests.items():
        scores = np.transpose([cached(options, untuned)(*each) for each in draws])
        print_row([count, *(mean_and_error(values, 2) for values in scores)])


def minimum(X: Array, count: int, solver: str | None) -> tuple[float, float, float, float]:
    """F1 of E's nonzero rows, their number, L's rank and the objective, at the tuned ETP model."""
    alpha, beta, phi = 100, 1.59, Etp(1)
    model = OutlierPursuit(alpha=alpha, beta=beta, solver=solver, **PENALTIES["ETP"]).fit(X)
    L, E = model.low_rank_, model.sparse_
    values, lengths = np.linalg.svd(L, compute_uv=False), np.linalg.norm(E, axis=1)
    cost = alpha * phi.value(values).sum() + beta * phi.value(lengths).sum()
    flagged, objective = np.flatnonzero(lengths), np.sum((X - L - E) ** 2) / 2 + cost
    return f1(flagged, count), len(flagged), len(model.components_), objective


def hopkins(options: argparse.Namespace, name: str, axes: Any) -> None:
    rng = np.random.default_rng(options.seed)
    file = loadmat(options.data / f"hopkins_{name}_truth.mat")
    tracks, motion = np.hstack(file["x"][:2]), file["s"].ravel()
    tracks = np.column_stack([tracks, np.ones(len(tracks))])
    kept, count = HOPKINS[name]
    # The paper's sizes take every inlier of two sequences, so tuning shares trajectories.
    draws = [
        draw(rng, tracks[motion == 1], kept, tracks[motion == 2], count)
        for _ in range(2 + options.splits)
    ]
    compare(options, name, draws[:2], draws[2:], HOPKINS_GRID, axes)
    if name == "1R2RCR":
        print_head(
            f"{name} with ETP, alpha = 100 and beta = 1.59: range over {options.splits} draws",
            ["Solver", "F1", "Samples flagged", "Rank", "Objective", "Mean F1"],
        )
        for solver in ("ALTERNATING", None):
            found = np.transpose([cached(options, minimum)(*each, solver) for each in draws[2:]])
            ranges = (f"{values.min():.4g} to {values.max():.4g}" for values in found)
            print_row([solver or "default", *ranges, mean_and_error(found[0], 3)])


def main() -> None:
    options = read_options(__doc__, ["MNIST", *HOPKINS], splits=20)
    warnings.simplefilter("ignore")  # the grids hold strengths that fail, and runs are capped
    figure, row = panels(1, 4, sharey=True)
    if "MNIST" in options.only:
        mnist(options, row[0])
    for name, axes in zip(HOPKINS, row[1:], strict=True):
        if name in options.only:
            hopkins(options, name, axes)
    if options.draws:
        row[0].set_yticks(range(len(PENALTIES)), list(PENALTIES))
        row[0].invert_yaxis()
        entries = [row[0].containers[0], row[0].lines[-1]], ["OutlierPursuit", "Paper"]
        figure.legend(*entries, loc="outside upper center", ncols=2, fontsize=8, frameon=False)
        save(figure, "zhang_outliers")


if __name__ == "__main__":
    main()
