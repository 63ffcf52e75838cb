"""Chartrand and Wohlberg (2013), Table 1: p-shrinkage of entries and of rows, by ADMM."""

from functools import partial

import numpy as np
from common import DEFAULT, Outcome, Run, row, solve, table, variable
from scipy.optimize import minimize

import gsmodel as gs
from gsmodel.datasets import Instance, multiple_measurements

#: The paper's ρ = 1 suits a Φ of norm about 1. Its Φ has columns of squared norm 512.
RHO = 768
#: The exponents for entries and rows (None: no such term), the paper's SNR, and the thresholds
#: that `--tune` finds.
ROWS = [
    ((1, None), 5.39, (0.34,)),
    ((None, 1), -0.12, (1.103,)),
    ((1, 1), 6.33, (0.224, 0.169)),
    ((0.5, 1), 7.70, (0.281, 0.189)),
    ((1, 0.5), 6.60, (0.193, 0.351)),
    ((0.5, 0.5), 8.88, (0.258, 0.355)),
    ((-0.5, None), 6.61, (0.507,)),
    ((-0.5, 1), 8.52, (0.337, 0.223)),
    ((None, -0.5), 5.01, (1.426,)),
    ((1, -0.5), 8.54, (0.169, 0.564)),
    ((-0.5, -0.5), 9.76, (0.289, 0.61)),
]


def recover(data: Instance, exponents: tuple, thresholds: tuple, named: bool = True) -> Outcome:
    X = variable(data)
    used = [(arg, q) for arg, q in zip((gs.entries(X), X), exponents, strict=True) if q is not None]
    penalty = sum(gs.p_shrinkage(arg, t, q) for (arg, q), t in zip(used, thresholds, strict=True))
    problem = gs.Problem(gs.Minimize(0.5 * gs.sum_squares(data.A @ X - data.b) + RHO * penalty))
    options = {"solver": "ADMM", "rho": RHO, "tol": 1e-2, "max_iter": 60} if named else {}
    return solve(problem, X, data, **options)


def tuned(exponents: tuple, thresholds: tuple) -> tuple:
    """A short Nelder–Mead search for the least error on one instance, which is not scored."""
    data, start = multiple_measurements(seed=0), np.log(thresholds)
    simplex = np.vstack([start, start + 0.15 * np.eye(len(start))])
    found = minimize(
        lambda logs: recover(data, exponents, tuple(np.exp(logs))).error,
        start,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "maxfev": 8 * len(start)},
    )
    return tuple(np.exp(found.x).round(3).tolist())


def snr(outcomes: list[Outcome]) -> str:
    if not outcomes:
        return "–"
    return f"{np.mean([-20 * np.log10(outcome.error) for outcome in outcomes]):.2f}"


def main(run: Run) -> None:
    instances = [multiple_measurements(seed=seed) for seed in run.seeds(8)]
    headings = "p (entries)", "q (rows)", "Thresholds", "Trials", "ADMM", "Paper"
    table("Table 1: mean SNR in dB.", *headings, f"{DEFAULT}, first trial")
    for exponents, paper, stored in ROWS:
        thresholds = tuned(exponents, stored) if run.tune else stored
        method = partial(recover, exponents=exponents, thresholds=thresholds)
        scored = instances if run.trials or exponents == ROWS[-1][0] else instances[:2]
        named = snr(run.over("ADMM", method, scored))
        default = snr(run.over(DEFAULT, partial(method, named=False), instances[:1]))
        labels = ["none" if q is None else q for q in exponents]
        row(*labels, ", ".join(map(str, thresholds)), len(scored), named, f"{paper:.2f}", default)
