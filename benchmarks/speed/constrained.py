"""Capped ℓ1 under the noise ellipsoid, on images and on Pan and Chen's random problems."""

import sys
from pathlib import Path

import numpy as np
from report import arguments, header, row, timed
from scipy.sparse.linalg import LinearOperator, lsqr

import gsmodel as gs
from gsmodel.datasets import astronaut, group_sparse, hubble, psnr

sys.path.append(str(Path(__file__).parents[1] / "papers"))
from pan import group_spgl1


def capped(data):
    A = data.A if isinstance(data.A, np.ndarray) else gs.operator(data.A)
    x = gs.GroupVariable(data.x.size, data.groups)
    constraint = gs.norm(A @ x - data.b) <= data.noise_norm
    gs.Problem(gs.Minimize(gs.capped_l1(x, nu=0.02)), [constraint]).solve()
    return x


def oracle(data):
    """Least squares on the true support."""
    on = np.isin(np.arange(data.x.size) // data.groups, data.support)
    b = np.asarray(data.b, complex).view(float)
    real = LinearOperator(
        (len(b), len(on)),
        lambda v: np.asarray(data.A @ (v * on), complex).view(float),
        lambda y: on * np.real(back(np.ascontiguousarray(y).view(complex))),
        dtype=float,
    )
    back = (lambda y: y.real @ data.A) if isinstance(data.A, np.ndarray) else data.A.rmatvec
    return lsqr(real, b, atol=1e-12, btol=1e-12)[0]


def main():
    seed = arguments(__doc__).seed
    images = [
        (f"Hubble, {pixels} pixels, noise {noise:g}", hubble, {"pixels": pixels, "noise": noise})
        for pixels in (152, 230)
        for noise in (1e-3, 1e-5)
    ] + [("Astronaut, matrix-free, noise 0.001", astronaut, {})]
    header("Image", "dB", "True support, dB", "Seconds", "SPGL1, dB", "SPGL1, seconds")
    for name, make, options in images:
        data = make(**options, seed=seed)
        x, seconds = timed(capped, data)
        convex, convex_seconds = timed(group_spgl1, data)
        scores = [f"{psnr(found, data.x):.1f}" for found in (x.value, oracle(data), convex.x)]
        row(name, *scores[:2], f"{seconds:.2f}", scores[2], f"{convex_seconds:.2f}")
    header("Size", "True groups", "Exactly those found", "Seconds")
    for rows, active in zip(range(720, 1801, 180), (38, 48, 57, 67, 76, 86, 96), strict=True):
        columns = 8 * (rows * 16 // 15)
        data = group_sparse(rows, columns, 8, active, normalize="columns", seed=seed)
        x, seconds = timed(capped, data)
        exact = "yes" if np.array_equal(x.support, data.support) else "no"
        row(f"{rows}×{columns}", active, exact, f"{seconds:.2f}")


if __name__ == "__main__":
    main()
