"""Xue, Feng and Wu (2020), §6: Tables 6.2 to 6.4, and Figs. 6.1 to 6.6."""

from functools import partial
from itertools import product

import numpy as np
from common import (
    DEFAULT,
    Outcome,
    Run,
    mean_error,
    peak,
    pgm_gso,
    row,
    solve,
    success,
    table,
    variable,
)
from trials import Sweep, curves, mean, panels, save, scores, solution, sweep, tabulate

import gsmodel as gs
from gsmodel.datasets import Instance, group_sparse

PAPER, ACCURATE = 'inner="paper"', 'inner="admm"'
#: Each kind of noise, and the r that suits it.
NOISES = {"laplace": 1, "gaussian": 2, "uniform": np.inf}
#: Table 6.1: α/‖Aᵀy‖∞ for each (p, r).
ALPHA = {
    (2, 2): 5e-5,
    (1, 2): 5e-7,
    (2, 1): 5e-5,
    (1, 1): 5e-7,
    (2, np.inf): 5e-10,
    (1, np.inf): 5e-12,
}
#: The same for p = 2 and noise 0.01, as `--tune` finds them for each r, in the order of NOISES.
TUNED = {1: (1.2, 1.2, 1.2), 2: (0.012, 0.012, 0.012), np.inf: (0.02, 0.012, 0.02)}
GRIDS = {1: (0.8, 1.2, 1.8), 2: (7e-3, 1.2e-2, 2e-2), np.inf: (7e-3, 1.2e-2, 2e-2)}
#: For an accurate solve with r = 2 at noise 0.001: the tuned weight, in proportion to the noise.
ACCURATE_ALPHA = 1.2e-3
OUTER = 20
LEVELS = (12, 16, 20, 24, 28)
GROUPS, RATE = "Nonzero groups of 128", "Success, %"
TABLE_2 = {8: "0.0042, 0.0036, 0.0041", 16: "0.0059, 0.0063, 0.0058", 24: "0.4107, 0.0930, 0.0084"}
TABLE_3 = {
    "laplace": [(227, 612, 794), (308, 502, 658), (332, 427, 582), (329, 455, 584)],
    "gaussian": [(656, 362, 679), (458, 267, 448), (395, 216, 396), (557, 334, 556)],
    "uniform": [(401, 387, 303), (367, 387, 296), (279, 332, 230), (411, 517, 292)],
}
TABLE_4 = {
    256: {4: (24, 31, 23), 8: (25, 33, 27), 12: (30, 32, 30), 16: (33, 40, 31)},
    1024: {16: (22, 23, 21), 32: (20, 24, 19), 48: (25, 28, 25), 64: (27, 29, 28)},
}


def recover(
    data: Instance,
    inner: str | None,
    alpha: float | None = None,
    p: float = 2,
    q: float = 0.5,
    r: float = 2,
    random_start: bool = False,
) -> Outcome:
    """By INISSAPL, or by the default solver if `inner` is None. No `alpha` means Table 6.1's."""
    x, alpha = variable(data), (alpha or ALPHA[p, r]) * peak(data)
    cost = gs.lpq(x, p=p, q=q) + gs.lr_loss(data.A @ x - data.b, r) / alpha
    problem = gs.Problem(gs.Minimize(cost))
    if inner is None:
        return solve(problem, x, data)
    start = {x: np.random.default_rng(data.support).normal(size=x.shape)} if random_start else None
    options = {"inner": inner, "max_iter": OUTER, "tol": 1e-2 if inner == "admm" else None}
    return solve(problem, x, data, "INISSAPL", initial=start, **options)


as_paper = partial(recover, inner="paper")
accurate = partial(recover, inner="admm", alpha=ACCURATE_ALPHA)
default = partial(recover, inner=None, alpha=ACCURATE_ALPHA)


def problems(levels: tuple[int, ...] = LEVELS, **options) -> dict[int, partial]:
    return {active: partial(group_sparse, active=active, **options) for active in levels}


def order(r: float) -> str:
    return f"r = {'∞' if r == np.inf else r}"


def exact_rate(found: list) -> float:
    return 100 * mean(found, "exact")


def tabulate_supports(caption: str, found: Sweep) -> None:
    tabulate(caption, found)
    table(f"{caption}: exactly the true groups.", "", *next(iter(found.values())))
    for name, lists in found.items():
        row(name, *(f"{exact_rate(at):.0f}%" for at in lists.values()))


