"""Split a SymPy expression with Min, Max, Abs or Piecewise into smooth branches on t > 0."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy

from gsmodel.arrays import Array
from gsmodel.penalties.roots import midpoint

T = sympy.Symbol("t", positive=True)
SMALLEST, LARGEST = 1e-30, 1e30
_GRID = np.geomspace(SMALLEST, LARGEST, 601)
#: Enough to leave digits after the worst cancellation in a third derivative on the grid.
_DIGITS = 150


@dataclass
class Branch:
    """One smooth formula in `T`, used on [left, right)."""

    formula: sympy.Expr
    left: float
    right: float

    @cached_property
    def expressions(self) -> list[sympy.Expr]:
        """The formula and its first three derivatives."""
        found = [self.formula]
        for _ in range(3):
            derived = found[-1].diff(T)
            # Over one denominator, the terms of (t/(t + 1))' no longer cancel in floating point.
            found.append(sympy.factor(derived) if derived.is_rational_function(T) else derived)
        return found

    @cached_property
    def _quick(self) -> list[Callable[[Array], Any]]:
        # Twenty digits print each constant's float exactly, and no integer outgrows NumPy's.
        rounded = (
            e.xreplace({n: sympy.Float(n, 20) for n in e.atoms(sympy.Rational) if _is_long(n)})
            for e in self.expressions
        )
        return [sympy.lambdify(T, e, ["scipy", "numpy"]) for e in rounded]

    @cached_property
    def _slow(self) -> list[Callable[[Any], Any]]:
        return [sympy.lambdify(T, e, "mpmath", cse=True) for e in self.expressions]

    @cached_property
    def _limits_at_zero(self) -> dict[int, float]:
        return {}

    def precise(self, order: int, t: float, expected_sign: int = 0) -> Any:
        """A derivative at one point, free of overflow.

        Unless it has the expected sign, it is computed twice, and is 0 if only rounding error.
        """
        with mpmath.workdps(_DIGITS):
            value = mpmath.mpmathify(self._slow[order](mpmath.mpf(t)))
        if order == 0 or not value or value.real * expected_sign > 0:
            return value
        with mpmath.workdps(_DIGITS + 20):
            check = self._slow[order](mpmath.mpf(t))
            return value if abs(check - value) < abs(value) / 1000 else mpmath.mpf(0)

    def evaluate(self, order: int, t: Array) -> Array:
        """A derivative at many points. Those at which floats give inf/inf or 0/0 are redone."""
        result = np.empty(t.shape)
        result[...] = np.real(self._quick[order](t))
        if not np.isfinite(result).all():
            failed = ~np.isfinite(result) & (t > 0)
            result[failed] = [float(self.precise(order, min(x, 1e300))) for x in t[failed]]
        if self.left == 0 and not t.all():
            result[t == 0] = self.at_zero(order)
        return result

    def at_zero(self, order: int) -> float:
        if order not in self._limits_at_zero:
            expression = self.expressions[order]
            value = expression.subs(T, 0)
            limit = value if value.is_finite else sympy.limit(expression, T, 0, "+")
            self._limits_at_zero[order] = float(limit)
        return self._limits_at_zero[order]

    def at_infinity(self, order: int) -> float:
        """A derivative's limit, or NaN if SymPy cannot find it."""
        try:
            return float(sympy.limit(self.expressions[order], T, sympy.oo))
        except (NotImplementedError, TypeError, ValueError):
            return math.nan

    def samples(self) -> Array:
        """Increasing points that cover the branch, with its ends where they are positive."""
        points = _GRID[(self.left < _GRID) & (self.right > _GRID)]
        if self.right < math.inf:
            points = np.union1d(points, np.linspace(self.left, self.right, 33))
        points = np.union1d(points, [self.left])
        return points[points > 0]


def _is_long(number: sympy.Rational) -> bool:
    return max(abs(number.p), number.q) > 2**31


def crossing(test: Callable[[float], bool], low: float, high: float) -> float:
    """The first float above `low` at which the answer of `test` has changed."""
    before = test(low)
    while low < (middle := float(midpoint(np.array([low]), np.array([high]))[0])):
        low, high = (middle, high) if test(middle) == before else (low, middle)
    return float(high)


def _switches(relation: sympy.Rel) -> set[float]:
    """The t > 0 at which a comparison changes its answer."""
    gap = relation.lhs - relation.rhs
    if gap.is_polynomial(T):
        return {float(root) for root in sympy.Poly(gap.evalf(30), T).nroots(30) if root.is_positive}
    branch = Branch(gap, 0.0, math.inf)

    def below(t: float) -> bool:
        return branch.precise(0, t).real < 0

    changes = np.flatnonzero(np.diff([below(t) for t in _GRID]))
    return {crossing(below, _GRID[i], _GRID[i + 1]) for i in changes}


def split(phi: sympy.Expr) -> list[Branch]:
    """The branches of an expression in one symbol, from left to right."""
    (symbol,) = phi.free_symbols
    # Decimals become the fractions that were typed, so that 0.1·3 meets 0.3 at a seam.
    exact = {n: sympy.Rational(repr(float(n))) for n in phi.atoms(sympy.Float)}
    phi = phi.xreplace({symbol: T, **exact})
    choices = (sympy.Min, sympy.Max, sympy.Abs, sympy.Heaviside, sympy.sign)
    phi = phi.replace(lambda e: isinstance(e, choices), lambda e: e.rewrite(sympy.Piecewise))
    if phi.has(sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod):
        raise NotImplementedError("a staircase has infinitely many branches")
    phi = sympy.piecewise_fold(phi)
    switches = sorted(set().union(*map(_switches, phi.atoms(sympy.Rel))))
    edges = [0.0]
    for switch in switches:
        if switch > edges[-1] * (1 + 1e-14):
            edges.append(switch)
    branches: list[Branch] = []
    for left, right in pairwise([*edges, math.inf]):
        inside = sympy.Float((left + right) / 2 if right < math.inf else 2 * left + 1, 30)
        formula = phi.xreplace({r: r.subs(T, inside) for r in phi.atoms(sympy.Rel)})
        if formula.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
            raise ValueError(f"undefined at t = {inside:g}")
        if branches and branches[-1].formula == formula:
            branches[-1].right = right
        else:
            branches.append(Branch(formula, left, right))
    return branches
