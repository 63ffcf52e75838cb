"""Each class of model on a wavelet deconvolution with 5 spikes and 4 tasks."""

import sys
from pathlib import Path

import numpy as np

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("speed", "../tests")]
from report import arguments, header, row, timed

from deconvolutions import MODELS, Deconvolution


def main():
    options = arguments(__doc__, trials=20)
    header("Model", "No worse than the true support", "Worst ratio", "True spikes", "Median s")
    for name in MODELS:
        results = []
        for seed in range(1000 * options.seed, 1000 * options.seed + options.trials):
            case = Deconvolution(name, seed)
            value, seconds = timed(case.problem.solve)
            found = case.X.value[case.spikes].any(axis=1).sum()
            results.append((value / case.value_on_the_true_support(), found, seconds))
        ratios, found, seconds = np.transpose(results)
        row(
            name,
            f"{np.sum(ratios <= 1 + 1e-4)}/{len(ratios)}",
            f"{ratios.max():.3f}",
            f"{found.mean() / 5:.0%}",
            f"{np.median(seconds):.2f}",
        )


if __name__ == "__main__":
    main()
