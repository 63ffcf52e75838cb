"""The second-order test, which tells a local minimum from a saddle.

A direction is critical if the objective does not rise along it to first order. A stationary point
is a strict local minimum when the Lagrangian curves upwards along every such direction. For
least squares with ℓ2,q, this is the test behind Theorem 5.3 of Feng, Yan and Wu (2020). Wherever
it is in doubt, the test keeps a direction and drops convex curvature, so it errs towards silence.
"""

from typing import Literal

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import Affine, CanonicalForm, PenaltyTerm
from gsmodel.certificates.model import Model
from gsmodel.certificates.stationarity import Balance
from gsmodel.functions import Function, Interval, Level, NormBall, Norms, Smooth
from gsmodel.linear import Segments, Selection, dense
from gsmodel.linear.deadline import check_deadline
from gsmodel.linear.maps import Explicit, scale_rows
from gsmodel.losses.base import phase
from gsmodel.penalties.inner_norm import dual_exponent, project_ball

Verdict = Literal["convex", "positive", "negative", "flat", "far", "costly", "gap"]

#: The most unknowns on a support whose Hessian is formed, and the most entries in its factors.
MAX_SUPPORT = 3000
_MAX_ENTRIES = 4e7


def _along(direction: Array, segments: Segments) -> Explicit:
    """The matrix that gives each run's inner product with its part of `direction`."""
    starts = np.append(segments.starts, segments.total)
    return sp.csr_array((direction, np.arange(segments.total), starts))


def _radial(arg: Affine, entries: Array) -> Explicit:
    """The matrix that gives the change in each entry's modulus."""
    return _along(as_real(phase(entries)), Segments.uniform(len(entries), 1 + arg.complex))


def _unit_slope(function: Norms, z: Array, y: Array) -> Array:
    """The rate at which each group's norm grows along a critical direction."""
    dual = project_ball(
        function.arg.view(y), function.weights, function.segments, dual_exponent(function.p)
    )
    smooth = (function.norms(z) > 0) & (
        1 < function.p < np.inf or len(z) == function.segments.count
    )
    spread = function.row_segments.spread
    return np.where(spread(smooth), function.slope(z), as_real(dual)) / spread(function.weights)


