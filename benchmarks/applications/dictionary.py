"""Dictionary classification (Zhang et al. 2023, Tables 7 and 8), and its curve over alpha."""

import argparse
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from shared import (
    cached,
    labelled,
    mean_and_error,
    panels,
    print_head,
    print_row,
    read_options,
    save,
    standard_error,
    surrogates,
)
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.preprocessing import normalize

from gsmodel.arrays import Array
from gsmodel.estimators import StructuredDictionaryClassifier

#: Training samples and their labels, then test samples and theirs.
Split = tuple[Array, Array, Array, Array]

PENALTIES = surrogates(knee=0.1)
# Atoms, training samples a class, and the paper's best accuracy.
PLAIN = {"ORL": (80, 7, 77.7), "USPS": (200, 60, 88.2), "COIL20": (200, 40, 95.7)}
# Atoms, which the paper does not state (None: chosen in each training fold), and its best accuracy.
ROBUST = {"ORL": (320, 97.3), "USPS": (100, 95.4), "binaryalphadigs": (None, 80.3)}
# The strengths and the penalties of each curve.
CURVES = {
    "ORL": ((3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.14, 0.2, 0.3), list(PENALTIES)),
    "USPS": ((0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 1.0, 3.0), ["Convex", "ℓ2,½"]),
}
#: A curve scores this many held-out samples: coding on a crowded dictionary is slow.
SCORED = 120


def from_each_class(y: Array, count: int, rng: np.random.Generator) -> Array:
    return np.concatenate([rng.permutation(np.flatnonzero(y == c))[:count] for c in np.unique(y)])


def samples(options: argparse.Namespace, name: str) -> tuple[Array, Array]:
    X, y = labelled(options.data, name)
    if name != "USPS":
        return X, y
    chosen = from_each_class(y, 110, np.random.default_rng(options.seed))  # the paper uses 1,100
    return X[chosen], y[chosen]


def random_splits(
    options: argparse.Namespace, name: str, scored: int | None = None
) -> Iterator[Split]:
    X, y = samples(options, name)
    rng = np.random.default_rng([options.seed, 1])
    for _ in range(options.splits):
        train = from_each_class(y, PLAIN[name][1], rng)
        test = rng.permutation(np.setdiff1d(np.arange(len(y)), train))[:scored]
        yield X[train], y[train], X[test], y[test]


def folds(options: argparse.Namespace, name: str) -> Iterator[Split]:
    X, y = samples(options, name)
    repeated = RepeatedStratifiedKFold(n_repeats=options.splits, random_state=options.seed)
    for train, test in islice(repeated.split(X, y), options.splits):
        yield X[train], y[train], X[test], y[test]


def nearest_subspace(split: Split, atoms: int) -> float:
    """The accuracy of each class's principal directions, where a fit starts."""
    X, y, tested, truth = split
    labels = np.unique(y)
    axes = [np.linalg.svd(normalize(X[y == c]), full_matrices=False)[2] for c in labels]
    kept = [np.linalg.norm(tested @ a[: atoms // len(labels)].T, axis=1) for a in axes]
    return 100 * np.mean(labels[np.argmax(kept, axis=0)] == truth)


def fitted(split: Split, **arguments: Any) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a curve runs through strengths that fail
        model = StructuredDictionaryClassifier(**arguments).fit(*split[:2])
    return {
        "accuracy": 100 * model.score(*split[2:]),
        "used": model.class_atoms_.sum(axis=1).mean(),
        "atoms": len(model.components_),
        "passes": model.n_iter_,
        "alpha": model.alpha_,
    }


def field(fits: list[dict[str, float]], name: str) -> list[float]:
    return [fit[name] for fit in fits]


def defaults(options: argparse.Namespace) -> None:
    print_head(
        f"At the default alpha: accuracy in %, mean ± standard error of {options.splits} splits",
        ["Data", "Loss", "Dictionary", "Nearest subspace", "Paper, best", "Passes", "alpha"],
    )
    for loss, settings, splitter in (("squared", PLAIN, random_splits), ("lpq", ROBUST, folds)):
        for name, (atoms, *_, best) in settings.items():
            if name not in options.only:
                continue
            fits, starts = [], []
            for split in splitter(options, name):
                fits.append(cached(options, fitted)(split, n_atoms=atoms, loss=loss))
                starts.append(cached(options, nearest_subspace)(split, fits[-1]["atoms"]))
            scores = map(mean_and_error, (field(fits, "accuracy"), starts))
            typical = (f"{np.median(field(fits, key)):.2g}" for key in ("passes", "alpha"))
            print_row([name, loss, *scores, best, *typical])


def curves(options: argparse.Namespace) -> None:
    figure, (faces, usage, digits) = panels(1, 3, height=3.1)
    for (name, (alphas, labels)), axes in zip(CURVES.items(), (faces, digits), strict=True):
        if name not in options.only:
            continue
        atoms, splits = PLAIN[name][0], list(random_splits(options, name, SCORED))
        fit = cached(options, fitted)
        print_head(f"{name}: accuracy in % (atoms a class) against alpha", ["", *map(str, alphas)])
        passes = []
        for label, marker in zip(labels, "osv^D+x", strict=False):
            fits = [
                [fit(split, n_atoms=atoms, alpha=alpha, **PENALTIES[label]) for split in splits]
                for alpha in alphas
            ]
            scores, used, counts = (
                np.array([field(at, key) for at in fits]) for key in ("accuracy", "used", "passes")
            )
            passes += counts.ravel().tolist()
            cells = zip(scores, used.mean(axis=1), strict=True)
            print_row([label, *(f"{mean_and_error(s)} ({u:.1f})" for s, u in cells)])
            style = {"marker": marker, "markersize": 3.5, "linewidth": 1.2}
            error = standard_error(scores.T)
            axes.errorbar(alphas, scores.mean(axis=1), error, label=label, **style)
            if axes is faces:
                usage.plot(alphas, used.mean(axis=1), **style)
        start = [cached(options, nearest_subspace)(split, atoms) for split in splits]
        print(f"\nThe start: {mean_and_error(start)}. The longest fit: {max(passes):g} passes.")
        axes.axhline(np.mean(start), color="black", linestyle=":", label="The start")
        axes.set(title=name, ylabel="Accuracy, %", ylim=(0, 100))
    if options.draws:
        usage.set(title="ORL", ylabel="Atoms a class uses", yscale="log")
        for axes in (faces, usage, digits):
            axes.set(xscale="log", xlabel="alpha")
        entries = faces.get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=8, fontsize=7.5, frameon=False)
        save(figure, "zhang_dictionary")


def main() -> None:
    options = read_options(__doc__, list(PLAIN | ROBUST))
    curves(options)
    defaults(options)


if __name__ == "__main__":
    main()
