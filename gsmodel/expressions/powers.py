"""Powers of entries and of norms. A power below 1 of norms is `lpq`."""

from typing import Any

import numpy as np

from gsmodel.errors import ModelError
from gsmodel.expressions.affine import Function
from gsmodel.expressions.atom import Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_expression
from gsmodel.expressions.data import read_number
from gsmodel.expressions.leaves import Constant
from gsmodel.expressions.loss_atoms import (
    EntrywiseAtom,
    LossAtom,
    NormsAtom,
    lr_loss,
    square,
    sum_squares,
)
from gsmodel.losses import Norm, PowerLoss, Squared
from gsmodel.penalties import Power


def _of_cost(e: Expression, exponent: float) -> Expression | None:
    if isinstance(e, LossAtom) and e._loss == Squared():
        return power(LossAtom(e._args[0], Norm(2.0)), 2 * exponent)
    if isinstance(e, LossAtom) and e._loss == Norm(exponent):
        return exponent * lr_loss(e._args[0], exponent)
    if (norms := NormsAtom.of(e)) is None:
        return None
    if exponent < 1:
        return norms.under(f"{norms._name}^{exponent:g}", Recipe(Power, q=exponent))
    if norms.is_abs:
        return exponent * EntrywiseAtom("lr_loss", e._args[0], Recipe(PowerLoss, order=exponent))
    return None


def power(e: Any, p: Any) -> Expression:
    """Each entry to the power p, which `e ** p` also builds.

    .. math:: e_i^p

    An affine expression takes an even power, `abs(e)` any positive one, and a norm its own order,
    or one below 1. So `sum(power(norm(X, 2, axis=1), 0.5))` is `lpq` on the rows of X.

    Args:
        e: A real affine expression, its `abs`, a norm or a sum of squares.
        p: The exponent: a number, not a `Parameter`.

    Examples:
        >>> x = gs.Variable(2)
        >>> x.value = [-4, 9]
        >>> gs.power(gs.abs(x), 1.5).value.round(6).tolist()
        [8.0, 27.0]
    """
    e = as_expression(e)
    if isinstance(p, Expression):
        raise ModelError("An exponent must be a number. gs.lpq takes a Parameter as its q.")
    exponent = read_number(p, "An exponent")
    if not e._has_variables:
        return Function(np.power, e.shape, (e, Constant(exponent)))
    if exponent == 1:
        return e
    if e._complex:
        raise ModelError(
            "The power of a complex entry is not a cost; use gs.sum_squares or gs.abs."
        )
    if exponent == 2 and not (isinstance(e, LossAtom) and e._loss == Squared()):
        return square(e)
    if not e._role and exponent > 0 and exponent % 2 == 0:
        return exponent * EntrywiseAtom("lr_loss", e, Recipe(PowerLoss, order=exponent))
    if 0 < exponent < np.inf and (found := _of_cost(e, exponent)) is not None:
        return found
    raise ModelError(
        f"The power {exponent:g} of {e!s:.60} is not supported. Take it of gs.abs(e), or use "
        "gs.lr_loss for powers above 1 and gs.lpq for powers below."
    )


def sqrt(e: Any) -> Expression:
    r"""The square root of each entry, which is `power(e, 0.5)`.

    .. math:: \sqrt{e_i}

    Args:
        e: `abs` or norms, which give the terms of `lpq`; `sum_squares`, which gives the Euclidean
            norm; or an expression without variables.

    Examples:
        >>> X = gs.Variable((2, 2))
        >>> X.value = [[0, 9], [4, 0]]
        >>> gs.sum(gs.sqrt(gs.norm(X, axis=1))).value  # √9 + √4
        5.0
    """
    return power(e, 0.5)


def quad_over_lin(e: Any, y: Any) -> Expression:
    r"""The sum of squares over a constant, which is `sum_squares(e) / y`.

    .. math:: \frac{1}{y} \sum_i |e_i|^2

    Args:
        e: An affine expression.
        y: A positive number or `Parameter`. Unlike CVXPY's, it cannot hold a variable.

    Examples:
        >>> gs.quad_over_lin([3, 4], 2).value
        12.5
    """
    if isinstance(y, int | float) and y <= 0:
        raise ModelError(f"quad_over_lin needs a positive divisor; got {y}.")
    return sum_squares(e) / y
