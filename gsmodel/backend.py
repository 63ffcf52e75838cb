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
    """One iteration, as kept in `solver_stats.history`.

    Attributes:
        iteration: Its number, from 1.
        objective: The canonical form's objective, so the negative of one that is maximised.
        residual: The method's own relative measure of how far it is from converging.
        seconds: The time since the solve began.

    Examples:
        >>> x = gs.GroupVariable(2, groups=2)
        >>> problem = gs.Problem(gs.Minimize(gs.sum_squares(x - [3, 4]) / 2 + gs.group_lasso(x)))
        >>> _ = problem.solve("PROX_GRAD")
        >>> round(problem.solver_stats.history[-1].objective, 3)
        4.5
    """

    iteration: int
    objective: float
    residual: float
    seconds: float


@dataclass(frozen=True)
class Progress(Record):
    """What a callback receives: the fields of a `Record`, and the point.

    Attributes:
        values: Each variable's value at this iteration, as `values[variable]`.

    Examples:
        >>> x, seen = gs.GroupVariable(2, groups=2), []
        >>> problem = gs.Problem(gs.Minimize(gs.sum_squares(x - [3, 4]) / 2 + gs.group_lasso(x)))
        >>> _ = problem.solve("PROX_GRAD", callback=seen.append)
        >>> seen[0].iteration, seen[-1].values[x].round(2).tolist()
        (1, [2.4, 3.2])
    """

    values: dict[Hashable, Array]


@dataclass(frozen=True)
class Settings:
    """The arguments of `Problem.solve` that every backend honours. None means its default.

    Attributes:
        initial: The start that the user gave with `initial=`, as one vector of unknowns.
        warm: The variables' current values, when `warm_start` is on. Named algorithms ignore them.
        verbose: Whether to print the iterations.
        tol: The residual at which to stop.
        max_iter: The most iterations.
        time_limit: The most seconds.
        seed: The seed of any random choice.
        callback: To be called with a `Progress` after each iteration.
        named: Whether the user chose this backend with `solver=`.
        started: When the solve began, by `time.perf_counter`.

    Examples:
        >>> from gsmodel.backend import Settings
        >>> Settings().out_of_time, Settings(time_limit=0).out_of_time
        (False, True)
    """

    initial: Array | None = None
    warm: Array | None = None
    verbose: bool = False
    tol: float | None = None
    max_iter: int | None = None
    time_limit: float | None = None
    seed: int = 0
    callback: Callable[[Progress], Any] | None = None
    named: bool = False
    started: float = field(default_factory=time.perf_counter)

    @property
    def elapsed(self) -> float:
        """The seconds since the solve began."""
        return time.perf_counter() - self.started

    @property
    def out_of_time(self) -> bool:
        """Whether `time_limit` has been reached."""
        return self.time_limit is not None and self.elapsed >= self.time_limit


@dataclass(frozen=True)
class Solution:
    """A backend's answer.

    Attributes:
        status: "optimal", "optimal_inaccurate", "user_limit", "infeasible" or "unbounded".
        x: The vector of unknowns. It is None only when there is no point to give.
        duals: For each of the form's constraints, its multiplier or None: a vector over the rows
            of an affine constraint, a number for a bound on a sum of terms.
        iterations: How many the method took.
        history: A `Record` for each iteration.
        extra: Anything else, which the user finds in `solver_stats.extra_stats`.
        subgradients: For each term of `form.objective.all`, its subgradient over the rows of its
            argument, or None. The multipliers of the other terms of `form.sums` may follow. Good
            ones spare the certificate a search.

    Examples:
        >>> from gsmodel.backend import Solution
        >>> answer = Solution("optimal", np.array([2.4, 3.2]), iterations=7, extra={"restarts": 1})
        >>> answer.status, answer.duals
        ('optimal', None)
    """

    status: Status
    x: Array | None = None
    duals: Duals | None = None
    iterations: int = 0
    history: Sequence[Record] = ()
    extra: dict[str, Any] = field(default_factory=dict)
    subgradients: Subgradients | None = None


