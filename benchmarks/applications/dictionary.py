"""Dictionary classification (Zhang et al. 2023, Tables 7 and 8)."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np
from shared import labelled, mean_and_error, print_head, print_row, read_options
from sklearn.model_selection import RepeatedStratifiedKFold

from gsmodel.arrays import Array
from gsmodel.estimators import StructuredDictionaryClassifier

PENALTIES = ("group_lasso", "lpq")
# Atoms, training samples a class, and the paper's convex and best accuracies.
PLAIN = {"ORL": (80, 7, 76.4, 77.7), "USPS": (200, 60, 87.9, 88.2), "COIL20": (200, 40, 94.7, 95.7)}
# Atoms, which the paper does not state (None: chosen in each training fold), and its best accuracy.
ROBUST = {"ORL": (320, 97.3), "USPS": (100, 95.4), "binaryalphadigs": (None, 80.3)}


def from_each_class(y: Array, count: int, rng: np.random.Generator) -> Array:
    return np.concatenate([rng.permutation(np.flatnonzero(y == c))[:count] for c in np.unique(y)])


def accuracy(X: Array, y: Array, splits: Iterable[Any], **arguments: Any) -> str:
    model = StructuredDictionaryClassifier(tol=1e-2, **arguments)
    return mean_and_error([100 * model.fit(X[a], y[a]).score(X[b], y[b]) for a, b in splits])


def main() -> None:
    options = read_options(__doc__)
    rng = np.random.default_rng(options.seed)
    data = {name: labelled(options.data, name) for name in {**PLAIN, **ROBUST}}
    chosen = from_each_class(data["USPS"][1], 110, rng)  # the paper uses 1,100 digits
    data["USPS"] = data["USPS"][0][chosen], data["USPS"][1][chosen]
    title = f"accuracy in %, mean ± standard error of {options.splits} splits"

    print_head(f"Model (38): {title}", ["Data", "Convex", "ℓ2,½", "Paper, convex", "Paper, best"])
    for name, (atoms, each, *published) in PLAIN.items():
        if not name.startswith(options.only):
            continue
        X, y = data[name]
        rng = np.random.default_rng([options.seed, atoms, each])
        trains = [from_each_class(y, each, rng) for _ in range(options.splits)]
        splits = [(train, np.setdiff1d(np.arange(len(y)), train)) for train in trains]
        cells = [accuracy(X, y, splits, n_atoms=atoms, penalty=p) for p in PENALTIES]
        print_row([name, *cells, *published])

    print_head(f"Robust model (49): {title}", ["Data", "Convex", "ℓ2,½", "Paper, best"])
    for name, (atoms, best) in ROBUST.items():
        if not name.startswith(options.only):
            continue
        X, y = data[name]
        folds = RepeatedStratifiedKFold(n_repeats=options.splits, random_state=options.seed)
        splits = list(islice(folds.split(X, y), options.splits))
        cells = [accuracy(X, y, splits, n_atoms=atoms, penalty=p, loss=p) for p in PENALTIES]
        print_row([name, *cells, best])


if __name__ == "__main__":
    main()
