"""Fidelity terms, with CVXPY's definitions."""

import builtins
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, LossTerm, PenaltyTerm, Term
from gsmodel.errors import ModelError
from gsmodel.expressions.affine import Alias, Combination, Concatenate, Select
from gsmodel.expressions.atom import Atom, Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_affine, as_expression
from gsmodel.expressions.data import read_data, read_number
from gsmodel.expressions.functions import _axis, _keeping, reshape
from gsmodel.expressions.functions import sum as total
from gsmodel.expressions.leaves import Constant
from gsmodel.expressions.lowering import Lowering
from gsmodel.expressions.penalty_atoms import norm_nuc
from gsmodel.expressions.penalty_node import PenaltyAtom
from gsmodel.linear import Groups, dense
from gsmodel.linear.algebra import semidefinite_factor
from gsmodel.losses import (
    EntrywiseLoss,
    Huber,
    Logistic,
    Loss,
    Norm,
    PowerLoss,
    Squared,
    SquaredHinge,
)
from gsmodel.penalties import Linear, Penalty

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
        if isinstance(loss, PowerLoss):
            return [LossTerm(1.0, loss, arg.take(used).times(weights[used] ** (1 / loss.order)))]
        return [LossTerm(weights[used], loss, arg.take(used))]

    def _text(self, printer: "Printer") -> str:
        fixed = [Constant(value) for value in self._recipe.fixed.values()]
        return printer.call(self._name, [*self._args, *fixed])


class NormsAtom(Atom):
    """The norm of each group of its argument, as `abs` and `norm` along an axis; or φ of that."""

    _recipe: Recipe[Penalty] = Recipe(Linear)

    def __init__(
        self,
        name: str,
        arg: Expression,
        groups: Groups,
        p: float,
        shape: Any,
        recipe: Recipe[Penalty] = _recipe,
    ) -> None:
        super().__init__(shape, (arg, *recipe.varying.values()))
        self._name, self._groups, self._p, self._recipe = name, groups, p, recipe

    @classmethod
    def of(cls, e: Expression) -> "NormsAtom | None":
        """The expression as plain norms, if it is that."""
        if isinstance(e, PenaltyAtom) and e._name == "norm1":
            plain = isinstance(e._weights, np.ndarray) and (e._weights == 1).all()
            e = LossAtom(e._args[0], Norm(1.0)) if plain else e
        if isinstance(e, LossAtom) and isinstance(e._loss, Norm):
            size = e._args[0].size
            return cls("norm", e._args[0], Groups.resolve(size, (size,)), e._loss.order, ())
        return e if isinstance(e, cls) and e._recipe.factory is Linear else None

    @property
    def is_abs(self) -> bool:
        return self.shape == self._args[0].shape and self._recipe.factory is Linear

    def under(self, name: str, recipe: Recipe[Penalty], p: float | None = None) -> "NormsAtom":
        return NormsAtom(name, self._args[0], self._groups, p or self._p, self.shape, recipe)

    def _relaxed(self) -> "NormsAtom":
        return self if self._recipe.factory is Linear else self.under("norms", Recipe(Linear))

    def _numeric(self, *values: Any) -> Any:
        phi, arg, groups = self._recipe.make(values[1:]), self._args[0], self._groups
        entries = dense(values[0])
        if not phi.convex and self._role and phi.derivative(0.0) == np.inf:  # rounding is no size
            lowering = Lowering(arg.variables())
            entries = lowering.affine(arg).cleaned(lowering.pack({}))
        return phi.value(groups.norms(entries, self._p)).reshape(self.shape)

    def _terms(self, weight: Array, arg: Affine, *settings: Any) -> list[Term]:
        phi, groups = self._recipe.make(settings), self._groups
        weights = np.broadcast_to(weight, self.shape).reshape(-1)
        if phi.convex and phi != Linear():
            phi, weights = Linear(), weights * float(phi.derivative(0.0))
        term = PenaltyTerm(weights, phi, self._p, groups.segments, arg.take(groups.indices))
        return [term.take(np.flatnonzero(weights))] if weights.any() and phi.supremum else []

    def _text(self, printer: "Printer") -> str:
        return printer.call(self._name.partition("^")[0], self._args) + self._power(printer)

    def _power(self, printer: "Printer") -> str:
        exponent = self._name.partition("^")[2]
        return exponent and (f"^{{{exponent}}}" if printer.latex else f"^{exponent}")


def _order(r: Any, function: str) -> float:
    order = read_number(r, f"The order of {function}")
    if order < 1:
        raise ModelError(
            f"{function} needs an order from 1 to inf, got {order:g}. For a smaller one write "
            "gs.lpq(gs.entries(e), q=...) or gs.group_l0(gs.entries(e))."
        )
    return order


