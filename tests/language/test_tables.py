"""pandas objects, sparse formats and Dask chunks give the answer of the plain array."""

import pickle
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import gsmodel as gs
from gsmodel.linear.distributed import DaskMatrix

RNG = np.random.default_rng(0)
A, b, V = RNG.normal(size=(8, 4)), RNG.normal(size=8), RNG.normal(size=4)
FRAME = pd.DataFrame(A, index=RNG.permutation(8), columns=[7, 3, 9, 1])
SERIES = pd.Series(b, index=RNG.permutation(8))


def variable():
    x = gs.Variable(4)
    x.value = V
    return x


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda x: FRAME @ x - SERIES, A @ V - b),
        (lambda x: SERIES - FRAME.dot(x), b - A @ V),
        (lambda x: FRAME @ x + FRAME[::-1] @ x, (A + A[::-1]) @ V),
        (lambda x: SERIES @ (FRAME @ x), b @ A @ V),
        (lambda x: SERIES * (FRAME @ x - 1), b * (A @ V - 1)),
        (lambda x: (FRAME @ x) / SERIES, A @ V / b),
        (lambda x: ((FRAME @ x - b) ** 2).sum(), np.sum((A @ V - b) ** 2)),
        (lambda x: (FRAME @ x).loc[FRAME.index[2]], A[2] @ V),
        (lambda x: np.multiply(b, FRAME @ x) / len(FRAME @ x - b), b * (A @ V) / 8),
        (lambda x: np.dot(b, b - FRAME @ x), b @ (b - A @ V)),
        (lambda x: (FRAME @ gs.vstack([x, 2 * x]).T)[1], 2 * A @ V),
        (lambda x: sp.eye_array(8) @ (FRAME @ x), A @ V),
        (lambda x: FRAME.astype("Float64") @ x, A @ V),
        (lambda x: pd.concat([FRAME[[7, 3]], FRAME[[9, 1]] > 0], axis=1) @ x,
         np.hstack([A[:, :2], A[:, 2:] > 0]) @ V),
    ],
)  # fmt: skip
def test_pandas_counts_by_position(write, expected):
    np.testing.assert_allclose(write(variable()).value, expected)


def test_a_frame_is_one_product_with_its_own_array():
    x = variable()
    problem = gs.Problem(gs.Minimize(gs.sum_squares(x)), [FRAME[:2] @ x == SERIES[:2]])
    matrix = problem._compiler.form()[0].constraints[0].arg.map.data
    assert np.shares_memory(matrix, FRAME.to_numpy())
    assert b"pandas" not in pickle.dumps(problem)
    problem.solve()
    np.testing.assert_allclose(x.value, np.linalg.pinv(A[:2]) @ b[:2], atol=1e-4)
    assert isinstance(FRAME @ V, pd.Series)


def test_pandas_may_be_imported_last():
    code = (
        "import gsmodel as gs; x = gs.Variable(1); import pandas as pd;"
        "assert isinstance(pd.DataFrame([[2.0]]) @ x, gs.Expression)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1.0, np.nan], "NaN"),
        (pd.array([1, None]), "NaN"),
        (["a", "b"], "not an array of numbers"),
        (pd.to_datetime(["2020-01-01", "2020-01-02"]), "dates"),
    ],
)
def test_a_bad_column_is_named(column, message):
    with pytest.raises(gs.ModelError, match=message):
        pd.DataFrame({"good": [1.0, 2.0], "bad": column}) @ gs.Variable(2)


def test_a_series_of_weights_with_a_wrong_label_is_an_error():
    x = gs.GroupVariable(3, ["u", "v", "w"])
    with pytest.raises(gs.ModelError, match="'W'"):
        gs.group_lasso(x, weights=pd.Series({"W": 3, "v": 2, "u": 1}))


@pytest.mark.parametrize("wrap", [gs.Constant, gs.operator])
def test_duplicates_are_summed_and_stay_in_the_users_matrix(wrap):
    whole = sp.csr_array(A)
    halves = sp.csr_array((whole.data.repeat(2) / 2, whole.indices.repeat(2), 2 * whole.indptr))
    np.testing.assert_allclose((wrap(halves) @ variable()).value, A @ V)
    assert len(halves.data) == halves.indptr[-1] == 2 * A.size


class Scattered:
    """As much of `sparse.COO` as a chunk needs."""

    fill_value = 0

    def __init__(self, block):
        self.block = block

    def to_scipy_sparse(self):
        return sp.coo_array(self.block)

    def todense(self):
        return self.block


@pytest.mark.parametrize("chunk", [sp.coo_matrix, sp.csr_array, np.ma.masked_invalid, Scattered])
def test_dask_chunks_of_any_type(chunk):
    array = da.from_array(A, chunks=(5, 3)).map_blocks(chunk, meta=A[:0, :0])
    with dask.config.set(scheduler="synchronous"):
        leaf = DaskMatrix(array)
        np.testing.assert_allclose(leaf.matvec(V), A @ V)
        np.testing.assert_allclose(leaf.rmatvec(b), b @ A)
        np.testing.assert_allclose(leaf.columns(np.array([3, 0, 3])), A[:, [3, 0, 3]])
        np.testing.assert_allclose(leaf.column_squares(), np.sum(A**2, axis=0))


def test_masked_entries_are_refused_in_an_operator():
    for masked in (np.ma.masked_greater(A, 1), da.ma.masked_greater(da.from_array(A, (5, 3)), 1)):
        with pytest.raises(gs.ModelError, match="masked"):
            gs.operator(masked)


def test_duplicates_do_not_overflow_a_small_integer_type():
    counts = sp.coo_array((np.array([100, 100], "int8"), ([0, 0], [0, 0])), shape=(1, 1))
    x = gs.Variable(1)
    x.value = [1.0]
    assert (counts @ x).value == [200]
