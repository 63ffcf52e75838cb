"""The atoms of the Poisson and softmax losses."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, LossTerm, Term
from gsmodel.errors import ModelError
from gsmodel.expressions.atom import Atom, Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_affine
from gsmodel.expressions.functions import _axis, _keeping
from gsmodel.expressions.loss_atoms import EntrywiseAtom
from gsmodel.linear import dense
from gsmodel.losses import Exponential, LogSumExp

if TYPE_CHECKING:
    from gsmodel.expressions.printing import Printer


class LogSumExpAtom(Atom):
    """Of each row of a matrix, or of all the entries."""

    def _numeric(self, *values: Any) -> Any:
        loss = LogSumExp(self._args[0].size // self.size)
        return loss.levels(np.reshape(dense(values[0]), -1)).reshape(self.shape)

    def _terms(self, weight: Array, arg: Affine, *settings: Any) -> list[Term]:
        loss = LogSumExp(arg.size // self.size)
        weights = np.broadcast_to(weight, self.size).repeat(loss.width)
        if (weights == weights[0]).all():
            return [LossTerm(float(weights[0]), loss, arg)] if weights[0] else []
        used = np.flatnonzero(weights)
        return [LossTerm(weights[used], loss, arg if weights.all() else arg.take(used))]

    def _text(self, printer: "Printer") -> str:
        return printer.call("log_sum_exp", self._args)


def _real(e: Any, user: str) -> Expression:
    if (e := as_affine(e, user))._complex:
        raise ModelError(f"{user} needs a real expression; use gs.real.")
    return e


def exp(e: Any) -> Expression:
    r"""The exponential of each entry.

    .. math:: \exp(e_i)

    For counts y, `sum(exp(z)) - y @ z` is the Poisson loss.

    Args:
        e: A real affine expression.

    Examples:
        >>> z = gs.Variable()
        >>> _ = gs.Problem(gs.Minimize(gs.exp(z) - 2 * z)).solve()
        >>> round(z.value, 2)  # log 2
        0.69
    """
    return EntrywiseAtom("exp", _real(e, "exp"), Recipe(Exponential))


def log_sum_exp(e: Any, axis: int | None = None, keepdims: bool = False) -> Expression:
    r"""The logarithm of a sum of exponentials, a smooth maximum.

    .. math:: \log \sum_i \exp(e_i)

    For one-hot rows Y, `sum(log_sum_exp(Z, axis=1)) - sum(multiply(Y, Z))` is the softmax loss.

    Args:
        e: A real affine expression.
        axis: None for all entries, 0 for each column, 1 for each row.
        keepdims: Whether the reduced axes stay, with length 1.

    Examples:
        >>> round(gs.log_sum_exp([0, 0, 0]).value, 3)  # log 3
        1.099
    """
    e = _real(e, "log_sum_exp")
    if axis is None or (_axis(e, axis) == 0 and e.ndim == 1):
        return _keeping(LogSumExpAtom((), (e,)), e, axis, keepdims)
    rows = e if _axis(e, axis) else e.T
    return _keeping(LogSumExpAtom(rows.shape[:1], (rows,)), e, axis, keepdims)
