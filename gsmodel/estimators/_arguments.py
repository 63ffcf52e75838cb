"""Checks of the estimators' constructor arguments, made when they are fitted."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from gsmodel.errors import ModelError


def check_weight(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ModelError(f"{name} must be a finite number, at least 0; got {value!r}.")
    return float(value)


def check_count(value: Any, name: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be an integer, at least {least}; got {value!r}.")
    return int(value)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} must be True or False; got {value!r}.")
    return bool(value)
