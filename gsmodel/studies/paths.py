"""Solve one problem along the values of a parameter."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm
from gsmodel.datasets.checks import check_choice, check_real
from gsmodel.errors import QUIET, ConvergenceWarning, ModelError, warn_user
from gsmodel.expressions.leaves import Parameter, Variable
from gsmodel.expressions.lowering import Lowering
from gsmodel.problem import Problem
from gsmodel.studies import criteria, measures
from gsmodel.studies.copies import form_of, private_copy, translated
from gsmodel.studies.grid import parameter_number, read_grid
from gsmodel.studies.observations import observations
from gsmodel.studies.tables import Table
from gsmodel.studies.tracing import Point, trace


def warn_of_unfinished(statuses: Sequence[str], where: str) -> None:
    unfinished = [s for s in statuses if s in ("user_limit", "optimal_inaccurate", "failed")]
    if unfinished and not QUIET.get():
        warn_user(
            f"{len(unfinished)} of {len(statuses)} solves {where} ended as "
            f"{' or '.join(sorted(set(unfinished)))}. Solve at such a value to see why.",
            ConvergenceWarning,
        )


class Path(Table):
    """The solutions along a path. `path[x]` holds those of x, with the points on the first axis.

    A point with no solution holds NaN.

    Attributes:
        parameter: The parameter that varied.
        values: Its value at each point.
        statuses: Each point's status, or "failed".
        objectives: Each point's objective.
        seconds: Each point's time.

    Examples:
        >>> x, lam = gs.GroupVariable(4, groups=2), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + lam * gs.group_lasso(x)
        >>> path = gs.path(gs.Problem(gs.Minimize(cost)), lam, [6, 2, 0.5])
        >>> path[x][1].round(3).tolist(), path.group_norms().round(3).tolist()
        ([1.8, 2.4, 0.0, 0.0], [[0.0, 0.0], [3.0, 0.0], [4.5, 0.5]])
    """

    _thinned = True

    def __init__(self, problem: Problem, number: int, values: Array, points: list[Point]) -> None:
        self.parameter: Parameter = problem.parameters()[number]
        self.values = values
        self.statuses = [point.status for point in points]
        self.objectives = np.array([point.objective for point in points])
        self.seconds = np.array([point.seconds for point in points])
        self._variables, self._groups = problem.variables(), measures.grouping(problem)
        self._unknowns = [point.x for point in points]
        # Measures are taken when asked for, on a copy whose other parameters cannot change.
        self._model, self._number = private_copy(problem), number

    def __len__(self) -> int:
        return len(self.values)

    def _form(self, index: int) -> CanonicalForm:
        self._model.parameters()[self._number].value = self.values[index]
        return form_of(self._model)

    def _solved(self) -> Iterator[tuple[int, CanonicalForm, Array]]:
        return ((i, self._form(i), x) for i, x in enumerate(self._unknowns) if x is not None)

    def _each(self, measure: Any) -> Array:
        results = np.full(len(self), np.nan)
        for index, form, x in self._solved():
            results[index] = measure(form, x)
        return results

    def __getitem__(self, variable: Variable) -> Array:
        places = [number for number, own in enumerate(self._variables) if own is variable]
        if not places:
            raise ModelError(
                f"{variable!r:.60} is no variable of this problem. For a point, write path[x][i]."
            )
        layout = Lowering(self._variables)
        missing, block = np.full(layout.size, np.nan), layout.blocks[places[0]]
        rows = np.array([(missing if x is None else x)[block.entries] for x in self._unknowns])
        return (rows.view(complex) if block.complex else rows).reshape(len(self), *block.shape)

    @cached_property
    def fits(self) -> Array:
        """The norm of the data's residual at each point; under a likelihood, that loss."""
        return self._each(lambda form, x: measures.fit(self._model, form, x))

    @cached_property
    def active(self) -> Array:
        """The number of nonzero groups at each point."""
        counts = self._each(lambda form, x: measures.active_groups(self._model, form, x))
        return counts if np.isnan(counts).any() else counts.astype(int)

    def _grouped(self, variable: Variable | None) -> Variable:
        if variable is None and len(self._groups) == 1:
            return next(iter(self._groups))
        if variable is None or variable not in self._groups:
            names = ", ".join(v.name() for v in self._groups) or "none"
            raise ModelError(f"Name a variable that has groups. This problem has: {names}.")
        return variable

    def group_norms(self, variable: Variable | None = None) -> Array:
        """The Euclidean norms, points × groups.

        Args:
            variable: The variable to measure. It is needed only if several have groups.
        """
        variable = self._grouped(variable)
        return np.array([self._groups[variable].norms(value) for value in self[variable]])

    def select(self, criterion: str | None = None, *, noise: float | None = None) -> int:
        """The index of the best point.

        Args:
            criterion: "evidence", "aic", "bic" or "ebic". Without `noise`, the default is "bic".
            noise: The standard deviation of each observation's noise. Given alone, it selects
                the loosest fit whose residual is no larger than that.
        """
        if noise is not None:
            check_real("noise", noise, np.finfo(float).tiny)
        if criterion is None and noise is not None:
            observed = partial(observations, self._model, "A noise level")
            deviations = self._each(lambda _, x: criteria.residual_deviation(observed(), x))
            if not (deviations <= noise).any():
                raise ModelError(
                    f"No point fits to within the noise level {noise:g}; the closest reaches "
                    f"{np.fmin.reduce(deviations):g}. Extend the path with a smaller ratio=."
                )
            return int(np.argmax(np.where(deviations <= noise, deviations, -1)))
        criterion = "bic" if criterion is None else criterion
        check_choice("criterion", criterion, criteria.CRITERIA)
        self._form(int(self.values.argmax()))
        judge = criteria.Criterion(criterion, noise, observations(self._model, criteria.PURPOSE))
        scores: list[criteria.Score | None] = [None] * len(self)
        for index, _, x in self._solved():
            scores[index] = judge.score(observations(self._model, criteria.PURPOSE), x)
        return judge.best(scores)

    def assign(self, index: int) -> None:
        """Set the parameter and the variables to their values at one point.

        Args:
            index: The position of the point, as `select` returns it.
        """
        if (x := self._unknowns[index]) is None:
            raise ModelError(f"Point {index} has no solution: it is {self.statuses[index]}.")
        self.parameter.value = self.values[index]
        for variable, block in zip(self._variables, self._form(index).blocks, strict=True):
            variable._value = block.read(x)

    def _columns(self) -> dict[str, Sequence[Any]]:
        return {
            "value": list(self.values),
            "status": self.statuses,
            "objective": list(self.objectives),
            "fit": list(self.fits),
            "active": list(self.active),
            "seconds": list(self.seconds),
        }


