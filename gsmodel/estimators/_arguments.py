"""The estimators' constructor arguments: kept as given, and checked at each fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np

from gsmodel.errors import ModelError


def keep_arguments(arguments: dict[str, Any]) -> None:
    """Store a constructor's `locals()`, which scikit-learn wants spelt out in each signature."""
    own = dict(arguments)
    vars(own.pop("self")).update(own)


@contextmanager
def unchanged_on_error(estimator: Any) -> Iterator[None]:
    """A fit that fails leaves the last one whole."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


def check_share(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ModelError(f"{name} must be a number from 0 to 1; got {value!r}.")
    return float(value)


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
