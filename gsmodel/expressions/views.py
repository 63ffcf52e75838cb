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
    """Put the entries of an affine expression in groups, for a penalty.

    Args:
        expr: An affine expression.
        groups: A group size, labels, `"rows"`, `"columns"` or a `Groups`, as for `GroupVariable`.

    Returns:
        A view, which serves only as the first argument of a penalty.

    Examples:
        >>> x = gs.Variable(4)
        >>> x.value = [4, 5, 1, 1]
        >>> gs.group_lasso(gs.grouped(x - 1, 2)).value  # ‖(3, 4)‖ + ‖(0, 0)‖
        5.0
    """
    expr = as_affine(expr, "grouped")
    return View(expr, Groups.resolve(groups, expr.shape))


def entries(expr: Any) -> View:
    """Make each entry of an affine expression a group by itself, for a penalty.

    Args:
        expr: An affine expression.

    Returns:
        A view, which serves only as the first argument of a penalty.

    Examples:
        >>> x = gs.Variable(5)
        >>> x.value = [1, 1, 4, 4, 2]
        >>> gs.group_l0(gs.entries(gs.diff(x))).value  # the number of jumps
        2.0
    """
    expr = as_affine(expr, "entries")
    return View(expr, Groups.resolve(1, (expr.size,)))


def singular_values(expr: Any) -> View:
    """Make each singular value of a matrix a group by itself, for a penalty.

    Args:
        expr: An affine matrix expression. Its singular values count from the largest.

    Returns:
        A view, which serves only as the first argument of a penalty.

    Examples:
        >>> X = gs.Variable((2, 2))
        >>> X.value = [[1, 2], [2, 4]]
        >>> gs.group_l0(gs.singular_values(X)).value  # the rank
        1.0
    """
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
