"""Chartrand and Wohlberg (2013), Fig. 1 and Table 1: p-shrinkage of entries and rows by ADMM."""

import numpy as np
from common import DEFAULT, Outcome, Run, row, solve, table, variable
from joblib import Memory
from scipy.optimize import minimize
from trials import panels, save

import gsmodel as gs
from gsmodel.datasets import Instance, multiple_measurements
from gsmodel.penalties import PShrinkage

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


def trial(seed: int, exponents: tuple, thresholds: tuple, named: bool) -> tuple[float, bool]:
    """The SNR in dB, and whether the run converged."""
    outcome = recover(multiple_measurements(seed=seed), exponents, thresholds, named)
    return -20 * np.log10(outcome.error), outcome.converged


def spread(values: np.ndarray) -> str:
    """The mean and the standard deviation."""
    return f"{np.mean(values):.2f} ± {np.std(values, ddof=len(values) > 1):.2f}"


def penalties() -> None:
    figure, (values, shrunk) = panels(1, 2, height=2.5)
    t = np.linspace(0, 5, 501)
    for p in (1, 0.5, 0, -0.5, -1):
        phi = PShrinkage(1.0, p)
        values.plot(t, phi.value(t), label=f"p = {p}")
        shrunk.plot(t, phi.prox(t, 1.0))
    shrunk.plot(t, t, ":", color="gray")
    values.set(xlabel="|w|", ylabel="Penalty g(w)")
    shrunk.set(xlabel="|x|", ylabel="Shrinkage of x")
    values.legend(fontsize=7.5, frameon=False)
    save(figure, "chartrand_penalties")


def main(run: Run) -> None:
    penalties()
    score, seeds = Memory(run.cache, verbose=0).cache(trial), run.seeds(10)
    columns = [column for column in ("ADMM", DEFAULT) if run.wants(column)]
    headings = [text for column in columns for text in (column, "At a limit")]
    caption = f"Table 1: SNR in dB, mean ± standard deviation of {len(seeds)} instances."
    table(caption, "p (entries)", "q (rows)", "Thresholds", "Paper", *headings)
    found, labels = {column: [] for column in columns}, []
    for exponents, paper, stored in ROWS:
        thresholds, cells = tuned(exponents, stored) if run.tune else stored, []
        for column in columns:
            named = column != DEFAULT
            snr, converged = np.transpose([score(s, exponents, thresholds, named) for s in seeds])
            found[column].append(snr)
            cells += [spread(snr), np.sum(converged == 0)]
        labels.append(["none" if q is None else str(q) for q in exponents])
        row(*labels[-1], ", ".join(map(str, thresholds)), f"{paper:.2f}", *cells)

    table("What the last row gains on each other, in dB.", "p", "q", *columns)
    for number, label in enumerate(labels[:-1]):
        row(*label, *(spread(snr[-1] - snr[number]) for snr in found.values()))

    figure, axes = panels(height=3.4)
    published = np.array([paper for _, paper, _ in ROWS])
    order, places = np.argsort(published), np.arange(len(ROWS))
    for (column, snr), shift in zip(found.items(), (0.15, -0.15), strict=False):
        means, deviations = np.mean(snr, axis=1), np.std(snr, axis=1, ddof=len(seeds) > 1)
        axes.errorbar(
            means[order], places + shift, xerr=deviations[order], fmt="o", ms=4, label=column
        )
    axes.plot(published[order], places, "xk", label="Paper")
    axes.set_yticks(places, [", ".join(labels[number]) for number in order])
    axes.set(xlabel="SNR, dB", ylabel="p (entries), q (rows)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8, loc="upper left")
    save(figure, "chartrand_snr")
