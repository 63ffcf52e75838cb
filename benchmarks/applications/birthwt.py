"""The group lasso on Birthwt, against the coefficients in grpreg's manual."""

import json

import numpy as np
from shared import print_head, print_row, read_options

from gsmodel.estimators import GroupSparseRegressor


def main() -> None:
    folder = read_options(__doc__, ["birthwt"]).data
    data = np.load(folder / "birthwt.npz")
    print_head("Birthwt", ["λ", "Active groups", "Largest difference from grpreg"])
    for fit in json.loads((folder / "birthwt_grpreg.json").read_text())["fits"]:
        model = GroupSparseRegressor(
            data["group"], alpha=fit["lam"], group_weights="sqrt", standardize="orthonormal"
        ).fit(data["X"], data["bwt"])
        difference = np.abs(np.r_[model.intercept_, model.coef_] - fit["coef"]).max()
        print_row([f"{fit['lam']:.4g}", len(model.active_groups_), f"{difference:.1e}"])


if __name__ == "__main__":
    main()
