"""Solve a model that has `log_sum_exp` by a method that knows only entrywise losses."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gsmodel.backend import Progress, Settings, Solution
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.softmax import as_exponentials, with_levels


def through_exponentials(
    solve: Callable[[CanonicalForm, Settings], Solution], form: CanonicalForm, settings: Settings
) -> Solution:
    """The starts, the callback and the answer all speak of the model's own unknowns."""
    if (lifted := as_exponentials(form)) is form:
        return solve(form, settings)

    def callback(progress: Progress) -> Any:
        assert settings.callback is not None
        values = {block.key: progress.values[block.key] for block in form.blocks}
        return settings.callback(replace(progress, values=values))

    initial, warm = with_levels(form, settings.initial), with_levels(form, settings.warm)
    how = replace(settings, initial=initial, warm=warm, callback=settings.callback and callback)
    solution = solve(lifted, how)
    return solution if solution.x is None else replace(solution, x=solution.x[: form.size])
