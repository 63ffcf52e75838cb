"""Feng, Yan and Wu (2020), §7: Figs. 3 to 9."""

from functools import partial

import numpy as np
from common import DEFAULT, Outcome, Run, peak, pgm_gso, row, solve, table, variable
from trials import curves, panels, save, success_time, sweep, tabulate

import gsmodel as gs
from gsmodel.datasets import Instance, group_sparse

TOL = 1e-4
LEVELS = (16, 20, 24, 26, 28)
GROUPS, RATE, TIME = "Nonzero groups of 128", "Success, %", "Time of a success, ms"


def model(data: Instance, q: float = 0.5) -> tuple[gs.Problem, gs.GroupVariable]:
    x = variable(data)
    cost = gs.sum_squares(data.A @ x - data.b) + 1e-3 * peak(data) * gs.lpq(x, q=q)
    return gs.Problem(gs.Minimize(cost)), x


def recover(data: Instance, solver: str | None = None, q: float = 0.5, **options) -> Outcome:
    return solve(*model(data, q), data, solver, **options)


def irls_th(data: Instance, tau: float | None = 0.01, q: float = 0.5, **options) -> Outcome:
    """With the paper's start, and without pruning."""
    problem, x = model(data, q)
    options |= {"tau": tau, "tol": TOL, "prune": False, "initial": {x: np.ones(x.shape)}}
    return solve(problem, x, data, "IRLS_TH", **options)


def problems(levels: tuple[int, ...] = LEVELS, **options) -> dict[int, partial]:
    return {active: partial(group_sparse, active=active, **options) for active in levels}


def convergence(run: Run) -> None:
    data, steps = group_sparse(active=12, seed=run.seeds(1)[0]), []
    found = irls_th(data, callback=steps.append)
    points = np.array([np.ones(1024), *(next(iter(step.values.values())) for step in steps)])
    norm, iterations = partial(np.linalg.norm, axis=-1), np.arange(1, len(points))
    series = {
        "Nonzero groups": np.count_nonzero(norm(points[1:].reshape(-1, 128, 8)), axis=1),
        "Objective": np.array([step.objective for step in steps]),
        "Relative change": norm(np.diff(points, axis=0)) / norm(points[:-1]),
        "Relative error": norm(points[1:] - data.x) / norm(data.x),
    }
    table(f"Fig. 3: IRLS_TH over {len(steps)} iterations.", "", "First", "Last", "Rises")
    figure, axes = panels(height=3.6)
    axes.remove()
    axes = figure.subplot_mosaic([["signal"] * 4, list(series)])
    axes["signal"].plot(data.x, linewidth=0.8, label="True")
    axes["signal"].plot(np.where(found.x, found.x, np.nan), ".", markersize=3, label="Recovered")
    axes["signal"].legend(fontsize=7.5, frameon=False, loc="lower right", ncols=2)
    axes["signal"].set(xlim=(0, 1024), ylim=(-3.4, 3))
    for number, (name, values) in enumerate(series.items()):
        row(name, f"{values[0]:.3g}", f"{values[-1]:.3g}", np.sum(np.diff(values) > 0))
        axes[name].plot(iterations, values, ".-")
        axes[name].set(xlabel="Iteration", yscale="log" if number > 1 else "linear")
        axes[name].locator_params("x", integer=True, nbins=4)
        axes[name].set_title(name, fontsize=10)
    save(figure, "feng_convergence")


def threshold(run: Run) -> None:
    methods = {
        "τ = lower bound" if tau is None else f"τ = {tau:g}": partial(irls_th, tau=tau)
        for tau in (1e-6, 1e-3, None, 1e-2, 1e-1, 1)
    }
    tabulate("Fig. 4", found := sweep(run, problems(), methods))
    figure, (left, right) = panels(1, 2)
    curves(left, found, "")
    curves(right, found, "", success_time, legend=False)
    left.set(xlabel=GROUPS, ylabel=RATE)
    right.set(xlabel=GROUPS, ylabel=TIME, ylim=0)
    save(figure, "feng_threshold")


def sensitivity(run: Run) -> None:
    def varied(name: str, *values: str) -> dict:
        return {
            value.capitalize(): sweep(run, problems(**{name: value}), {"": irls_th})[""]
            for value in values
        }

    exponents = {f"q = {q}": partial(irls_th, q=q) for q in (0.1, 0.3, 0.5, 0.7, 0.9)}
    sizes = {}
    for size, levels in (4, LEVELS), (8, LEVELS), (16, LEVELS[2:]), (32, LEVELS[3:]):
        makers = problems(levels, m=32 * size, n=128 * size, group_size=size)
        sizes[f"Size {size}"] = sweep(run, makers, {"": irls_th})[""]
    experiments = {
        "Fig. 5: exponent": sweep(run, problems(), exponents),
        "Fig. 6: group size": sizes,
        "Fig. 7: matrix": varied("matrix", "gaussian", "bernoulli"),
        "Fig. 8: signal": varied("signal", "gaussian", "uniform", "bernoulli"),
    }
    figure, axes = panels(2, 2, height=2.4, sharex=True, sharey=True)
    for (title, found), panel in zip(experiments.items(), axes.flat, strict=True):
        tabulate(title, found)
        curves(panel, found, title)
    figure.supxlabel(GROUPS, fontsize=10)
    figure.supylabel(RATE, fontsize=10)
    save(figure, "feng_sensitivity")


def comparison(run: Run) -> None:
    methods = {
        "IRLS_TH": irls_th,
        "IRLS_SM": partial(recover, solver="IRLS_SM", tol=TOL),
        "PGM-GSO": pgm_gso,
        "Group lasso": partial(recover, q=1),
        DEFAULT: recover,
    }
    tabulate("Fig. 9", found := sweep(run, problems((8, 12, *LEVELS, 30)), methods, 100))
    figure, (left, right) = panels(1, 2)
    curves(left, found, "", legend=False)
    curves(right, found, "", success_time)
    left.set(xlabel=GROUPS, ylabel=RATE)
    right.set(xlabel=GROUPS, ylabel=TIME, yscale="log")
    save(figure, "feng_comparison")


EXPERIMENTS = convergence, comparison, threshold, sensitivity


def main(run: Run) -> None:
    for experiment in EXPERIMENTS:
        experiment(run)
