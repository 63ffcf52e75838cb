"""A last stop for long work.

Algorithms look at the clock between their steps, and so end at a useful point. One step can hold
hundreds of products, though, and this ends it.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Operations a second, to foresee a factorisation, which cannot be stopped once begun.
_SPEED = 1e10
_NEVER = float("inf")

# When work on operators must end, and when all other work must.
_moments: ContextVar[tuple[float, float]] = ContextVar("deadline", default=(_NEVER, _NEVER))


class Overdue(Exception):
    """Raised after the deadline, for whoever set that to catch."""


@contextmanager
def deadline(seconds: float, operators_only: bool = False) -> Iterator[None]:
    """Stop all products after this long, or just those of operators, which may take any time."""
    moment = time.perf_counter() + seconds
    operators, others = _moments.get()
    token = _moments.set(
        (min(operators, moment), others if operators_only else min(others, moment))
    )
    try:
        yield
    finally:
        _moments.reset(token)


def check_deadline(work: float = 0.0, operator: bool = False) -> None:
    """Raise `Overdue` unless there is time for this many operations."""
    moment = _moments.get()[not operator]
    if moment < _NEVER and time.perf_counter() + work / _SPEED > moment:
        raise Overdue
