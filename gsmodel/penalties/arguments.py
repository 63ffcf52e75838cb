"""Checks on the shape arguments of a penalty."""

import math

import numpy as np

from gsmodel.errors import ModelError


def _label(penalty: object, name: str) -> str:
    return f"`{name}` of the {type(penalty).__name__} penalty"


def require_finite(penalty: object, name: str) -> float:
    """Check that a field is one finite real number, and store it as a hashable float."""
    given = getattr(penalty, name)
    if np.isscalar(given) or isinstance(given, np.ndarray):
        real = np.ndim(given) == 0 and np.asarray(given).dtype.kind not in "bcSU"
    else:
        real = hasattr(given, "__float__")
    try:
        number = float(given) if real else math.nan
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ModelError(f"{_label(penalty, name)} must be one finite real number; got {given!r}.")
    object.__setattr__(penalty, name, number)
    return number


def require_above(penalty: object, name: str, bound: float = 0.0, advice: str = "") -> None:
    number = require_finite(penalty, name)
    if number <= bound:
        raise ModelError(
            f"{_label(penalty, name)} must be greater than {bound:g}; got {number:g}. "
            + (advice or "Write a positive value.")
        )


def require_nonnegative(penalty: object, name: str) -> None:
    number = require_finite(penalty, name)
    if number < 0:
        raise ModelError(f"{_label(penalty, name)} is {number:g}. Write {name} >= 0.")


def require_exponent(penalty: object) -> None:
    """Check that 0 < q ≤ 1."""
    q = require_finite(penalty, "q")
    if q == 0:
        advice = "To count the nonzero groups, write gs.group_l0(x)."
    elif q < 0:
        advice = "For a negative exponent, write gs.p_shrinkage(x, threshold, q)."
    elif q > 1:
        advice = "A larger power selects no groups; for a ridge term, write gs.sum_squares(x)."
    else:
        return
    raise ModelError(f"The exponent must satisfy 0 < q <= 1; got q = {q:g}. {advice}")
