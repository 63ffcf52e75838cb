"""State the parts of a canonical form as CVXPY expressions and constraints.

Importing this module imports CVXPY, so import it inside the function that needs it.

    lowering = CvxpyLowering(form, units=typical_magnitudes(form))
    objective = lowering.terms(form.objective) / objective_scale(form, lowering.units)
    lowered = [lowering.constraint(constraint) for constraint in form.constraints]
    cp.Problem(cp.Minimize(objective), [c.cvxpy for c in lowered] + lowering.auxiliary).solve()
    lowering.point()
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, pair_indices
from gsmodel.canonical import (
    Affine,
    AffineConstraint,
    Ball,
    CanonicalForm,
    Constraint,
    LossTerm,
    PenaltyTerm,
    SpectralTerm,
    Terms,
)
from gsmodel.compiler.cvxpy_limits import lowering_refusal
from gsmodel.errors import ModelError
from gsmodel.linear import Segments
from gsmodel.linear.maps import scale_rows
from gsmodel.losses import EntrywiseLoss, Norm, PowerLoss, Squared
from gsmodel.penalties.inner_norm import rounded_exponent

#: A CVXPY expression.
Expr: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class LoweredConstraint:
    """A CVXPY constraint that is ours divided by `divisor`, row by row."""

    cvxpy: Any
    divisor: float | Array

    def dual(self, objective_scale: float = 1.0) -> Array | float | None:
        """Our constraint's multiplier, if the objective was divided by `objective_scale`."""
        if self.cvxpy.dual_value is None or not np.all(self.divisor):
            return None
        dual = np.reshape(self.cvxpy.dual_value, -1) * objective_scale / self.divisor
        return dual if np.ndim(self.divisor) else float(dual[0])


@dataclass(frozen=True, eq=False)
class _Rows:
    """matrix @ variable + offset, still as numbers, so that picking rows costs CVXPY nothing."""

    matrix: Any
    offset: Array
    complex: bool

    def over(self, divisors: float | Array) -> "_Rows":
        return _Rows(scale_rows(1 / divisors, self.matrix), self.offset / divisors, self.complex)

    def take(self, entries: Array) -> "_Rows":
        rows = pair_indices(entries) if self.complex else entries
        return _Rows(self.matrix[rows], self.offset[rows], self.complex)