def sum_squares(e: Any) -> Expression:
    r"""The sum of the squared moduli of all entries, with no factor ½.

    .. math:: \sum_i |e_i|^2

    Args:
        e: An affine expression, real or complex, or `pos` or `neg` of one.

    Examples:
        >>> x = gs.Variable()
        >>> problem = gs.Problem(gs.Minimize(gs.sum_squares(x - [1, 2, 6])))
        >>> round(problem.solve(), 3), round(x.value, 3)  # least at the mean
        (14.0, 3.0)
    """
    e = as_expression(e)
    return total(square(e)) if e._role else LossAtom(e, Squared())


def _is_nonnegative(e: Expression) -> bool:
    """Whether it is evidently so: norms and positive parts, perhaps stacked or rearranged."""
    if isinstance(e, Alias):
        return e._suffix in ("pos", "neg")
    if isinstance(e, Select | Concatenate):
        return all(map(_is_nonnegative, e._args))
    if isinstance(e, Combination):
        return min(e._flat[0]) >= 0 and all(map(_is_nonnegative, e._flat[1]))
    return isinstance(e, LossAtom | EntrywiseAtom | NormsAtom | PenaltyAtom)


def _of_magnitudes(e: Any, order: Any, axis: int | None, user: str) -> Expression | None:
    """The ℓ1 norm of costs is their sum; None if e is affine."""
    if not (e := as_expression(e))._role:
        return None
    if order == 1 and _is_nonnegative(e):
        return total(e, axis)
    if isinstance(e, NormsAtom) and e.is_abs:
        return pnorm(e._args[0], 2 if order == "fro" else order, axis)
    return as_affine(e, user)


def norm(
    e: Any,
    r: float | str = 2,
    axis: int | None = None,
    *,
    p: float | str | None = None,
    keepdims: bool = False,
) -> Expression:
    r"""The ℓr norm of a vector or along an axis, or a matrix's Frobenius or nuclear norm.

    .. math:: \|e\|_r = \left(\sum_i |e_i|^r\right)^{1/r}, \qquad \|e\|_\infty = \max_i |e_i|

    Args:
        e: An affine expression. A matrix needs `axis`, `"fro"` or `"nuc"`.
        r: The order, from 1 to `np.inf` or `"inf"`; or `"fro"` or `"nuc"`.
        axis: 0 for the norm of each column, 1 of each row.
        p: CVXPY's name for `r`, which it overrides.
        keepdims: Whether the reduced axes stay, with length 1.

    Examples:
        >>> gs.norm([3, -4]).value, gs.norm([3, -4], 1).value
        (5.0, 7.0)
        >>> gs.norm([[3, 4], [0, 1]], axis=1).value.tolist()
        [5.0, 1.0]
    """
    e, r = as_expression(e), r if p is None else p
    if isinstance(r, str) and r in ("fro", "nuc") and axis is not None and e.ndim == 2:
        raise ModelError(f'"{r}" is a norm of the whole matrix. Along an axis, give an order: r=2.')
    if keepdims:
        return _keeping(norm(e, r, axis), e, axis, True)
    vector = e.ndim < 2 or axis is not None or e.shape[1] == 1 or r == "fro"
    if vector and (found := _of_magnitudes(e, r, axis, "norm")) is not None:
        return found
    e = as_affine(e, "norm")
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
    r"""The Euclidean norm: CVXPY's name for `norm(e, 2, axis)`.

    .. math:: \|e\|_2 = \sqrt{\sum_i |e_i|^2}

    Args:
        e: An affine expression. A matrix needs `axis`.
        axis: 0 for the norm of each column, 1 of each row.

    Examples:
        >>> gs.norm2([3, -4]).value
        5.0
    """
    return norm(e, 2, axis)


def pnorm(e: Any, p: float | str = 2, axis: int | None = None) -> Expression:
    r"""The ℓp norm along an axis or, as in CVXPY, of all entries even of a matrix.

    .. math:: \|e\|_p = \left(\sum_i |e_i|^p\right)^{1/p}

    Args:
        e: An affine expression.
        p: The order, from 1 to `np.inf` or `"inf"`.
        axis: None for all entries, 0 for each column, 1 for each row.

    Examples:
        >>> round(gs.pnorm([[3, 4], [5, 0]], 3).value, 6)  # 27 + 64 + 125 = 6³
        6.0
    """
    if (found := _of_magnitudes(e, p, axis, "pnorm")) is not None:
        return found
    e, order = as_expression(e), _order(p, "pnorm")
    return LossAtom(e, Norm(order)) if axis is None else norm(e, order, axis)


def norm_inf(e: Any, axis: int | None = None) -> Expression:
    r"""The largest modulus: CVXPY's name for `pnorm(e, "inf", axis)`.

    .. math:: \|e\|_\infty = \max_i |e_i|

    Args:
        e: An affine expression.
        axis: None for all entries, 0 for each column, 1 for each row.

    Examples:
        >>> gs.norm_inf([3, -4]).value
        4.0
    """
    return pnorm(e, np.inf, axis)


