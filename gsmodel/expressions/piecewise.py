"""Maxima and minima, with CVXPY's definitions."""

from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.arrays import Array, Shape
from gsmodel.errors import ModelError
from gsmodel.expressions.affine import Alias, Select
from gsmodel.expressions.atom import Atom
from gsmodel.expressions.base import Expression, Role
from gsmodel.expressions.build import as_expression
from gsmodel.expressions.functions import _axis, _keeping
from gsmodel.expressions.leaves import Variable
from gsmodel.expressions.loss_atoms import NormsAtom, abs, pnorm
from gsmodel.linear import dense

if TYPE_CHECKING:
    from gsmodel.expressions.printing import Printer


class Maximum(Atom):
    """A variable of its own, which the compiler holds above every piece.

    `owners` gives, for each entry of a piece, the entry of the maximum that it competes for.
    """

    def __init__(self, shape: Shape, pieces: list[Expression], owners: Array) -> None:
        super().__init__(shape, (top := Variable(shape), *pieces))
        self._owners = owners
        self._bounds = [piece <= Select(top, owners, "") for piece in pieces]

    def _operands(self) -> tuple[Expression, ...]:
        return self._args[1:]

    def _numeric(self, *values: Any) -> Any:
        found = np.full(self.size, -np.inf)
        for value in values:
            np.maximum.at(found, self._owners, np.broadcast_to(dense(value), self._owners.shape))
        return found.reshape(self.shape)

    def _text(self, printer: "Printer") -> str:
        return printer.call("max", self._args[1:])


def _piece(value: Any, user: str) -> Expression:
    piece = as_expression(value)
    if piece._complex:
        raise ModelError(f"{user} needs a real expression; use gs.real or gs.abs.")
    if piece._role is Role.NEGATED_COST:
        raise ModelError(
            f"{user} of {piece!s:.80} is neither convex nor concave. A maximum takes affine "
            "expressions, losses and convex penalties; a minimum, their negatives."
        )
    return piece


def _largest(name: str, values: Any) -> Expression:
    pieces = [_piece(value, name) for value in values]
    shape = reduce(lambda a, b: a + b, pieces).shape
    plain = not any(piece._role for piece in pieces)
    if plain and (len(pieces) == 2 or not any(piece._has_variables for piece in pieces)):
        return reduce(lambda a, b: (abs(a - b) + a + b) / 2, pieces)
    return Maximum(shape, pieces, np.arange(int(np.prod(shape))).reshape(shape))


def pos(e: Any) -> Expression:
    r"""The positive part of each entry.

    .. math:: \max(e_i, 0)

    With labels y of ±1, `pos(1 - multiply(y, A @ x))` is the hinge loss.

    Args:
        e: A real affine expression, a loss or a convex penalty.

    Examples:
        >>> gs.pos([-2, 3]).value.tolist()
        [0.0, 3.0]
    """
    e = _piece(e, "pos")
    return Alias("pos", [e], _largest("pos", [e, 0]) if e._role else (abs(e) + e) / 2)


def neg(e: Any) -> Expression:
    r"""The size of the negative part of each entry.

    .. math:: \max(-e_i, 0)

    `tau * pos(r) + (1 - tau) * neg(r)` is the quantile loss.

    Args:
        e: A real affine expression, or the negative of a loss or a convex penalty.

    Examples:
        >>> gs.neg([-2, 3]).value.tolist()
        [2.0, 0.0]
    """
    e = as_expression(e)
    return Alias("neg", [e], pos(-e) if e._role or e._complex else (abs(e) - e) / 2)


def maximum(first: Any, second: Any, *others: Any) -> Expression:
    r"""The largest of several expressions, entry by entry.

    .. math:: \max(a_i, b_i, \dots)

    Args:
        first: A real affine expression, a loss or a convex penalty.
        second: Another. The shapes broadcast as in a sum.
        *others: Any more.

    Examples:
        >>> gs.maximum([1, 5], [4, 2], 3).value.tolist()
        [4.0, 5.0]
    """
    args = [as_expression(value) for value in (first, second, *others)]
    return Alias("maximum", args, _largest("maximum", args))


def minimum(first: Any, second: Any, *others: Any) -> Expression:
    r"""The least of several expressions, entry by entry, to maximise or bound from below.

    .. math:: \min(a_i, b_i, \dots)

    Args:
        first: A real affine expression, or the negative of a loss or a convex penalty.
        second: Another. The shapes broadcast as in a sum.
        *others: Any more.

    Examples:
        >>> gs.minimum([1, 5], [4, 2]).value.tolist()
        [1.0, 2.0]
    """
    args = [as_expression(value) for value in (first, second, *others)]
    return Alias("minimum", args, -_largest("minimum", [-arg for arg in args]))


def max(e: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    r"""The largest entry, of all or along an axis.

    .. math:: \max_i e_i

    Args:
        e: A real affine expression, or losses or convex penalties.
        axis: None for all entries, 0 for each column, 1 for each row.
        keepdims: Whether the reduced axes stay, with length 1.

    Examples:
        >>> gs.max([[1, 5], [4, 2]], axis=0).value.tolist()
        [4.0, 5.0]
    """
    e = _piece(e, "max")
    if isinstance(e, NormsAtom) and e.is_abs:
        return _keeping(pnorm(e._args[0], np.inf, axis), e, axis, keepdims)
    axes = range(e.ndim) if axis is None else [_axis(e, axis)]
    kept = [1 if number in axes else side for number, side in enumerate(e.shape)]
    shape = tuple(side for number, side in enumerate(e.shape) if number not in axes)
    owners = np.broadcast_to(np.arange(int(np.prod(kept))).reshape(kept), e.shape)
    top: Expression = Maximum(shape, [e], np.array(owners))
    if not e._has_variables:
        top._role, top._has_variables = Role.AFFINE, False
    return _keeping(top, e, axis, keepdims)


def min(e: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    r"""The least entry, of all or along an axis, to maximise or bound from below.

    .. math:: \min_i e_i

    Args:
        e: A real affine expression, or the negative of losses or convex penalties.
        axis: None for all entries, 0 for each column, 1 for each row.
        keepdims: Whether the reduced axes stay, with length 1.

    Examples:
        >>> x = gs.Variable(2)
        >>> round(gs.Problem(gs.Maximize(gs.min(x)), [gs.sum(x) == 6]).solve(), 3)
        3.0
    """
    return -max(-as_expression(e), axis, keepdims)
