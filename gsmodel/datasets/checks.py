"""Checks on the arguments of the generators."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType

from gsmodel.errors import ModelError


def check_count(name: str, value: object, low: int = 1, high: float = math.inf) -> None:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise ModelError(f"`{name}` must be an integer {_span(low, high)}; got {value!r}.")


def check_real(name: str, value: object, low: float = 0, high: float = math.inf) -> None:
    if not (isinstance(value, Real) and math.isfinite(value) and low <= float(value) <= high):
        raise ModelError(f"`{name}` must be a finite number {_span(low, high)}; got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str | None]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ModelError(f"`{name}` must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def images_extra(module: str) -> ModuleType:
    """Import a module that the `images` extra provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}. Install it with: pip install 'gsmodel[images]'"
        ) from error


def _span(low: float, high: float) -> str:
    return f"of at least {low}" if high == math.inf else f"from {low} to {high}"
