"""Checks for the values of a backend's options."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from gsmodel.errors import SolverError


def _refuse(options: Any, name: str, wanted: str) -> SolverError:
    return SolverError(f"The option {name} must be {wanted}; got {getattr(options, name)!r}.")


def _left_to_the_data(options: Any, name: str) -> bool:
    return getattr(options, name) is None and getattr(type(options), name) is None


def require_between(options: Any, *names: str, low: float = 0, high: float = math.inf) -> None:
    """Each option is a number strictly between the ends, or None if that is its default."""
    for name in names:
        value = getattr(options, name)
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not (_left_to_the_data(options, name) or (number and low < float(value) < high)):
            below = f" and below {high:g}" if high < math.inf else ""
            raise _refuse(options, name, f"a finite number above {low:g}{below}")


def require_count(options: Any, *names: str, least: int = 1) -> None:
    for name in names:
        value = getattr(options, name)
        whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not (_left_to_the_data(options, name) or (whole and int(value) >= least)):
            raise _refuse(options, name, f"an integer, at least {least}")


def require_flag(options: Any, *names: str) -> None:
    for name in names:
        flag = isinstance(getattr(options, name), bool | np.bool_)
        if not (flag or _left_to_the_data(options, name)):
            raise _refuse(options, name, "True or False")


def require_choice(options: Any, name: str, *choices: str) -> None:
    value = getattr(options, name)
    if not (isinstance(value, str) and value in choices):
        raise _refuse(options, name, " or ".join(map(repr, choices)))
