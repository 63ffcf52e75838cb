"""The exceptions and the warnings that gsmodel raises."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Whether unfinished solves go unreported. A warning filter would be shared by all threads.
QUIET = ContextVar("quiet", default=False)


class Error(Exception):
    """Base class of every gsmodel error.

    Examples:
        >>> try:
        ...     gs.Variable(2) + gs.Variable(3)
        ... except gs.Error as error:
        ...     print(type(error).__name__)
        ModelError
    """


class ModelError(Error, ValueError):
    """Bad data, mismatched shapes, or a model that the language does not support.

    It is also a `ValueError`.

    Examples:
        >>> gs.GroupVariable(5, groups=2)
        Traceback (most recent call last):
        gsmodel.errors.ModelError: 5 entries do not split into groups of 2. ...
    """


class ParameterError(Error):
    """A `Parameter` has no value, or one that its use does not allow.

    Examples:
        >>> gs.Parameter(name="lam", nonneg=True, value=-1)
        Traceback (most recent call last):
        gsmodel.errors.ParameterError: lam is declared nonneg, but its value has -1.
    """


class SolverError(Error):
    """A solver is unknown, refuses the model, was given a bad option, or failed.

    Examples:
        >>> gs.Problem(gs.Minimize(gs.square(gs.Variable()))).solve("SIMPLEX")
        Traceback (most recent call last):
        gsmodel.errors.SolverError: Unknown solver 'SIMPLEX'. Installed: ...
    """


class ConvergenceWarning(UserWarning):
    """A solve stopped at a limit, or short of the accuracy asked for.

    Examples:
        >>> import warnings
        >>> x = gs.GroupVariable(2, groups=2)
        >>> problem = gs.Problem(gs.Minimize(gs.sum_squares(x - [3, 4]) + gs.group_lasso(x)))
        >>> with warnings.catch_warnings(action="ignore", category=gs.ConvergenceWarning):
        ...     _ = problem.solve("ADMM", max_iter=1)
        >>> problem.status
        'user_limit'
    """


class ModelWarning(UserWarning):
    """A model is valid, but may not mean what its author intended.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=gs.ModelWarning):
        ...     gs.GroupVariable((6, 10), groups=3)
        Traceback (most recent call last):
        gsmodel.errors.ModelWarning: groups=3 counts entries, so it cuts up the rows ...
    """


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
