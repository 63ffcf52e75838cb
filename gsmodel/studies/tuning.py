"""Choose parameters from the data alone, and leave the problem solved at them."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Solution, Status
from gsmodel.compiler.dispatch import choose
from gsmodel.datasets.checks import check_choice, check_count, check_real
from gsmodel.errors import ModelError, quietly
from gsmodel.expressions.leaves import Parameter
from gsmodel.problem import Problem, through_cvxpy
from gsmodel.progress import counting
from gsmodel.studies import criteria
from gsmodel.studies.copies import check_problem, form_of, private_copy, translated
from gsmodel.studies.folds import count_observations, read_folds
from gsmodel.studies.grid import parameter_number, read_grid
from gsmodel.studies.observations import observations
from gsmodel.studies.paths import Path, warn_of_unfinished
from gsmodel.studies.ranges import range_of
from gsmodel.studies.tables import Table, parameter_columns
from gsmodel.studies.trials import ByCriterion, ByValidation, Trials
from gsmodel.studies.validation import RULES

#: The automatic values of any parameter after the first, as fractions of its largest.
_FURTHER = np.geomspace(0.5, 5e-4, 7)

#: By a parameter's place in the problem; None for the automatic grid.
Grids = dict[int, Array | None]


class Tuned(Table):
    """The result of `tune`.

    Attributes:
        value: The chosen value; for several parameters, a dict of them by parameter.
        by: What chose it: "evidence", "cv", "bic", "ebic" or "aic".
        path: The `Path` of the values tried, from the simplest model. With several parameters, it
            is along the first that had an automatic grid, with the others as chosen.
        scores: The criterion or the mean held-out loss at each point of `path`. Lower is better.
        index: The position of the chosen point.

    Examples:
        >>> data = gs.datasets.group_sparse(24, 32, group_size=4, active=2, noise=0.05)
        >>> x, lam = gs.GroupVariable(32, groups=4), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + lam * gs.lpq(x)
        >>> tuned = gs.tune(gs.Problem(gs.Minimize(cost)), lam, [10, 0.3], by="bic")
        >>> tuned.by, tuned.value, tuned.path.active.tolist()
        ('bic', 0.3, [0, 2])
    """

    _thinned = True

    def __init__(
        self, value: Any, by: str, path: Path, trials: Trials, chosen: dict[str, float]
    ) -> None:
        self.value, self.by, self.path, self._chosen = value, by, path, chosen
        self.scores, self.index = trials.scores, trials.best()

    def _columns(self) -> dict[str, Sequence[Any]]:
        path = self.path
        return {
            "value": list(path.values),
            "score": list(self.scores),
            "active": list(path.active),
            "fit": list(path.fits),
        }

    def _notes(self) -> list[str]:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self._chosen.items())
        return [
            f"Chosen by {self.by}: {values}, with {self.path.active[self.index]:g} active groups."
        ]


def read_parameters(parameters: Any, values: Any = None) -> dict[Any, Any]:
    """One parameter, a list of them or a dict, as a dict from each to its values or None."""
    if not isinstance(parameters, Mapping | list | tuple):
        if not hasattr(parameters, "shape") or not hasattr(parameters, "name"):
            raise ModelError(
                "Give the gs.Parameter to tune, or a dict such as {lam: None, gamma: [1.5, 3]}; "
                f"got {parameters!r:.60}."
            )
        return {parameters: values}
    if values is not None or not parameters:
        raise ModelError("Give the parameters with their values, as in {lam: None, gamma: [2, 3]}.")
    if isinstance(parameters, Mapping):
        return dict(parameters)
    return {key: None for own in parameters for key in read_parameters(own)}


def _settings(copy: Problem, grids: Grids, inner: int) -> Iterator[dict[int, float]]:
    """Set the other parameters to each combination of their values."""
    parameters, others = copy.parameters(), {n: grid for n, grid in grids.items() if n != inner}
    automatic = [number for number, grid in grids.items() if grid is None]
    columns = []
    for number, grid in others.items():
        if grid is None:
            for off in automatic:
                parameters[off].value = 0.0
            grid = range_of(copy, number).several(_FURTHER)
        columns.append(grid)
    for row in itertools.product(*columns):
        for number, value in zip(others, row, strict=True):
            parameters[number].value = value
        yield dict(zip(others, map(float, row), strict=True))


def check_tuning(by: Any = None, folds: Any = None, rule: Any = "min", noise: Any = None) -> None:
    if by is not None:
        check_choice("by", by, ("cv", *criteria.CRITERIA))
    check_choice("rule", rule, RULES)
    if noise is not None:
        check_real("noise", noise, np.finfo(float).tiny)
    validated = by == "cv" or folds is not None or rule != "min"
    if validated and (by in criteria.CRITERIA or noise is not None):
        raise ModelError('folds= and rule= go with by="cv", and noise= with the other criteria.')


def _default(copy: Problem, noise: float | None) -> str:
    observed = observations(copy, "Tuning")
    suits = not (observed.form.convex or criteria.evidence_refusal(observed))
    return "evidence" if suits or noise is not None else "cv"


def tune(
    problem: Problem,
    parameter: Parameter | Mapping[Parameter, Any] | Sequence[Parameter],
    values: Any = None,
    *,
    by: str | None = None,
    folds: Any = None,
    rule: str = "min",
    noise: float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Tuned:
    """Choose a parameter's value from the data, and leave the problem solved at that value.

    Args:
        problem: A problem with one loss that holds the data.
        parameter: A penalty's weight, the radius of a noise ball or the bound on a count. For
            several, a dict from each to its values, or to None for the automatic grid.
        values: The values to try. By default the grid grows until the choice is inside it.
        by: "evidence", "cv", "bic", "ebic" or "aic". The default is the evidence for a nonconvex
            model of least squares or a known `noise`, and otherwise cross-validation.
        folds: As for `cross_validate`; 5 by default. Giving it asks for cross-validation.
        rule: "min" or "1se", as for `cross_validate`. "1se" asks for cross-validation.
        noise: The standard deviation of each observation's noise, where it is known.
        seed: Seeds the folds and the solves.
        n_jobs: The number of joblib workers for the folds; -1 for all.
        progress: Whether to count the solves. By default long work does, in a terminal or notebook.
        **options: Passed to every `solve`.

    Returns:
        A `Tuned`, with the chosen `value` and the scores of those tried.

    Examples:
        >>> data = gs.datasets.group_sparse(24, 32, group_size=4, active=2, noise=0.05)
        >>> x, lam = gs.GroupVariable(32, groups=4), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + lam * gs.lpq(x)
        >>> tuned = gs.tune(gs.Problem(gs.Minimize(cost)), lam)
        >>> lam.value == tuned.value, x.support.tolist() == data.support.tolist()
        (True, True)
    """
    check_problem(problem)
    started, given = time.perf_counter(), read_parameters(parameter, values)
    numbers = {key: parameter_number(problem, key) for key in given}
    grids: Grids = {
        numbers[key]: None if own is None else read_grid(problem, numbers[key], own, 0, 0)
        for key, own in given.items()
    }
    check_tuning(by, folds, rule, noise)
    check_count("seed", seed, 0)
    copy = private_copy(problem)
    for number, grid in grids.items():
        copy.parameters()[number].value = 1.0 if grid is None else grid.max()
    by = by or ("cv" if folds is not None or rule != "min" else _default(copy, noise))
    if by == "cv":
        folds = read_folds(5 if folds is None else folds, count_observations(copy), seed)
    options = {**translated(options, problem, copy), "seed": seed}
    inner = next((number for number, grid in grids.items() if grid is None), next(iter(grids)))

    def tried(tick: Callable[[int], Any]) -> Trials:
        common = copy, inner, options, tick
        trials: Trials
        if by == "cv":
            trials = ByValidation(*common, folds=folds, rule=rule, n_jobs=n_jobs)
        else:
            trials = ByCriterion(*common, name=by, noise=noise)
        if (grid := grids[inner]) is None:
            trials.explore(range_of(copy, inner))
        else:
            trials.try_all(grid)
        return trials

    with counting("tune", progress) as tick, quietly():
        runs = [(setting, tried(tick)) for setting in _settings(copy, grids, inner)]
    setting, trials = min(runs, key=lambda run: run[1].merit())
    point, chosen = trials.points[trials.best()], setting | {inner: trials.values[trials.best()]}
    warn_of_unfinished([point.status], "at the chosen value")
    for number, value in chosen.items():
        problem.parameters()[number].value = value
    form = form_of(problem)
    name = choose(form, through_cvxpy(options.get("solver"), {})[0]).name
    solution = Solution(cast(Status, point.status), point.x)
    problem._record(
        form, solution, name, time.perf_counter() - started, 0.0, options.get("time_limit")
    )
    several = {key: chosen[number] for key, number in numbers.items()}
    return Tuned(
        several if isinstance(parameter, Mapping | Sequence) else chosen[inner],
        by,
        Path(problem, inner, np.array(trials.values), trials.points),
        trials,
        parameter_columns(problem.parameters()[number] for number in grids),
    )