class CvxpyLowering:
    """Lowers terms and constraints onto one real CVXPY vector, `variable`.

    Expressions have the model's own units. They are exact once minimised or bounded from above,
    subject to `auxiliary`, which grows with each call.

    Args:
        form: The model. One that is matrix-free or too large is refused here.
        units: The typical magnitude of each unknown. `variable` is then x / units, and every cone
            and row is normalised. Without them, nothing is rescaled.
        free: A mask of the unknowns that `variable` holds; the others are exactly zero.
        variable: A CVXPY expression to use in place of a new variable.
    """

    def __init__(
        self,
        form: CanonicalForm,
        units: Array | None = None,
        free: Array | None = None,
        variable: Expr = None,
    ) -> None:
        if reason := lowering_refusal(form):
            raise ModelError(f"CVXPY cannot take this model: {reason}.")
        self._normalise = units is not None
        self.units = np.ones(form.size) if units is None else units
        self._free = np.arange(form.size) if free is None else np.flatnonzero(free)
        self.variable = cp.Variable(len(self._free)) if variable is None else variable
        self.auxiliary: list[Any] = []

    def point(self) -> Array | None:
        """The unknowns after a solve, or None. One that nothing constrains is zero."""
        if self.variable.value is None:
            return None
        x = np.zeros(len(self.units))
        x[self._free] = self.units[self._free] * self.variable.value
        return x

    def affine(self, arg: Affine) -> Expr:
        """The rows of an affine function: a real vector, with complex entries in pairs."""
        return self._expression(self._rows(arg))

    def unit_norms(self, term: PenaltyTerm) -> tuple[Expr, Array]:
        """The group norms, each divided by its typical size; and those sizes."""
        rows = self._rows(term.arg)
        sizes = _positive(term.row_segments.max(self._row_sizes(rows)))
        rows = rows.over(term.row_segments.spread(sizes))
        return self._norms(rows, term.segments, term.p), sizes

    def norms(self, term: PenaltyTerm) -> Expr:
        """The vector of a term's group norms. Its φ and weights play no part."""
        norms, sizes = self.unit_norms(term)
        return cp.multiply(sizes, norms) if self._normalise else norms

    def terms(self, terms: Terms) -> Expr:
        """A convex sum of terms. Groups of infinite weight are held at zero by `auxiliary`."""
        if not terms.convex:
            raise ModelError("CVXPY takes convex terms only.")
        parts = [self._loss(term) for term in terms.losses]
        parts += [self._penalty(term) for term in terms.penalties]
        parts += [self._spectral(term) for term in terms.spectral]
        if terms.linear is not None or not parts:
            linear = np.zeros(len(self.units)) if terms.linear is None else terms.linear
            parts.append((linear * self.units)[self._free] @ self.variable)
        if terms.constant:
            parts.append(terms.constant)
        return sum(parts[1:], parts[0]) if len(parts) < 50 else cp.sum(cp.hstack(parts))

    def constraint(self, constraint: Constraint) -> LoweredConstraint:
        """A convex constraint."""
        if isinstance(constraint, AffineConstraint):
            rows = self._rows(constraint.arg)
            sizes = self._row_sizes(rows)
            # A row without unknowns has no units of its own, and may hold mere rounding error.
            sizes = _positive(np.where(np.diff(rows.matrix.indptr), sizes, sizes.max()))
            left = self._expression(rows.over(sizes))
            return LoweredConstraint(left == 0 if constraint.equality else left <= 0, sizes)
        if distance := constraint.region:
            entries = cp.reshape(self.affine(constraint.terms.all[0].arg), distance.shape, "C")
            first, *others = distance.region.in_cvxpy(cp, entries) or []
            self.auxiliary += others
            return LoweredConstraint(first, 0.0)
        if not self._normalise:
            return LoweredConstraint(self.terms(constraint.terms) <= 0, 1.0)
        if constraint.ball:
            return self._ball(constraint.ball)
        size = abs(constraint.bound) or abs(constraint.terms.value(self.units)) or 1.0
        return LoweredConstraint(self.terms(constraint.terms) / size <= 0, size)

    def hold_at_zero(self, term: PenaltyTerm, groups: Array) -> None:
        """Add to `auxiliary` that these groups, given by number, are zero."""
        rows = self._rows(term.take(groups).arg)
        sizes = self._row_sizes(rows)
        if len(needed := np.flatnonzero(sizes)):
            rows = _Rows(rows.matrix[needed], rows.offset[needed], False)
            self.auxiliary.append(self._expression(rows.over(sizes[needed])) == 0)

    def _rows(self, arg: Affine) -> _Rows:
        matrix = sp.csr_array(arg.map.matrix())
        if self._normalise:
            matrix = matrix @ sp.diags_array(self.units)
        if len(self._free) < len(self.units):
            matrix = matrix[:, self._free]
        return _Rows(matrix, arg.offset, arg.complex)

    def _expression(self, rows: _Rows) -> Expr:
        product = sp.csc_array(rows.matrix) @ self.variable
        return product + rows.offset if rows.offset.any() else product

    def _row_sizes(self, rows: _Rows) -> Array:
        if not self._normalise:
            return np.ones(len(rows.offset))
        return np.maximum(abs(rows.matrix).max(axis=1).toarray().reshape(-1), np.abs(rows.offset))

    def _size(self, rows: _Rows) -> float:
        return float(np.sqrt(np.mean(self._row_sizes(rows) ** 2))) or 1.0

    def _entries(self, rows: _Rows) -> Expr:
        """Real entries as they are, and the moduli of complex ones."""
        entries = self._expression(rows)
        return cp.norm(cp.reshape(entries, (-1, 2), "C"), 2, axis=1) if rows.complex else entries

    def _norms(self, rows: _Rows, segments: Segments, p: float) -> Expr:
        p = rounded_exponent(p)
        if segments.width == 1:
            return self._entries(rows) if rows.complex else cp.abs(self._entries(rows))
        if p == 1:
            return _adder(segments) @ cp.abs(self._entries(rows))
        if p not in (2, np.inf):
            # |e_i| <= share_i^(1/p) · norm^(1 - 1/p), where a group's shares add up to its norm.
            shares, adder = cp.Variable(segments.total), _adder(segments)
            norms = cp.Variable(segments.count)
            self.auxiliary.append(adder @ shares == norms)
            self._power_cones(shares, adder.T @ norms, rows, p)
            return norms
        order = np.argsort(segments.sizes, kind="stable")
        parts = []
        for bucket in np.split(order, np.flatnonzero(np.diff(segments.sizes[order])) + 1):
            chosen = rows.take(segments.take(bucket)[1])
            entries = self._expression(chosen) if p == 2 else cp.abs(self._entries(chosen))
            table = cp.reshape(entries, (len(bucket), -1), "C")
            parts.append(cp.norm(table, 2, axis=1) if p == 2 else cp.max(table, axis=1))
        return parts[0] if len(parts) == 1 else cp.hstack(parts)[np.argsort(order)]

    def _power_cones(self, first: Expr, second: Expr, rows: _Rows, p: float) -> None:
        """|entries| <= first^(1/p) · second^(1 - 1/p); exact, where `cp.power` would round p."""
        entries = self._entries(rows)
        if rows.complex:
            moduli, entries = entries, cp.Variable(entries.size)
            self.auxiliary.append(moduli <= entries)
        self.auxiliary.append(cp.PowCone3D(first, second, entries, np.full(entries.size, 1 / p)))

    def _norm(self, rows: _Rows, order: float) -> Expr:
        entries = len(rows.offset) // (1 + rows.complex)
        return cp.sum(self._norms(rows, Segments.uniform(1, entries), order))

    def _loss(self, term: LossTerm) -> Expr:
        loss, rows = term.loss, self._rows(term.arg)
        weights = np.ones(term.arg.size) * term.weight
        size = self._size(rows) if loss.is_even else 1.0
        rows = rows.over(size)
        if isinstance(loss, Squared):
            return float(term.weight * size**2) * cp.sum_squares(self._expression(rows))
        if isinstance(loss, Norm):
            return float(term.weight * size) * self._norm(rows, loss.order)
        assert isinstance(loss, EntrywiseLoss)
        if not isinstance(loss, PowerLoss):
            return weights @ loss.in_cvxpy(cp, self._entries(rows), size)
        powers = cp.Variable(term.arg.size)
        self._power_cones(powers, np.ones(term.arg.size), rows, loss.order)
        return (weights * size**loss.order / loss.order) @ powers

    def _penalty(self, term: PenaltyTerm) -> Expr:
        forced = np.isinf(term.weights)
        if forced.any():
            self.hold_at_zero(term, np.flatnonzero(forced))
        norms, sizes = self.unit_norms(term)
        return (np.where(forced, 0.0, term.weights) * sizes * term.phi.derivative(0.0)) @ norms

    def _spectral(self, term: SpectralTerm) -> Expr:
        rows = self._rows(term.arg)
        size = self._size(rows)
        entries = self._expression(rows.over(size))
        copies = 1 + rows.complex
        matrix = cp.reshape(entries[::copies], term.shape, "C")
        if rows.complex:  # the real embedding has each singular value twice
            imaginary = cp.reshape(entries[1::2], term.shape, "C")
            matrix = cp.bmat([[matrix, -imaginary], [imaginary, matrix]])
        # Falling weights are a positive combination of the sums of the k largest.
        falls = -np.diff(term.weights, append=0.0) * size * term.phi.derivative(0.0) / copies
        height, width = matrix.shape
        dilation = cp.bmat(
            [[np.zeros((height, height)), matrix], [matrix.T, np.zeros((width, width))]]
        )
        return sum(
            falls[k - 1]
            * (
                cp.normNuc(matrix)
                if k == len(falls)
                else cp.lambda_sum_largest(dilation, copies * k)
            )
            for k in (np.flatnonzero(falls) + 1).tolist()
        )

    def _ball(self, ball: Ball) -> LoweredConstraint:
        rows = self._rows(ball.arg)
        size = self._size(rows)
        if ball.radius == 0:  # as a cone it has no interior, and no multiplier need exist
            return LoweredConstraint(self._expression(rows.over(size)) == 0, 0.0)
        # Between the data and the radius, as a violation is judged against the radius.
        size = float(np.sqrt(size * max(ball.radius, 1e-6 * size)))
        inside = self._norm(rows.over(size), ball.order) <= ball.radius / size
        return LoweredConstraint(inside, size * ball.slope)


def _adder(segments: Segments) -> Any:
    return sp.csc_array((np.ones(segments.total), (segments.owners, np.arange(segments.total))))


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
