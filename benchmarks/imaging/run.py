"""Whole pictures, signals and spectra, each beside what its users run today."""

import argparse
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import yardsticks
from skimage import data, restoration, transform

import gsmodel as gs
from gsmodel.datasets import partial_fourier, psnr, wavelet

sys.path += [str(Path(__file__).parents[1] / folder) for folder in ("speed", "field")]
from problems import minerals
from report import best_time, header, row


def picture(name, side):
    return transform.resize(getattr(data, name)(), (side, side), anti_aliasing=True)


def solved(x, cost, constraints=(), **options):
    problem = gs.Problem(gs.Minimize(cost), constraints)
    problem.solve(**options)
    assert problem.status == "optimal"
    return x.value


def compare(title, methods, **measures):
    """A row for each method. Times include building the model."""
    header(title, "Seconds", *measures)
    for name, run in methods.items():
        found, seconds = best_time(run, budget=3.0)
        row(name, f"{seconds:.3g}", *(measure(found) for measure in measures.values()))


def denoising(rng, options):
    clean = picture("astronaut", 256)
    noisy, weight = clean + 0.1 * rng.standard_normal(clean.shape), 0.12

    def ours(penalty, **options):
        x = gs.Variable(noisy.size)
        cost = gs.sum_squares(x - noisy.ravel()) / 2 + penalty(gs.gradients(x, noisy.shape))
        return solved(x, cost, **options).reshape(noisy.shape)

    def convex(view):
        return weight * gs.group_lasso(view)

    least = yardsticks.denoising_objective(ours(convex, tol=1e-8), noisy, weight)
    compare(
        "Colour denoising, 256×256×3",
        {
            "Total variation, `tol=1e-4`": lambda: ours(convex, tol=1e-4),
            "Dual FISTA to a gap of 1e-4": lambda: yardsticks.dual_fista(noisy, weight, 1e-4),
            "Total variation": lambda: ours(convex),
            "Dual FISTA to a gap of 1e-6": lambda: yardsticks.dual_fista(noisy, weight, 1e-6),
            "Log-sum, γ = 0.5": lambda: ours(lambda view: 0.075 * gs.log_sum(view, 0.5)),
            "Log-sum, γ = 0.1": lambda: ours(lambda view: 0.022 * gs.log_sum(view, 0.1)),
            "scikit-image, each channel alone": lambda: restoration.denoise_tv_chambolle(
                noisy, 0.08, channel_axis=-1
            ),
        },
        PSNR=lambda X: f"{psnr(X, clean):.2f}",
        Excess=lambda X: f"{yardsticks.denoising_objective(X, noisy, weight) / least - 1:.0e}",
    )


def phantom(rng, options):
    import pylops

    clean, weight = picture("shepp_logan_phantom", 256), 1e-3
    haar = wavelet(clean.shape)
    A = partial_fourier(clean.shape, clean.size // 8, seed=options.seed) @ haar.H
    truth = haar @ clean.ravel()
    b = A @ truth + 1e-3 * rng.standard_normal(2 * A.shape[0]).view(complex)

    def ours():
        x = gs.Variable(truth.size)
        return solved(
            x, gs.sum_squares(gs.operator(A) @ x - b) / 2 + weight * gs.lpq(gs.entries(x))
        )

    def theirs():
        real = pylops.FunctionOperator(
            lambda x: A.matvec(x).view(float),
            lambda y: A.rmatvec(y.view(complex)).real,
            2 * len(b),
            len(truth),
        )
        return pylops.optimization.sparsity.fista(
            real, b.view(float), niter=250, eps=2 * weight, alpha=1.0, threshkind="half"
        )[0]

    def objective(x):
        return f"{np.linalg.norm(A @ x - b) ** 2 / 2 + weight * np.sqrt(np.abs(x)).sum():.4f}"

    compare(
        "Phantom from an eighth of its spectrum, ℓ½",
        {
            "gsmodel": ours,
            "Reweighted FISTA, 250 steps": lambda: yardsticks.reweighted_fista(A, b, weight),
            "PyLops, 250 steps of half thresholding": theirs,
        },
        PSNR=lambda x: f"{psnr(x, truth):.2f}",
        Objective=objective,
    )


def beside_cvxpy(title, build):
    methods = {
        "gsmodel": lambda: build(gs).solve(),
        "CVXPY with Clarabel": lambda: build(cp).solve(solver="CLARABEL"),
    }
    compare(title, methods, Objective=lambda value: f"{value:.7g}")


def inpainting(rng, options):
    for side in (64, 128, 256):
        clean, seen = picture("camera", side), rng.random((side, side)) < 0.5

        def build(lib, clean=clean, seen=seen):
            X = lib.Variable(clean.shape)
            return lib.Problem(lib.Minimize(lib.tv(X)), [X[seen] == clean[seen]])

        beside_cvxpy(f"Inpainting half of {side}×{side}", build)


def trend(rng, options):
    for size in (1000, 20_000):
        y = np.interp(np.linspace(0, 8, size), range(9), 3 * rng.standard_normal(9))
        y += 0.5 * rng.standard_normal(size)

        def build(lib, y=y):
            x = lib.Variable(len(y))
            cost = lib.sum_squares(x - y) / 2 + len(y) / 10 * lib.norm1(lib.diff(x, 2))
            return lib.Problem(lib.Minimize(cost))

        beside_cvxpy(f"Trend filter, {size:,} points", build)


def unmixing(rng, options):
    if not options.data:
        return
    case = minerals(options.data, options.seed, 0.3)

    def ours():
        X = gs.GroupVariable((case.A.shape[1], case.B.shape[1]), "rows", nonneg=True)
        cost = gs.sum_squares(case.A @ X - case.B) / 2 + case.weight * gs.group_lasso(X)
        return solved(X, cost, [gs.sum(X, axis=0) == 1])

    compare(
        "Abundances that sum to one",
        {"gsmodel": ours, "ADMM": lambda: yardsticks.simplex_admm(case.A, case.B, case.weight)},
        Objective=lambda X: f"{case.objective(X, 1):.7g}",
        Violation=lambda X: f"{np.abs(X.sum(axis=0) - 1).max():.0e}",
    )


def robust_pca(rng, options):
    low = rng.standard_normal((5000, 10)) @ rng.standard_normal((10, 200))
    M = low + (rng.random(low.shape) < 0.05) * rng.uniform(-50, 50, low.shape)
    weight = len(M) ** -0.5

    def ours():
        X, E = gs.Variable(M.shape), gs.Variable(M.shape)
        return solved(X, gs.norm_nuc(X) + weight * gs.norm1(E), [X + E == M])

    compare(
        "Robust PCA, 5,000×200",
        {"gsmodel": ours, "Inexact ALM": lambda: yardsticks.inexact_alm(M, weight)},
        Objective=lambda X: f"{np.linalg.norm(X, 'nuc') + weight * np.abs(M - X).sum():.8g}",
        Error=lambda X: f"{np.linalg.norm(X - low) / np.linalg.norm(low):.0e}",
    )


def main():
    tables = {f.__name__: f for f in (denoising, phantom, inpainting, trend, unmixing, robust_pca)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, help="a folder with usgs_spectra.npz, for unmixing")
    options = parser.parse_args()
    gs.installed_solvers()  # loads the backends, which is no part of a solve
    for name in options.tables or tables:
        tables[name](np.random.default_rng(options.seed), options)


if __name__ == "__main__":
    main()
