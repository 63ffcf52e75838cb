"""The generators with nearly parallel columns, against series, transforms and definitions."""

import pickle

import numpy as np
import pytest
from numpy.polynomial.legendre import legval
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import cdist, pdist

import gsmodel as gs
from gsmodel import datasets

CASES = {
    "fixed": (datasets.brain_sources, {"separation": 0.05}),
    "free": (datasets.brain_sources, {"separation": 0.05, "orientation": "free"}),
    "array": (datasets.directions_of_arrival, {"separation": 20}),
    "blur": (datasets.blurred_spikes, {"separation": 0.12}),
    "wavelet": (datasets.blurred_spikes, {"separation": 0.12, "kernel": "ricker"}),
    "spectra": (datasets.mixed_spectra, {"separation": 0.15}),
}
each_case = pytest.mark.parametrize(("make", "options"), CASES.values(), ids=CASES)


@each_case
def test_the_parts_agree(make, options):
    data = pickle.loads(pickle.dumps(make(snr=14, **options)))
    clean = data.A @ data.x
    assert np.linalg.norm(data.b - clean) == pytest.approx(data.noise_norm)
    assert 10 * np.log10(np.sum(np.abs(clean) ** 2) / data.noise_norm**2) == pytest.approx(14)
    X = gs.GroupVariable(data.x.shape, data.groups, complex=np.iscomplexobj(data.x))
    X.value = data.x
    assert_array_equal(X.support, data.support)
    assert (len(data.positions), len(data.sensors)) == (len(X.groups), len(data.A))
    assert pdist(data.positions[data.support]).min() >= options["separation"]


@each_case
def test_seeds_and_separate_streams(make, options):
    first, again, other = (make(seed=seed, **options) for seed in (1, 1, 2))
    assert_array_equal(first.b, again.b)
    assert not np.array_equal(first.support, other.support)
    exact = make(seed=1, snr=None, **options)
    assert_array_equal(exact.b, first.A @ first.x)
    assert exact.noise_norm == 0


@each_case
def test_columns_have_nearly_parallel_neighbours(make, options):
    A = make(**options).A
    unit = A / np.linalg.norm(A, axis=0)
    cosines = np.abs(unit.conj().T @ unit) - np.eye(A.shape[1])
    assert np.median(cosines.max(axis=0)) > 0.98


def test_the_gain_is_the_gradient_of_a_point_source_s_legendre_series():
    data = datasets.brain_sources(12, 9, orientation="free", normalize=None)
    orders = np.arange(1, 200)

    def potential(source):
        radius = np.linalg.norm(source)
        terms = (2 * orders + 1) / orders * (radius / 0.09) ** orders
        values = legval(data.sensors @ source / (0.09 * radius), [0, *terms])
        return (values - values.mean()) / (4 * np.pi * 0.33 * 0.09)

    steps = 1e-6 * np.eye(3)
    columns = [(potential(p + h) - potential(p - h)) / 2e-6 for p in data.positions for h in steps]
    assert_allclose(data.A, np.transpose(columns), atol=1e-6 * np.abs(data.A).max())


def test_the_head():
    data = datasets.brain_sources(orientation="free")
    assert_allclose(np.linalg.norm(data.sensors, axis=1), 0.09)
    depths = 0.09 - np.linalg.norm(data.positions, axis=1)
    assert 0.015 < depths.min() < depths.max() < 0.029
    assert_allclose(data.b.sum(axis=0), 0, atol=1e-13)
    assert_allclose(np.linalg.norm(data.A.T.reshape(1000, -1), axis=1), 1)
    sources = data.x.reshape(1000, 3, -1)[data.support]
    assert np.linalg.matrix_rank(sources).tolist() == [1, 1, 1]  # a dipole does not turn


def test_fixed_dipoles_are_normal_to_the_surface():
    fixed, free = (
        datasets.brain_sources(8, 20_000, 1, orientation=kind, normalize=None)
        for kind in ("fixed", "free")
    )
    for place in range(0, 18_000, 1500):
        moment = np.linalg.lstsq(free.A[:, 3 * place : 3 * place + 3], fixed.A[:, place], None)[0]
        patch = fixed.positions[cdist(fixed.positions[[place]], fixed.positions)[0].argsort()[:7]]
        normal = np.linalg.svd(patch - patch.mean(axis=0))[2][-1]
        assert abs(moment @ normal) == pytest.approx(1, abs=2e-3)


def test_a_wave_s_spatial_frequency_is_half_the_sine_of_its_angle():
    data = datasets.directions_of_arrival(active=1, snr=None)
    spectrum = np.abs(np.fft.fft(data.b, 8192, axis=0)).sum(axis=1)
    angle = np.degrees(np.arcsin(2 * np.fft.fftfreq(8192)[spectrum.argmax()]))
    assert angle == pytest.approx(data.positions[data.support].item(), abs=0.05)


@pytest.mark.parametrize(("kernel", "derivative"), [("gaussian", 0), ("ricker", 2)])
def test_kernels_are_scipy_s_filters(kernel, derivative):
    A = datasets.blurred_spikes(50, 150, kernel=kernel, width=0.06).A
    blur = gaussian_filter1d(np.eye(150), 9, order=derivative, mode="constant", truncate=9)[1::3]
    assert_allclose(A, (-1) ** (derivative // 2) * blur / np.linalg.norm(blur, axis=0), atol=1e-9)


def test_signs_and_sums():
    assert datasets.blurred_spikes().x.min() < 0 == datasets.blurred_spikes(nonneg=True).x.min()
    data = datasets.mixed_spectra()
    assert 0 < data.A.min() < data.A.max() < 1 and data.x.min() == 0
    assert_allclose(data.x.sum(axis=0), 1)
    assert np.abs(np.diff(data.A, 2, axis=0)).mean() < 1e-3


def test_distances():
    data = datasets.directions_of_arrival()
    assert_allclose(data.distances([0, *(data.support + np.array([0, 1, -2]))]), [0, 0.25, 0.5])
    assert data.distances([]).tolist() == [np.inf] * 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: datasets.brain_sources(electrodes=1), "`electrodes`"),
        (lambda: datasets.brain_sources(orientation="loose"), "'fixed', 'free'"),
        (lambda: datasets.brain_sources(normalize=True), "`normalize`"),
        (lambda: datasets.brain_sources(separation=30), "Lower `separation`"),
        (lambda: datasets.directions_of_arrival(active=0), "from 1 to 481"),
        (lambda: datasets.directions_of_arrival(snr=np.nan), "`snr`"),
        (lambda: datasets.blurred_spikes(width=0.001), "between the samples"),
        (lambda: datasets.blurred_spikes(kernel="box"), "`kernel`"),
        (lambda: datasets.mixed_spectra(pixels=2.5), "`pixels`"),
        (lambda: datasets.mixed_spectra().distances(None), "after a solve"),
        (lambda: datasets.mixed_spectra().distances([240]), "from 0 to 239"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(gs.ModelError, match=cause):
        call()
