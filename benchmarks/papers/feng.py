"""Feng, Yan and Wu (2020), §7: success rates of IRLS, and its sweeps over τ, q and group size."""

from functools import partial

from common import DEFAULT, Outcome, Run, peak, pgm_gso, row, solve, success, table, variable

import gsmodel as gs
from gsmodel.datasets import Instance, group_sparse

TOL = 1e-4
SWEPT = (16, 24)


def recover(data: Instance, solver: str | None = None, q: float = 0.5, **options) -> Outcome:
    x = variable(data)
    cost = gs.sum_squares(data.A @ x - data.b) + 1e-3 * peak(data) * gs.lpq(x, q=q)
    return solve(gs.Problem(gs.Minimize(cost)), x, data, solver, **options)


def irls_th(data: Instance, tau: float | None = 0.01, q: float = 0.5) -> Outcome:
    return recover(data, "IRLS_TH", q, tau=tau, tol=TOL, max_iter=100)


def comparison(run: Run) -> None:
    methods = {
        "IRLS_TH": irls_th,
        "IRLS_SM": partial(recover, solver="IRLS_SM", tol=TOL, max_iter=100),
        "PGM-GSO": lambda data: pgm_gso(data, len(data.support)),
        "Group lasso": partial(recover, solver="ADMM", q=1, tol=1e-2),
        DEFAULT: recover,
    }
    table("Fig. 9: success rate (mean time of a success).", "Groups", "Trials", *methods)
    for active in (8, 12, 16, 20, 24, 28):
        seeds = run.seeds(100 if active == 16 else 10)
        results: dict[str, list[Outcome]] = {name: [] for name in methods}
        for seed in seeds:
            data = group_sparse(active=active, seed=seed)
            for name, method in methods.items():
                # The two slow baselines need no more than 20 trials to be told apart.
                if run.trials or name not in ("PGM-GSO", "Group lasso") or seed in seeds[:20]:
                    results[name] += run.over(name, method, [data])
        row(active, len(seeds), *map(success, results.values()))


def sweeps(run: Run) -> None:
    sets = [[group_sparse(active=active, seed=s) for s in run.seeds(10)] for active in SWEPT]
    columns, trials = [f"{active} groups" for active in SWEPT], len(sets[0])
    table(f"Fig. 4: IRLS_TH against τ, {trials} trials.", "τ", *columns)
    for tau in (1e-6, 1e-3, None, 1e-2, 1e-1, 1):
        method = partial(irls_th, tau=tau)
        row(tau or "lower bound", *(success(run.over("IRLS_TH", method, s)) for s in sets))
    table(f"Fig. 5: against q, {trials} trials.", "q", *columns, f"{DEFAULT}, {columns[-1]}")
    for q in (0.1, 0.3, 0.5, 0.7, 0.9):
        named = [success(run.over("IRLS_TH", partial(irls_th, q=q), s)) for s in sets]
        row(q, *named, success(run.over(DEFAULT, partial(recover, q=q), sets[-1])))
    table("Fig. 6: against group size, 24 groups of 128.", "Size", "Trials", "IRLS_TH", DEFAULT)
    for size, usual in (4, 10), (8, 10), (16, 5), (32, 2):
        instances = [
            group_sparse(32 * size, 128 * size, size, 24, seed=s) for s in run.seeds(usual)
        ]
        named = success(run.over("IRLS_TH", irls_th, instances))
        row(size, len(instances), named, success(run.over(DEFAULT, recover, instances)))


def main(run: Run) -> None:
    comparison(run)
    sweeps(run)
