"""The exceptions and the warnings that gsmodel raises."""

import sys
import warnings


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


def warn_of_model(message: str) -> None:
    """Warn at the user's own line, however many of gsmodel's calls lie between."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "gsmodel":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)
