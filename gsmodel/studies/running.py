"""Run a study's tasks through joblib, with a progress bar when they take long."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from numbers import Integral
from typing import Any, TypeVar

from gsmodel.errors import ModelError
from gsmodel.studies.copies import quietly

T = TypeVar("T")

#: Work that ends within this many seconds shows no bar, unless one is asked for.
_PATIENCE = 2.0


def with_progress(items: Iterable[T], total: int, label: str, progress: bool | None) -> Iterable[T]:
    """`progress=None` shows a bar on long work, in a terminal or a notebook."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    if not (watched if progress is None else progress):
        return items
    from tqdm import tqdm

    return tqdm(items, label, total, leave=False, delay=0 if progress else _PATIENCE)


def _on_one_thread(task: Callable[[], T]) -> T:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return task()


def run_tasks(
    tasks: Sequence[Callable[[], T]], n_jobs: Any, label: str, progress: bool | None
) -> list[T]:
    """The tasks' results, in order, from joblib's active backend."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ModelError(
            f"n_jobs must be a number of workers, -1 for all, or None; got {n_jobs!r}."
        )
    import joblib
    from threadpoolctl import threadpool_limits

    backend = joblib.parallel.get_active_backend()[0]
    streams = backend.supports_return_generator
    parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
    # joblib shares the cores out among its own processes, but not among threads or Dask workers.
    limit = joblib.effective_n_jobs(n_jobs) > 1 and not backend.supports_inner_max_num_threads
    # Data stays inside each task: as an argument, Dask would scatter it and lose it with a worker.
    calls = (joblib.delayed(_on_one_thread)(t) if limit else joblib.delayed(t)() for t in tasks)
    # Both settings are process-wide, so threads that restore them out of order are undone here.
    with quietly(), threadpool_limits(1) if limit else nullcontext():
        return list(with_progress(parallel(calls), len(tasks), label, progress))
