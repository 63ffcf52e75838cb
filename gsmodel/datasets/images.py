"""Recovery problems made from two public-domain NASA photographs that ship with scikit-image."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gsmodel.arrays import Array
from gsmodel.datasets.checks import check_count, check_real, images_extra
from gsmodel.datasets.instance import Instance, observe
from gsmodel.datasets.operators import partial_fourier, wavelet
from gsmodel.errors import ModelError


def hubble(
    pixels: int = 152, measurements: int = 1152, noise: float = 1e-3, seed: int | None = 0
) -> Instance:
    """The Hubble deep field at 48 × 48 × 3, with only its brightest `pixels` kept.

    `x.reshape(48, 48, 3)` is the image, scaled to a peak of 1, and a group is one pixel's colours.

    Args:
        pixels: The number of nonzero pixels.
        measurements: The number of rows of A, which is Gaussian with variance 1/`measurements`.
        noise: The standard deviation of each measurement's noise.
        seed: The seed of A and the noise.

    Returns:
        An `Instance`.

    Examples:
        >>> data = gs.datasets.hubble(pixels=20, measurements=200)
        >>> data.A.shape, len(data.support), float(data.x.max())
        ((200, 6912), 20, 1.0)
    """
    check_count("pixels", pixels, 1, 48 * 48)
    check_count("measurements", measurements)
    check_real("noise", noise)
    x = _keep_largest(_photograph("hubble_deep_field", 48), pixels)
    x /= x.max()
    rng = np.random.default_rng(seed)
    A = rng.normal(0, measurements**-0.5, (measurements, x.size))
    return observe(A, x, 3, A @ x, noise * rng.standard_normal(measurements))


def astronaut(
    groups: int = 724, samples: int = 1257, noise: float = 1e-3, seed: int | None = 0
) -> Instance:
    """The astronaut at 64 × 64 × 3, with only its largest `groups` of Haar coefficients kept.

    x holds the coefficients, and a group is one coefficient's colours. The image is
    `(wavelet((64, 64, 3)).H @ x).reshape(64, 64, 3)`.

    Args:
        groups: The number of nonzero groups.
        samples: The number of complex Fourier samples of each channel.
        noise: The standard deviation of the noise's real part, and of its imaginary part.
        seed: The seed of the frequencies and the noise.

    Returns:
        An `Instance` whose A is matrix-free, to be wrapped in `gs.operator`.

    Examples:
        >>> data = gs.datasets.astronaut(samples=1000)
        >>> x = gs.GroupVariable(data.x.shape, data.groups)
        >>> (gs.operator(data.A) @ x - data.b).shape
        (3000,)
    """
    check_count("groups", groups, 1, 64 * 64)
    check_real("noise", noise)
    image = _photograph("astronaut", 64)
    haar = wavelet(image.shape)
    x = _keep_largest(haar @ image.ravel(), groups)
    A = partial_fourier(image.shape, samples, seed=seed) @ haar.H
    (rng,) = np.random.default_rng(seed).spawn(1)
    return observe(A, x, 3, A @ x, noise * rng.standard_normal(2 * A.shape[0]).view(complex))


def psnr(estimate: ArrayLike, truth: ArrayLike, peak: float = 1.0) -> float:
    """The peak signal-to-noise ratio in decibels, 10·log10(peak² / mean squared error).

    Orthonormal wavelet coefficients give the same figure as their pixels.

    Args:
        estimate: The recovered image.
        truth: The true one, in the same shape.
        peak: The largest value that a pixel can have. The default suits images in [0, 1].

    Examples:
        >>> round(gs.datasets.psnr([0.1, 0.9], [0, 1]), 6)  # each pixel is off by 0.1
        20.0
    """
    check_real("peak", peak, math.ulp(0))
    estimate, truth = np.asarray(estimate), np.asarray(truth)
    if estimate.shape != truth.shape:
        raise ModelError(
            f"The estimate has shape {estimate.shape} and the truth {truth.shape}. Reshape one."
        )
    difference = np.subtract(estimate, truth, dtype=np.result_type(estimate, truth, float))
    error = float(np.mean(np.abs(difference / peak) ** 2))
    return -10 * math.log10(error) if error else math.inf


def _photograph(name: str, side: int) -> Array:
    image = getattr(images_extra("skimage.data"), name)()
    return images_extra("skimage.transform").resize(image, (side, side), anti_aliasing=True)


def _keep_largest(values: Array, count: int) -> Array:
    """Zero all but `count` colour triples, and flatten."""
    triples = values.reshape(-1, 3).copy()
    triples[np.argsort(-np.linalg.norm(triples, axis=1), kind="stable")[count:]] = 0
    return triples.ravel()
