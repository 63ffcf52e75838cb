"""The gradient and Hessian of the penalties, away from their kinks at zero."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import PenaltyTerm, Regulariser
from gsmodel.functions.jacobian import Jacobian, RankOnes


def is_smooth_off_zero(term: PenaltyTerm) -> bool:
    return term.p == 2 or (term.p < np.inf and not term.arg.complex)


class Expansion:
    """The penalties to second order at u. Entries on a kink at zero are `pinned`."""

    def __init__(self, regulariser: Regulariser, u: Array) -> None:
        size = len(u)
        self.gradient, self.pinned = np.zeros(size), np.zeros(size, dtype=bool)
        #: The diagonal of the reweighted least-squares majoriser, and its part that is not exact.
        self.majoriser, self.surplus = np.zeros(size), np.zeros(size)
        diagonal, levels = np.zeros(size), []
        for term in regulariser.terms:
            at, segments, p = term.arg.unknowns, term.row_segments, term.p
            assert at is not None
            values = u[at]
            norms = segments.norms(values, p)
            zero = norms <= 1e-140
            norms = np.where(zero, 1.0, norms)
            weights = np.where(zero, 0.0, term.weights)
            slopes = weights * term.phi.derivative(norms)
            direction, across = values / segments.spread(norms), segments.spread(slopes / norms)
            if p != 2:
                ratios = np.abs(direction)
                direction = np.sign(values) * ratios ** (p - 1)
                across = across * np.maximum(ratios, 1e-10) ** (p - 2)
            self.gradient[at] += segments.spread(slopes) * direction
            self.pinned[at] |= (values == 0) if p == 1 else segments.spread(zero)
            self.majoriser[at] += max(p - 1, 1) * across
            if p == 1 or segments.width == 1:
                self.surplus[at] += across
            diagonal[at] += (p - 1) * across
            bend = weights * term.phi.second_derivative(norms) - (p - 1) * slopes / norms
            levels.append(RankOnes(at, direction, segments, bend))
        self.hessian = Jacobian(diagonal, tuple(levels))
