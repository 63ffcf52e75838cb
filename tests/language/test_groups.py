"""The ways of naming groups and their weights."""

import pickle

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
        ((3, 2), gs.Groups.of_rows(), [[0, 1], [2, 3], [4, 5]]),
        ((6, 1), gs.Groups.of_rows(3), [[0, 1, 2], [3, 4, 5]]),
        ((3, 2), list("bab"), [[2, 3], [0, 1, 4, 5]]),
        ((3, 2), pd.Series([7, 7, 2]), [[4, 5], [0, 1, 2, 3]]),
        ((3, 2), list("abaabb"), [[0, 2, 3], [1, 4, 5]]),
        ((6, 1), list("abaabb"), [[0, 2, 3], [1, 4, 5]]),
        ((1, 6), list("abaabb"), [[0, 2, 3], [1, 4, 5]]),
        ((1, 6), ["a"], [[0, 1, 2, 3, 4, 5]]),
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
        (gs.Groups.of_rows(3), "needs a matrix.*groups=3"),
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


def test_whole_rows_and_columns_fit_each_matrix_that_they_meet():
    rows, columns = pickle.loads(pickle.dumps([gs.Groups.of_rows(2), gs.Groups.of_columns(3)]))
    for shape in (4, 6), (6, 3):
        M = np.random.default_rng(0).normal(size=shape)
        X = gs.GroupVariable(shape, rows)
        X.value = M
        expected = [np.linalg.norm(band) for band in np.vsplit(M, shape[0] // 2)]
        assert_allclose([X.group_norms, rows.norms(M)], [expected, expected])
        total = sum(np.linalg.norm(band) for band in np.hsplit(M, shape[1] // 3))
        assert gs.group_lasso(gs.grouped(2 * X, columns)).value == pytest.approx(2 * total)


@pytest.mark.parametrize("groups", [gs.Groups.of_rows(2), list("aabbcc")])
def test_groups_of_rows_shrink_together_in_solves_and_studies(groups):
    B = np.repeat([[2.0], [0.1], [1.0]], 4, axis=1).reshape(6, 2)
    X, lam = gs.GroupVariable((6, 2), groups), gs.Parameter(nonneg=True, value=1)
    problem = gs.Problem(gs.Minimize(0.5 * gs.sum_squares(X - B) + lam * gs.group_lasso(X)))
    problem.solve()
    assert_allclose(X.group_norms, [3, 0, 1], atol=1e-5)
    assert_allclose(gs.path(problem, lam, [3, 1]).group_norms(), [[1, 0, 0], [3, 0, 1]], atol=1e-5)


def test_labels_of_a_square_matrix_name_its_rows_and_their_weights():
    X = gs.GroupVariable((2, 2), ["top", "bottom"])
    X.value = [[3, 4], [5, 12]]
    assert gs.group_lasso(X, weights={"top": 10}).value == pytest.approx(50 + 13)


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (lambda: gs.Groups.of_rows(4), "6 rows .* groups of 4"),
        (lambda: gs.Groups.of_columns(3), "4 columns .* groups of 3"),
        (lambda: gs.Groups.of_rows(0), "positive integer"),
        (lambda: gs.Groups.of_columns([2, 2]), "give labels"),
        (lambda: gs.Groups.from_sizes([2, 4]), "one label for each row"),
        (lambda: 5, "of_rows"),
        (lambda: [0, 0, 1, 1], r"np.tile\(labels, 6\)"),
        (lambda: [0, 1], "24 entries in 6 rows"),
        (lambda: [0, 0, 1, 1, 2, None], "missing label"),
        (lambda: [(0, 0, 1, 1)] * 6, "the row or its entries"),
    ],
)
def test_groups_that_do_not_fit_a_matrix(groups, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.GroupVariable((6, 4), groups())


def test_rows_cannot_be_counted_without_a_matrix():
    with pytest.raises(AttributeError, match=r"of_rows\(3\) has no groups .* until it is used"):
        len(gs.Groups.of_rows(3))


@pytest.mark.parametrize("size", [1, 3, 6])
def test_a_size_that_cuts_rows_warns_at_the_user_s_line_and_counts_entries(size):
    with pytest.warns(gs.ModelWarning, match=rf"of_rows\({size}\)") as caught:
        X = gs.GroupVariable((6, 4), size)
        gs.grouped(X, size)
    assert [warning.filename for warning in caught] == [__file__] * 2
    X.value = np.arange(24.0).reshape(6, 4)
    assert_allclose(X.group_norms, np.linalg.norm(X.value.reshape(-1, size), axis=1))


@pytest.mark.filterwarnings("error")
def test_sizes_that_keep_rows_whole_and_entrywise_atoms_are_quiet():
    X = gs.GroupVariable((6, 4), 8)
    X.value = -np.ones((6, 4))
    assert (gs.norm1(X) + gs.sum(gs.abs(X)) + gs.lpq(gs.entries(X))).value == pytest.approx(72)
    assert len(gs.GroupVariable((6, 1), 3).groups) == 2
    assert len(gs.GroupVariable((6, 4), gs.Groups.from_sizes([3] * 8)).groups) == 8
