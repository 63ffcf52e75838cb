"""Array type aliases, and the interleaved real view of complex vectors."""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]


def as_real(values: Array) -> Array:
    """Flatten in C order; complex entries become consecutive (real, imaginary) pairs."""
    if np.iscomplexobj(values):
        return np.ascontiguousarray(values, dtype=np.complex128).reshape(-1).view(np.float64)
    return np.asarray(values, dtype=np.float64).reshape(-1)


def as_complex(pairs: Array) -> Array:
    """Undo `as_real` for a complex vector."""
    return np.ascontiguousarray(pairs, dtype=np.float64).view(np.complex128)


def pair_indices(indices: Array) -> Array:
    """Where the complex entries `indices` sit in the interleaved real vector."""
    return (2 * indices[:, None] + np.arange(2)).reshape(-1)


def slices(lengths: Iterable[int]) -> list[slice]:
    """Where consecutive parts of these lengths are."""
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=0))]


def largest(values: Array) -> float:
    """The largest magnitude, or 0 for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def fill_zeros(scales: Array) -> Array:
    """Put a typical value in place of zeros, so that the scales can divide."""
    positive = scales > 0
    if positive.all():
        return scales
    return np.where(positive, scales, np.median(scales[positive]) if positive.any() else 1.0)
