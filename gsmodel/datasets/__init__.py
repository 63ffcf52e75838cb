"""Seeded recovery problems, and the operators and the score that go with them.

>>> from gsmodel import datasets
>>> data = datasets.group_sparse(m=64, n=256, active=3, seed=1)
>>> data.A.shape, len(data.support)
((64, 256), 3)

The images and `wavelet` need the `images` extra.
"""

from gsmodel.datasets.fields import (
    blurred_spikes,
    brain_sources,
    directions_of_arrival,
    mixed_spectra,
)
from gsmodel.datasets.images import astronaut, hubble, psnr
from gsmodel.datasets.instance import Instance, LocatedInstance
from gsmodel.datasets.operators import partial_fourier, wavelet
from gsmodel.datasets.synthetic import group_sparse, multiple_measurements

__all__ = [
    "Instance",
    "LocatedInstance",
    "astronaut",
    "blurred_spikes",
    "brain_sources",
    "directions_of_arrival",
    "group_sparse",
    "hubble",
    "mixed_spectra",
    "multiple_measurements",
    "partial_fourier",
    "psnr",
    "wavelet",
]
