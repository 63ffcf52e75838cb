"""Choose a parameter by cross-validation over the observations in a problem's loss."""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical.gram import gram, tall_squares
from gsmodel.compiler.family import penalties_along
from gsmodel.datasets.checks import check_choice, check_count
from gsmodel.errors import SolverError
from gsmodel.expressions.leaves import Parameter
from gsmodel.problem import Problem
from gsmodel.studies.copies import private_copy, translated
from gsmodel.studies.folds import (
    PURPOSE,
    count_observations,
    mean_errors,
    read_folds,
    training_form,
)
from gsmodel.studies.grid import parameter_number, read_grid
from gsmodel.studies.observations import observations
from gsmodel.studies.paths import Path, warn_of_unfinished
from gsmodel.studies.running import run_tasks
from gsmodel.studies.tables import Table
from gsmodel.studies.tracing import Point, trace

RULES = ("min", "1se")


def summarise(errors: Array) -> tuple[Array, Array]:
    """The mean over folds (the first axis), and its standard error."""
    folds = len(errors)
    return errors.mean(axis=0), errors.std(axis=0) / max(folds - 1, 1) ** 0.5


def chosen_point(errors: Array, rule: str) -> int:
    """The best point, for values in order from the simplest model."""
    mean, spread = summarise(errors)
    if np.isnan(mean).all():
        raise SolverError("No value has a solution in every fold; try other values.")
    best = int(np.nanargmin(mean))
    # Flat stretches, as under a capped penalty, differ only by rounding: take their first point.
    slack = spread[best] if rule == "1se" else 0.0
    return int(np.argmax(mean <= mean[best] + 1e-9 * abs(mean[best]) + slack))


def simplest_first(model: Problem, number: int, values: Array, xs: Sequence[Array | None]) -> Array:
    """The simplest model fits worst, whether the parameter is a weight, a radius or a count."""
    order = np.argsort(-values, kind="stable")
    if not (solved := [index for index in order if xs[index] is not None]):
        return order
    ends = [solved[0], solved[-1]]
    first, last = _errors(model, number, values[ends], [xs[index] for index in ends])
    return order[::-1] if first < last else order


class CrossValidation(Table):
    """The result of `cross_validate`.

    Attributes:
        values: The parameter's values.
        errors: The mean held-out loss, folds × values; NaN where a fold has no solution.
        mean: Its mean over the folds.
        standard_error: The standard error of that mean.
        index: The position of the chosen value.
        value: The chosen value.
        path: The `Path` on all the observations.

    Examples:
        >>> data = gs.datasets.group_sparse(24, 32, group_size=4, active=2, noise=0.05)
        >>> x, lam = gs.GroupVariable(32, groups=4), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + lam * gs.group_lasso(x)
        >>> result = gs.cross_validate(gs.Problem(gs.Minimize(cost)), lam, [10, 0.05], folds=3)
        >>> result.errors.shape, result.index, result.value
        ((3, 2), 1, 0.05)
    """

    _thinned = True

    def __init__(self, path: Path, errors: Array, rule: str) -> None:
        self.path, self.values, self.errors = path, path.values, errors
        self.mean, self.standard_error = summarise(errors)
        order = simplest_first(path._model, path._number, self.values, path._unknowns)
        self.index = int(order[chosen_point(errors[:, order], rule)])
        self.value = float(self.values[self.index])

    def assign(self) -> None:
        """Set the parameter to the chosen value, and the variables to the solution there."""
        self.path.assign(self.index)

    def _columns(self) -> dict[str, Sequence[Any]]:
        return {
            "value": list(self.values),
            "error": list(self.mean),
            "standard_error": list(self.standard_error),
            "active": list(self.path.active),
        }

    def _notes(self) -> list[str]:
        return [
            f"Chosen: {self.path.parameter.name()} = {self.value:.4g}, with error "
            f"{self.mean[self.index]:.4g} and {self.path.active[self.index]:g} active groups."
        ]


def _errors(
    model: Problem, number: int, values: Array, points: Sequence[Array | None], *held_out: Any
) -> Array:
    """`mean_errors` at each value of the parameter."""
    errors = np.full(len(values), np.nan)
    for index, x in enumerate(points):
        if x is not None:
            model.parameters()[number].value = values[index]
            errors[index] = mean_errors(observations(model, PURPOSE), [x], *held_out)[0]
    return errors