class _Expansion:
    """The critical subspace and the Lagrangian's Hessian, gathered function by function."""

    def __init__(self, model: Model) -> None:
        self.free = model.movable.copy()
        #: Critical directions d have rows·map·d = 0.
        self.equations: list[tuple[Affine, Explicit]] = []
        #: The Hessian's form is Σ weights·(rows·map·d)², where None stands for all the rows.
        self.squares: list[tuple[Affine, Explicit | None, Array]] = []

    def pin(self, arg: Affine, rows: Array) -> None:
        if isinstance(arg.map, Selection):
            self.free[arg.map.indices[rows & (arg.map.scale != 0)]] = False
        elif rows.any():
            self.equations.append((arg, Selection(np.flatnonzero(rows), len(rows)).matrix()))

    def add(
        self, function: Function, z: Array, y: Array, noise: Array, factor: float = 1.0
    ) -> None:
        """Add factor·function, whose own multiplier y is known to within `noise`."""
        if isinstance(function, Smooth):
            self._smooth(function, z, factor)
        elif isinstance(function, Norms):
            self._norms(function, z, y, noise, factor)
        elif isinstance(function, Interval):
            self.pin(function.arg, (np.abs(y) > noise) | (function.lower == function.upper))
        elif isinstance(function, NormBall | Level) and np.linalg.norm(y / noise) > 1:
            self.equations.append((function.arg, sp.csr_array(y[None, :])))
            if isinstance(function, NormBall):
                multiplier = function.norm.gauge(y)
                self.add(function.norm, z, y / multiplier, noise / multiplier, multiplier)
            elif (multiplier := function.dual_value(y)) > 0:
                for part, rows in zip(function.parts, function.rows, strict=True):
                    self.add(
                        part, z[rows], y[rows] / multiplier, noise[rows] / multiplier, multiplier
                    )

    def _moduli(self, arg: Affine, entries: Array, radial: Array, turning: Array) -> None:
        """Curvature along each entry's modulus and, if it is complex, along its phase."""
        self.squares.append((arg, None, arg.per_row(turning) if arg.complex else radial))
        if arg.complex:
            self.squares.append((arg, _radial(arg, entries), radial - turning))

    def _smooth(self, function: Smooth, z: Array, factor: float) -> None:
        entries, loss = function.arg.view(z), function.loss
        sizes = np.abs(entries) if loss.is_even else entries
        # The curvature of a low power is unbounded near 0.
        if np.isinf(loss.max_curvature) and loss.curvature(np.full(1, 2.0)) < loss.curvature(
            np.ones(1)
        ):
            sizes = np.maximum(sizes, 1e-6 * sizes.max())
        # It may also end abruptly, as Huber's does, and then the lower side counts.
        radial = turning = np.min([loss.curvature(sizes * (1 + e)) for e in (-1e-6, 1e-6)], axis=0)
        if function.arg.complex:
            turning = np.divide(loss.gradient(sizes), sizes, radial.copy(), where=sizes > 0)
        weight = factor * function.weight
        self._moduli(function.arg, entries, weight * radial, weight * turning)

    def _norms(self, function: Norms, z: Array, y: Array, noise: Array, factor: float) -> None:
        arg, p, spread = function.arg, function.p, function.segments.spread
        entries, norms, pull = arg.view(z), function.norms(z), np.abs(arg.view(y))
        sizes, doubt = np.abs(entries), noise[:: 1 + arg.complex]
        self.pin(arg, arg.per_row(spread(strictly_zero(function, z, y, noise))))
        if p == 1:
            self.pin(arg, arg.per_row((sizes == 0) & (pull < spread(function.weights) - doubt)))
        if p == np.inf:  # the largest entries of a group must stay level with each other
            peaks = np.flatnonzero((pull > doubt) & (sizes > 0))
            pairs = np.flatnonzero(np.diff(function.segments.owners[peaks]) == 0)
            radial = _radial(arg, entries)
            self.equations.append((arg, radial[peaks[pairs]] - radial[peaks[pairs + 1]]))
        if function.entrywise or p == np.inf:
            turning = np.divide(factor * pull, sizes, np.zeros(len(sizes)), where=sizes > 0)
            self._moduli(arg, entries, 0 * turning, turning)
            return
        safe = np.where(norms > 0, norms, np.inf)
        bend = factor * function.weights / safe
        ratios = np.maximum(sizes / spread(safe), 1e-8 if p < 2 else 0.0)
        turning = spread(bend) * ratios ** (p - 2)
        self._moduli(arg, entries, (p - 1) * turning, turning)
        self.squares.append(
            (arg, _along(_unit_slope(function, z, y), function.row_segments), (1 - p) * bend)
        )


def strictly_zero(function: Norms, z: Array, y: Array, noise: Array) -> Array:
    """The zero groups whose weight exceeds the pull on them, so that leaving zero costs."""
    margin = function.weights - function.dual_norms(y)
    doubt = np.maximum(function.row_segments.max(noise), 1e-7 * function.weights)
    return (function.norms(z) == 0) & (margin > doubt)


def _concavity(term: PenaltyTerm, x: Array) -> Array:
    """weight·φ″ for each group: the lower of its two sides, and 0 if an infinite slope holds it."""
    norms = term.norms(x)
    held = (norms == 0) & (term.steep | np.isinf(term.weights))
    sides = (np.maximum(norms[~held], 1e-100) * (1 + side) for side in (-1e-6, 1e-6))
    bend = np.zeros(len(norms))
    bend[~held] = term.weights[~held] * np.minimum(*map(term.phi.second_derivative, sides))
    return bend


