"""Run a study's tasks through joblib, with a progress bar when they take long."""

import os
import pickle
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from numbers import Integral
from typing import Any, TypeVar

from gsmodel.compiler.dispatch import _installed, mirror_backends
from gsmodel.errors import ModelError
from gsmodel.expressions.affine import OperatorProduct
from gsmodel.linear.distributed import DaskMatrix
from gsmodel.problem import Problem
from gsmodel.progress import with_progress

T = TypeVar("T")

#: With the process id, tells this process from a worker on any machine.
_IMPORT = uuid.uuid4()


def _on_one_thread(task: Callable[[], T]) -> T:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return task()


class _Backends:
    """This process's backends, for its workers. Each travels alone, so one cannot fail the rest."""

    def __init__(self) -> None:
        import joblib

        self._home = _IMPORT, os.getpid()
        self._packed = dict.fromkeys(_installed(), b"")
        for name, backend in _installed().items():
            with suppress(Exception):
                wrapped = joblib.wrap_non_picklable_objects(backend, keep_wrapper=False)
                self._packed[name] = pickle.dumps(wrapped)

    def run(self, task: Callable[[], T]) -> T:
        if self._home != (_IMPORT, os.getpid()):
            backends: dict[str, Any] = dict.fromkeys(self._packed)
            for name, packed in self._packed.items():
                with suppress(Exception):
                    backends[name] = pickle.loads(packed)
            mirror_backends(backends)
        return task()


def _holds_dask(problem: Problem) -> bool:
    products = (node for node in problem._compiler.nodes if isinstance(node, OperatorProduct))
    return any(isinstance(node._leaf._operator, DaskMatrix) for node in products)


def run_tasks(
    tasks: Sequence[Callable[[], T]],
    n_jobs: Any,
    label: str,
    progress: bool | None,
    problems: Iterable[Problem] = (),
) -> list[T]:
    """The tasks' results, in order, from joblib's active backend. `problems` are those in them."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ModelError(
            f"n_jobs must be a number of workers, -1 for all, or None; got {n_jobs!r}."
        )
    import joblib
    from threadpoolctl import threadpool_limits

    # Only this process can reach the blocks of a Dask array, and they are worked on where they are.
    local = any(map(_holds_dask, problems))
    with joblib.parallel_config(backend="threading") if local else nullcontext():
        backend = joblib.parallel.get_active_backend()[0]
        streams = backend.supports_return_generator
        parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
        several = joblib.effective_n_jobs(n_jobs) > 1
    if several or n_jobs not in (None, 1):
        backends = _Backends()
        tasks = [partial(backends.run, task) for task in tasks]
    # joblib shares the cores out among its own processes, but not among threads or Dask workers.
    limit = several and not backend.supports_inner_max_num_threads
    # Data stays inside each task: as an argument, Dask would scatter it and lose it with a worker.
    calls = (joblib.delayed(_on_one_thread)(t) if limit else joblib.delayed(t)() for t in tasks)
    # The limit is process-wide, so threads that restore it out of order are undone here.
    with threadpool_limits(1) if limit else nullcontext():
        return list(with_progress(parallel(calls), len(tasks), label, progress))
