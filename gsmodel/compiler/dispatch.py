"""Find the installed backends, and choose one for a model."""

import dataclasses
import difflib
import threading
import warnings
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from gsmodel.backend import Backend
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.softmax import as_exponentials
from gsmodel.errors import SolverError

_lock = threading.RLock()
_backends: dict[str, Backend] = {}
_discovered = False


def _instance(backend: Any) -> Backend:
    if isinstance(backend, type) and issubclass(backend, Backend):
        backend = backend()
    if not isinstance(backend, Backend) or not isinstance(getattr(backend, "name", None), str):
        raise SolverError(
            f"{backend!r:.60} is not a backend. Subclass gs.Backend and give it a name."
        )
    return backend


def _load(entry: EntryPoint) -> None:
    try:
        backend = _instance(entry.load())
        if backend.name.upper() in _backends:
            raise SolverError(f"the name {backend.name} is taken")
        _backends[backend.name.upper()] = backend
    except Exception as error:  # a stranger's package must not break the others
        warnings.warn(f"The backend {entry.name} failed to load: {error!r}", stacklevel=2)


def _installed() -> dict[str, Backend]:
    global _discovered
    with _lock:
        if not _discovered:
            # Ours first, so that a plug-in cannot take one of their names.
            entries = entry_points(group="gsmodel.backends")
            for entry in sorted(entries, key=lambda e: not e.module.startswith("gsmodel_backends")):
                _load(entry)
            _discovered = True
        return dict(_backends)


def installed_solvers() -> list[str]:
    """The sorted names of the backends, each of which `solver=` accepts.

    Examples:
        >>> {"NATIVE", "CVXPY", "EXACT"} <= set(gs.installed_solvers())
        True
    """
    return sorted(_installed())


def register_backend(backend: Backend | type[Backend]) -> None:
    """Make a backend available under its name, in place of any that has that name.

    Args:
        backend: A subclass of `Backend`, or an instance of one.

    Examples:
        >>> class Draft(gs.Backend):
        ...     name = "DRAFT"
        ...     def refusal(self, form): return "it is not written yet"
        ...     def solve(self, form, settings, options): raise NotImplementedError
        >>> gs.register_backend(Draft)
        >>> "DRAFT" in gs.installed_solvers()
        True
    """
    instance = _instance(backend)
    _installed()
    with _lock:
        _backends[instance.name.upper()] = instance


def mirror_backends(backends: dict[str, Backend | None]) -> None:
    """Give a worker its caller's backends and no others. None leaves that name as it is."""
    with _lock:
        own = _installed()
        _backends.clear()
        _backends.update({n: kept for n, b in backends.items() if (kept := b or own.get(n))})


def _refusal(backend: Backend, form: CanonicalForm) -> str | None:
    try:
        return backend.refusal(as_exponentials(form))
    except Exception as error:
        return f"its own check failed with {error!r}"


def verdicts(form: CanonicalForm) -> list[tuple[Backend, str | None]]:
    """Each backend, in the order that `solver=None` tries them, with its refusal if any."""
    return [(backend, _refusal(backend, form)) for backend in _by_priority()]


def _by_priority() -> list[Backend]:
    return sorted(_installed().values(), key=lambda b: (b.priority is None, -(b.priority or 0)))


def _named(solver: Any) -> Backend:
    if not isinstance(solver, str):
        return _instance(solver)
    backends = _installed()
    if solver.upper() not in backends:
        raise SolverError(
            f"Unknown solver {solver!r}. Installed: {', '.join(sorted(backends))}. For one of "
            'CVXPY\'s own, write solver="CVXPY", cvxpy_solver=...'
        )
    return backends[solver.upper()]


def choose(form: CanonicalForm, solver: Any = None) -> Backend:
    """The backend asked for, or the best that accepts; else an error with the reasons."""
    if solver is None:
        for backend in _by_priority():
            if backend.priority is not None and _refusal(backend, form) is None:
                return backend
        reasons = [
            f"\n  {b.name}: {reason or 'accepts it if named'}" for b, reason in verdicts(form)
        ]
        raise SolverError(f"No default solver accepts this model.{''.join(reasons)}")
    backend = _named(solver)
    if (reason := backend.refusal(as_exponentials(form))) is None:
        return backend
    willing = [other.name for other, refusal in verdicts(form) if refusal is None]
    advice = f"These accept it: {', '.join(willing)}." if willing else "No other solver accepts it."
    raise SolverError(f"{backend.name} cannot solve this model: {reason}. {advice}")


def read_options(backend: Backend, given: dict[str, Any]) -> Any:
    known = [field.name for field in dataclasses.fields(backend.Options)]
    for name in given:
        if name not in known:
            common = ["initial", "warm_start", "verbose", "tol", "max_iter", "time_limit", "seed"]
            close = difflib.get_close_matches(name, known + common, n=1)
            raise SolverError(
                f"{backend.name} has no option {name!r}. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + f"Its own options: {', '.join(known) or 'none'}. "
                + f"Every solver takes {', '.join(common)}."
            )
    return backend.Options(**given)
