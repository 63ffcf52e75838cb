"""What a first-order method measures its error against."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import LossTerm
from gsmodel.losses import EntrywiseLoss

#: The default tolerance.
TOL = 1e-6
#: Stationarity is relative to the penalties' pull, but to no less than this part of the data's.
GRADIENT_FLOOR = 1e-4


@dataclass(frozen=True)
class Stationarity:
    """Makes the size of a subgradient relative, for smooth losses beside a prox."""

    losses: Sequence[LossTerm]
    #: The method's norm of a gradient.
    size: Callable[[Array], float]
    #: What stands in for the penalties' pull where that vanishes.
    floor: float
    tol: float

    def __call__(self, x: Array, error: float, pull: float) -> float:
        relative = error / (max(pull, self.floor) or 1.0)
        if relative > self.tol or error <= self.tol * pull:
            return relative
        # The floor may be the work of one large row, so the unfitted rows must agree.
        unfitted = self._unfitted_pull(x)
        return max(relative, error / max(pull, 1e3 * unfitted)) if unfitted else relative

    def _unfitted_pull(self, x: Array) -> float:
        """The size of the gradient's terms, before they cancel, in rows that x does not fit."""
        rng, total = np.random.default_rng(0), 0.0
        for term in self.losses:
            assert isinstance(term.loss, EntrywiseLoss)
            arg, residual = term.arg, term.arg(x)
            data = np.abs(arg.view(arg.offset))
            typical = np.median(data[data > 0]) if data.any() else 0.0
            scales = arg.magnitudes(x)[:: 1 + arg.complex] + typical * (data == 0)
            slopes = term.weight * term.loss.gradient(residual)
            slopes = slopes * (np.abs(residual) > self.tol * scales)
            total += self.size(arg.map.rmatvec(as_real(slopes * rng.standard_normal(len(slopes)))))
        return total
