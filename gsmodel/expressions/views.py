"""The first argument of a penalty: an expression, and what its groups are."""

from dataclasses import dataclass
from typing import Any

from gsmodel.errors import ModelError
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_affine
from gsmodel.expressions.leaves import GroupVariable
from gsmodel.linear import Groups


@dataclass(frozen=True, eq=False)
class View:
    expr: Expression
    #: None for the singular values.
    groups: Groups | None

    __array_ufunc__ = None

    @property
    def labels(self) -> Any:
        return range(min(self.expr.shape)) if self.groups is None else self.groups.labels


def grouped(expr: Any, groups: Any) -> View:
    """The entries of an affine expression, in groups given as for a `GroupVariable`."""
    expr = as_affine(expr, "grouped")
    return View(expr, Groups.resolve(groups, expr.shape))


def entries(expr: Any) -> View:
    """Each entry of an affine expression as a group by itself."""
    expr = as_affine(expr, "entries")
    return View(expr, Groups.resolve(1, (expr.size,)))


def singular_values(expr: Any) -> View:
    """The singular values of a matrix expression, largest first, each as a group by itself."""
    expr = as_affine(expr, "singular_values")
    if expr.ndim != 2:
        raise ModelError(f"singular_values needs a matrix; got shape {expr.shape}.")
    return View(expr, None)


def as_view(x: Any, penalty: str) -> View:
    if isinstance(x, View):
        return x
    if isinstance(x, GroupVariable):
        return View(x, x.groups)
    raise ModelError(
        f"{penalty} needs to know the groups. Pass a gs.GroupVariable, gs.grouped(expr, groups), "
        "gs.entries(expr) or gs.singular_values(expr)."
    )
