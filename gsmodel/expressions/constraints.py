"""Constraints and objectives, as the user writes them."""

from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.expressions.base import Expression, Role
from gsmodel.expressions.build import SUBTRACTED, as_expression
from gsmodel.expressions.leaves import Bound, Constant
from gsmodel.expressions.printing import Printer
from gsmodel.linear import dense


class Constraint:
    """A comparison of two expressions, made with `<=`, `>=` or `==`.

    An infinite entry of the data on one side of `<=` or `>=` is no bound.

    Examples:
        >>> x = gs.Variable()
        >>> cap = x <= 1
        >>> _ = gs.Problem(gs.Minimize(gs.square(x - 3)), [cap]).solve()
        >>> round(x.value, 3), round(cap.dual_value, 3)
        (1.0, 4.0)
    """

    def __init__(self, left: Expression, relation: str, right: Any) -> None:
        right = as_expression(right, Constant if relation == "==" else Bound)
        self._left, self._relation, self._right = left, relation, right
        low, high = (right, left) if relation == ">=" else (left, right)
        if relation == "==" and (left._role or right._role):
            raise ModelError(
                "Only affine expressions can be equal; bound a loss or penalty with <=."
            )
        if low._role is Role.NEGATED_COST or high._role is Role.COST:
            raise ModelError(
                "A loss or penalty can only be bounded from above, as in gs.norm(e) <= sigma."
            )
        #: What must be zero, or at most zero.
        self._excess = low - high
        if self._excess._complex and relation != "==":
            raise ModelError("Complex numbers have no order; compare gs.real, gs.imag or a norm.")
        self._dual: Any = None
        self._bounded()  # an impossible bound fails on the line that states it

    def _bounded(self) -> Array:
        """A mask of the entries that have a bound. Data is referenced, so it is read each time."""
        # Python reflects `data <= e` to `e >= data`, so the data is always on the right.
        if not isinstance(self._right, Bound):
            return np.ones(self.shape, dtype=bool)
        bound, free = dense(self._right._data), np.inf if self._relation == "<=" else -np.inf
        if np.count_nonzero(bound == -free):
            raise ModelError(
                f"The constraint {self!s:.80} cannot hold: it asks for a value {self._relation} "
                f"{-free}. For no bound write {free}."
            )
        return np.full(self.shape, bound != free)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the two sides, once broadcast."""
        return self._excess.shape

    @property
    def dual_value(self) -> Any:
        """The multiplier from the last solve, with CVXPY's sign; None if the backend has none."""
        return self._dual

    def violation(self) -> Any:
        """By how much each entry is violated at the current values; 0 where it holds."""
        with np.errstate(invalid="ignore"):  # an infinite penalty under no bound
            excess = self._excess.value
        if excess is None:
            raise ModelError("The constraint has no violation yet: solve, or set the values first.")
        if self._relation == "==":
            violation = np.abs(excess)
        else:
            violation = np.where(self._bounded(), np.maximum(dense(excess), 0.0), 0.0)
        return violation if self.shape else float(violation)

    def __bool__(self) -> bool:
        raise ModelError(
            "A constraint is neither true nor false. Write a chain such as 0 <= x <= 1 as two "
            "constraints, [x >= 0, x <= 1]."
        )

    def _text(self, printer: Printer) -> str:
        return printer.relation(self._left, self._relation, self._right)

    def __str__(self) -> str:
        return self._text(Printer())

    def __repr__(self) -> str:
        return f"Constraint({self})"

    def _repr_latex_(self) -> str:
        return f"${self._text(Printer(latex=True))}$"


class Objective:
    _sign = 1.0
    _word = "minimise"

    def __init__(self, expr: Any) -> None:
        if isinstance(expr, Constraint):
            raise ModelError("A constraint is not an objective; pass it to Problem in a list.")
        self.expr = as_expression(expr)
        if self.expr.size != 1 or self.expr._complex:
            field = "complex" if self.expr._complex else "real"
            raise ModelError(
                f"The objective must be a real scalar, but it is {field} with shape "
                f"{self.expr.shape}. Reduce it with gs.sum, gs.sum_squares or gs.real."
            )
        if self.expr._role * self._sign < 0:
            raise ModelError(
                SUBTRACTED
                if self._sign > 0
                else "A loss or penalty cannot be maximised; use gs.Minimize."
            )

    @property
    def value(self) -> float | None:
        """The objective at the current values."""
        value = self.expr.value
        return None if value is None else float(np.asarray(value).item())

    def __str__(self) -> str:
        return f"{self._word} {self.expr}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.expr})"


class Minimize(Objective):
    """The objective of a minimisation.

    Args:
        expr: A real scalar: losses and penalties with nonnegative weights, plus linear terms.

    Examples:
        >>> x = gs.Variable()
        >>> round(gs.Problem(gs.Minimize(gs.square(x) - 4 * x)).solve(), 3)
        -4.0
    """


class Maximize(Objective):
    """The objective of a maximisation, such as that of a penalised log-likelihood.

    Args:
        expr: A real scalar: the negative of what `Minimize` accepts.

    Examples:
        >>> x = gs.Variable()
        >>> round(gs.Problem(gs.Maximize(4 * x - gs.square(x))).solve(), 3)
        4.0
    """

    _sign = -1.0
    _word = "maximise"
