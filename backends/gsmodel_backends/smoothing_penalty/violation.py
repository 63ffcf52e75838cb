"""F_μ, the smoothed sum of the constraints' violations."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, Regulariser
from gsmodel.split.scaling import checked_squares, group_metric


def _smooth_plus(t: Array, mu: float) -> tuple[Array, Array]:
    """h_μ(t) and its derivative."""
    slope = np.clip(t, 0, mu) / mu if mu else np.greater(t, 0).astype(float)
    return slope * (t - mu * slope / 2), slope


class Violation:
    """Σ h_μ(‖Ax − b‖² − σ²) + Σ h_μ(√μ·(Bx − h)ᵢ), with each map scaled to columns of unit size.

    The factor √μ gives the rows the units of a squared norm, and a curvature to match.
    """

    def __init__(self, form: CanonicalForm, Phi: Regulariser) -> None:
        bounds_in_prox = np.array_equal(form.box, (Phi.lower, Phi.upper))
        #: Each constraint's argument, and its radius; None for inequality rows.
        self._parts: list[tuple[Affine, float | None]] = []
        #: What the first constraint's square was divided by.
        self.unit, self.rows, squares = 1.0, 0, np.zeros(form.size)
        for constraint in form.general_constraints if bounds_in_prox else form.constraints:
            if isinstance(constraint, AffineConstraint):
                arg = replace(constraint.arg, complex=False)
                arg = arg if constraint.equality else arg.times(1 / fill_zeros(arg.row_norms))
                radius = 0.0 if constraint.equality else None
            else:
                assert constraint.ball is not None
                arg, radius = replace(constraint.ball.arg, complex=False), constraint.ball.radius
            columns = checked_squares(arg)
            unit = 1.0
            if radius is not None:
                unit = float(np.median(columns[columns > 0])) if columns.any() else 1.0
                # Aiming just inside lets the iterates, which come from outside, arrive.
                radius *= (1 - 1e-7) / unit**0.5
                self.unit = self.unit if self.rows else unit
                self.rows += arg.size
            self._parts.append((arg.times(unit**-0.5), radius))
            squares += columns / unit
        self.metric = group_metric(squares, Phi.terms)

    def residuals(self, x: Array) -> list[Array]:
        return [arg(x) for arg, _ in self._parts]

    def _pieces(self, residuals: list[Array], mu: float) -> list[tuple[float, Array]]:
        """Each constraint's share of F_μ, and its gradient in the residual."""
        pieces = []
        for r, (_, radius) in zip(residuals, self._parts, strict=True):
            if radius is None:
                values, slopes = _smooth_plus(mu**0.5 * r, mu)
                pieces.append((float(values.sum()), mu**0.5 * slopes))
            else:
                value, slope = _smooth_plus(r @ r - radius**2, mu if radius else 0.0)
                pieces.append((float(value), 2 * slope * r))
        return pieces

    def value(self, residuals: list[Array], mu: float) -> float:
        return sum(value for value, _ in self._pieces(residuals, mu))

    def gradient(self, residuals: list[Array], mu: float) -> Array:
        total = np.zeros(len(self.metric))
        for (arg, _), (_, slopes) in zip(self._parts, self._pieces(residuals, mu), strict=True):
            total += arg.map.rmatvec(slopes)
        return total
