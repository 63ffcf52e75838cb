"""ℓ2,½ at the weight that `gs.tune` chooses, beside the fixed weight that is best in hindsight."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import solvers
from problems import families

import gsmodel as gs

sys.path.append(str(Path(__file__).parents[1] / "speed"))
from report import header, row, timed

WEIGHTS = (14, 20, 28, 40, 56)


def tuned(case):
    shape, is_complex = (case.A.shape[1], case.B.shape[1]), np.iscomplexobj(case.A)
    X = gs.GroupVariable(shape, gs.Groups.of_rows(case.size), complex=is_complex)
    weight = gs.Parameter(nonneg=True)
    cost = 0.5 * gs.sum_squares(case.A @ X - case.B) + weight * gs.lpq(X, q=0.5)
    gs.tune(gs.Problem(gs.Minimize(cost)), weight)
    return X.value


def scores(cases, results):
    """True sources missed, others kept, the median distance, and the median seconds."""
    pairs = [(case, X) for case, (X, _) in zip(cases, results, strict=True)]
    found = sum(np.count_nonzero(case.norms(X)[case.truth]) for case, X in pairs)
    missed = sum(len(case.truth) for case in cases) - found
    others = sum(np.count_nonzero(case.norms(X)) for case, X in pairs) - found
    distance = np.median([case.distance(X) for case, X in pairs])
    return missed, others, distance, np.median([seconds for _, seconds in results])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with eeg_gain.npz; see docs/fields.md")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--only", default="EEG", help="run the families whose name starts so")
    options = parser.parse_args()
    header("Problem", "Weight", "Sources", "Missed", "Others kept", "Median miss", "Seconds")
    for family, (unit, make) in families(options.data).items():
        if family.startswith(options.only):
            cases = [make(1000 * options.seed + trial) for trial in range(options.trials)]
            fixed = {
                w: scores(cases, [timed(solvers.ours, replace(c, weight=w), 0.5) for c in cases])
                for w in WEIGHTS
            }
            best = min(fixed, key=lambda w: fixed[w][0] + fixed[w][1])
            own = scores(cases, [timed(tuned, case) for case in cases])
            for name, (*counts, miss, seconds) in ("tuned", own), (f"fixed, {best}", fixed[best]):
                total = sum(len(case.truth) for case in cases)
                row(family, name, total, *counts, f"{miss:.2g} {unit}", f"{seconds:.2f}")


if __name__ == "__main__":
    main()