def mixed_norm(X: Any, p: float | str = 2, q: float | str = 1) -> Expression:
    r"""The ℓq norm of the ℓp norms of a matrix's rows.

    .. math:: \left(\sum_i \|X_{i,:}\|_p^q\right)^{1/q}

    Args:
        X: An affine matrix expression.
        p: The order within a row, from 1 to `np.inf`.
        q: The order across the rows: 1, `np.inf` or p. For a q below 1 see `lpq`.

    Examples:
        >>> gs.mixed_norm([[3, 4], [0, 1]], 2, 1).value  # 5 + 1
        6.0
    """
    from gsmodel.expressions.piecewise import max as largest

    if (X := as_affine(X, "mixed_norm")).ndim != 2:
        raise ModelError(f"mixed_norm needs a matrix; got shape {X.shape}.")
    inner, outer = _order(p, "mixed_norm"), read_number(q, "q")
    if outer == inner:
        return pnorm(X, inner)
    if outer not in (1, np.inf):
        raise ModelError(
            f"mixed_norm takes q = 1, inf or p; got {outer:g}. For q below 1, without the outer "
            'root, write gs.lpq(gs.grouped(X, "rows"), p, q).'
        )
    return (total if outer == 1 else largest)(norm(X, inner, axis=1))


def lr_loss(e: Any, r: float | str) -> Expression:
    r"""The ℓr loss of all entries: a power of their norm, or the largest modulus for r = ∞.

    .. math:: \frac{1}{r} \sum_i |e_i|^r

    Args:
        e: An affine expression.
        r: The order, from 1 to `np.inf` or `"inf"`. 1 suits Laplace noise, 2 Gaussian noise and
            ∞ uniform noise.

    Examples:
        >>> [gs.lr_loss([3, -4], r).value for r in (1, 2, np.inf)]
        [7.0, 12.5, 4.0]
    """
    e, order = as_affine(e, "lr_loss"), _order(r, "lr_loss")
    if order == 2:
        return 0.5 * LossAtom(e, Squared())
    return LossAtom(e, Norm(order) if order in (1, np.inf) else PowerLoss(order))


def huber(e: Any, M: Any = 1) -> Expression:
    r"""Huber's loss of each entry: quadratic near zero and linear beyond M.

    .. math:: \begin{cases} |e_i|^2 & |e_i| \le M \\ 2M |e_i| - M^2 & |e_i| > M \end{cases}

    Args:
        e: An affine expression.
        M: Where the loss turns linear: a positive number or a `Parameter`.

    Examples:
        >>> gs.huber([0.5, -3], M=1).value.tolist()
        [0.25, 5.0]
    """
    return EntrywiseAtom("huber", as_affine(e, "huber"), Recipe(Huber, M=M))


def logistic(e: Any) -> Expression:
    r"""The logistic loss of each entry.

    .. math:: \log(1 + \exp(e_i))

    For labels y of ±1, `sum(logistic(-multiply(y, A @ x)))` is the loss of logistic regression.

    Args:
        e: A real affine expression.

    Examples:
        >>> gs.logistic([0, np.log(3)]).value.round(3).tolist()  # log 2 and log 4
        [0.693, 1.386]
    """
    e = as_affine(e, "logistic")
    if e._complex:
        raise ModelError("logistic needs a real expression; use gs.real.")
    return EntrywiseAtom("logistic", e, Recipe(Logistic))


def square(e: Any) -> Expression:
    """The squared modulus of each entry.

    .. math:: |e_i|^2

    Args:
        e: An affine expression or its `abs`; a Euclidean norm, for the sum of squares; or `pos`
            or `neg` of an affine expression, for the squared hinge.

    Examples:
        >>> gs.square([3, -2]).value.tolist()
        [9.0, 4.0]
    """
    e = as_expression(e)
    if isinstance(e, LossAtom) and e._loss == Norm(2.0):
        return LossAtom(e._args[0], Squared())
    if isinstance(e, NormsAtom) and e.is_abs:
        e = e._args[0]
    if isinstance(e, Alias) and e._suffix in ("pos", "neg") and not e._shown[0]._role:
        inner = e._shown[0] if e._suffix == "pos" else -e._shown[0]
        return EntrywiseAtom("squared_hinge", inner, Recipe(SquaredHinge))
    return EntrywiseAtom("square", as_affine(e, "square"), Recipe(Squared))


def abs(e: Any) -> Expression:
    """The modulus of each entry.

    .. math:: |e_i|

    Args:
        e: An affine expression, real or complex.

    Examples:
        >>> gs.abs([-2, 3 + 4j]).value.round(6).tolist()
        [2.0, 5.0]
    """
    e = as_affine(e, "abs")
    return NormsAtom("abs", e, Groups.resolve(1, (e.size,)), 2.0, e.shape)


def quad_form(e: Any, P: Any) -> Expression:
    """The quadratic form of a positive semidefinite matrix.

    .. math:: e^H P e

    Args:
        e: An affine vector expression.
        P: A dense or sparse matrix, which may be singular but not a `Parameter`. It is
            factorised here, once.

    Examples:
        >>> round(gs.quad_form([1, 2], [[2, 1], [1, 3]]).value, 6)  # 2 + 2·2 + 3·4
        18.0
    """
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
