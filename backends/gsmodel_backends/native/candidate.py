"""The points that descents and inner solves end at."""

from collections.abc import Iterator
from dataclasses import dataclass

from gsmodel.arrays import Array
from gsmodel.backend import Duals, Settings, Step
from gsmodel.canonical import CanonicalForm


@dataclass(frozen=True)
class Candidate:
    x: Array
    #: The infeasibility beyond tolerance, then the objective without its constant.
    merit: tuple[float, float]
    #: The relative stationarity.
    residual: float
    duals: Duals | None = None

    @classmethod
    def at(
        cls, form: CanonicalForm, x: Array, residual: float, duals: Duals | None = None
    ) -> "Candidate":
        infeasibility, value = form.merit(x)
        return cls(x, (infeasibility, value - form.objective.constant), residual, duals)

    def beats(self, other: "Candidate | None", margin: float = 1e-9) -> bool:
        if other is None:
            return True
        if self.merit[0] != other.merit[0]:
            return self.merit[0] < other.merit[0] * (1 - 1e-3)
        return self.merit[1] < other.merit[1] - margin * abs(self.merit[1])

    def ties(self, other: "Candidate") -> bool:
        return not (self.beats(other, 1e-7) or other.beats(self, 1e-7))


def best_step(steps: Iterator[Step], settings: Settings) -> Step | None:
    """The most accurate step of a run."""
    best: Step | None = None
    for step in steps:
        best = step if best is None or step.residual <= best.residual else best
        if settings.out_of_time:
            break
    return best
