"""Xue, Feng and Wu (2020), §6: Tables 6.2 to 6.4, and sparsity within groups."""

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

import gsmodel as gs
from gsmodel.datasets import Instance, group_sparse

ORDERS = (1, 2, np.inf)
NOISES = ("laplace", "gaussian", "uniform")
#: Table 6.1: α/‖Aᵀy‖∞ for each (p, r).
ALPHA = {(2, 2): 5e-5, (1, 2): 5e-7, (2, 1): 5e-5, (2, np.inf): 5e-10}
#: The same for p = 2 and noise 0.01, as `--tune` finds them for each r, in the order of NOISES.
TUNED = {1: (1.2, 1.2, 1.2), 2: (0.012, 0.012, 0.012), np.inf: (0.02, 0.012, 0.02)}
GRIDS = {1: (0.8, 1.2, 1.8), 2: (7e-3, 1.2e-2, 2e-2), np.inf: (7e-3, 1.2e-2, 2e-2)}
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


def published(errors: tuple[int, ...]) -> str:
    return ", ".join(f"{error / 1e4:.4f}" for error in errors)


def recover(
    data: Instance,
    named: bool = True,
    p: float = 2,
    r: float = 2,
    alpha: float | None = None,
    start: np.ndarray | None = None,
) -> Outcome:
    x, alpha = variable(data), (alpha or ALPHA[p, r]) * peak(data)
    problem = gs.Problem(gs.Minimize(gs.lpq(x, p=p) + gs.lr_loss(data.A @ x - data.b, r) / alpha))
    if not named:
        return solve(problem, x, data)
    initial = None if start is None else {x: start}
    return solve(problem, x, data, "INISSAPL", tol=1e-2, max_iter=10, initial=initial)


default = partial(recover, named=False)


def starts(run: Run) -> None:
    headings = "Groups", "Trials", "Ones", "Random start", "Paper, three matrices", DEFAULT
    table("Table 6.2: mean relative error for p = r = 2.", *headings)
    rng = np.random.default_rng(run.seed)
    for active, paper in TABLE_2.items():
        seeds = run.seeds(20 if active == 16 else 5)
        instances = [group_sparse(active=active, seed=seed) for seed in seeds]
        ones = run.over("ones", recover, instances)
        random = run.over("random", lambda d: recover(d, start=rng.normal(size=1024)), instances)
        ours = mean_error(run.over(DEFAULT, default, instances))
        row(active, len(seeds), mean_error(ones), mean_error(random), paper, ours)


def tune() -> dict[float, tuple[float, ...]]:
    """The α of least error on one instance of each noise, which is not scored."""
    instances = [group_sparse(active=12, noise=0.01, noise_kind=kind, seed=0) for kind in NOISES]

    def best(data: Instance, r: float) -> float:
        return min(GRIDS[r], key=lambda alpha: recover(data, r=r, alpha=alpha).error)

    tuned = {r: tuple(best(data, r) for data in instances) for r in ORDERS}
    print(f"\nTuned α/‖Aᵀy‖∞: {tuned}")
    return tuned


def noises(run: Run) -> None:
    tuned, seeds = tune() if run.tune else TUNED, run.seeds(2)
    caption = f"Table 6.3: mean relative error for r = 1, 2, ∞ at noise 0.01, {len(seeds)} trials."
    table(caption, "Noise", "Groups", "INISSAPL", "Paper", DEFAULT)
    for (number, kind), (line, active) in product(enumerate(NOISES), enumerate((4, 8, 12, 16))):
        instances = [
            group_sparse(active=active, noise=0.01, noise_kind=kind, seed=s) for s in seeds
        ]
        ours = []
        for column, method in ("INISSAPL", recover), (DEFAULT, default):
            methods = [partial(method, r=r, alpha=tuned[r][number]) for r in ORDERS]
            ours.append(", ".join(mean_error(run.over(column, m, instances)) for m in methods))
        row(kind, active, ours[0], published(TABLE_3[kind][line]), ours[1])

    caption = f"Table 6.1's α beside a tuned one: 16 groups, noise 0.001, {len(seeds)} trials."
    table(caption, "Noise", "r", "Table 6.1: error, groups", "Tuned: error, groups")
    for number, (kind, r) in enumerate(zip(NOISES, ORDERS, strict=True)):
        instances = [group_sparse(noise_kind=kind, seed=seed) for seed in seeds]
        cells = []
        # Only a squared fidelity needs its weight scaled with the noise.
        for alpha in ALPHA[2, r], tuned[r][number] / (10 if r == 2 else 1):
            found = run.over("INISSAPL", partial(recover, r=r, alpha=alpha), instances)
            groups = f", {np.mean([outcome.groups for outcome in found]):g}" if found else ""
            cells.append(mean_error(found) + groups)
        row(kind, "∞" if r == np.inf else r, *cells)


def sizes(run: Run) -> None:
    methods = {
        "PGM-GSO": lambda data: pgm_gso(data, len(data.support)),
        "e-PGM-GSO": lambda data: pgm_gso(data, len(data.support) + 2),
        "INISSAPL": recover,
        DEFAULT: default,
    }
    headings = "Size", "Groups", "Trials", *list(methods)[:3], "Paper, the same three", DEFAULT
    table("Table 6.4: mean relative error (time).", *headings)
    for m, lines in TABLE_4.items():
        for active, paper in lines.items():
            seeds = run.seeds(3 if m == 256 else 1)
            instances = [group_sparse(m, 4 * m, 8, active, seed=seed) for seed in seeds]
            cells = [mean_error(run.over(n, f, instances), timed=True) for n, f in methods.items()]
            row(f"{m}×{4 * m}", active, len(seeds), *cells[:3], published(paper), cells[3])


def within_groups(run: Run) -> None:
    instances = [group_sparse(active=28, nonzeros_per_group=2, seed=seed) for seed in run.seeds(5)]
    caption = f"§6.6: 28 groups with 2 nonzeros each, r = 2, {len(instances)} trials."
    table(caption, "p", "α/‖Aᵀy‖∞", "INISSAPL: success", "Mean error", "Paper", DEFAULT)
    lines = (1, ALPHA[1, 2], "recovers"), (1, 5e-4, ""), (2, ALPHA[2, 2], "fails"), (2, 5e-4, "")
    for p, alpha, paper in lines:
        named = run.over("INISSAPL", partial(recover, p=p, alpha=alpha), instances)
        ours = run.over(DEFAULT, partial(default, p=p, alpha=alpha), instances)
        row(
            p,
            f"{alpha:.0e}".replace("e-0", "e-"),
            success(named),
            mean_error(named),
            paper,
            success(ours),
        )


def main(run: Run) -> None:
    starts(run)
    noises(run)
    sizes(run)
    within_groups(run)