def second_order(
    form: CanonicalForm, model: Model, x: Array, balance: Balance, negligible: float
) -> Verdict:
    """Judge a stationary point of the form, given its majorant there and the multipliers.

    "convex": the model equals the majorant nearby, so it is for duality to decide.
    "far": Newton's step would gain more than
    `negligible`, so the minimum is not at x.
    """
    expansion = _Expansion(model)
    noises = [(balance.noise or 1e-300) * np.sqrt(weights) for weights in model.metric]
    states = list(zip(model.functions, balance.arguments, balance.multipliers, noises, strict=True))
    for state in states:
        expansion.add(*state)
    concave = False
    for number, term in enumerate(form.objective.penalties):
        bend = _concavity(term, x)
        whole = Norms(term.arg, np.ones(len(bend)), term.segments, term.p)
        slope = whole.slope(whole.at(x))
        if number in model.norms:
            norms, groups = model.norms[number]
            _, z, y, noise = states[model.functions.index(norms)]
            bend[groups[strictly_zero(norms, z, y, noise)]] = 0.0
            slope[term.row_segments.take(groups)[1]] = _unit_slope(norms, z, y)
        if not np.isfinite(bend).all():
            return "flat"
        concave |= bool(bend.any())
        expansion.squares.append((term.arg, _along(slope, term.row_segments), bend))
    if not concave:
        return "convex"
    free = np.flatnonzero(expansion.free)
    if len(free) > MAX_SUPPORT or not _affordable(form, len(free)):
        return "costly"
    check_deadline(2 * len(free) ** 3)
    values, gradient = _spectrum(expansion, free, model.units[free], balance.residual[free])
    if not (values > 1e-9).all():
        return "negative" if values[0] < -1e-6 else "flat"
    return "positive" if np.sum(gradient**2 / values) / 2 <= negligible else "far"


def _affordable(form: CanonicalForm, support: int) -> bool:
    for arg in form.arguments:
        rows, linear = len(arg.offset), arg.map
        entries = min(rows * support, linear.stored) if linear.explicit else rows * support
        if entries > _MAX_ENTRIES or (not linear.explicit and support * linear.stored > 1e10):
            return False
    return True


def _spectrum(
    expansion: _Expansion, free: Array, units: Array, residual: Array
) -> tuple[Array, Array]:
    """The scaled Hessian's eigenvalues on the critical subspace, and the residual along each."""
    if not len(free):
        return np.zeros(0), np.zeros(0)
    blocks: dict[int, Explicit] = {}

    def block(arg: Affine) -> Explicit:
        if id(arg) not in blocks:
            blocks[id(arg)] = arg.map.columns(free)
        return blocks[id(arg)]

    hessian, sizes = np.zeros((len(free), len(free))), np.zeros(len(free))
    for arg, rows, weights in expansion.squares:
        if weights.any():
            factor = block(arg) if rows is None else rows @ block(arg)
            hessian += dense(factor.T @ scale_rows(weights, factor))
            sizes += np.abs(weights) @ (factor * factor)
    typical = np.median((sizes * units**2)[sizes > 0]) if sizes.any() else 1.0
    scale = 1 / np.sqrt(np.where(sizes > 0, sizes, typical / units**2))
    hessian, residual = hessian * np.outer(scale, scale), residual * scale
    equations = [np.zeros((0, len(free)))]
    for arg, rows in expansion.equations:
        if rows.shape[0]:
            # Scaled by the terms summed, so that a row which cancels to noise constrains nothing.
            summed = (abs(rows) @ abs(block(arg))) @ scale
            live = np.flatnonzero(summed > 0)
            equations.append(dense(rows[live] @ block(arg)) * scale / summed[live, None])
    matrix = np.concatenate(equations)
    if len(matrix):
        _, singular, right = np.linalg.svd(matrix, full_matrices=len(matrix) < len(free))
        basis = right[np.count_nonzero(singular > 1e-7) :]
        hessian, residual = basis @ hessian @ basis.T, basis @ residual
    values, vectors = np.linalg.eigh(hessian)
    return values, residual @ vectors
