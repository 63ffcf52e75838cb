"""What a few products show of a large operator's columns, against the matrix itself."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from gsmodel.canonical import Affine, PenaltyTerm
from gsmodel.linear import Operator, Segments, Selection
from gsmodel.penalties import Linear
from gsmodel_backends.native.coherence import is_coherent
from gsmodel_backends.native.design import Design

ROWS, COLUMNS, SIZE = 2000, 50_000, 4


def columns():
    """Twenty signs in each, so that all have one norm."""
    rng, count = np.random.default_rng(0), 20 * COLUMNS
    rows = 100 * (np.arange(count) % 20) + rng.integers(100, size=count)
    return sp.csc_array((rng.choice([-1.0, 1.0], count), (rows, np.arange(count) // 20)))


def design_of(A):
    groups = Segments.uniform(COLUMNS // SIZE, SIZE)
    unknowns = Affine(Selection.diagonal(COLUMNS), np.zeros(COLUMNS))
    term = PenaltyTerm(np.ones(groups.count), Linear(), 2.0, groups, unknowns)
    return Design(Affine(Operator(aslinearoperator(A), float), np.ones(ROWS)), [term])


def test_equal_columns_are_seen_as_equal_and_an_outlier_is_not():
    A = columns()
    assert design_of(A).column_squares == pytest.approx(20, rel=0.02)
    scales = np.where(np.arange(COLUMNS) == 7, 0.01, 1.0)
    assert design_of(A * scales).column_squares[7] == pytest.approx(20e-4, rel=0.9)


@pytest.mark.parametrize(("share", "expected"), [(0.0, False), (0.6, False), (0.95, True)])
def test_a_rotated_twin_is_seen(share, expected):
    A = columns()
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((SIZE, SIZE)))[0]
    twin = share * (A[:, :SIZE] @ rotation) + (1 - share**2) ** 0.5 * A[:, -SIZE:]
    design = design_of(sp.hstack([A[:, :-SIZE], sp.csc_array(twin)]))
    assert is_coherent(design, np.linspace(2, 1, COLUMNS // SIZE)) == expected
