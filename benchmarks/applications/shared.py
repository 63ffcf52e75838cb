"""What the application benchmarks have in common: options, data files, penalties and tables."""

import argparse
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Memory
from scipy.io import loadmat

from gsmodel.arrays import Array

sys.path.append(str(Path(__file__).parents[1]))
from figures import panels, save

__all__ = ["panels", "save"]


def surrogates(knee: float) -> dict[str, dict[str, Any]]:
    """An estimator's arguments for the convex penalty and the six of Zhang et al.'s Table 2.

    Those with a γ all begin to flatten at `knee`.
    """
    shaped = {
        "Geman": ("geman", knee),
        "Laplace": ("laplace", knee),
        "LOG": ("log_sum", knee),
        "Logarithm": ("logarithm", 1 / knee),
        "ETP": ("etp", 1 / knee),
    }
    return {"Convex": {"penalty": "group_lasso"}, "ℓ2,½": {"penalty": "lpq"}} | {
        label: {"penalty": name, "penalty_params": {"gamma": gamma}}
        for label, (name, gamma) in shaped.items()
    }


def read_options(
    description: str | None, names: Sequence[str], splits: int = 10
) -> argparse.Namespace:
    """`only` lists the data sets to run, and `draws` says whether those are all of them."""
    spelled = {name.lower(): name for name in names}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="see docs/applications.md")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--splits", type=int, default=splits)
    parser.add_argument("--cache", type=Path, help="a folder in which to keep and reuse results")
    parser.add_argument(
        "--only",
        nargs="+",
        type=lambda name: spelled.get(name.lower(), name),
        choices=names,
        default=names,
        help="run only these data sets, and draw nothing",
    )
    options = parser.parse_args()
    if options.seed < 0 or options.splits < 2:
        parser.error("--seed must be at least 0, and --splits at least 2")
    if not options.data.is_dir():
        parser.error(f"--data {options.data} is not a folder")
    options.draws = set(options.only) == set(names)
    return options


def cached(options: argparse.Namespace, function: Callable[..., Any]) -> Callable[..., Any]:
    return Memory(options.cache, verbose=0).cache(function)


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


def standard_error(values: Sequence[Any] | Array) -> Array:
    """Of the mean over the first axis."""
    return np.std(values, axis=0, ddof=1) / np.sqrt(len(values))


def mean_and_error(values: Sequence[float] | Array, digits: int = 1) -> str:
    return f"{np.mean(values):.{digits}f} ± {standard_error(values):.{digits}f}"


def print_row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(title: str, cells: Sequence[str]) -> None:
    print(f"\n{title}\n")
    print_row(cells)
    print("|" + "---|" * len(cells))