def tune() -> dict[float, tuple[float, ...]]:
    """The α of least error on one instance of each noise, which is not scored."""
    instances = [group_sparse(active=12, noise=0.01, noise_kind=kind, seed=0) for kind in NOISES]

    def best(data: Instance, r: float) -> float:
        return min(GRIDS[r], key=lambda alpha: accurate(data, r=r, alpha=alpha).error)

    tuned = {r: tuple(best(data, r) for data in instances) for r in GRIDS}
    print(f"\nTuned α/‖Aᵀy‖∞: {tuned}")
    return tuned


def starts(run: Run) -> None:
    methods = {
        f"{PAPER}, ones": as_paper,
        "random": partial(as_paper, random_start=True),
        f"{ACCURATE}, ones": accurate,
        "random ": partial(accurate, random_start=True),
        DEFAULT: default,
    }
    table("Table 6.2: median relative error.", "Groups", "Trials", "Published", *methods)
    for active, make in problems(tuple(TABLE_2)).items():
        found = scores(run, make, methods, 30).values()
        medians = [f"{np.median([s.error for s in at]):.4f}" if at else "–" for at in found]
        row(active, len(run.seeds(30)), TABLE_2[active], *medians)


def noises(run: Run) -> None:
    tuned, levels, trials = tune() if run.tune else TUNED, (4, 8, 12, 16), 30
    caption = f"Table 6.3: mean relative error for r = 1, 2, ∞, {len(run.seeds(trials))} trials."
    table(caption, "Noise", "Groups", ACCURATE, DEFAULT)
    figure, axes = panels(1, 3, sharey=True)
    for number, (kind, panel) in enumerate(zip(NOISES, axes, strict=True)):
        makers, found = problems(levels, noise=0.01, noise_kind=kind), []
        for colour, r in enumerate(NOISES.values()):
            model = {"alpha": tuned[r][number], "r": r}
            methods = {ACCURATE: partial(accurate, **model), DEFAULT: partial(default, **model)}
            found.append(sweep(run, makers, methods, trials))
            errors = [mean(at, "error") for at in found[-1][ACCURATE].values()]
            panel.plot(levels, errors, "o-", markersize=3.5, color=f"C{colour}", label=order(r))
            panel.plot(levels, np.array(TABLE_3[kind])[:, colour] / 1e4, ":", color=f"C{colour}")
        for active in levels:
            row(
                kind, active, *(", ".join(mean_error(f[n][active]) for f in found) for n in methods)
            )
        panel.set(xlabel=GROUPS, xticks=levels, ylim=(0, 0.085))
        panel.set_title(f"{kind.capitalize()} noise", fontsize=10)
    axes[0].set(ylabel="Relative error")
    axes[-1].plot([], [], "k:", label="Published")
    axes[-1].legend(fontsize=7.5, frameon=False, ncols=2)
    save(figure, "xue_noises")


