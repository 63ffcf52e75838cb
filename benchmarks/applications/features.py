"""Feature selection followed by 1-NN (Zhang et al. 2023, Table 5). Nothing is tuned."""

import warnings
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
from sklearn.feature_selection import f_classif
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

from gsmodel.arrays import Array
from gsmodel.estimators import GroupFeatureSelector

NAMES = ("ALLAML", "GLIOMA", "9_Tumors")
COUNTS = (20, 80)
PENALTIES = surrogates(knee=0.1)


def order(X: Array, y: Array, **penalty: Any) -> Array:
    return GroupFeatureSelector(max(COUNTS), tol=1e-4, **penalty).fit(X, y).order_


def f_test_order(X: Array, y: Array) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a constant feature scores NaN, which sorts last
        return np.argsort(-f_classif(X, y)[0])


def accuracy(X: Array, y: Array, train: Array, test: Array) -> float:
    return 100 * KNeighborsClassifier(1).fit(X[train], y[train]).score(X[test], y[test])


def main() -> None:
    options = read_options(__doc__, NAMES, splits=20)
    figure, row = panels(1, 3, sharey=True, sharex=True)
    others = list(PENALTIES)[1:]
    print_head(
        f"Accuracy in %, and each surrogate's gain on the convex penalty: mean ± standard error of "
        f"{options.splits} splits into halves",
        ["Data", "Features", "All features", "F-test", "Convex", *others],
    )
    for name, axes in zip(NAMES, row, strict=True):
        if name not in options.only:
            continue
        X, y = labelled(options.data, name)
        splits = StratifiedShuffleSplit(options.splits, test_size=0.5, random_state=options.seed)
        everything, scores = [], {count: [] for count in COUNTS}
        for train, test in splits.split(X, y):
            Z = StandardScaler().fit(X[train]).transform(X)
            orders = [f_test_order(Z[train], y[train])]
            orders += [cached(options, order)(Z[train], y[train], **p) for p in PENALTIES.values()]
            everything.append(accuracy(Z, y, train, test))
            for count, found in scores.items():
                found.append([accuracy(Z[:, o[:count]], y, train, test) for o in orders])
        for (count, found), shift in zip(scores.items(), (-0.15, 0.15), strict=True):
            f_test, convex, *concave = np.transpose(found)
            gains = concave - convex
            print_row([name, count, *map(mean_and_error, [everything, f_test, convex, *gains])])
            places, error = np.arange(len(others)) + shift, standard_error(gains.T)
            label = f"{count} features"
            axes.errorbar(gains.mean(axis=1), places, xerr=error, fmt="o", ms=4, label=label)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set_title(name)
    if options.draws:
        row[0].set_yticks(range(len(others)), others)
        row[0].invert_yaxis()
        entries = row[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside upper center", ncols=2, fontsize=8, frameon=False)
        figure.supxlabel("Accuracy less the convex penalty's, in points", fontsize=10)
        save(figure, "zhang_features")


if __name__ == "__main__":
    main()
