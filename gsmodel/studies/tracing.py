"""Solve a private problem at each value of a parameter: as one solve, where the backend can."""

import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.compiler.family import Penalties, penalties_along
from gsmodel.errors import SolverError, quietly
from gsmodel.problem import Problem
from gsmodel.progress import with_progress
from gsmodel.solving import run_path
from gsmodel.studies.copies import forget, form_of

_SETTINGS = ("verbose", "tol", "max_iter", "time_limit", "seed", "callback")


class Point(NamedTuple):
    status: str
    objective: float
    seconds: float
    #: The vector of unknowns, or None.
    x: Array | None


def _together(problem: Problem, penalties: Penalties, options: dict[str, Any]) -> Iterator[Point]:
    """The first points, at the parameter's first value and these penalties."""
    own = dict(options)
    settings = Settings(**{name: own.pop(name) for name in _SETTINGS if name in own})
    solver, initial = own.pop("solver", None), own.pop("initial", None)
    if not penalties or not own.pop("warm_start", True):
        return
    try:
        backend, form, settings, read = problem._prepare(solver, settings, initial, False, own)
    except SolverError:  # each point's own solve reports it
        return
    started, form = time.perf_counter(), form.with_penalties(penalties[0])
    solutions = run_path(backend, form, penalties, settings, read)
    for terms, solution in zip(penalties, solutions, strict=False):
        assert solution.x is not None
        if solution.history:
            objective = solution.history[-1].objective
        else:
            objective = form.with_penalties(terms).objective.value(solution.x)
        seconds, started = time.perf_counter() - started, time.perf_counter()
        yield Point(solution.status, problem.objective._sign * objective, seconds, solution.x)


def _set_start(problem: Problem, values: Array, points: Sequence[Point]) -> None:
    """The last solution; for a convex model, on the line through the last two."""
    if not points or (start := points[-1].x) is None:
        return
    form, done = problem._solved_form or form_of(problem), len(points)
    if done >= 2 and form.convex and (older := points[-2].x) is not None:
        before, ahead = np.diff(values[done - 2 : done + 1])
        if before and 0 < ahead / before <= 2:
            start = np.where(start != 0, start + ahead / before * (start - older), 0.0)
    for variable, block in zip(problem.variables(), form.blocks, strict=True):
        variable._value = block.read(start)


def trace(
    problem: Problem,
    number: int,
    values: Array,
    options: dict[str, Any],
    progress: bool | None,
    penalties: Penalties | None = None,
) -> list[Point]:
    """Only failure at every value is an error. `penalties` are `penalties_along`, if known."""
    parameter, options = problem.parameters()[number], dict(options)
    if penalties is None:
        penalties = penalties_along(problem._compiler, parameter, values)
    parameter.value = values[0]
    together, errors = _together(problem, penalties, options), []
    points: list[Point] = []

    def alone(value: float) -> Point:
        started, parameter.value = time.perf_counter(), value
        _set_start(problem, values, points)
        if any(point.status != "failed" for point in points):
            options.pop("initial", None)
        try:
            objective = problem.solve(**options)
        except SolverError as error:
            errors.append(error)
            forget(problem)
            return Point("failed", np.nan, time.perf_counter() - started, None)
        solution = problem._solution
        assert solution
        return Point(solution.status, objective, time.perf_counter() - started, solution.x)

    with quietly():
        for value in with_progress(values, len(values), "path", progress):
            points.append(next(together, None) or alone(value))
    if len(errors) == len(values):
        raise errors[0]
    return points
