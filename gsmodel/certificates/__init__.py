"""What can be proved about a point."""

from dataclasses import dataclass

from gsmodel.arrays import Array
from gsmodel.backend import Solution
from gsmodel.canonical import CanonicalForm


@dataclass(frozen=True)
class Certificate:
    level: str
    stationarity: float
    infeasibility: float
    lower_bound: float | None


def certify(form: CanonicalForm, x: Array | None, solution: Solution | None) -> Certificate:
    return Certificate("none", float("inf"), 1.0 if x is None else form.infeasibility(x), None)
