"""Feature selection followed by 1-NN (Zhang et al. 2023, Table 5). Nothing is tuned."""

import numpy as np
from shared import labelled, mean_and_error, print_head, print_row, read_options
from sklearn.model_selection import StratifiedShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import StandardScaler

from gsmodel.estimators import GroupFeatureSelector

COUNTS = (20, 80)
# The paper's convex and best accuracies, at each count.
PAPER = {
    "ALLAML": [(89.2, 97.3), (89.2, 100.0)],
    "GLIOMA": [(53.9, 88.5), (61.5, 76.9)],
    "9_Tumors": [("–", "–")] * 2,
}


def main() -> None:
    options = read_options(__doc__)
    print_head(
        f"Accuracy in %, mean ± standard error of {options.splits} splits into halves",
        ["Data", "Features", "All features", "Convex", "ℓ2,½", "Paper, convex", "Paper, best"],
    )
    for name, published in PAPER.items():
        if not name.startswith(options.only):
            continue
        X, y = labelled(options.data, name)
        splits = StratifiedShuffleSplit(options.splits, test_size=0.5, random_state=options.seed)
        scores = []
        for train, test in splits.split(X, y):
            Z = StandardScaler().fit(X[train]).transform(X)
            orders = [
                GroupFeatureSelector(max(COUNTS), penalty=penalty, tol=1e-4)
                .fit(Z[train], y[train])
                .order_
                for penalty in ("group_lasso", "lpq")
            ]
            subsets = [slice(None), *(order[:k] for k in COUNTS for order in orders)]
            nearest = KNeighborsClassifier(1)
            scores.append(
                [
                    nearest.fit(Z[train][:, s], y[train]).score(Z[test][:, s], y[test])
                    for s in subsets
                ]
            )
        everything, *cells = map(mean_and_error, 100 * np.transpose(scores))
        for row, k in enumerate(COUNTS):
            print_row([name, k, everything, *cells[2 * row : 2 * row + 2], *published[row]])


if __name__ == "__main__":
    main()
