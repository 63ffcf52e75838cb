"""The choice of ADMM's ρ, by balancing its two residuals."""

import numpy as np

from gsmodel.arrays import Array


def relative(difference: Array, *scales: float) -> float:
    size = float(np.linalg.norm(difference))
    return size / max(*scales, size) if size else 0.0


def balancing_factor(primal: float, dual: float) -> float:
    """What to multiply ρ by, to bring ADMM's two relative residuals together."""
    if max(primal, dual) <= 4 * min(primal, dual):
        return 1.0
    return float(np.clip(np.sqrt(primal / max(dual, 1e-100)), 0.2, 5))
