"""What the extension offers, in NumPy."""

from gsmodel_backends.native.kernels.pivoting import pivot
from gsmodel_backends.native.kernels.sweeps import Sweeps, penalties

__all__ = ["Sweeps", "penalties", "pivot"]
