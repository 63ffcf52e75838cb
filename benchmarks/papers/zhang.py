"""Zhang et al. (2023), Fig. 1: GAI against the plain fixed-point iteration.

The prox of each surrogate is taken at a 100 × 100 standard normal matrix, with λ = 1. The table
counts the iterations until the summed objective is within 1e-7 of its minimum, and the figure
shows its error on the first matrix. The paper's applications are in benchmarks/applications.
"""

import argparse
from collections.abc import Callable

import numpy as np
from common import row, table
from trials import panels, save

from gsmodel.arrays import Array
from gsmodel.penalties import Etp, Geman, Laplace, Logarithm, LogSum, Power
from gsmodel.penalties.gai import SmoothConcave, extrapolate

SURROGATES = {
    "ℓp, p = ½": Power(0.5),
    "Geman": Geman(1),
    "Laplace": Laplace(1),
    "LOG": LogSum(1),
    "Logarithm": Logarithm(1),
    "ETP": Etp(1),
}
ACCURACY = 1e-7
LIMIT = 1000

Update = Callable[[SmoothConcave, Array, Array, Array], Array]


def plain(phi: SmoothConcave, t: Array, y: Array, low: Array) -> Array:
    return np.maximum(y - phi.derivative(t), low)


def accelerated(phi: SmoothConcave, t: Array, y: Array, low: Array) -> Array:
    once = plain(phi, t, y, low)
    with np.errstate(all="ignore"):
        return extrapolate(t, once, y - phi.derivative(once), low)


def errors(update: Update, phi: SmoothConcave, y: Array) -> list[float]:
    """The objective's error at the start and after each iteration, until it is small enough."""
    low = np.maximum(phi._inflection(np.array(1.0)), 0.0)
    y = y[y > low + phi.derivative(low)]  # both methods settle the others at 0 without iterating

    def cost(t: Array) -> Array:
        return np.minimum(0.5 * (t - y) ** 2 + phi.value(t), 0.5 * y**2)

    # The minimum comes from bisection, so that neither method is its own judge.
    below, above = np.full_like(y, low), y
    for _ in range(60):
        middle = (below + above) / 2
        short = middle + phi.derivative(middle) < y
        below, above = np.where(short, middle, below), np.where(short, above, middle)
    least, t = cost(above), y
    found = [abs((cost(t) - least).sum())]
    while found[-1] > ACCURACY and len(found) <= LIMIT:
        t = update(phi, t, y, low)
        found.append(abs((cost(t) - least).sum()))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=30)
    options = parser.parse_args()
    draws = np.abs(np.random.default_rng(options.seed).standard_normal((options.trials, 100 * 100)))
    methods = {"GAI": accelerated, "Plain iteration": plain}
    caption = f"Iterations to an objective error of 1e-7: median (range) of {len(draws)} matrices."
    table(caption, "Surrogate", *methods)
    figure, grid = panels(2, 3, height=1.8, sharey=True)
    for (name, phi), axes in zip(SURROGATES.items(), grid.flat, strict=True):
        cells = []
        for label, update in methods.items():
            runs = [errors(update, phi, y) for y in draws]
            counts = [len(run) - 1 for run in runs]
            cells.append(f"{np.median(counts):g} ({min(counts)}–{max(counts)})")
            axes.semilogy(runs[0], marker="o" if update is accelerated else "", ms=3, label=label)
        row(name, *cells)
        axes.set_title(name, fontsize=10)
        axes.set(ylim=(ACCURACY, 1e4), yticks=[1e-6, 1e-2, 1e2])
        axes.locator_params(axis="x", integer=True, nbins=5)
    grid[0, 0].legend(fontsize=7.5, frameon=False)
    figure.supxlabel("Iteration", fontsize=10)
    figure.supylabel("Error of the objective", fontsize=10)
    save(figure, "zhang_gai")


if __name__ == "__main__":
    main()