@dataclass(frozen=True)
class Step:
    """The state after one iteration, which a method yields to `drive`.

    Attributes:
        x: The vector of unknowns, in an array of its own.
        residual: How far the method is from converging. The driver stops once it is at most `tol`.
        objective: The model's objective at x, if the method has it at hand.
        duals: The multipliers, as in `Solution`.
        subgradients: The subgradients, as in `Solution`.

    Examples:
        >>> from gsmodel.backend import Step
        >>> last, x = np.array([3.0, 3.0]), np.array([3.0, 4.0])
        >>> Step(x, residual=float(np.linalg.norm(x - last) / np.linalg.norm(x))).residual
        0.2
    """

    x: Array
    residual: float
    objective: float | None = None
    duals: Duals | None = None
    subgradients: Subgradients | None = None


@dataclass(frozen=True)
class NoOptions:
    """The options of a backend that has none."""


class Backend(ABC):
    """A solver for some class of canonical forms.

    A subclass gives `name`, `refusal` and `solve`.

    Examples:
        A backend for penalties with no data, whose minimum is at zero:

        >>> from gsmodel.backend import Solution
        >>> class Zero(gs.Backend):
        ...     name = "ZERO"
        ...     def refusal(self, form):
        ...         other = form.constraints or form.objective.losses
        ...         data = any(arg.offset.any() for arg in form.arguments)
        ...         if other or data or form.objective.linear is not None:
        ...             return "it takes only penalties with no data"
        ...     def solve(self, form, settings, options):
        ...         return Solution("optimal", np.zeros(form.size))
        >>> gs.Problem(gs.Minimize(gs.group_lasso(gs.GroupVariable(4, 2)))).solve(Zero())
        0.0
    """

    #: What the user passes as `solver=`, in capitals.
    name: ClassVar[str]
    #: A dataclass whose fields are the backend's own keyword arguments to `solve`.
    Options: ClassVar[type] = NoOptions
    #: With `solver=None`, the highest priority that accepts is chosen. None means never.
    priority: ClassVar[int | None] = None
    #: Whether `solve` takes `log_sum_exp` as it is, and not only restated as exponentials.
    _takes_softmax: ClassVar[bool] = False

    @abstractmethod
    def refusal(self, form: CanonicalForm) -> str | None:
        """Why this backend cannot solve the model, as a clause; None if it can.

        Args:
            form: The model, as a `CanonicalForm`.
        """

    @abstractmethod
    def solve(self, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
        """Solve a model that `refusal` accepts.

        Args:
            form: The model, as a `CanonicalForm`. Its arrays must not be written to.
            settings: The start, the limits and the callback.
            options: An instance of `Options`, with the user's values.

        Returns:
            A `Solution`. An iterative method gets it from `drive`.
        """

    def path(
        self,
        form: CanonicalForm,
        penalties: Sequence[tuple[PenaltyTerm, ...]],
        settings: Settings,
        options: Any,
    ) -> Iterable[Solution]:
        """Solve a model under several penalties in turn, with one state.

        It may end early, or yield nothing: the remaining points are then solved one by one.

        Args:
            form: The model, as a `CanonicalForm`.
            penalties: For each point, the penalties of the objective. They differ only in their
                weights and φ, and the first entry is the form's own.
            settings: As for `solve`. The limits are for each point.
            options: As for `solve`.

        Returns:
            A `Solution` for each point. Its last record, if it has one, holds its objective.
        """
        return ()

    def describe(self, form: CanonicalForm) -> list[str]:
        """Lines for `Problem.explain` on how it would solve a model that it accepts.

        Args:
            form: The model, as a `CanonicalForm`.
        """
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
    """Run an algorithm until it converges or meets a limit.

    This owns stopping, history, the verbose table and the callback, which stops the run by
    returning True. At a limit the best point so far is returned. An algorithm that ends by
    itself, or diverges, before it converges is `optimal_inaccurate`.

    Args:
        steps: A `Step` for each iteration. Each needs an `x` of its own, not one array updated in
            place.
        form: The model, as a `CanonicalForm`.
        settings: Those that the backend received.
        tol: The algorithm's default, for when `settings.tol` is None.
        max_iter: Its default, for when `settings.max_iter` is None.

    Returns:
        The `Solution`, with its status and history.

    Examples:
        >>> from gsmodel.backend import Settings, Step, drive
        >>> from gsmodel.canonical import CanonicalForm, Terms
        >>> halving = (Step(np.array([0.5**k]), residual=0.5**k) for k in range(1, 100))
        >>> found = drive(halving, CanonicalForm(1, (), Terms()), Settings(), tol=0.1, max_iter=50)
        >>> found.status, found.iterations, found.x.tolist()
        ('optimal', 4, [0.0625])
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
