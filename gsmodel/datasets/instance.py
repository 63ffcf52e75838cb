"""What every generator returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gsmodel.arrays import Array


@dataclass(frozen=True, eq=False)
class Instance:
    """A recovery problem b = A @ x + noise, with its answer.

    Attributes:
        A: The measurement matrix, or a SciPy `LinearOperator` to wrap in `gs.operator`.
        b: The measurements.
        x: The true signal.
        groups: What to pass on, as in `gs.GroupVariable(data.x.shape, data.groups)`.
        support: The sorted numbers of the nonzero groups of x.
        noise_norm: The Euclidean norm of b − A @ x, outliers included.
    """

    A: Any = field(repr=False)
    b: Array = field(repr=False)
    x: Array = field(repr=False)
    groups: int | str
    support: Array
    noise_norm: float


def observe(A: Any, x: Array, groups: int | str, clean: Array, noise: Array) -> Instance:
    """The instance whose measurements are `clean`, which is A @ x, plus `noise`."""
    rows = x if isinstance(groups, str) else x.reshape(-1, groups)
    support = np.flatnonzero(rows.any(axis=1))
    return Instance(A, clean + noise, x, groups, support, float(np.linalg.norm(noise)))
