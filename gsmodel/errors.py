"""The exceptions and the warnings that gsmodel raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Whether unfinished solves go unreported. A warning filter would be shared by all threads.
QUIET = ContextVar("quiet", default=False)


class Error(Exception):
    """Base class of every gsmodel error."""


class ModelError(Error, ValueError):
    """Bad data, mismatched shapes, or a model that the language does not support."""


class ParameterError(Error):
    """A `Parameter` has no value, or one that its use does not allow."""


class SolverError(Error):
    """A solver is unknown, refuses the model, was given a bad option, or failed."""


class ConvergenceWarning(UserWarning):
    """A solve stopped at a limit, or short of the accuracy asked for."""


class ModelWarning(UserWarning):
    """A model is valid, but may not mean what its author intended."""


@contextmanager
def quietly() -> Iterator[None]:
    """Solves in this thread give no ConvergenceWarning, so that a study can warn once."""
    token = QUIET.set(True)
    try:
        yield
    finally:
        QUIET.reset(token)


def warn_user(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however many of gsmodel's calls lie between."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "gsmodel":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_of_model(message: str) -> None:
    warn_user(message, ModelWarning)
