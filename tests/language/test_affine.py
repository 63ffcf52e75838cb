"""Affine expressions against NumPy: their values, and the maps that they compile to."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from gsmodel.expressions.lowering import Lowering
from gsmodel.linear import dense

OURS = SimpleNamespace(
    **vars(gs),
    data=lambda value: gs.Parameter(np.shape(value), value=value),
    free=lambda matrix: gs.operator(aslinearoperator(matrix)),
    sparse=sp.csr_array,
)
NUMPY = SimpleNamespace(**vars(np), data=np.asarray, free=np.asarray, sparse=np.asarray)

# Each takes the library, a vector or matrix e, and a source of random arrays.
STEPS = {
    "left": lambda m, e, r: r(3, e.shape[0]) @ e,
    "right": lambda m, e, r: e @ r(e.shape[-1], 2),
    "sparse left": lambda m, e, r: m.sparse(r(9, e.shape[0])) @ e,
    "sparse right": lambda m, e, r: e @ m.sparse(r(e.shape[-1], 3)),
    "operator": lambda m, e, r: m.free(r(2, e.shape[0])) @ e,
    "parameter": lambda m, e, r: m.data(r(e.shape[0], 2)).T @ e,
    "scaled sparse": lambda m, e, r: m.data(2.0) * m.sparse(r(2, e.shape[0])) @ e,
    "dot": lambda m, e, r: r(e.shape[0]) @ e,
    "shift": lambda m, e, r: r(*e.shape) - e,
    "broadcast": lambda m, e, r: e + r(e.shape[-1]),
    "scale": lambda m, e, r: r() * e / m.data(4.0),
    "twice": lambda m, e, r: 2 * e - e[::-1] + (-e) / 3,
    "multiply": lambda m, e, r: m.multiply(r(*e.shape), e),
    "transpose": lambda m, e, r: e.T,
    "repeat": lambda m, e, r: e[[0, -1, 0]],
    "head": lambda m, e, r: e[:2],
    "row": lambda m, e, r: e[-1],
    "sum": lambda m, e, r: e - m.sum(e),
    "sum axis": lambda m, e, r: m.sum(e, axis=-1),
    "flatten": lambda m, e, r: m.reshape(e, (-1, 1), order="F"),
    "reshape": lambda m, e, r: m.reshape(e, -1),
    "hstack": lambda m, e, r: m.hstack([e, r(*e.shape), 2 * e]),
    "vstack": lambda m, e, r: m.vstack([e, -e]),
    "diff": lambda m, e, r: m.diff(m.vstack([e, 3 * e, r(*e.shape)]), 2, axis=0),
    "real": lambda m, e, r: m.real(e),
    "imag": lambda m, e, r: m.imag(e),
    "conj": lambda m, e, r: m.conj(e),
    "long sum": lambda m, e, r: sum(r(2, e.shape[0]) @ e + e[0] for _ in range(14)),
    "long stack": lambda m, e, r: m.hstack([k * e[0] - e[-1] for k in range(14)]),
}


def source(seed, is_complex):
    rng = np.random.default_rng(seed)
    return lambda *shape: (
        rng.normal(size=shape) + 1j * rng.normal(size=shape)
        if is_complex and rng.random() < 0.5
        else rng.normal(size=shape)
    )


def check_compiled(expr, expected):
    lowering = Lowering(expr.variables())
    affine, x = lowering.affine(expr), lowering.pack({})
    close = {"atol": 1e-9 * (1 + np.abs(expected).max())}
    assert_allclose(affine(x), np.reshape(expected, -1), **close)
    matrix, y = dense(affine.map.matrix()), np.cos(np.arange(len(affine.offset)))
    assert_allclose(matrix @ x, affine.map.matvec(x), **close)
    assert_allclose(matrix.T @ y, affine.map.rmatvec(y), **close)
    chosen = np.arange(len(x))[::-2]
    assert_allclose(dense(affine.map.columns(chosen)), matrix[:, chosen], **close)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from(sorted(STEPS)), min_size=1, max_size=4),
    st.sampled_from([(4,), (3, 2), (1, 3)]),
    st.booleans(),
    st.booleans(),
)
def test_any_chain_of_operations_agrees_with_numpy(names, shape, complex_data, complex_variable):
    x, intercept = gs.Variable(shape, complex=complex_variable), gs.Variable()
    x.value, intercept.value = source(0, complex_variable)(*shape), 0.7
    results = []
    for library, e in ((OURS, x), (NUMPY, x.value)):
        random = source(1, complex_data)
        for number, name in enumerate(names):
            e = STEPS[name](library, e if e.shape else library.reshape(e, 1), random)
            if number == 1:
                e = e + (intercept if library is OURS else intercept.value)
        results.append(e)
    expr, expected = results
    assert expr.shape == np.shape(expected)
    assert_allclose(expr.value, expected, atol=1e-9)
    check_compiled(expr, expected)


@pytest.mark.parametrize("shape", [(3,), (3, 2)])
def test_pandas_on_either_side(shape):
    A, x = np.arange(12.0).reshape(4, 3), gs.Variable(shape)
    x.value = np.arange(x.size).reshape(shape)
    target = (pd.Series if x.ndim == 1 else pd.DataFrame)(np.ones((4, *shape[1:])))
    check_compiled(target - gs.Constant(pd.DataFrame(A)) @ x, 1 - A @ x.value)
    check_compiled(gs.Constant(1) * (pd.DataFrame(A) @ x - target), A @ x.value - 1)


def test_a_list_of_scalars_is_a_vector():
    x = gs.Variable(2)
    x.value = [3, 1]
    assert gs.norm([x[0], 4 * x[1]]).value == 5


def test_deep_and_long_expressions_do_not_recurse():
    x = gs.Variable(2)
    x.value = [1, 2]
    deep = x
    for _ in range(700):
        deep = deep[::-1] + 1
    check_compiled(deep, [701, 702])
    check_compiled(sum(x[k % 2] for k in range(3000)), 4500)
    assert len(str(deep)) < 2000
    with pytest.raises(gs.ModelError, match="nests"):
        for _ in range(2000):
            deep = deep[::-1]


def test_data_is_referenced_and_stays_sparse():
    A, x = np.ones((3, 2)), gs.Variable(2)
    assert Lowering([x]).affine(A @ x - 1).map.matrix() is A
    large, y = sp.eye_array(200_000, format="csr"), gs.Variable(200_000)
    for expr in (gs.Parameter(value=2) * large @ y, (2 * gs.Constant(large)).T @ y):
        assert Lowering([y]).affine(expr).map.matrix().nnz == 200_000


def test_value_is_none_until_everything_is_set():
    x, scale = gs.Variable(2), gs.Parameter()
    x.value = [1, 2]
    assert (scale * x).value is None
    scale.value = 3
    assert gs.sum(scale**2 * x).value == 27


@pytest.mark.parametrize(("old", "new"), [(6, (2, 3)), ((2, 3), -1), ((2, 3), (3, 2))])
def test_reshape_warns_when_an_unstated_order_matters(old, new):
    values = np.arange(6.0).reshape(old)
    with pytest.warns(gs.ModelWarning, match='order="F"') as caught:
        reshaped = gs.reshape(values, new)
    assert caught[0].filename == __file__
    assert reshaped.value.tolist() == values.reshape(new).tolist()


@pytest.mark.filterwarnings("error")
def test_reshape_is_quiet_when_the_order_is_stated_or_cannot_matter():
    values = np.arange(6.0).reshape(2, 3)
    for order in "CF":
        assert gs.reshape(values, -1, order).value.tolist() == values.ravel(order).tolist()
    for old, new in [((2, 3), (2, -1)), (6, (1, 6)), ((6, 1), (1, 6))]:
        assert gs.reshape(values.reshape(old), new).value.tolist() == values.reshape(new).tolist()
