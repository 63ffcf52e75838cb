"""Recovery curves: how often random problems are solved, against their difficulty."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.datasets.checks import check_count, check_real
from gsmodel.errors import ModelError
from gsmodel.studies.comparison import entries, run_entry
from gsmodel.studies.running import run_tasks
from gsmodel.studies.tables import Table


def _wilson(rates: Array, trials: int, confidence: float) -> Array:
    spread = NormalDist().inv_cdf((1 + confidence) / 2) ** 2 / trials
    half = np.sqrt(spread * rates * (1 - rates) + spread**2 / 4)
    low, high = ((rates + spread / 2 + sign * half) / (1 + spread) for sign in (-1, 1))
    return np.column_stack([np.clip(low, 0, rates), np.clip(high, rates, 1)])


class RecoveryCurve(Table):
    """The result of `recovery_curve`. Each dict has an entry for each problem and solver.

    Attributes:
        levels: The levels, as given.
        errors: The relative errors, levels × trials; NaN where a solve gave no point.
        rates: The share of the trials at each level that succeeded.
        intervals: Wilson's confidence interval for each rate, levels × 2.

    Examples:
        >>> def make(weight, seed):
        ...     x = gs.Variable()
        ...     return {"lasso": gs.Problem(gs.Minimize(gs.square(x - 1) + weight * gs.abs(x)))}, 1
        >>> curve = gs.recovery_curve(make, [0.01, 1], trials=2)
        >>> curve.errors["lasso"].round(3).tolist(), curve.rates["lasso"].tolist()
        ([[0.005, 0.005], [0.5, 0.5]], [1.0, 0.0])
    """

    def __init__(
        self, levels: list[Any], errors: dict[str, Array], threshold: float, confidence: float
    ) -> None:
        self.levels, self.errors = levels, errors
        self.rates = {name: (e <= threshold).mean(axis=1) for name, e in errors.items()}
        trials = next(iter(errors.values())).shape[1]
        self.intervals = {name: _wilson(r, trials, confidence) for name, r in self.rates.items()}
        self._note = (
            f"Success is a relative error of at most {threshold:g}. {trials} trials a level; "
            f"{100 * confidence:g}% intervals."
        )

    def _columns(self) -> dict[str, Sequence[Any]]:
        low, high = np.concatenate(list(self.intervals.values())).T
        return {
            "name": [name for name in self.rates for _ in self.levels],
            "level": self.levels * len(self.rates),
            "rate": list(np.concatenate(list(self.rates.values()))),
            "low": list(low),
            "high": list(high),
        }

    def _notes(self) -> list[str]:
        return [self._note]


def _trial(
    make: Callable[[Any, int], Any], level: Any, seed: int, solvers: Any, options: dict[str, Any]
) -> dict[str, tuple[float, str | None]]:
    made = make(level, seed)
    if not isinstance(made, tuple) or len(made) != 2 or made[1] is None:
        raise ModelError("make(level, seed) must return a pair: the problems, and the truth.")
    runs = {e.label: run_entry(e, False) for e in entries(made[0], solvers, made[1], options)}
    return {label: (run.error, run.message) for label, run in runs.items()}


def recovery_curve(
    make: Callable[[Any, int], Any],
    levels: Iterable[Any],
    *,
    solvers: Any = None,
    trials: int = 20,
    threshold: float = 0.01,
    confidence: float = 0.95,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> RecoveryCurve:
    """The rate of success at each level of difficulty, such as the number of active groups.

    Args:
        make: `make(level, seed)` draws one instance and returns `(problems, truth)`, which are
            as for `compare`. Every problem and solver meets the same instances.
        levels: The levels to pass to `make`.
        solvers: A solver or a list of them. None stands for the default solver.
        trials: The number of instances at each level.
        threshold: The largest ‖x − truth‖ / ‖truth‖ that counts as a success.
        confidence: The coverage of the intervals.
        seed: Decides the seeds that `make` receives.
        n_jobs: The number of joblib workers; -1 for all.
        progress: Whether to show a bar. By default long work has one, in a terminal or notebook.
        **options: Passed to every `solve`.

    Returns:
        A `RecoveryCurve`. A problem that was given no name is called "problem".

    Examples:
        >>> def make(active, seed):
        ...     data, x = gs.datasets.group_sparse(24, 48, 4, active, seed=seed), gs.Variable(48)
        ...     cost = gs.group_lasso(gs.grouped(x, 4))
        ...     return gs.Problem(gs.Minimize(cost), [data.A @ x == data.b]), data.x
        >>> gs.recovery_curve(make, levels=[1, 8], trials=3).rates["problem"].tolist()
        [1.0, 0.0]
    """
    if not callable(make):
        raise ModelError("make must be a function: make(level, seed) returns (problems, truth).")
    listed = list(levels) if np.iterable(levels) else []
    if not listed:
        raise ModelError(f"levels must be a non-empty list; got {levels!r:.60}.")
    check_count("trials", trials)
    check_count("seed", seed, 0)
    check_real("threshold", threshold)
    check_real("confidence", confidence, 0, 1 - 1e-12)
    # Drawn trial by trial, so that more trials extend a curve rather than redraw it.
    seeds = np.random.default_rng(seed).integers(2**31, size=(trials, len(listed))).T
    tasks = [
        partial(_trial, make, level, int(drawn), solvers, options)
        for level, row in zip(listed, seeds, strict=True)
        for drawn in row
    ]
    results = run_tasks(tasks, n_jobs, "recovery curve", progress)
    if any(result.keys() != results[0].keys() for result in results):
        raise ModelError("make must return problems of the same names every time.")
    errors = {}
    for name in results[0]:
        errors[name] = np.reshape([result[name][0] for result in results], seeds.shape)
        if messages := [result[name][1] for result in results if result[name][1]]:
            warnings.warn(
                f"{len(messages)} of {len(results)} solves of {name!r} failed, and count as not "
                f"recovered. The first: {messages[0]}",
                stacklevel=2,
            )
    return RecoveryCurve(listed, errors, threshold, confidence)
