"""What the experiments share: timing a solve, and printing a table."""

import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import gsmodel as gs
from gsmodel.datasets import Instance

DEFAULT = "Default solver"
#: A recovery succeeds when its relative error is below this.
SUCCESS = 0.01


@dataclass(frozen=True)
class Outcome:
    x: np.ndarray
    error: float
    groups: int
    seconds: float
    converged: bool


@dataclass(frozen=True)
class Run:
    """The command line's choices."""

    seed: int = 0
    trials: int | None = None
    #: "all", or only the "named" algorithms or the "default" solver.
    columns: str = "all"
    tune: bool = False
    #: A folder that keeps each solve's score, so that a second run only prints and draws.
    cache: Path | None = None

    def seeds(self, usual: int) -> range:
        """One seed for each scored trial. None of them is a seed that tuning uses."""
        first = 100_000 * (self.seed + 1)
        return range(first, first + (self.trials or usual))

    def wants(self, column: str) -> bool:
        return self.columns == "all" or (self.columns == "default") == (column == DEFAULT)

    def over(
        self, column: str, method: Callable[[Instance], Outcome], instances: Iterable[Instance]
    ) -> list[Outcome]:
        return [method(data) for data in instances] if self.wants(column) else []


def variable(data: Instance) -> gs.GroupVariable:
    return gs.GroupVariable(data.x.shape, data.groups)


def solve(problem: gs.Problem, x: gs.GroupVariable, data: Instance, *args, **options) -> Outcome:
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gs.ConvergenceWarning)  # kept in `converged`
        problem.solve(*args, **options)
    seconds = time.process_time() - started
    error = float(np.linalg.norm(x.value - data.x) / np.linalg.norm(data.x))
    return Outcome(x.value, error, len(x.support), seconds, problem.status == "optimal")


def peak(data: Instance) -> float:
    """‖Aᵀb‖∞, which two of the papers scale their weight by."""
    return float(np.abs(data.A.T @ data.b).max())


def pgm_gso(data: Instance, extra: int = 0) -> Outcome:
    """Proximal gradient that is told the true number of groups, plus `extra`."""
    x, groups = variable(data), len(data.support) + extra
    problem = gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - data.b) + gs.lpq(x)))
    return solve(problem, x, data, "PROX_GRAD", target_groups=groups, tol=1e-2, max_iter=1000)


def success(outcomes: Sequence[Outcome]) -> str:
    """The share of recoveries that succeed, and their mean time."""
    if not outcomes:
        return "–"
    times = [outcome.seconds for outcome in outcomes if outcome.error < SUCCESS]
    rate = f"{len(times) / len(outcomes):.0%}"
    return f"{rate} ({1000 * np.mean(times):.0f} ms)" if times else rate


def mean_error(outcomes: Sequence[Outcome], timed: bool = False) -> str:
    if not outcomes:
        return "–"
    error = f"{np.mean([outcome.error for outcome in outcomes]):.4f}"
    return f"{error} ({np.mean([o.seconds for o in outcomes]):.2f} s)" if timed else error


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def table(caption: str, *headings: object) -> None:
    print(f"\n{caption}\n")
    row(*headings)
    print("|---" * len(headings) + "|")
