"""The ways of naming groups and their weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsmodel as gs

VALUES = np.array([3.0, 4, 0, 0, 5, 12])


@pytest.mark.parametrize(
    ("shape", "groups", "members"),
    [
        (6, 2, [[0, 1], [2, 3], [4, 5]]),
        (6, [9, 9, -1, -1, 4, 9], [[2, 3], [4], [0, 1, 5]]),
        (6, list("bbaacc"), [[2, 3], [0, 1], [4, 5]]),
        (6, pd.Series(list("bbaacc"), dtype="category"), [[2, 3], [0, 1], [4, 5]]),
        (6, [(1, "a"), (0, "b")] * 3, [[1, 3, 5], [0, 2, 4]]),
        ((3, 2), "rows", [[0, 1], [2, 3], [4, 5]]),
        ((3, 2), "columns", [[0, 2, 4], [1, 3, 5]]),
        ((2, 3), [[0, 0, 1], [1, 2, 2]], [[0, 1], [2, 3], [4, 5]]),
        (6, gs.Groups.from_sizes([1, 3, 2]), [[0], [1, 2, 3], [4, 5]]),
        (6, gs.Groups.from_indices([[4, 1], [1, 0], [2]]), [[4, 1], [1, 0], [2]]),
    ],
)
def test_norms_and_support(shape, groups, members):
    x = gs.GroupVariable(shape, groups)
    assert x.support is None
    x.value = VALUES.reshape(shape)
    norms = [np.linalg.norm(VALUES[member]) for member in members]
    assert_allclose(x.group_norms, norms)
    assert_array_equal(x.support, np.flatnonzero(norms))
    assert gs.group_lasso(x).value == pytest.approx(sum(norms))


@pytest.mark.parametrize(
    "weights", [[2, 1], {"a": 2}, pd.Series({"b": 1, "a": 2}), gs.Parameter(2, value=[2, 1])]
)
def test_weights_follow_sorted_labels(weights):
    x = gs.GroupVariable(6, list("bbaaaa"))
    x.value = VALUES
    assert gs.group_lasso(x, weights=weights).value == pytest.approx(2 * 13 + 5)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (4, "from_sizes"),
        (0, "groups of 0"),
        ([3, 3], "from_sizes"),
        ([[0, 1], [2, 3]], "from_indices"),
        ([0, 0, 1, 1, np.nan, 2], "missing label"),
        (pd.array([0, 0, 1, 1, None, 2]), "missing label"),
        ("rows", "matrix"),
        (2.5, "group size"),
        (gs.Groups.from_sizes([2, 2]), "cover 4"),
        (gs.Groups.from_indices([[6]]), "out of range"),
    ],
)
def test_groups_that_do_not_fit(groups, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.GroupVariable(6, groups)


@pytest.mark.parametrize("indices", [[], [[]], [[0, 0]], [[-1]], [[0.5]], [0, 1]])
def test_bad_index_lists(indices):
    with pytest.raises(gs.ModelError):
        gs.Groups.from_indices(indices)
