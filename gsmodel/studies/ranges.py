"""The values to try for a weight, a radius or a count, from the simplest model onwards."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm, LevelConstraint
from gsmodel.errors import ModelError, ParameterError
from gsmodel.problem import Problem
from gsmodel.studies.copies import form_of, private_copy
from gsmodel.studies.grid import AlwaysZero, largest_weight, threshold

#: Values further than this factor from the first mean nothing in double precision.
_REACH = 1e15


@dataclass(frozen=True)
class Weights:
    """The larger the value, the simpler the model."""

    first: float
    #: Neighbours within this ratio are as good as one value.
    resolution = 1.26
    #: The ratio between steps of a coarse and of a fine grid.
    coarse, fine = 10 ** (1 / 3), 10**0.1

    def several(self, fractions: Array) -> Array:
        return self.first * fractions

    def after(self, value: float, ratio: float) -> float | None:
        return value / ratio if value * _REACH > self.first else None

    def before(self, value: float) -> float | None:
        return value * max(2.0, value / self.first) if value < self.first * _REACH else None

    def between(self, one: float, two: float) -> float | None:
        low, high = sorted((one, two))
        return low * (high / low) ** 0.5 if high > self.resolution * low else None


class Radii(Weights):
    """The support changes within a few percent of the noise's norm."""

    resolution, coarse, fine = 1.004, 1.6, 1.3

    def before(self, value: float) -> None:
        return None


@dataclass(frozen=True)
class Counts(Weights):
    groups: int = 0
    coarse, fine = 1.5, 1.2

    def several(self, fractions: Array) -> Array:
        return np.unique(np.geomspace(1, self.groups, len(fractions)).round())

    def after(self, value: float, ratio: float) -> float | None:
        larger = max(value + 1, round(value * min(ratio, self.coarse)))
        return float(min(larger, self.groups)) if value < self.groups else None

    def before(self, value: float) -> None:
        return None

    def between(self, one: float, two: float) -> float | None:
        return (one + two) // 2 if abs(one - two) > 1 else None


def range_of(problem: Problem, number: int) -> Weights:
    """By what the parameter does to the model."""
    copy = private_copy(problem)

    def levels(value: float) -> list[LevelConstraint]:
        copy.parameters()[number].value = value
        form: CanonicalForm = form_of(copy)
        return [c for c in form.constraints if isinstance(c, LevelConstraint)]

    moved = []
    with suppress(ParameterError, ModelError):  # the weight's own search says what is wrong
        pairs = enumerate(zip(levels(1.0), levels(2.0), strict=False))
        moved = [(place, one) for place, (one, two) in pairs if two.bound > one.bound]
    for place, level in moved:
        if count := level.count:
            return Counts(0.0, int(np.ceil(count.weights[count.weights < np.inf].sum())))
        if any(term.arg.offset.any() for term in level.terms.losses):
            zero = np.zeros(level.terms.losses[0].arg.map.shape[1])
            top = threshold(lambda v: levels(v)[place].terms.value(zero) <= 0, 1.0, 1e-6, 1e150)  # noqa: B023
            return Radii(top * (1 + 1e-6))
    try:
        return Weights(largest_weight(problem, number, rough=True))
    except AlwaysZero:
        return Weights(1.0)
