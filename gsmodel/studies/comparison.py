"""Solve several formulations, with several solvers, and tabulate how each did."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Record
from gsmodel.compiler.dispatch import installed_solvers
from gsmodel.errors import ModelError, quietly
from gsmodel.expressions.leaves import Variable
from gsmodel.linear import Groups
from gsmodel.problem import Problem
from gsmodel.studies import measures
from gsmodel.studies.copies import check_problem, form_of, private_copy, translated
from gsmodel.studies.grid import parameter_number, read_grid
from gsmodel.studies.running import run_tasks
from gsmodel.studies.tables import Table, parameter_columns
from gsmodel.studies.tuning import check_tuning, read_parameters, tune


@dataclass(frozen=True, eq=False)
class Run:
    """One row of a comparison. What was not measured is NaN or None.

    Attributes:
        name: The problem's name.
        solver: The backend that ran.
        status: The problem's status, or "failed".
        objective: The problem's own objective.
        fit: The Euclidean norm of the data's residual; under a likelihood, the sum of that loss.
        active: The number of nonzero groups.
        error: ‖x − truth‖ / ‖truth‖.
        precision: The share of the nonzero groups that are nonzero in the truth.
        recall: The share of the truth's nonzero groups that were found.
        seconds: The time to compile, tune and solve, without the certificate.
        certificate: The certificate's level.
        message: What went wrong, if anything did.
        values: The solution, `{variable: array}`.
        history: The solver's iterations.
        parameters: The values of the problem's scalar parameters in this run, by name.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + 2 * gs.group_lasso(x)
        >>> lasso = gs.Problem(gs.Minimize(cost))
        >>> run = gs.compare(lasso, truth=[3, 4, 0, 0])[0]
        >>> run.active, round(run.error, 3), run.values[x].round(3).tolist()
        (1, 0.4, [1.8, 2.4, 0.0, 0.0])
    """

    name: str
    solver: str
    status: str
    objective: float = np.nan
    fit: float = np.nan
    active: int | None = None
    error: float = np.nan
    precision: float = np.nan
    recall: float = np.nan
    seconds: float = np.nan
    certificate: str | None = None
    message: str | None = None
    values: Mapping[Any, Array] = field(default_factory=dict, repr=False)
    history: Sequence[Record] = field(default=(), repr=False)
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"parameters": {}, **state})


@dataclass(frozen=True, eq=False)
class Entry:
    """A run still to be made."""

    name: str
    label: str
    problem: Problem
    solver: Any
    truth: dict[Variable, Array] | None
    options: dict[str, Any]
    #: The values to try, by each tuned parameter's place in the problem, and how to choose.
    grids: dict[int, Any] = field(default_factory=dict)
    tuning: dict[str, Any] = field(default_factory=dict)


def _solver_name(solver: Any) -> str:
    return "default" if solver is None else str(getattr(solver, "name", solver)).upper()


def entries(problems: Any, solvers: Any, truth: Any, options: dict[str, Any]) -> list[Entry]:
    """Every problem with every solver, checked before any is solved."""
    problems = {"problem": problems} if isinstance(problems, Problem) else problems
    if not isinstance(problems, Mapping) or not problems:
        raise ModelError('Give a gs.Problem, or a dict of them by name: {"lasso": problem, ...}.')
    if "solver" in options:
        raise ModelError("The argument is solvers=, which takes one solver or a list.")
    listed = list(solvers) if np.iterable(solvers) and not isinstance(solvers, str) else [solvers]
    if not listed:
        raise ModelError("solvers is empty; None stands for the default solver.")
    planned: list[Entry] = []
    for key, problem in problems.items():
        name = str(key)
        check_problem(problem, f"The entry {name!r}")
        known = None if truth is None else measures.read_truth(truth, problem)
        for solver in listed:
            label = name if len(listed) == 1 else f"{name}, {_solver_name(solver)}"
            if taken := sum(e.label == label or e.label.startswith(f"{label} #") for e in planned):
                label = f"{label} #{taken + 1}"
            planned.append(Entry(name, label, problem, solver, known, options))
    return planned


def _to_tune(planned: list[Entry], parameters: Any, tuning: dict[str, Any]) -> list[Entry]:
    """Each problem tunes those of the parameters that it has."""
    grids: list[dict[int, Any]] = [{} for _ in planned]
    for parameter, values in read_parameters(parameters).items():
        owners = [any(p._stands_for(parameter) for p in e.problem.parameters()) for e in planned]
        if not any(owners):
            raise ModelError(f"tune names {parameter!r:.60}, which is a Parameter of no problem.")
        for entry, own in compress(zip(planned, grids, strict=True), owners):
            number = parameter_number(entry.problem, parameter)
            own[number] = None if values is None else read_grid(entry.problem, number, values, 0, 0)
    check_tuning(**tuning)
    return [replace(e, grids=own, tuning=tuning) for e, own in zip(planned, grids, strict=True)]


def _solve(entry: Entry, copy: Problem) -> None:
    options = translated(entry.options, entry.problem, copy)
    if entry.grids:
        grids = {copy.parameters()[number]: values for number, values in entry.grids.items()}
        tune(copy, grids, solver=entry.solver, **entry.tuning, **options)
    else:
        copy.solve(entry.solver, **options)


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def run_entry(entry: Entry, certify: bool = True) -> Run:
    """Solve a cold copy. Its `values` are by position, since a worker has other variables."""
    problem, copy = entry.problem, private_copy(entry.problem)
    installed_solvers()  # loading the backends is no part of any run's time
    try:
        with quietly():
            _solve(entry, copy)
    except Exception as error:
        return Run(entry.name, _solver_name(entry.solver), "failed", message=_described(error))
    stats, solution = copy.solver_stats, copy._solution
    assert stats
    assert solution
    seconds = stats.setup_time + stats.solve_time
    assert copy.value is not None
    shown = parameter_columns(copy.parameters(), [own.name for own in fields(Run)])
    run = Run(
        entry.name,
        stats.solver_name,
        solution.status,
        copy.value,
        seconds=seconds,
        parameters=shown,
    )
    if (x := solution.x) is None:
        return run
    form, arrays = form_of(copy), [np.asarray(v.value) for v in copy.variables()]
    run = replace(
        run,
        fit=measures.fit(copy, form, x),
        active=measures.active_groups(copy, form, x),
        values=dict(enumerate(arrays)),
        history=stats.history,
    )
    if entry.truth:
        values = dict(zip(problem.variables(), arrays, strict=True))
        precision, recall = measures.support_scores(values, entry.truth, problem)
        distance = measures.relative_error(values, entry.truth)
        run = replace(run, error=distance, precision=precision, recall=recall)
    try:
        certificate = copy.certificate if certify else None
    except Exception as error:
        return replace(run, message=f"The certificate failed. {_described(error)}")
    return replace(run, certificate=certificate.level if certificate else None)


class Comparison(Table):
    """The runs of `compare`, which print as a table.

    Index it by position, by name, or by `name, solver`, for a `Run`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + 2 * gs.group_lasso(x)
        >>> lasso = gs.Problem(gs.Minimize(cost))
        >>> runs = gs.compare({"lasso": lasso}, solvers=["NATIVE", "ADMM"])
        >>> len(runs), round(runs["lasso", "ADMM"].objective, 2)
        (2, 8.5)
    """

    def __init__(self, planned: Sequence[Entry], runs: Sequence[Run]) -> None:
        self._labels = [entry.label for entry in planned]
        self._asked = [_solver_name(entry.solver).upper() for entry in planned]
        self._truths = [entry.truth for entry in planned]
        self._groups: list[dict[Variable, Groups]] = [measures.grouping(e.problem) for e in planned]
        self._runs = [
            replace(run, values=dict(zip(e.problem.variables(), run.values.values(), strict=False)))
            for e, run in zip(planned, runs, strict=True)
        ]

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    def __getitem__(self, key: int | str | tuple[str, Any]) -> Run:
        if isinstance(key, int | np.integer):
            return self._runs[key]
        found = [run for run in self._runs if run.name == key]
        if isinstance(key, tuple):
            named = [pair for pair in zip(self, self._asked, strict=True) if pair[0].name == key[0]]
            solver = _solver_name(key[1]).upper()
            found = [run for run, asked in named if asked == solver] or [
                run for run, _ in named if run.solver == solver
            ]
        if len(found) != 1:
            known = "; ".join(self._labels)
            raise KeyError(f"{len(found)} runs match {key!r}. Give [name, solver] from: {known}.")
        return found[0]

    def _columns(self) -> dict[str, Sequence[Any]]:
        names = ["name", "solver", "status", "objective", "fit", "active"]
        names += ["error", "precision", "recall"] if self._truths[0] else []
        names += ["seconds", "certificate", "message"]
        first, *others = ((name, [getattr(run, name) for run in self]) for name in names)
        headings = dict.fromkeys(heading for run in self for heading in run.parameters)
        values = ((h, [run.parameters.get(h, np.nan) for run in self]) for h in headings)
        return dict([first, *values, *others])

    def _shown(self) -> dict[str, Sequence[Any]]:
        return {name: column for name, column in self._columns().items() if name != "message"}

    def _notes(self) -> list[str]:
        pairs = zip(self._labels, self, strict=True)
        return [f"{label}: {run.message}" for label, run in pairs if run.message]


def compare(
    problems: Mapping[str, Problem] | Problem,
    solvers: Any = None,
    truth: Any = None,
    *,
    tune: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Solve each problem with each solver, from cold. A run that fails becomes a row.

    The problems and their variables are left as they were; solutions are in each row's `values`.

    Args:
        problems: The problems, by name.
        solvers: A solver or a list of them. None stands for the default solver.
        truth: The true value of the variable, or `{variable: value}`.
        tune: A parameter, or several as for `gs.tune`. Each problem chooses its own values of those
            that it has. `by`, `folds`, `rule` and `noise` may then be given, as for `gs.tune`.
        n_jobs: The number of joblib workers; -1 for all.
        progress: Whether to show a bar. By default long work has one, in a terminal or notebook.
        **options: Passed to every `solve`.

    Returns:
        A `Comparison`, with a `Run` for each problem and solver.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + 2 * gs.group_lasso(x)
        >>> lasso = gs.Problem(gs.Minimize(cost))
        >>> problems = {"lasso": lasso, "count": lasso.with_penalty(gs.group_l0)}
        >>> [(run.name, round(run.error, 3)) for run in gs.compare(problems, truth=[3, 4, 0, 0])]
        [('lasso', 0.4), ('count', 0.0)]
    """
    names = () if tune is None else ("by", "folds", "rule", "noise")
    tuning = {name: options.pop(name) for name in names if name in options}
    if isinstance(tuning.get("folds"), Iterator):  # every problem reads them
        tuning["folds"] = list(tuning["folds"])
    planned = entries(problems, solvers, truth, options)
    planned = planned if tune is None else _to_tune(planned, tune, tuning)
    tasks = [partial(run_entry, entry) for entry in planned]
    runs = run_tasks(tasks, n_jobs, "compare", progress, [entry.problem for entry in planned])
    return Comparison(planned, runs)
