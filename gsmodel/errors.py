"""The exceptions and the warning that gsmodel raises."""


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
