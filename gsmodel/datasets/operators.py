"""Matrix-free transforms of signals and images.

A `shape` is (length,), (height, width) or (height, width, channels). Each channel is transformed by
itself, and vectors are in C order, so that the channels of one position are consecutive.
"""

import math

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

from gsmodel.arrays import Array, Shape
from gsmodel.datasets.checks import check_choice, check_count, images_extra
from gsmodel.errors import ModelError


def partial_fourier(
    shape: int | Shape, samples: int, *, density: str = "variable", seed: int | None = 0
) -> LinearOperator:
    """Random rows of the unitary Fourier transform, the same for every channel.

    Args:
        shape: (length,), (height, width) or (height, width, channels).
        samples: The number of frequencies kept in each channel.
        density: "variable" favours low frequencies and always keeps the mean; "uniform" favours
            none.
        seed: The seed of the choice of frequencies.

    Returns:
        A SciPy `LinearOperator` on images flattened in C order. Its `mask` marks the frequencies
        kept, in the layout of `scipy.fft.fftn`.

    Examples:
        >>> F = gs.datasets.partial_fourier((4, 4), samples=3)
        >>> np.abs(F @ np.ones(16)).round(6).tolist()  # a flat image has only its mean
        [4.0, 0.0, 0.0]
    """
    shape = _checked(shape)
    grid = shape[:2]
    check_count("samples", samples, 1, math.prod(grid))
    check_choice("density", density, ("variable", "uniform"))
    # The smallest of these exponential waits are a weighted sample without replacement.
    waits = np.random.default_rng(seed).exponential(size=grid)
    if density == "variable":
        frequencies = np.meshgrid(*map(scipy.fft.fftfreq, grid), indexing="ij")
        waits *= np.linalg.norm(frequencies, axis=0) ** 2
    mask = np.zeros(grid, dtype=bool)
    mask.flat[waits.argsort(axis=None)[:samples]] = True
    return _PartialFourier(shape, mask)


def wavelet(shape: int | Shape, name: str = "haar", *, levels: int | None = None) -> LinearOperator:
    """The orthonormal, periodic wavelet transform W from an image to its coefficients.

    Args:
        shape: (length,), (height, width) or (height, width, channels). The coefficients have that
            shape too, with the coarsest in the first corner.
        name: An orthogonal wavelet of PyWavelets, such as "db4".
        levels: The depth of the transform; by default, as often as the sides can be halved.

    Returns:
        A SciPy `LinearOperator` on images flattened in C order. `W.H` is its inverse.

    Examples:
        >>> W = gs.datasets.wavelet(4)
        >>> np.abs(W @ [3, 3, 1, 1]).round(6).tolist()
        [4.0, 2.0, 0.0, 0.0]
    """
    shape = _checked(shape)
    pywt = images_extra("pywt")
    # The discrete Meyer wavelet is listed as orthogonal, but is only roughly so.
    known = name in pywt.wavelist(kind="discrete") and name != "dmey"
    if not (known and pywt.Wavelet(name).orthogonal):
        raise ModelError(f'{name!r} is not an orthogonal wavelet. Write, say, "haar" or "db4".')
    most = min(int(math.log2(side & -side)) for side in shape[:2])
    if not most:
        raise ModelError(f"A wavelet transform needs even sides; got {shape[:2]}. Crop or pad.")
    levels = most if levels is None else levels
    check_count("levels", levels, 1, most)
    return _Wavelet(shape, pywt.Wavelet(name), levels)


def _checked(shape: int | Shape) -> Shape:
    sides = tuple(shape) if isinstance(shape, tuple | list) else (shape,)
    if not 1 <= len(sides) <= 3:
        raise ModelError(f"`shape` must have 1, 2 or 3 entries; got {shape}.")
    for side in sides:
        check_count("shape", side)
    return tuple(map(int, sides))


class _PartialFourier(LinearOperator):
    def __init__(self, layout: Shape, mask: Array) -> None:
        self.layout, self.mask, self._axes = layout, mask, tuple(range(mask.ndim))
        self._kept = np.flatnonzero(mask.repeat(math.prod(layout[2:])))
        super().__init__(np.dtype(complex), (len(self._kept), math.prod(layout)))

    def _matvec(self, x: Array) -> Array:
        image = np.asarray(x, dtype=np.result_type(x, float)).reshape(self.layout)
        return scipy.fft.fftn(image, axes=self._axes, norm="ortho").take(self._kept)

    def _rmatvec(self, y: Array) -> Array:
        spectrum = np.zeros(self.shape[1], dtype=complex)
        spectrum[self._kept] = np.ravel(y)
        spectrum = spectrum.reshape(self.layout)
        return scipy.fft.ifftn(spectrum, axes=self._axes, norm="ortho", overwrite_x=True).ravel()


class _Wavelet(LinearOperator):
    def __init__(self, layout: Shape, filters: object, levels: int) -> None:
        self.layout, self._filters = layout, filters
        self._passes = [
            (tuple(slice(side >> level) for side in layout[:2]), axis)
            for level in range(levels)
            for axis in range(len(layout[:2]))
        ]
        super().__init__(np.dtype(float), (math.prod(layout),) * 2)

    def _real_copy(self, x: Array) -> Array:
        """The filters are real, so real and imaginary parts can pass as channels."""
        copy = np.array(x, dtype=np.result_type(x, float), order="C")
        return copy.reshape(*self.layout[:2], -1).view(float)

    def _matvec(self, x: Array) -> Array:
        dwt, work = images_extra("pywt").dwt, self._real_copy(x)
        for corner, axis in self._passes:
            halves = dwt(work[corner], self._filters, "periodization", axis)
            np.concatenate(halves, axis, out=work[corner])
        return work.ravel().view(np.result_type(x, float))

    def _rmatvec(self, y: Array) -> Array:
        idwt, work = images_extra("pywt").idwt, self._real_copy(y)
        for corner, axis in reversed(self._passes):
            block, half, before = work[corner], corner[axis].stop // 2, (slice(None),) * axis
            coarse, detail = block[*before, :half], block[*before, half:]
            block[...] = idwt(coarse, detail, self._filters, "periodization", axis)
        return work.ravel().view(np.result_type(y, float))
