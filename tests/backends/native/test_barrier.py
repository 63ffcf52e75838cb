"""Interior-point descent on a support, against descent by a sequence of convex models."""

import numpy as np
import pytest

import gsmodel as gs
from gsmodel.datasets import group_sparse
from gsmodel_backends.native.reweighting.barrier import Barrier

MODELS = {
    "ball": lambda x, r, s: (0, [gs.norm(r) <= 1.1 * np.linalg.norm(s)]),
    "squared ball": lambda x, r, s: (0, [3 * gs.sum_squares(r) <= 4 * s @ s]),
    "ℓ1 ball": lambda x, r, s: (0, [2 * gs.norm(r, 1) <= 2.4 * np.abs(s).sum()]),
    "ℓ∞ ball": lambda x, r, s: (0, [gs.norm(r, "inf") <= 1.2 * np.abs(s).max()]),
    "box": lambda x, r, s: (gs.sum_squares(r) / np.abs(s).max() ** 1.5 / 9, [x <= 40 * s.std()]),
    "ℓ1": lambda x, r, s: (gs.norm(r, 1) / np.abs(s).max() ** 0.5 / 5, []),
    "ℓ∞": lambda x, r, s: (4 * gs.norm(r, "inf") / np.abs(s).max() ** 0.5, []),
}


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("name", MODELS)
def test_it_ends_where_reweighting_does(name, scale, monkeypatch):
    data, x = group_sparse(32, 64, 4, 3, noise=0.03, seed=2), gs.GroupVariable(64, 4)
    b, truth = scale * data.b, scale * data.x
    cost, constraints = MODELS[name](x, data.A @ x - b, data.A @ truth - b)
    problem = gs.Problem(gs.Minimize(cost + gs.lpq(x)), constraints)
    found = Barrier.of(problem._compiler.form()[0], 1e-6).descend(truth)
    monkeypatch.setattr(Barrier, "of", lambda *_: None)
    assert found.merit == (0, pytest.approx(problem.solve(initial={x: found.x}, effort=0), 1e-6))
    for constraint, dual in zip(constraints, found.duals, strict=True):
        np.testing.assert_allclose(dual, constraint.dual_value, 1e-3, 1e-5 * np.max(dual))
