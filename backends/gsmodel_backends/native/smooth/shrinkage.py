"""The group-lasso prox for the inner loop, where the overhead of the general one would show."""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import Segments
from gsmodel.linear.algebra import Apply

#: From a step for each entry to the prox.
Prox = Callable[[Array], Apply]


def group_shrinkage(weights: Array, segments: Segments) -> Prox:
    """For steps that are equal within each group."""

    def with_steps(steps: Array) -> Apply:
        thresholds = weights * steps[segments.starts]

        def prox(v: Array) -> Array:
            norms = np.maximum(np.sqrt(segments.sum(v * v)), thresholds)
            return v * segments.spread(1 - thresholds / norms)

        return prox

    return with_steps


def uneven_group_shrinkage(weights: Array, segments: Segments, start: Array) -> Prox:
    """For steps that differ inside a group.

    It is v·t/(t + weight·step), where t is its own norm. The points move little from one call
    to the next, so one Newton step a call keeps t current.
    """

    def with_steps(steps: Array) -> Apply:
        thresholds = segments.spread(weights) * steps
        norms = segments.norms(start)
        spread = segments.spread(norms)
        rounds = 3

        def prox(v: Array) -> Array:
            nonlocal norms, spread, rounds
            for _ in range(rounds):
                shifted = spread + thresholds
                ratios = np.square(v / shifted)
                total = segments.sum(ratios)
                slope = segments.sum(ratios / shifted) + 1e-300
                norms = np.maximum(norms + (np.sqrt(total) - 1) * total / slope, 0.0)
                spread = segments.spread(norms)
            rounds = 1
            return v * spread / (spread + thresholds)

        return prox

    return with_steps
