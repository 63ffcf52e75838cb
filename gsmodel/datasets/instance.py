"""What every generator returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear import Groups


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

    Examples:
        >>> data = gs.datasets.group_sparse(m=8, n=16, group_size=4, active=1, noise=0)
        >>> np.allclose(data.A @ data.x, data.b), data.groups, data.noise_norm
        (True, 4, 0.0)
    """

    A: Any = field(repr=False)
    b: Array = field(repr=False)
    x: Array = field(repr=False)
    groups: int | str | Groups
    support: Array
    noise_norm: float


@dataclass(frozen=True, eq=False)
class LocatedInstance(Instance):
    """An `Instance` whose groups have places, so that a wrong group can be a near miss.

    Attributes:
        positions: One row of coordinates for each group.
        sensors: One row of coordinates for each row of A: electrodes, antennas or samples.

    Examples:
        >>> data = gs.datasets.directions_of_arrival(directions=121, active=1)  # 1° apart
        >>> data.distances(data.support + 2).round(6).tolist()
        [2.0]
    """

    positions: Array = field(repr=False)
    sensors: Array = field(repr=False)

    def distances(self, found: Any) -> Array:
        """The distance from each true source to the nearest group that was found.

        Args:
            found: Group numbers, such as `x.support`. With none, the distances are infinite.
        """
        numbers, count = np.asarray(found), len(self.positions)
        if numbers.ndim != 1 or (
            numbers.size
            and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= count)
        ):
            raise ModelError(
                f"`found` must list group numbers from 0 to {count - 1}, as x.support does after "
                f"a solve; got {found!r:.60}."
            )
        offsets = self.positions[self.support, None] - self.positions[numbers.astype(np.intp)]
        return np.linalg.norm(offsets, axis=2).min(axis=1, initial=np.inf)


def observe(A: Any, x: Array, groups: int | str, clean: Array, noise: Array) -> Instance:
    """The instance whose measurements are `clean`, which is A @ x, plus `noise`."""
    rows = x if isinstance(groups, str) else x.reshape(-1, groups)
    support = np.flatnonzero(rows.any(axis=1))
    return Instance(A, clean + noise, x, groups, support, float(np.linalg.norm(noise)))
