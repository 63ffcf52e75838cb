"""The format number of pickled models, which is checked before anything else is read."""

from typing import Any

from gsmodel.errors import ModelError

#: Raise it whenever an earlier release would misread what this one stores. Format 1 has no number.
FORMAT = 2


def check_format(number: int) -> int:
    if number > FORMAT:
        raise ModelError(
            f"This object was stored by a newer gsmodel, in format {number}, and this version "
            f"reads formats up to {FORMAT}. Upgrade gsmodel to load it."
        )
    return number


def blank(number: int, cls: type) -> Any:
    """An object that awaits its state. Files call this and `check_format` by name."""
    return object.__new__(cls)


class _Stamp:
    """Loading it checks the format, and it precedes every class that a reader might not know."""

    def __reduce__(self) -> tuple[Any, ...]:
        return check_format, (FORMAT,)


class Stored:
    """A base for what users keep with pickle or joblib."""

    def __reduce__(self) -> tuple[Any, ...]:
        return blank, (_Stamp(), type(self)), self.__getstate__()

    def __getstate__(self) -> dict[str, Any]:
        return {"_format": FORMAT, **vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state.get("_format", 1))
        vars(self).update({name: value for name, value in state.items() if name != "_format"})
