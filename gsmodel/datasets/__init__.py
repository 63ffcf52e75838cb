"""Seeded recovery problems, and the operators and the score that go with them.

>>> from gsmodel import datasets
>>> data = datasets.group_sparse(m=64, n=256, active=3, seed=1)
>>> data.A.shape, len(data.support)
((64, 256), 3)

The images and `wavelet` need the `images` extra.
"""

from gsmodel.datasets.images import astronaut, hubble, psnr
from gsmodel.datasets.instance import Instance
from gsmodel.datasets.operators import partial_fourier, wavelet
from gsmodel.datasets.synthetic import group_sparse, multiple_measurements

__all__ = [
    "Instance",
    "astronaut",
    "group_sparse",
    "hubble",
    "multiple_measurements",
    "partial_fourier",
    "psnr",
    "wavelet",
]
