"""A million unknowns seen through a quarter of their DCT, and the same at a tenth of the size."""

import itertools
import multiprocessing
import resource

import numpy as np
from report import arguments, header, row, timed
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

import gsmodel as gs

ACTIVE_SHARE = 0.02


def run(size, seed):
    """Seconds, this process's peak memory in MB, the relative error, and the products taken."""
    rng = np.random.default_rng(seed)
    rows, signs = np.sort(rng.choice(size, size // 4, replace=False)), rng.choice([-1.0, 1], size)

    products = itertools.count()

    def matvec(v):
        next(products)
        return dct(signs * v, norm="ortho")[rows]

    def rmatvec(y):
        next(products)
        full = np.zeros(size)
        full[rows] = y
        return signs * idct(full, norm="ortho")

    A = LinearOperator((len(rows), size), matvec, rmatvec, dtype=float)
    truth = rng.standard_normal(size) * (rng.random(size // 8) < ACTIVE_SHARE).repeat(8)
    b = A @ truth + 1e-3 * rng.standard_normal(len(rows))
    x = gs.GroupVariable(size, 8)
    alpha = 1e-3 * np.abs(rmatvec(b)).max()
    gs.installed_solvers()  # loads the backends, which is no part of a solve
    before = next(products)
    seconds = timed(
        lambda: gs.Problem(
            gs.Minimize(gs.sum_squares(gs.operator(A) @ x - b) + alpha * gs.lpq(x))
        ).solve()
    )[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    error = np.linalg.norm(x.value - truth) / np.linalg.norm(truth)
    return seconds, peak, error, next(products) - before - 1


def main():
    seed = arguments(__doc__).seed
    header("Unknowns", "Seconds", "Products", "Peak MB", "Relative error")
    for size in (10**5, 10**6):
        with multiprocessing.get_context("spawn").Pool(1) as fresh:
            seconds, peak, error, products = fresh.apply(run, (size, seed))
        row(f"{size:,}", f"{seconds:.2f}", products, f"{peak:.0f}", f"{error:.4f}")


if __name__ == "__main__":
    main()
