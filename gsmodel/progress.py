"""Signs of life from long work, in a terminal or a notebook."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from gsmodel.errors import QUIET, SolverError

T = TypeVar("T")

#: Work that ends within this many seconds shows nothing, unless it is asked to.
_PATIENCE = 2.0
_REFRESH = 0.25
#: The least objective so far, once there is one, of the solve that is being watched.
_BEST: ContextVar[list[float] | None] = ContextVar("best", default=None)


def _is_wanted(progress: bool | None) -> bool:
    if progress is not None:
        return bool(progress)
    return "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()


def with_progress(
    items: Iterable[T], total: int | None, label: str, progress: bool | None
) -> Iterable[T]:
    """`progress=None` shows a bar on long work, in a terminal or a notebook."""
    if not _is_wanted(progress):
        return items
    from tqdm import tqdm

    return tqdm(items, label, total, leave=False, delay=0 if progress else _PATIENCE)


@contextmanager
def counting(label: str, progress: bool | None) -> Iterator[Callable[[int], object]]:
    """A count of solves, for work whose length is not known."""
    if QUIET.get() or not _is_wanted(progress):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=" values", leave=False, delay=0 if progress else _PATIENCE) as bar:
        yield bar.update


def report(objective: float | None) -> None:
    """Tell the watcher, if there is one, of a feasible point's objective."""
    if objective is not None and (best := _BEST.get()) is not None:
        best[:] = [min([objective, *best])]


@contextmanager
def watched(progress: bool | None, sign: float) -> Iterator[None]:
    """Show a solve's time and best objective from a thread, since one step may take long."""
    if progress not in (None, True, False):
        raise SolverError(f"progress must be True, False or None; got {progress!r}.")
    if QUIET.get() or not _is_wanted(progress):  # a study has a bar of its own
        yield
        return
    best, done = list[float](), threading.Event()

    def show() -> None:
        if not progress and done.wait(_PATIENCE):
            return
        from tqdm import tqdm

        with tqdm(bar_format="gsmodel: {desc}", desc="solving", leave=False) as line:
            while True:
                found = f"best objective {sign * best[0]:.6g}" if best else "no feasible point yet"
                seconds = line.format_dict["elapsed"] + _PATIENCE * (not progress)
                line.set_description_str(f"{seconds:.0f} s, {found}")
                if done.wait(_REFRESH):
                    return

    watcher, token = threading.Thread(target=show, daemon=True), _BEST.set(best)
    watcher.start()
    try:
        yield
    finally:
        _BEST.reset(token)
        done.set()
        watcher.join()
