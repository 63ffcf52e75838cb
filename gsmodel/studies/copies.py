"""Studies solve private copies of a problem, which share its data and nothing that changes."""

import io
import pickle
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from gsmodel.canonical import CanonicalForm
from gsmodel.compiler.canonicalize import Compiler
from gsmodel.errors import ModelError
from gsmodel.expressions.atom import Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.constraints import Constraint, Objective
from gsmodel.expressions.leaves import Constant
from gsmodel.expressions.lowering import Lowering
from gsmodel.expressions.views import View
from gsmodel.problem import Problem

Edit = Callable[[CanonicalForm, Lowering], CanonicalForm]

_COPIED = (Expression, Constraint, Objective, View, Recipe, tuple, list, dict, str, type(None))


@cache
def _is_copied(kind: type) -> bool:
    return issubclass(kind, _COPIED) and not issubclass(kind, Constant)


class _Writer(pickle.Pickler):
    shared: list[Any]

    def persistent_id(self, obj: Any) -> int | None:
        if _is_copied(obj.__class__):
            return None
        self.shared.append(obj)
        return len(self.shared) - 1


class _Reader(pickle.Unpickler):
    shared: list[Any]

    def persistent_load(self, number: int) -> Any:
        return self.shared[number]


def _copy_structure(root: Any) -> Any:
    """A deep copy of the nodes alone. `copy.deepcopy` cannot be told to share by type."""
    stream = io.BytesIO()
    writer = _Writer(stream, pickle.HIGHEST_PROTOCOL)
    writer.shared = []
    writer.dump(root)
    stream.seek(0)
    reader = _Reader(stream)
    reader.shared = writer.shared
    return reader.load()


class _EditingCompiler(Compiler):
    def __init__(self, problem: Problem, edit: Edit) -> None:
        super().__init__(problem.objective, problem.constraints)
        self._edit = edit

    def form(self) -> tuple[CanonicalForm, Lowering]:
        form, lowering = super().form()
        return self._edit(form, lowering), lowering


def check_problem(problem: Any, what: str = "problem") -> None:
    if not isinstance(problem, Problem):
        raise ModelError(f"{what} must be a gs.Problem; got a {type(problem).__name__}.")


def private_copy(problem: Problem, edit: Edit | None = None) -> Problem:
    """The same model, unsolved, on variables and parameters of its own, in the same order.

    With `edit`, the copy solves the edited canonical form instead.
    """
    # Operands come first, so that the copying never recurses deeply.
    parts = problem._compiler.nodes, problem.objective, problem.constraints
    copy = Problem(*_copy_structure(parts)[1:])
    forget(copy)
    if edit:
        copy._compiler = _EditingCompiler(copy, edit)
    return copy


def forget(problem: Problem) -> None:
    """Make the next solve a cold one."""
    for variable in problem.variables():
        variable.value = None


def form_of(problem: Problem) -> CanonicalForm:
    return problem._compiler.form()[0]


def translated(options: Mapping[str, Any], problem: Problem, copy: Problem) -> dict[str, Any]:
    """Arguments of `solve` that speak of the problem's variables, restated for its copy."""
    options, twins = dict(options), dict(zip(problem.variables(), copy.variables(), strict=True))
    if isinstance(initial := options.get("initial"), Mapping):
        options["initial"] = {twins.get(v, v): value for v, value in initial.items()}
    if callable(callback := options.get("callback")):
        options["callback"] = lambda progress: callback(
            replace(progress, values={v: progress.values[twin] for v, twin in twins.items()})
        )
    return options
