"""Zhang et al. (2023), Fig. 1: GAI against the plain fixed-point iteration.

The prox of each surrogate is taken at a 100 × 100 standard normal matrix, with λ = 1. The table
counts the iterations until the summed objective is within 1e-7 of its minimum.
"""

import argparse
from collections.abc import Callable

import numpy as np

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


def iterations(update: Update, phi: SmoothConcave, y: Array) -> int:
    """The count for one method, or LIMIT + 1 if it needs more than LIMIT."""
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
    for count in range(1, LIMIT + 1):
        t = update(phi, t, y, low)
        if abs((cost(t) - least).sum()) <= ACCURACY:
            return count
    return LIMIT + 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=20)
    options = parser.parse_args()
    draws = np.abs(np.random.default_rng(options.seed).standard_normal((options.trials, 100 * 100)))
    print(
        f"Iterations to an objective error of 1e-7: median (range) of {options.trials} matrices.\n"
    )
    print("| Surrogate | GAI | GAI, paper | Plain iteration | Plain, paper |")
    print("|---|---|---|---|---|")
    for name, phi in SURROGATES.items():
        counts = [[iterations(update, phi, y) for y in draws] for update in (accelerated, plain)]
        fast, slow = (f"{np.median(c):g} ({min(c)}–{max(c)})" for c in counts)
        published = "over 100" if name == "Laplace" else "plotted only"
        print(f"| {name} | {fast} | at most 6 | {slow} | {published} |")


if __name__ == "__main__":
    main()
