"""The plug-in protocol: what a solver receives and what it returns.

A backend subclasses `Backend`, and is found through the entry-point group `gsmodel.backends`
or given to `gs.register_backend`. An iterative one yields a `Step` per iteration to `drive`.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm, PenaltyTerm
from gsmodel.linear.deadline import Overdue, deadline
from gsmodel.progress import report

__all__ = ["Backend", "Progress", "Record", "Settings", "Solution", "Step", "drive"]

Status: TypeAlias = Literal[
    "optimal", "optimal_inaccurate", "user_limit", "infeasible", "unbounded"
]

#: One entry for each of the form's constraints, or None where it is unknown: a vector over the
#: rows of an affine constraint, a number for a level constraint. The Lagrangian adds
#: multiplier · (arg or terms) to the objective.
Duals: TypeAlias = Sequence[Array | float | None]

#: One entry for each term in `objective.all`, or None: its subgradient over the rows of its
#: argument. The certificate checks them, and is spared a search where they are good.
Subgradients: TypeAlias = Sequence[Array | None]


@dataclass(frozen=True)
class Record:
    """One iteration, as kept in `solver_stats.history`."""

    iteration: int
    objective: float
    #: The method's own relative measure of how far it is from converging.
    residual: float
    seconds: float


@dataclass(frozen=True)
class Progress(Record):
    """What a callback receives: the record, and `values[variable]` at this iteration."""

    values: dict[Hashable, Array]


@dataclass(frozen=True)
class Settings:
    """The arguments of `Problem.solve` that every backend honours. None means its default."""

    #: The start that the user gave with `initial=`.
    initial: Array | None = None
    #: The variables' current values, when `warm_start` is on. Named algorithms ignore them.
    warm: Array | None = None
    verbose: bool = False
    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    seed: int = 0
    callback: Callable[[Progress], Any] | None = None
    #: Whether the user chose this backend with `solver=`, rather than leaving it to the default.
    named: bool = False
    started: float = field(default_factory=time.perf_counter)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def out_of_time(self) -> bool:
        return self.time_limit is not None and self.elapsed >= self.time_limit


@dataclass(frozen=True)
class Solution:
    """A backend's answer. `x` is None only when there is no point to give."""

    status: Status
    x: Array | None = None
    duals: Duals | None = None
    iterations: int = 0
    history: Sequence[Record] = ()
    extra: dict[str, Any] = field(default_factory=dict)
    subgradients: Subgradients | None = None


@dataclass(frozen=True)
class Step:
    """The state after one iteration. The driver stops once `residual` is at most `tol`."""

    x: Array
    residual: float
    #: The model's objective at x, if the method has it at hand.
    objective: float | None = None
    duals: Duals | None = None
    subgradients: Subgradients | None = None


@dataclass(frozen=True)
class NoOptions:
    """The options of a backend that has none."""


class Backend(ABC):
    """A solver for some class of canonical forms."""

    #: What the user passes as `solver=`, in capitals.
    name: ClassVar[str]
    #: A dataclass whose fields are the backend's own keyword arguments to `solve`.
    Options: ClassVar[type] = NoOptions
    #: With `solver=None`, the highest priority that accepts is chosen. None: only when named.
    priority: ClassVar[int | None] = None
    #: Whether `solve` takes `log_sum_exp` as it is, and not only restated as exponentials.
    _takes_softmax: ClassVar[bool] = False

    @abstractmethod
    def refusal(self, form: CanonicalForm) -> str | None:
        """Why this backend cannot solve the model, as a clause; None if it can."""

    @abstractmethod
    def solve(self, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
        """Solve a model that `refusal` accepts. Arrays in `form` must not be written to."""

    def path(
        self,
        form: CanonicalForm,
        penalties: Sequence[tuple[PenaltyTerm, ...]],
        settings: Settings,
        options: Any,
    ) -> Iterable[Solution]:
        """Solve `form` with each entry of `penalties` in turn as its objective's, with one state.

        The entries differ only in their weights and φ, and the first is the form's own. It may end
        early, or yield nothing: the remaining points are then solved one by one. The limits in
        `settings` are for each point. A solution's last record, if it has one, holds its objective.
        """
        return ()

    def describe(self, form: CanonicalForm) -> list[str]:
        """Lines for `Problem.explain` on how it would solve a model that it accepts."""
        return []


def _print_row(record: Record) -> None:
    if record.iteration == 1:
        print(f"{'iteration':>9}  {'objective':>15}  {'residual':>9}  {'seconds':>8}")
    residual = f"{record.residual:.2e}" if np.isfinite(record.residual) else "-"
    print(f"{record.iteration:9d}  {record.objective:15.8e}  {residual:>9}  {record.seconds:8.3f}")


def _in_time(steps: Iterable[Step], form: CanonicalForm, settings: Settings) -> Iterator[Step]:
    """The steps, and the start in place of one that overruns the time limit by a quarter."""
    limit, remaining = settings.time_limit, iter(steps)
    allowed = np.inf if limit is None else 1.25 * limit + 0.1
    while True:
        try:
            with deadline(allowed - settings.elapsed, operators_only=True):
                step = next(remaining, None)
        except Overdue:
            start = np.zeros(form.size) if settings.initial is None else settings.initial
            step = Step(np.clip(start, *form.box), np.inf)
        if step is None:
            return
        yield step


def drive(
    steps: Iterable[Step], form: CanonicalForm, settings: Settings, *, tol: float, max_iter: int
) -> Solution:
    """Run an algorithm until it converges or meets a limit; `tol` and `max_iter` are its defaults.

    This owns stopping, history, the verbose table and the callback, which stops the run by
    returning True. At a limit the best point so far is returned. An algorithm that ends by
    itself, or diverges, before it converges is `optimal_inaccurate`. Each step needs an `x` of
    its own, not one array updated in place.
    """
    tol = tol if settings.tol is None else settings.tol
    max_iter = max_iter if settings.max_iter is None else settings.max_iter
    history: list[Record] = []
    status: Status = "optimal_inaccurate"
    best: tuple[tuple[float, float], Step] | None = None
    for iteration, step in enumerate(_in_time(steps, form, settings), 1):
        if not np.isfinite(step.x).all():
            break
        objective = form.objective.value(step.x) if step.objective is None else step.objective
        record = Record(iteration, float(objective), float(step.residual), settings.elapsed)
        history.append(record)
        converged = step.residual <= tol
        merit = (form.excess_infeasibility(step.x), np.inf if np.isnan(objective) else objective)
        if converged or best is None or merit <= best[0]:
            best = merit, step
            report(objective if not merit[0] else None)
        if settings.verbose and (converged or iteration % 10 ** (len(str(iteration)) - 1) == 0):
            _print_row(record)
        stop = settings.callback and settings.callback(
            Progress(**vars(record), values=form.unpack(step.x))
        )
        asked = stop is True or stop is np.True_  # not any truthy result, such as a plot's
        if converged or asked or iteration >= max_iter or settings.out_of_time:
            status = "optimal" if converged else "user_limit"
            break
    if best is None:
        return Solution(status)
    step = best[1]
    return Solution(status, step.x, step.duals, len(history), history, {}, step.subgradients)
