"""Score several methods on the same seeded instances, and draw success rates."""

import hashlib
import inspect
import json
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from common import DEFAULT, SUCCESS, Outcome, Run, row, success, table

from gsmodel.datasets import Instance, psnr

sys.path.append(str(Path(__file__).parents[1]))
from figures import panels, save

__all__ = ["panels", "save"]

Method = Callable[[Instance], Outcome]


@dataclass(frozen=True)
class Score:
    """What is kept of one solve."""

    error: float
    psnr: float
    groups: int
    #: Whether the nonzero groups are exactly the true ones.
    exact: bool
    seconds: float
    converged: bool

    @classmethod
    def of(cls, outcome: Outcome, data: Instance) -> "Score":
        found = np.flatnonzero(outcome.x.reshape(-1, data.groups).any(axis=1))
        exact, quality = np.array_equal(found, data.support), psnr(outcome.x, data.x)
        return cls(outcome.error, quality, len(found), exact, outcome.seconds, outcome.converged)


def _spelled(thing: object) -> str:
    """A function with its arguments, the same in every process."""
    if isinstance(thing, partial):
        call = inspect.signature(thing.func).bind_partial(*thing.args, **thing.keywords)
        call.apply_defaults()
        given = {k: v for k, v in call.arguments.items() if not isinstance(v, dict)} | call.kwargs
        named = ", ".join(f"{name}={_spelled(value)}" for name, value in sorted(given.items()))
        return f"{thing.func.__module__}.{thing.func.__name__}({named})"
    return _spelled(partial(thing)) if callable(thing) else repr(thing)


@cache
def _known(file: Path | None) -> dict[str, Score]:
    lines = file.read_text().splitlines() if file and file.exists() else []
    return {key: Score(**fields) for key, fields in map(json.loads, lines)}


def scores(
    run: Run, make: Callable[..., Instance], methods: Mapping[str, Method], trials: int
) -> dict[str, list[Score]]:
    """Each method's score on `make(seed=...)` for each trial. No solve is made twice.

    `make` and the methods are module-level functions, or partials of them.
    """
    file = run.cache and run.cache / "scores.jsonl"
    known, found = _known(file), {name: [] for name in methods}
    for seed in run.seeds(trials):
        instance = cache(partial(make, seed=seed))
        for name in filter(run.wants, methods):
            key = f"{_spelled(methods[name])} on {_spelled(make)}, seed {seed}"
            if key not in known:
                known[key] = Score.of(methods[name](instance()), instance())
                if file:
                    with file.open("a") as stream:
                        print(json.dumps([key, asdict(known[key])], default=bool), file=stream)
            found[name].append(known[key])
    return found


def solution(run: Run, make: Callable[..., Instance], method: Method) -> np.ndarray:
    """The answer itself on the first trial, for a picture."""
    key = f"{_spelled(method)} on {_spelled(make)}, seed {run.seeds(1)[0]}"
    file = run.cache and run.cache / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.npy"
    if file and file.exists():
        return np.load(file)
    x = method(make(seed=run.seeds(1)[0])).x
    if file:
        np.save(file, x)
    return x


def rate(found: Sequence[Score]) -> float:
    """The percentage of successes."""
    return 100 * np.mean([score.error < SUCCESS for score in found]) if found else np.nan


def mean(found: Sequence[Score], field: str) -> float:
    return float(np.mean([getattr(score, field) for score in found])) if found else np.nan


def success_time(found: Sequence[Score]) -> float:
    """Mean milliseconds of a success."""
    return 1000 * mean([score for score in found if score.error < SUCCESS], "seconds")


Sweep = dict[str, dict[int, list[Score]]]


def sweep(
    run: Run,
    makers: Mapping[int, Callable[..., Instance]],
    methods: Mapping[str, Method],
    trials: int = 30,
) -> Sweep:
    """For each method, its scores at each level of sparsity."""
    found = {level: scores(run, make, methods, trials) for level, make in makers.items()}
    return {name: {level: found[level][name] for level in makers} for name in methods}


def _levels(found: Sweep) -> list[int]:
    return sorted({level for lists in found.values() for level in lists})


def tabulate(caption: str, found: Sweep) -> None:
    levels = _levels(found)
    table(f"{caption}: success rate (mean time of a success).", "", *levels, "Trials", "At a limit")
    for name, lists in found.items():
        stopped = sum(not score.converged for at in lists.values() for score in at)
        cells = [success(lists.get(level, [])) for level in levels]
        row(name, *cells, max(map(len, lists.values())), stopped)


def curves(axes, found: Sweep, title: str, measure: Callable = rate, legend: bool = True) -> None:
    """One line for each method. The default solver is black and dashed."""
    for (name, lists), marker in zip(found.items(), "osv^DPX<", strict=False):
        style = {"color": "black", "linestyle": "--"} if name == DEFAULT else {}
        values = list(map(measure, lists.values()))
        axes.plot(list(lists), values, marker=marker, markersize=3.5, label=name, **style)
    axes.set_xticks(_levels(found))
    axes.set_title(title, fontsize=10)
    if measure is rate:
        axes.set_ylim(-4, 104)
    if legend:
        axes.legend(fontsize=7.5, frameon=False)
