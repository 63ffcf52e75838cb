"""The group restricted isometry constant."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear import Groups, LinearMap, dense
from gsmodel.theory import inputs

_CLIMBS = 5


@dataclass(frozen=True)
class IsometryConstant:
    """The constant if `exact`; otherwise a lower estimate, which guarantees no recovery.

    `group_rip` returns one.

    Args:
        value: The constant δ, or a number below it.
        exact: Whether every support was tried.
        support: The groups on which A is furthest from an isometry, of those tried.
        supports_tried: How many supports were tried.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.theory import group_rip
        >>> delta = group_rip(np.diag([1, 1, 1, 1.1]), groups=2, order=1)
        >>> round(delta.value, 2), delta.exact, delta.support
        (0.21, True, (1,))
    """

    value: float
    exact: bool
    support: tuple[int, ...]
    supports_tried: int

    def __str__(self) -> str:
        if self.exact:
            return f"δ = {self.value:.6g}, exact over all {self.supports_tried} supports"
        return f"δ ≥ {self.value:.6g}, a lower estimate from {self.supports_tried} sampled supports"


def _distortion(linear: LinearMap, columns: Array) -> tuple[float, Array]:
    """The largest |‖Ax‖² − 1| over unit vectors on these columns, and the vector that has it."""
    block = linear.columns(columns)
    values, vectors = np.linalg.eigh(dense(block.conj().T @ block))
    worst = np.argmax(np.abs(values - 1))
    return float(abs(values[worst] - 1)), vectors[:, worst]


def group_columns(groups: Groups, support: Any) -> Array:
    return groups.indices[groups.segments.take(np.asarray(support))[1]]


def _climb(linear: LinearMap, groups: Groups, support: Array) -> tuple[float, Array]:
    """Truncated power steps, each of which moves to a support at least as bad."""
    best = -1.0, support
    while True:
        columns = group_columns(groups, support)
        value, vector = _distortion(linear, columns)
        if value <= best[0]:
            return best
        best = value, support
        x = np.zeros(linear.shape[1], vector.dtype)
        x[columns] = vector
        pull = groups.norms(linear.rmatvec(linear.matvec(x)) - x)
        support = np.sort(np.argsort(-pull)[: len(support)])


def group_rip(
    A: Any, groups: Any, order: int, *, max_exact: int = 50_000, samples: int = 200, seed: int = 0
) -> IsometryConstant:
    """The least δ with (1 − δ)‖x‖² ≤ ‖Ax‖² ≤ (1 + δ)‖x‖² for all x of `order` nonzero groups.

    This is Definition 2.3 of Feng, Yan and Wu. A is taken as it is, so scale its columns to about
    unit length first. A value of 1 or more means that A lacks the property.

    Args:
        A: A dense or sparse matrix, or an operator.
        groups: As for `GroupVariable`; they must partition the columns.
        order: The number of nonzero groups. Recovering t groups needs order 2t.
        max_exact: Up to this many supports, all are tried and the result is exact.
        samples: Past that, this many are drawn, and the worst few are made worse by local search.
        seed: Seeds the draws.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.theory import group_rip
        >>> print(group_rip(np.diag([1, 1, 1, 1.1]), groups=1, order=2))
        δ = 0.21, exact over all 6 supports
    """
    linear = inputs.linear_map(A)
    parts = inputs.partition(groups, linear.shape[1])
    order, samples = inputs.count("order", order), inputs.count("samples", samples)
    if order > len(parts):
        raise ModelError(f"order is {order}, but there are only {len(parts)} groups.")
    exact = math.comb(len(parts), order) <= inputs.number("max_exact", max_exact, 0, closed=True)
    rng = np.random.default_rng(seed)
    supports: list[Any] = (
        list(itertools.combinations(range(len(parts)), order))
        if exact
        else [np.sort(rng.choice(len(parts), order, replace=False)) for _ in range(samples)]
    )
    found = [(_distortion(linear, group_columns(parts, chosen))[0], chosen) for chosen in supports]
    found.sort(key=lambda pair: -pair[0])
    if not exact:
        found = [_climb(linear, parts, chosen) for _, chosen in found[:_CLIMBS]]
    value, support = max(found, key=lambda pair: pair[0])
    return IsometryConstant(value, exact, tuple(map(int, support)), len(supports))
