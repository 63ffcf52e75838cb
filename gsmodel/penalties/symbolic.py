"""Turn a SymPy expression into a checked penalty: its derivatives, kinks and knots.

SymPy can rarely prove concavity, so the signs of the derivatives are sampled, in high precision,
over 60 decades and on both sides of every change of branch. Only `Custom` imports this module.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import sympy

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.penalties.branches import LARGEST, SMALLEST, Branch, T, crossing, split
from gsmodel.penalties.notation import bracket

_EXAMPLE = "Write, for example, t = sympy.Symbol('t') and phi = sympy.log(1 + t)."
#: Branches typed with rounded constants meet only to about this relative accuracy.
_SEAM = 1e-12


def analyse(phi: Any) -> "Analysis":
    """Check φ and derive what its prox needs, once for each expression."""
    if isinstance(phi, sympy.Lambda) and len(phi.variables) == 1:
        phi = phi.expr
    if not isinstance(phi, sympy.Expr) or phi.is_Matrix:
        kind = "string" if isinstance(phi, str) else type(phi).__name__
        raise ModelError(f"A custom penalty must be a SymPy expression, not a {kind}. {_EXAMPLE}")
    if len(phi.free_symbols) != 1:
        raise ModelError(
            f"A custom penalty needs exactly one symbol, but {phi} has {len(phi.free_symbols)}. "
            f"Replace any others by numbers with .subs. {_EXAMPLE}"
        )
    return _analysis(phi)


@lru_cache(maxsize=64)
def _analysis(phi: sympy.Expr) -> "Analysis":
    try:
        with np.errstate(all="ignore"):
            return Analysis(phi)
    except ModelError:
        raise
    except (ArithmeticError, NameError, NotImplementedError, TypeError, ValueError) as error:
        raise ModelError(
            f"The custom penalty {phi} cannot be differentiated and evaluated as a real function "
            f"for all t >= 0. Build it from elementary functions, Min and Piecewise. {_EXAMPLE}"
        ) from error


class Analysis:
    """φ as smooth branches, with `knots` between which φ'' is continuous and monotone."""

    def __init__(self, phi: sympy.Expr) -> None:
        self.phi = phi
        self.branches = split(phi)
        self.starts = np.array([branch.left for branch in self.branches])
        first, last = self.branches[0], self.branches[-1]
        self._check_origin()
        knots = [knot for branch in self.branches for knot in (branch.left, *self._scan(branch))]
        self.knots = (*knots, math.inf)
        self.kinks = tuple(b.left for a, b in pairwise(self.branches) if self._is_kink(a, b))
        self.initial_slope = first.at_zero(1)
        self.linear = not self.kinks and all(b.expressions[2] == 0 for b in self.branches)
        self.flat_from = last.left if last.expressions[1] == 0 else math.inf
        self._cancels_below = self._cancellation_limit()

    @cached_property
    def supremum(self) -> float:
        limit = self.branches[-1].at_infinity(0)
        return math.inf if math.isnan(limit) else limit  # still an upper bound

    @cached_property
    def final_slope(self) -> float:
        return self.branches[-1].at_infinity(1)

    def formula(self, arg: str, latex: bool) -> str:
        (symbol,) = self.phi.free_symbols
        mark = sympy.Symbol("ARGUMENT")
        shown = self.phi.xreplace({symbol: mark})
        if latex:
            text = sympy.latex(shown, symbol_names={mark: f"{{{arg}}}"})
        else:
            text = sympy.sstr(shown, full_prec=False).replace("**", "^").replace(mark.name, arg)
        return bracket(text, latex) if shown.is_Add else text

    def derivative(self, order: int, t: Array, side: Literal["left", "right"] = "right") -> Array:
        if len(self.branches) == 1:
            return self.branches[0].evaluate(order, t)
        owners = self.starts[1:].searchsorted(t, side)
        result = np.empty(t.shape)
        for number, branch in enumerate(self.branches):
            result[owners == number] = branch.evaluate(order, t[owners == number])
        return result

    def value(self, t: Array) -> Array:
        result = self.derivative(0, t)
        small = t < self._cancels_below
        if small.any():
            result[small] = self._integrated(t[small])
        return result

    def _integrated(self, t: Array) -> Array:
        """φ(t) by Simpson's rule on φ', for a t so small that 1 − exp(−t) and its like cancel."""
        slopes = self.initial_slope + 4 * self.derivative(1, t / 2) + self.derivative(1, t)
        return t * slopes / 6

    def _cancellation_limit(self) -> float:
        first = self.branches[0]
        t = first.samples()[::5]
        exact = np.array([float(first.precise(0, point)) for point in t])
        direct = np.abs(first.evaluate(0, t) - exact)
        better = (direct > 1e-14 * exact) & (np.abs(self._integrated(t) - exact) < 0.1 * direct)
        return float(t[better].max(initial=0.0))

    def _refuse(self, reason: str) -> ModelError:
        return ModelError(
            f"The custom penalty {self.phi} {reason}. "
            "Write a function that is concave, increasing (it may level off) and 0 at 0."
        )

    def _check_origin(self) -> None:
        first = self.branches[0]
        origin = first.at_zero(0)
        if origin == 0:
            return
        if not math.isfinite(origin):
            raise self._refuse("is not 0 at 0: it has no finite limit there")
        if abs(origin) > 1e-14 * max(abs(a) for a in self.phi.atoms(sympy.Float) or {0}):
            if self.phi.subs(*self.phi.free_symbols, 0) == 0:
                raise self._refuse("jumps at 0 (to count nonzero groups, add gs.group_l0)")
            raise self._refuse(f"is {origin:g} at 0, not 0 (subtract that constant)")
        # Such as log(t + 0.1) - log(0.1), whose second term was rounded as it was typed.
        offset = first.expressions[0].subs(T, 0)
        self.branches = [Branch(b.expressions[0] - offset, b.left, b.right) for b in self.branches]

    def _scan(self, branch: Branch) -> list[float]:
        """Check the signs of φ' and φ'' on a branch, and find where φ''' changes sign."""
        turns, previous, sign = [], 0.0, 0
        for t in branch.samples():
            slope, curvature = branch.precise(1, t, +1), branch.precise(2, t, -1)
            if slope.imag:
                raise self._refuse(f"is not real at t = {t:g}")
            at_seam = t == branch.right or t == branch.left
            if slope < (-_SEAM * abs(branch.precise(0, t)) / t if at_seam else 0):
                raise self._refuse(f"is not increasing: it decreases {_near(t)}")
            if curvature > (_SEAM * abs(slope) / t if at_seam else 0):
                raise self._refuse(f"is not concave: it curves upwards {_near(t)}")
            third = branch.precise(3, t, sign)
            if third * sign < 0:
                turns.append(crossing(_is_positive(branch), previous, t))
            if third:
                previous, sign = t, 1 if third > 0 else -1
        return turns

    def _is_kink(self, before: Branch, after: Branch) -> bool:
        t = after.left
        value = float(before.precise(0, t))
        if abs(float(after.precise(0, t)) - value) > _SEAM * abs(value):
            raise self._refuse(f"is not concave: it jumps at t = {t:g}")
        drop = float(before.precise(1, t) - after.precise(1, t))
        if drop < -_SEAM * value / t:
            raise self._refuse(f"is not concave: its slope jumps upwards at t = {t:g}")
        return drop > _SEAM * value / t


def _is_positive(branch: Branch) -> Callable[[float], bool]:
    return lambda t: branch.precise(3, t) > 0


def _near(t: float) -> str:
    return "near 0" if t <= SMALLEST else "for large t" if t >= LARGEST else f"at t = {t:g}"
