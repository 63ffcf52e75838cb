"""Points made stationary by construction, judged against a finite-difference Hessian."""

import numpy as np
import pytest
from scipy.linalg import null_space

import gsmodel as gs

LOSSES = {
    "squares": gs.sum_squares,
    "norm": lambda r: 3 * gs.norm(r),
    "l3 norm": lambda r: 3 * gs.norm(r, 3),
    "huber": lambda r: gs.sum(gs.huber(r, 1.0)),
    "power": lambda r: gs.lr_loss(r, 1.5),
}
PENALTIES = [
    lambda x, p: gs.lpq(x, p=p, q=0.5),
    lambda x, p: gs.log_sum(x, 0.3, p=p),
    lambda x, p: gs.scad(x, 0.6, p=p),
    lambda x, p: gs.capped_fraction(x, 2.0, 3.0, p=p),
]


@pytest.mark.parametrize(
    ("loss", "is_complex"), [*((loss, False) for loss in LOSSES), ("huber", True)]
)
def test_verdict_follows_the_least_curvature(loss, is_complex):
    verdicts = set()
    for seed in range(12):
        rng, size = np.random.default_rng(seed), 4 * (1 + is_complex)
        x = gs.GroupVariable(4, 2, complex=is_complex)
        A = rng.standard_normal((7, 4)) + (1j * rng.standard_normal((7, 4)) if is_complex else 0)
        penalty = PENALTIES[seed % 4](x, [1, 1.5, 2, 4, np.inf][seed % 5])
        cost = LOSSES[loss](A @ x - rng.standard_normal(7)) + 10 ** rng.uniform(-0.5, 2) * penalty
        value = gs.Problem(gs.Minimize(cost))._compiler.form()[0].objective.value
        point, steps = 0.5 * rng.standard_normal(size), 1e-4 * np.eye(size)

        def gradient(at, value=value, steps=steps):
            return np.array([value(at + step) - value(at - step) for step in steps]) / 2e-4

        hessian = np.array([gradient(point + s) - gradient(point - s) for s in steps]) / 2e-4
        flat = gs.hstack([gs.real(x), gs.imag(x)]) if is_complex else x
        order = np.r_[0:size:2, 1:size:2] if is_complex else np.arange(size)
        rows = rng.standard_normal((seed % 2, size))
        tilt = gradient(point) + rows.sum(axis=0)
        constraints = [row[order] @ flat >= row @ point for row in -rows]
        problem = gs.Problem(gs.Minimize(cost - tilt[order] @ flat), constraints)
        x.value = point.view(complex) if is_complex else point
        basis = null_space(rows) if len(rows) else np.eye(size)
        least = np.linalg.eigvalsh(basis.T @ hessian @ basis)[0]
        if abs(least) > 1e-3:
            assert problem.certify().level == ("local_minimum" if least > 0 else "stationary")
            verdicts.add(least > 0)
    assert len(verdicts) == 2