def comparison(run: Run) -> None:
    exponents = {f"q = {q}": partial(accurate, q=q) for q in (0.1, 0.3, 0.5, 0.7, 0.9)}
    methods = {
        ACCURATE: accurate,
        PAPER: as_paper,
        "PGM-GSO": pgm_gso,
        "e-PGM-GSO": partial(pgm_gso, extra=2),
        "Group lasso": partial(default, q=1),
        DEFAULT: default,
    }
    experiments = {
        "Fig. 6.1: exponent": sweep(run, problems(), exponents),
        "Fig. 6.4: methods": sweep(run, problems((8, *LEVELS)), methods),
    }
    figure, axes = panels(1, 2, sharey=True)
    for (title, found), panel in zip(experiments.items(), axes, strict=True):
        tabulate(title, found)
        curves(panel, found, title)
        panel.set(xlabel=GROUPS)
    axes[1].legend(fontsize=7.5, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    axes[0].set(ylabel=RATE)
    save(figure, "xue_comparison")


def inner_norms(run: Run) -> None:
    figure, axes = panels(1, 3, height=2.5, sharey=True)
    for (kind, r), panel in zip(NOISES.items(), axes, strict=True):
        methods = {f"p = {p}": partial(as_paper, p=p, r=r) for p in (1, 2)}
        found = sweep(run, problems((8, *LEVELS[:-1]), noise_kind=kind), methods)
        tabulate_supports(f"Fig. 6.2, {kind} noise", found)
        curves(panel, found, f"{kind.capitalize()} noise, {order(r)}", legend=False)
        for colour, lists in enumerate(found.values()):
            panel.plot(list(lists), list(map(exact_rate, lists.values())), ":", color=f"C{colour}")
        panel.set(xlabel=GROUPS)
    axes[0].set(ylabel=RATE)
    axes[1].plot([], [], "k:", label="True groups found")
    axes[1].legend(fontsize=7.5, frameon=False, loc="lower left")
    save(figure, "xue_inner_norms")


def group_sizes(run: Run) -> None:
    figure, axes = panels(2, 3, height=2.0, sharex=True, sharey=True)
    for (p, (kind, r)), panel in zip(product((1, 2), NOISES.items()), axes.flat, strict=True):
        found: Sweep = {}
        for size in 4, 8, 16, 32:
            make = partial(group_sparse, group_size=size, noise_kind=kind)
            makers = {entries: partial(make, active=entries // size) for entries in (128, 160, 192)}
            found |= sweep(run, makers, {f"Size {size}": partial(as_paper, p=p, r=r)})
        title = f"{kind.capitalize()}, p = {p}, {order(r)}"
        tabulate_supports(f"Fig. 6.3: {title}", found)
        curves(panel, found, title, exact_rate, legend=panel is axes[1, 0])
        panel.set(ylim=(-4, 104))
    figure.supxlabel("Nonzero entries of 1,024", fontsize=10)
    figure.supylabel("True groups found, %", fontsize=10)
    save(figure, "xue_group_sizes")


def sizes(run: Run) -> None:
    methods = {
        "PGM-GSO": pgm_gso,
        "e-PGM-GSO": partial(pgm_gso, extra=2),
        ACCURATE: accurate,
        PAPER: as_paper,
        DEFAULT: default,
    }
    headings = "Size", "Groups", "Trials", "Published, the first three", *methods
    table("Table 6.4: median relative error (median time).", *headings)
    for m, lines in TABLE_4.items():
        for active, paper in lines.items():
            found = scores(run, partial(group_sparse, m, 4 * m, 8, active), methods, 30)
            pairs = [[(s.error, s.seconds) for s in at] for at in found.values()]
            cells = ["{:.4f} ({:.2f} s)".format(*np.median(at, 0)) if at else "–" for at in pairs]
            published = ", ".join(f"{error / 1e4:.4f}" for error in paper)
            row(f"{m}×{4 * m}", active, len(run.seeds(30)), published, *cells)


def within_groups(run: Run) -> None:
    def make(nonzeros: int, kind: str = "gaussian") -> partial:
        return partial(group_sparse, active=28, nonzeros_per_group=nonzeros, noise_kind=kind)

    def line(name: str, kind: str, method: partial, column: str = "INISSAPL") -> None:
        found = [scores(run, make(n, kind), {column: method}, 30)[column] for n in (2, 4)]
        row(name, kind, *(f"{success(at)}, {mean_error(at)}" for at in found))

    caption = f"§6.6: success rate (time), mean error; {len(run.seeds(30))} trials of 28 groups."
    table(caption, "Method", "Noise", "2 nonzeros of 8", "4 nonzeros of 8")
    figure, axes = panels(3, 2, height=1.35, sharex=True, sharey=True)
    for ((kind, r), p), panel in zip(product(NOISES.items(), (1, 2)), axes.flat, strict=True):
        method, truth = partial(as_paper, p=p, r=r), make(4, kind)(seed=run.seeds(1)[0]).x
        line(f"{PAPER}, p = {p}, {order(r)}", kind, method)
        x = solution(run, make(4, kind), method)
        panel.plot(truth, linewidth=0.7, label="True")
        panel.plot(np.where(x, x, np.nan), ".", markersize=2.5, label="Recovered")
        error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
        title = f"{kind.capitalize()}, p = {p}, {order(r)}: error {error:.3f}"
        panel.set_title(title, fontsize=9)
        panel.set(xlim=(0, 1024))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    save(figure, "xue_within_groups")
    line(f"{ACCURATE}, p = 1, Table 6.1's α", "gaussian", partial(accurate, p=1, alpha=None))
    line(f"{ACCURATE}, p = 1", "gaussian", partial(accurate, p=1))
    line(f"{DEFAULT}, p = 1", "gaussian", partial(default, p=1), DEFAULT)


EXPERIMENTS = starts, sizes, within_groups, comparison, noises, inner_norms, group_sizes


def main(run: Run) -> None:
    for experiment in EXPERIMENTS:
        experiment(run)
