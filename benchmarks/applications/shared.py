"""What the application benchmarks have in common: options, data files and tables."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from gsmodel.arrays import Array


def read_options(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="see docs/applications.md")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--only", default="", help="run the data sets whose name starts so")
    return parser.parse_args()


def labelled(folder: Path, name: str) -> tuple[Array, Array]:
    """Samples as rows, and their labels."""
    file = loadmat(folder / f"{name}.mat")
    if "data" in file:
        X, y = file["data"][:, 1:], file["data"][:, 0]
    elif "Train_DAT" in file:
        X, y = file["Train_DAT"].T, file["trainlabels"]
    else:
        X, y = (file["fea"], file["gnd"]) if "fea" in file else (file["X"], file["Y"])
    return X.astype(float), y.ravel()


def mean_and_error(values: Sequence[float] | Array, digits: int = 1) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title: str, cells: Sequence[str]) -> None:
    print(f"\n{title}\n")
    print_row(cells)
    print("|" + "---|" * len(cells))
