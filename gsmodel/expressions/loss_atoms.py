"""Fidelity terms, with CVXPY's definitions."""

import builtins
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, LossTerm, PenaltyTerm, Term
from gsmodel.errors import ModelError
from gsmodel.expressions.affine import Function
from gsmodel.expressions.atom import Atom, Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_affine, as_expression
from gsmodel.expressions.data import read_data, read_number
from gsmodel.expressions.functions import _axis, reshape
from gsmodel.expressions.leaves import Constant
from gsmodel.expressions.penalty_atoms import norm_nuc
from gsmodel.linear import Groups, dense
from gsmodel.linear.algebra import semidefinite_factor
from gsmodel.losses import EntrywiseLoss, Huber, Logistic, Loss, Norm, PowerLoss, Squared
from gsmodel.penalties import Linear

if TYPE_CHECKING:
    from gsmodel.expressions.printing import Printer


class LossAtom(Atom):
    """A loss of all the entries of its argument."""

    def __init__(self, arg: Expression, loss: Loss) -> None:
        super().__init__((), (arg,))
        self._loss = loss

    def _numeric(self, *values: Any) -> Any:
        return np.asarray(self._loss.value(np.reshape(dense(values[0]), -1)))

    def _terms(self, weight: Array, arg: Affine, *settings: Any) -> list[Term]:
        return [LossTerm(float(weight), self._loss, arg)] if weight else []

    def _text(self, printer: "Printer") -> str:
        return self._loss.formula(printer.text(self._args[0]), printer.latex)


class EntrywiseAtom(Atom):
    """A smooth loss of each entry."""

    def __init__(self, name: str, arg: Expression, recipe: Recipe[EntrywiseLoss]) -> None:
        super().__init__(arg.shape, (arg, *recipe.varying.values()))
        self._name, self._recipe = name, recipe

    def _numeric(self, *values: Any) -> Any:
        return np.asarray(self._recipe.make(values[1:]).entries(np.asarray(dense(values[0]))))

    def _terms(self, weight: Array, arg: Affine, *settings: Any) -> list[Term]:
        loss, weights = self._recipe.make(settings), np.broadcast_to(weight, self.shape).reshape(-1)
        used = np.flatnonzero(weights)
        if len(used) == 0:
            return []
        if (weights == weights[0]).all():
            return [LossTerm(float(weights[0]), loss, arg)]
        if loss == Squared():
            return [LossTerm(1.0, loss, arg.times(np.sqrt(weights)))]
        return [LossTerm(weights[used], loss, arg.take(used))]

    def _text(self, printer: "Printer") -> str:
        fixed = [Constant(value) for value in self._recipe.fixed.values()]
        return printer.call(self._name, [*self._args, *fixed])


class NormsAtom(Atom):
    """The norm of each group of its argument: `abs`, and `norm` along an axis."""

    def __init__(self, name: str, arg: Expression, groups: Groups, p: float, shape: Any) -> None:
        super().__init__(shape, (arg,))
        self._name, self._groups, self._p = name, groups, p

    def _numeric(self, *values: Any) -> Any:
        return self._groups.norms(dense(values[0]), self._p).reshape(self.shape)

    def _terms(self, weight: Array, arg: Affine, *settings: Any) -> list[Term]:
        weights = np.broadcast_to(weight, self.shape).reshape(-1)
        groups = self._groups
        term = PenaltyTerm(weights, Linear(), self._p, groups.segments, arg.take(groups.indices))
        return [term.take(np.flatnonzero(weights))] if weights.any() else []

    def _text(self, printer: "Printer") -> str:
        return printer.call(self._name, self._args)


def _order(r: Any, function: str) -> float:
    order = read_number(r, f"The order of {function}")
    if order < 1:
        raise ModelError(
            f"{function} needs an order from 1 to inf, got {order:g}. For a smaller one write "
            "gs.lpq(gs.entries(e), q=...) or gs.group_l0(gs.entries(e))."
        )
    return order


def sum_squares(e: Any) -> Expression:
    """Σ `|eᵢ|²`, with no factor ½."""
    return LossAtom(as_affine(e, "sum_squares"), Squared())


