"""Noise balls beside the penalised model at extreme shapes, and on Hubble as the noise grows."""

import numpy as np
from report import arguments, header, row, timed

import gsmodel as gs
from gsmodel.datasets import hubble

SIZE, NOISE, NU = 4, 0.1, 0.02
SHAPES = [(10**6, 100), (10**5, 400), (20_000, 2000), (1000, 40_000), (200, 10**6)]
#: The penalty, and its weight as a share of the largest useful one for the group lasso.
PENALTIES = {
    "group lasso": (gs.group_lasso, 0.1),
    "ℓ2,½": (gs.lpq, 0.1),
    "capped ℓ1": (lambda x: gs.capped_l1(x, nu=NU), 0.1 * NU),
}


def planted(rows, columns, rng):
    """A, b and the norm of the noise."""
    A = rng.normal(0, rows**-0.5, (rows, columns))
    x = np.zeros((columns // SIZE, SIZE))
    active = rng.choice(len(x), min(rows // 40, columns // 20), replace=False)
    x[active] = rng.standard_normal((len(active), SIZE))
    clean, noise = A @ x.ravel(), rng.standard_normal(rows)
    radius = NOISE * np.linalg.norm(clean)
    return A, clean + radius * noise / np.linalg.norm(noise), radius


def in_ball(A, b, groups, penalty, radius):
    x = gs.GroupVariable(A.shape[1], groups)
    problem = gs.Problem(gs.Minimize(penalty(x)), [gs.norm(A @ x - b) <= radius])
    problem.solve(time_limit=60)
    return problem


def penalised(A, b, penalty, weight):
    x = gs.GroupVariable(A.shape[1], SIZE)
    cost = 0.5 * gs.sum_squares(A @ x - b) + weight * penalty(x)
    gs.Problem(gs.Minimize(cost)).solve(time_limit=60)


def main():
    seed = arguments(__doc__).seed
    gs.installed_solvers()  # loads the backends, which is no part of a solve
    header("Size", "Penalty", "Status", "Seconds", "Penalised, seconds", "Ratio")
    for rows, columns in SHAPES:
        A, b, radius = planted(rows, columns, np.random.default_rng(seed))
        largest = np.linalg.norm((b @ A).reshape(-1, SIZE), axis=1).max()
        for name, (penalty, share) in PENALTIES.items():
            problem, seconds = timed(in_ball, A, b, SIZE, penalty, radius)
            other = timed(penalised, A, b, penalty, share * largest)[1]
            times = f"{seconds:.2f}", f"{other:.2f}", f"{seconds / other:.1f}"
            row(f"{rows:,}×{columns:,}", name, problem.status, *times)
    header("Hubble's noise", "Penalty", "Objective", "Seconds", "Over the time at 0.001")
    for name in ("capped ℓ1", "ℓ2,½"):
        first = None
        for noise in (0.001, 0.03, 0.1, 0.3):
            data, penalty = hubble(noise=noise, seed=seed), PENALTIES[name][0]
            problem, seconds = timed(in_ball, data.A, data.b, data.groups, penalty, data.noise_norm)
            first = first or seconds
            row(noise, name, f"{problem.value:.2f}", f"{seconds:.2f}", f"{seconds / first:.1f}")


if __name__ == "__main__":
    main()
