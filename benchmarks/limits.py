"""CPU time and peak memory at ten times the usual size, each case in a process of its own.

python benchmarks/limits.py [--seed 0]
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import scipy.sparse as sp

import gsmodel as gs
from gsmodel.datasets import partial_fourier

MEMORY_CAP, CPU_CAP = 4 * 2**30, 120


def regression(A, rng, active, wrap=lambda A: A):
    planted = np.zeros((A.shape[1] // 8, 8))
    planted[rng.choice(len(planted), active, replace=False)] = rng.normal(size=(active, 8))
    noise = 1e-3 * rng.normal(size=A.shape[0])
    x = gs.GroupVariable(A.shape[1], 8)
    return x, wrap(A) @ x - (A @ planted.reshape(-1) + noise), np.linalg.norm(noise)


def gaussian(rng, rows, columns):
    return rng.normal(scale=rows**-0.5, size=(rows, columns))


def penalised(model, penalty):
    x, residual, _ = model
    return gs.Problem(gs.Minimize(gs.sum_squares(residual) + 0.05 * penalty(x)))


def constrained(model):
    x, residual, sigma = model
    return gs.Problem(gs.Minimize(gs.capped_l1(x, 0.02)), [gs.norm(residual) <= 1.05 * sigma])


def sparse(rng):
    A = sp.random_array((25_600, 102_400), density=4e-4, random_state=rng, data_sampler=rng.normal)
    return penalised(regression(A.tocsc() / 3, rng, 160), gs.group_lasso)


def fourier(rng):
    A = partial_fourier(2**18, 2**16, density="uniform", seed=int(rng.integers(2**31)))
    return penalised(regression(A, rng, 500, gs.operator), gs.group_lasso)


def python_sum(rng):
    x = gs.Variable(40_000)
    norms = sum(gs.norm(x[start : start + 4]) for start in range(0, x.size, 4))
    return gs.Problem(gs.Minimize(gs.sum_squares(x - rng.normal(size=x.size)) + norms))


def large(rng):
    return regression(gaussian(rng, 2560, 10_240), rng, 100)


CASES = {
    "Group lasso, dense 2,560 × 10,240 (210 MB)": lambda rng: penalised(large(rng), gs.group_lasso),
    "ℓ2,½, the same matrix": lambda rng: penalised(large(rng), gs.lpq),
    "Capped ℓ1 in a noise ball, the same matrix": lambda rng: constrained(large(rng)),
    "Group lasso, dense 100,000 × 200 (160 MB)": lambda rng: penalised(
        regression(gaussian(rng, 100_000, 200), rng, 5), gs.group_lasso
    ),
    "Group lasso, sparse 25,600 × 102,400, a million entries": sparse,
    "Group lasso, matrix-free Fourier, 262,144 unknowns": fourier,
    "A Python sum of 10,000 norms": python_sum,
}


def measure(name, seed):
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_CAP, CPU_CAP))
    gs.installed_solvers()
    started = time.process_time()
    problem = CASES[name](np.random.default_rng(seed))
    built = time.process_time()
    problem.solve()
    seconds = time.process_time() - built
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| {name} | {problem.status} | {built - started:.1f} | {seconds:.1f} | {peak:.0f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    print("| Model | Status | Data and model, s | Solve, s | Peak MB |\n|---|---|--:|--:|--:|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in CASES:
            print(pool.submit(measure, name, seed).result(), flush=True)


if __name__ == "__main__":
    main()
