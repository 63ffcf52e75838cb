"""The loops that NumPy cannot vectorise: compiled if the install could, else their NumPy twin."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties import Penalty
from gsmodel_backends.native.kernels import twins
from gsmodel_backends.native.kernels.curves import curve

#: The module in use. Both have `Sweeps`, `penalties` and `pivot`.
loops: Any = twins
try:
    from gsmodel_backends.native.kernels import _sweeps  # type: ignore[attr-defined]

    loops = _sweeps
except (ImportError, TypeError):  # not built, or for a SciPy with other declarations of BLAS
    pass


def is_compiled() -> bool:
    return loops is not twins


def encoded(phis: Sequence[Penalty]) -> Array | None:
    """One row for each φ, as the loops in use take it; None unless all are built in."""
    curves = [curve(phi) for phi in phis]
    if None in curves:
        return None
    return np.array(curves, dtype=float) if is_compiled() else np.array(phis, dtype=object)