def path(
    problem: Problem,
    parameter: Parameter,
    values: Any = None,
    *,
    points: int = 100,
    ratio: float = 0.01,
    progress: bool | None = None,
    **options: Any,
) -> Path:
    """Solve at each value of a parameter, starting each solve from the last.

    The problem, its variables and the parameter are left as they were.

    Args:
        problem: The problem.
        parameter: A scalar parameter of it.
        values: The values, in the order to solve them. By default they fall geometrically from
            the smallest value at which the groups that the parameter penalises are all zero.
        points: The length of that automatic grid.
        ratio: Its last value, as a fraction of its first.
        progress: Whether to show a bar. By default long work has one, in a terminal or notebook.
        **options: Passed to every `solve`, such as `solver` and `tol`; `initial` to the first.

    Returns:
        A `Path`, which prints as a table.

    Examples:
        >>> x, lam = gs.GroupVariable(4, groups=2), gs.Parameter(nonneg=True)
        >>> cost = gs.sum_squares(x - [3, 4, 0, 1]) / 2 + lam * gs.group_lasso(x)
        >>> path = gs.path(gs.Problem(gs.Minimize(cost)), lam, points=3)
        >>> path.values.round(2).tolist(), path.active.tolist()
        ([5.0, 0.5, 0.05], [0, 2, 2])
    """
    number = parameter_number(problem, parameter)
    grid, copy = read_grid(problem, number, values, points, ratio), private_copy(problem)
    solved = trace(copy, number, grid, translated(options, problem, copy), progress)
    result = Path(problem, number, grid, solved)
    warn_of_unfinished(result.statuses, "of the path")
    return result
