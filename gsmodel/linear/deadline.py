"""A last stop for work on an operator, whose products may take any time.

Algorithms look at the clock between their steps, and so end at a useful point. One step can hold
hundreds of products, though, and this ends it.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))


class Overdue(Exception):
    """Raised by a product after the deadline, for whoever set that to catch."""


@contextmanager
def products_until(moment: float) -> Iterator[None]:
    """`moment` is on the clock of `time.perf_counter`."""
    token = _deadline.set(moment)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_deadline() -> None:
    if time.perf_counter() > _deadline.get():
        raise Overdue