def norm(
    e: Any, r: float | str = 2, axis: int | None = None, *, p: float | str | None = None
) -> Expression:
    """The ℓr norm of a vector, 1 ≤ r ≤ ∞; of a matrix, `"fro"`, `"nuc"` or norms along `axis`.

    `p` is CVXPY's name for `r`.
    """
    e, r = as_affine(e, "norm"), r if p is None else p
    if isinstance(r, str) and r == "nuc":
        return norm_nuc(e)
    if isinstance(r, str) and r == "fro":
        return LossAtom(e, Norm(2.0))
    order = _order(r, "norm")
    if axis is not None and _axis(e, axis) >= 0 and e.ndim == 2:
        groups = Groups.resolve("rows" if _axis(e, axis) else "columns", e.shape)
        return NormsAtom("norms", e, groups, order, (len(groups),))
    if e.ndim == 2 and (e.shape[1] > 1 and (order != 2 or e.shape[0] > 1)):
        raise ModelError(
            f"CVXPY reads norm(E, {order:g}) of a matrix as an operator norm, which gsmodel does "
            'not have. Write gs.norm(E, "fro"), gs.norm1(E) or '
            'gs.norm(gs.reshape(E, -1, order="C"), r).'
        )
    return LossAtom(e, Norm(order))


def norm2(e: Any, axis: int | None = None) -> Expression:
    """CVXPY's name for `norm(e, 2, axis)`."""
    return norm(e, 2, axis)


def pnorm(e: Any, p: float | str = 2, axis: int | None = None) -> Expression:
    """The ℓp norm, 1 ≤ p ≤ ∞, along `axis` or, as in CVXPY, of all entries even of a matrix."""
    e, order = as_affine(e, "pnorm"), _order(p, "pnorm")
    return LossAtom(e, Norm(order)) if axis is None else norm(e, order, axis)


def lr_loss(e: Any, r: float | str) -> Expression:
    """‖e‖ᵣʳ / r over all entries, and ‖e‖∞ for r = ∞."""
    e, order = as_affine(e, "lr_loss"), _order(r, "lr_loss")
    if order == 2:
        return 0.5 * LossAtom(e, Squared())
    return LossAtom(e, Norm(order) if order in (1, np.inf) else PowerLoss(order))


def huber(e: Any, M: Any = 1) -> Expression:
    """Entrywise e² up to `|e|` = M, then `2M|e| − M²`."""
    return EntrywiseAtom("huber", as_affine(e, "huber"), Recipe(Huber, M=M))


def logistic(e: Any) -> Expression:
    """Entrywise log(1 + exp(e))."""
    e = as_affine(e, "logistic")
    if e._complex:
        raise ModelError("logistic needs a real expression; use gs.real.")
    return EntrywiseAtom("logistic", e, Recipe(Logistic))


def square(e: Any) -> Expression:
    """Entrywise `|e|²`; of a Euclidean norm, the sum of squares."""
    e = as_expression(e)
    if isinstance(e, LossAtom) and e._loss == Norm(2.0):
        return LossAtom(e._args[0], Squared())
    return EntrywiseAtom("square", as_affine(e, "square"), Recipe(Squared))


def abs(e: Any) -> Expression:
    """Entrywise `|e|`."""
    e = as_affine(e, "abs")
    return NormsAtom("abs", e, Groups.resolve(1, (e.size,)), 2.0, e.shape)


def power(e: Expression, exponent: Any) -> Expression:
    """What `e ** exponent` builds."""
    if not e._has_variables:
        exponent = Constant(read_number(exponent, "An exponent"))
        return Function(np.power, e.shape, (e, exponent))
    if not isinstance(exponent, Expression) and read_number(exponent, "An exponent") in (1, 2):
        if exponent == 2 and e._complex:
            raise ModelError("The square of a complex entry is not a cost; use gs.sum_squares.")
        return e if exponent == 1 else square(e)
    raise ModelError(
        "Only the power 2 of an expression is supported. Use gs.lr_loss for larger powers, and "
        "gs.lpq for powers below 1."
    )


def quad_form(e: Any, P: Any) -> Expression:
    """eᴴPe for a positive semidefinite, possibly singular P. P is factorised here, once."""
    e = as_affine(e, "quad_form")
    if isinstance(P, Expression) and not isinstance(P, Constant):
        raise ModelError("P must be data. For P = FᵀF with a Parameter F, use sum_squares(F @ e).")
    matrix = P._data if isinstance(P, Constant) else read_data(P, "P")
    matrix = matrix if sp.issparse(matrix) or matrix.ndim else matrix.reshape(1, 1)
    if e.size != builtins.max(e.shape, default=1) or matrix.shape != (e.size, e.size):
        raise ModelError(
            f"quad_form needs a vector of length n and an n×n matrix; got {e.shape} and "
            f"{matrix.shape}."
        )
    return sum_squares(Constant(semidefinite_factor(matrix), "√P") @ reshape(e, -1))
