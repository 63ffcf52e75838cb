import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gsmodel as gs


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(2, 5), st.integers(2, 5), st.integers(1, 3), st.integers(0, 99))
def test_tv_means_what_it_does_in_cvxpy(height, width, colours, seed):
    values = np.random.default_rng(seed).normal(size=(colours, height, width))
    channels = [gs.Variable((height, width)) for _ in values]
    for channel, value in zip(channels, values, strict=True):
        channel.value = value
    assert gs.tv(*channels).value == pytest.approx(cp.tv(*values).value)
    assert gs.tv(channels[0], *values[1:]).value == pytest.approx(cp.tv(*values).value)
    assert gs.tv(channels[0][0]).value == pytest.approx(cp.tv(values[0, 0]).value)


@pytest.mark.parametrize("layout", [(24,), (8, 3), (2, 12)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_gradients_group_a_pixels_differences(layout, is_complex):
    rng = np.random.default_rng(0)
    image = rng.normal(size=(2, 4, 3)) + (1j * rng.normal(size=(2, 4, 3)) if is_complex else 0)
    x = gs.Variable(layout, complex=is_complex)
    x.value = image.reshape(layout)
    steps = [np.diff(image, axis=k, append=image.take([-1], axis=k)) for k in (0, 1)]
    norms = np.sqrt(np.sum(np.abs(steps) ** 2, axis=(0, 3))).ravel()
    weights = rng.random(8)
    penalty = gs.lpq(gs.gradients(x, image.shape), weights=weights)
    assert pickle.loads(pickle.dumps(penalty)).value == pytest.approx(weights @ np.sqrt(norms))


def test_a_shape_that_does_not_fit_is_refused():
    x, X = gs.Variable(12), gs.Variable((3, 4))
    for build in (lambda: gs.gradients(x), lambda: gs.gradients(X, (3, 4, 3))):
        with pytest.raises(gs.ModelError, match="picture's shape"):
            build()
    for arguments in ([x[0]], [X, X.T], [X[:1]], [x, x]):
        with pytest.raises(gs.ModelError, match=r"^tv "):
            gs.tv(*arguments)