class _Folds:
    """What the folds of one cross-validation share."""

    def __init__(self, problem: Problem, number: int, grid: Array, options: dict[str, Any]) -> None:
        self._number, self._grid, self._options = number, grid, options
        probe = private_copy(problem)
        self._penalties = penalties_along(probe._compiler, probe.parameters()[number], grid)
        probe.parameters()[number].value = grid[0]
        self.count = count_observations(probe)
        #: Those of every point, if the parameter leaves the loss alone.
        self._observed = observations(probe, PURPOSE) if len(self._penalties) == len(grid) else None
        table = tall_squares(self._observed.form) if self._observed else None
        self._gram = gram(table.arg) if table else None

    def solve(
        self, problem: Problem, split: tuple[Array, Array] | None
    ) -> tuple[list[Point], Array | None]:
        """The path on a split's training part and its held-out errors; with None, on all."""
        number, grid = self._number, self._grid
        edit = split and partial(
            training_form, chosen=split[0], count=self.count, gram_of_all=self._gram
        )
        copy = private_copy(problem, edit)
        options = translated(self._options, problem, copy)
        points = trace(copy, number, grid, options, False, self._penalties)
        if split is None:
            return points, None
        xs = [point.x for point in points if point.x is not None]
        if self._observed and len(xs) == len(grid):
            errors = mean_errors(self._observed, xs, split[1], self.count)
        else:
            model, held_out = private_copy(problem), (split[1], self.count)
            errors = _errors(model, number, grid, [point.x for point in points], *held_out)
        return [Point(*point[:3], None) for point in points], errors


def fold_errors(
    problem: Problem,
    number: int,
    grid: Array,
    folds: Any,
    options: dict[str, Any],
    n_jobs: int | None,
    progress: bool | None,
) -> tuple[list[Point], Array]:
    """The path on all the observations, and the held-out errors, folds × values."""
    shared = _Folds(problem, number, grid, options)
    splits = read_folds(folds, shared.count, options["seed"])
    tasks = [partial(shared.solve, problem, split) for split in (None, *splits)]
    results = run_tasks(tasks, n_jobs, "cross-validation", progress, [problem])
    warn_of_unfinished([p.status for solved, _ in results for p in solved], "in cross-validation")
    return results[0][0], np.array([held_out for _, held_out in results[1:]])


def cross_validate(
    problem: Problem,
    parameter: Parameter,
    values: Any = None,
    *,
    folds: Any = 5,
    rule: str = "min",
    points: int = 100,
    ratio: float = 0.01,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Choose a parameter's value by holding out observations of the loss that holds the data.

    The observations are the entries of its residual, or the rows if that is a matrix. The
    problem, its variables and the parameter are left as they were, until `assign()`.

    Args:
        problem: The problem, on all the data.
        parameter: A scalar parameter of it.
        values: The values to try; by default, the automatic grid of `path`.
        folds: A number of random folds, a scikit-learn splitter, or (training, held-out) indices.
        rule: "min" for the least error; "1se" for the simplest model within a standard error of it.
        points: The length of the automatic grid.
        ratio: Its last value, as a fraction of its first.
        seed: Seeds the folds and the solves.
        n_jobs: The number of joblib workers; -1 for all.
        progress: Whether to show a bar. By default long work has one, in a terminal or notebook.
        **options: Passed to every `solve`, such as `solver` and `tol`.

    Returns:
        A `CrossValidation`, with the errors and the chosen `value`.

    Examples:
        >>> data = gs.datasets.group_sparse(48, 48, group_size=4, active=2, noise=0.05)
        >>> x, lam = gs.GroupVariable(48, groups=4), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + lam * gs.lpq(x)
        >>> gs.cross_validate(gs.Problem(gs.Minimize(cost)), lam, [10, 0.1, 0.001]).assign()
        >>> lam.value, x.support.tolist() == data.support.tolist()
        (0.1, True)
    """
    number = parameter_number(problem, parameter)
    check_choice("rule", rule, RULES)
    check_count("seed", seed, 0)
    grid = read_grid(problem, number, values, points, ratio)
    options = {**options, "seed": seed}
    solved, errors = fold_errors(problem, number, grid, folds, options, n_jobs, progress)
    result = CrossValidation(Path(problem, number, grid, solved), errors, rule)
    if values is None and 0 < result.index == len(grid) - 1:
        warnings.warn(
            "The error is least at the end of the grid, so a smaller value may be better. Extend "
            f"the grid with a ratio below {ratio:g}.",
            stacklevel=2,
        )
    return result
