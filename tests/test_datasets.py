"""The generators, and their operators against NumPy and PyWavelets."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import pywt
import scipy.stats
from scipy.sparse.linalg import LinearOperator, lsqr
from skimage.metrics import peak_signal_noise_ratio

from gsmodel import datasets
from gsmodel.errors import ModelError


def assert_consistent(data):
    assert np.linalg.norm(data.b - data.A @ data.x) == pytest.approx(data.noise_norm)
    rows = data.x if data.groups == "rows" else data.x.reshape(-1, data.groups)
    assert data.support.tolist() == [g for g, row in enumerate(rows) if np.abs(row).max() > 0]


def test_the_default_problem():
    data = datasets.group_sparse()
    assert_consistent(data)
    assert (data.A.shape, data.groups, len(data.support)) == ((256, 1024), 8, 16)
    np.testing.assert_allclose(data.A @ data.A.T, np.eye(256), atol=1e-13)
    assert data.noise_norm == pytest.approx(16e-3, rel=0.15)


def test_seeds_and_separate_streams():
    first, again, other = (datasets.group_sparse(8, 32, 4, 2, seed=s) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.b, again.b)
    assert not np.array_equal(first.x, other.x)
    np.testing.assert_array_equal(first.A, datasets.group_sparse(8, 32, 4, 5, seed=1).A)
    np.testing.assert_array_equal(first.x, datasets.group_sparse(9, 32, 4, 2, seed=1).x)


def test_matrix_and_signal_options():
    options = {"matrix": "bernoulli", "signal": "bernoulli", "nonzeros_per_group": 2}
    data = datasets.group_sparse(16, 64, 8, 5, normalize="columns", **options)
    assert set(data.A.flat) == {-0.25, 0.25}
    assert set(data.x) == {-1, 0, 1}
    assert np.count_nonzero(data.x.reshape(8, 8)[data.support], axis=1).tolist() == [2] * 5
    A = datasets.group_sparse(20000, 4, 2, 1, normalize=None, correlation=0.9).A
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    np.testing.assert_allclose(A.T @ A / 20000, 0.9**lags, atol=0.03)


@pytest.mark.parametrize(("kind", "kurtosis"), [("gaussian", 0), ("laplace", 3), ("uniform", -1.2)])
def test_noise_laws(kind, kurtosis):
    b = datasets.group_sparse(100_000, 1, 1, 0, normalize=None, noise=2, noise_kind=kind).b
    assert b.std() == pytest.approx(2, rel=0.02)
    assert scipy.stats.kurtosis(b) == pytest.approx(kurtosis, abs=0.4)


def test_outliers():
    plain, hit = (datasets.group_sparse(50, 80, 4, 3, outliers=share) for share in (0, 0.1))
    assert_consistent(hit)
    moved = np.abs(hit.b - plain.b)
    assert np.count_nonzero(moved) == np.count_nonzero(moved > 4 * plain.b.std()) == 5


def test_multiple_measurements():
    data = datasets.multiple_measurements()
    assert_consistent(data)
    assert (data.b.shape, data.x.shape, data.groups) == ((512, 64), (2048, 64), "rows")
    assert set(np.count_nonzero(data.x, axis=0)) == {8}
    assert 60 <= len(data.support) <= 64
    assert (data.A.std(), data.noise_norm / data.b.size**0.5) == pytest.approx((1, 5), rel=0.02)
    assert len(datasets.multiple_measurements(5, 30, 2, 20, nonzeros_per_vector=1).support) <= 2


def test_hubble_on_its_true_support():
    data = datasets.hubble()
    assert_consistent(data)
    assert (data.A.shape, len(data.support)) == ((1152, 6912), 152)
    assert (data.x.min(), data.x.max()) == (0, 1)
    kept, fit = data.x != 0, np.zeros(6912)
    fit[kept] = np.linalg.lstsq(data.A[:, kept], data.b, rcond=None)[0]
    assert datasets.psnr(fit, data.x) == pytest.approx(69.3, abs=1)


def test_astronaut_on_its_true_support():
    data = pickle.loads(pickle.dumps(datasets.astronaut()))
    assert_consistent(data)
    assert (data.A.shape, len(data.support), data.x.dtype) == ((3771, 12288), 724, float)
    kept = data.x != 0
    real = LinearOperator(
        (2 * 3771, 12288),
        matvec=lambda x: (data.A @ (kept * x)).view(float),
        rmatvec=lambda y: kept * data.A.rmatvec(y.view(complex)).real,
    )
    fit = lsqr(real, data.b.view(float), atol=1e-8, btol=1e-8)[0]
    assert datasets.psnr(fit, data.x) == pytest.approx(61.9, abs=1.5)


@pytest.mark.parametrize("shape", [(16,), (8, 12), (8, 4, 3)])
@pytest.mark.parametrize("kind", ["fourier", "haar", "db3"])
def test_adjoints_are_exact(shape, kind):
    made = (
        datasets.partial_fourier(shape, 7) if kind == "fourier" else datasets.wavelet(shape, kind)
    )
    operator = pickle.loads(pickle.dumps(made))
    rows, columns = operator.shape
    matrix = operator @ np.eye(columns, dtype=int)
    np.testing.assert_allclose(operator.H @ np.eye(rows), matrix.conj().T, atol=1e-14)
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(rows), atol=1e-13)
    z = np.random.default_rng(0).standard_normal(2 * columns).view(complex)
    z.flags.writeable = False
    np.testing.assert_allclose(operator @ z, matrix @ z, atol=1e-13)
    np.testing.assert_allclose(operator.rmatvec(z[:rows]), matrix.conj().T @ z[:rows], atol=1e-13)


def test_operators_against_their_definitions():
    image = np.random.default_rng(0).random((32, 16, 3))
    fourier = datasets.partial_fourier(image.shape, 100)
    expected = np.fft.fft2(image, axes=(0, 1), norm="ortho")[fourier.mask]
    np.testing.assert_allclose(fourier @ image.ravel(), expected.ravel(), atol=1e-13)
    assert fourier.mask[0, 0]
    assert fourier.mask[:4, :4].mean() > 2 * fourier.mask[12:20, 6:10].mean()
    levels = pywt.wavedec2(image, "db2", "periodization", 2, axes=(0, 1))
    expected = pywt.coeffs_to_array(levels, axes=(0, 1))[0]
    transform = datasets.wavelet(image.shape, "db2", levels=2)
    np.testing.assert_allclose(transform @ image.ravel(), expected.ravel(), atol=1e-13)


def test_psnr():
    a, b = np.random.default_rng(0).integers(256, size=(2, 9, 9), dtype=np.uint8)
    assert datasets.psnr(a, b, peak=255) == pytest.approx(peak_signal_noise_ratio(b, a))
    assert datasets.psnr([0.1, 0.9], [0, 1]) == pytest.approx(20)
    assert datasets.psnr(a, a) == np.inf


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: datasets.group_sparse(n=1001), "multiple of"),
        (lambda: datasets.group_sparse(active=129), "from 0 to 128"),
        (lambda: datasets.group_sparse(m=2.5), "`m` must be an integer"),
        (lambda: datasets.group_sparse(m=2000), 'normalize="columns"'),
        (lambda: datasets.group_sparse(matrix="normal"), "'gaussian', 'bernoulli'"),
        (lambda: datasets.group_sparse(4, 8, 2, 1, noise=np.nan), "`noise`"),
        (lambda: datasets.multiple_measurements(active=4), "nonzeros_per_vector"),
        (lambda: datasets.hubble(pixels=0), "`pixels`"),
        (lambda: datasets.partial_fourier((4, 4), 17), "from 1 to 16"),
        (lambda: datasets.wavelet((9, 8)), "even sides"),
        (lambda: datasets.wavelet(8, "bior2.2"), "not an orthogonal"),
        (lambda: datasets.psnr(np.zeros((3, 1)), np.zeros(3)), r"\(3, 1\)"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ModelError, match=cause):
        call()


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pywt", None)
    with pytest.raises(ImportError, match=r"gsmodel\[images\]"):
        datasets.wavelet(8)


def test_imports_are_lazy():
    code = (
        "import sys, gsmodel.datasets, gsmodel.penalties.group_prox;"
        "assert not {'pywt', 'skimage', 'sympy'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
