"""Pan and Chen (2021), §5: Table 2's first and last rows, and Tables 3 and 5 on other images."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from common import DEFAULT, Outcome, Run, row, solve, table, variable
from scipy.sparse.linalg import LinearOperator

import gsmodel as gs
from gsmodel.datasets import Instance, astronaut, group_sparse, hubble, psnr
from gsmodel.linear import Segments
from gsmodel.penalties.inner_norm import project_ball

NAMES = ("Capped ℓ1", "Capped MCP", "Capped ℓ½", "Capped fraction")
NOISES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
#: PSNR of SPGL1 and of capped ℓ1, at each of NOISES.
TABLE_3 = ("19.2, 19.6", "23.9, 48.3", "23.9, 64.3", "23.7, 88.3", "23.4, 103.7", "24.0, 105.3")
TABLE_5 = ("18.0, 18.1", "24.0, 39.0", "24.9, 57.7", "24.9, 78.1", "24.8, 103.1", "24.8, 106.6")


def penalties(nu_l1: float, nu: float, alpha: float) -> list[Callable]:
    return [
        partial(gs.capped_l1, nu=nu_l1),
        partial(gs.capped_mcp, nu=nu, alpha=alpha),
        partial(gs.capped_lp, nu=nu, q=0.5),
        partial(gs.capped_fraction, nu=nu, alpha=alpha),
    ]


def group_spgl1(data: Instance) -> Outcome:
    """The constrained group lasso, by SPGL1 with group norms."""
    try:
        from spgl1 import spgl1
    except ImportError:
        raise SystemExit('This experiment needs SPGL1: pip install "gsmodel[bench]".') from None
    A, b, size = data.A, data.b, data.x.size
    if np.iscomplexobj(b):  # the image is real, so each sample is two real equations
        b = b.view(float)
        A = LinearOperator(
            (len(b), size),
            lambda x: data.A.matvec(x).view(float),
            lambda y: data.A.rmatvec(np.ascontiguousarray(y).view(complex)).real.copy(),
            dtype=float,
        )
    groups = Segments.uniform(size // data.groups, data.groups)

    def project(x: np.ndarray, _: object, tau: float) -> np.ndarray:
        norms = groups.norms(x)
        shrunk = project_ball(norms, tau, Segments.uniform(1, len(norms)), 1)
        return x * groups.spread(shrunk / np.where(norms > 0, norms, 1))

    started = time.process_time()
    x, _, _, info = spgl1(
        A,
        b,
        sigma=data.noise_norm,
        iter_lim=500,
        project=project,
        primal_norm=lambda x, _: groups.norms(x).sum(),
        dual_norm=lambda x, _: groups.norms(x).max(),
    )
    seconds, error = time.process_time() - started, np.linalg.norm(x - data.x)
    found = np.count_nonzero(groups.norms(x))
    return Outcome(x, error / np.linalg.norm(data.x), found, seconds, info["niters"] < 500)


def recover(data: Instance, penalty: Callable, solver: str | None = None, **options) -> Outcome:
    x, A = variable(data), data.A if isinstance(data.A, np.ndarray) else gs.operator(data.A)
    problem = gs.Problem(gs.Minimize(penalty(x)), [gs.norm(A @ x - data.b) <= data.noise_norm])
    return solve(problem, x, data, solver, **options)


def cells(run: Run, make: Callable, models: list[Callable], score: Callable) -> list[str]:
    """SPGL1, the four penalties and the default solver, each as a mean score and time."""
    named = partial(recover, solver="SMOOTHING_PENALTY", max_iter=60, inner_max_iter=50)
    methods = {"SPGL1": group_spgl1}
    methods |= {n: partial(named, penalty=model) for n, model in zip(NAMES, models, strict=True)}
    methods[DEFAULT] = partial(recover, penalty=models[0])
    results: dict[str, list] = {name: [] for name in methods}
    for seed in run.seeds(1):
        data = make(seed=seed)
        for name, method in methods.items():
            for outcome in run.over(name, method, [data]):
                results[name].append((score(outcome, data), outcome.seconds, outcome.converged))
    means = [np.mean(found, axis=0) if found else None for found in results.values()]
    return [
        "–" if m is None else f"{round(m[0], 1):g}{'' if m[2] == 1 else '†'} ({m[1]:.1f} s)"
        for m in means
    ]


def main(run: Run) -> None:
    headings = "SPGL1", *NAMES, "Paper: SPGL1, capped ℓ1", DEFAULT
    table("Table 2: nonzero groups found (time). † stopped at a limit.", "Size", "True", *headings)
    for m, groups, active, paper in (720, 768, 38, "561, 554"), (1800, 1920, 96, "1448, 1389"):
        make = partial(group_sparse, m, 8 * groups, 8, active, normalize="columns")
        *named, default = cells(run, make, penalties(0.02, 0.02, 20), lambda o, _: o.groups)
        row(f"{m}×{8 * groups}", active, *named, paper, default)
    for caption, image, models, papers in (
        ("Table 3, Hubble", hubble, penalties(0.02, 0.01, 4), TABLE_3),
        ("Table 5, astronaut", astronaut, penalties(0.001, 0.01, 10), TABLE_5),
    ):
        table(f"{caption}: PSNR in dB (time).", "Noise", *headings)
        for noise, paper in zip(NOISES, papers, strict=True):
            make = partial(image, noise=noise)
            *named, default = cells(run, make, models, lambda o, data: psnr(o.x, data.x))
            row(f"{noise:.0e}".replace("e-0", "e-"), *named, paper, default)
