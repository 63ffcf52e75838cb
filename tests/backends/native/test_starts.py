"""The starts that estimate variances, on a matrix and on an operator."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.datasets import group_sparse
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.search.annealing import annealing
from gsmodel_backends.native.search.message_passing import message_passing
from gsmodel_backends.native.search.normalised import Normalised


@pytest.mark.parametrize("wrap", [np.asarray, lambda A: gs.operator(aslinearoperator(A))])
@pytest.mark.parametrize("start", [message_passing, lambda *given: annealing(*given)[0]])
def test_the_strongest_groups_are_the_true_ones(start, wrap):
    data, x = group_sparse(128, 512, 8, 8, normalize="columns"), gs.GroupVariable(512, 8)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(wrap(data.A) @ x - data.b) + gs.lpq(x)))
    objective = problem._compiler.form()[0].objective
    design = Design(objective.least_squares(), objective.penalties)
    strengths = start(Normalised(design), lambda: False)
    assert sorted(np.argsort(-strengths)[:8]) == list(data.support)
