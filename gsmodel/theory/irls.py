"""What Feng, Yan and Wu (2020) prove of their two algorithms, in §6.

The objective is F(x) = ‖Ax − b‖² + α·Σ_g ‖x_g‖₂^q, with no ½.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from gsmodel.errors import ModelError
from gsmodel.theory import inputs
from gsmodel.theory.isometry import IsometryConstant
from gsmodel.theory.recovery import exact_delta, operator_norm


def descent_threshold(A: Any, alpha: float, q: float) -> float:
    r"""With `tau` below this, every iteration of `IRLS_TH` lowers F (Lemma 6.4).

    .. math:: \left( \frac{\alpha (1 - q)}{\|A\|_2^2} \right)^{1 / (2 - q)}

    It is the supremum of the paper's τ̃, and holds from any start whose nonzero groups are at least
    `tau`. The solver's default `tau`, `nonzero_group_bound`, is always below it.

    Args:
        A: A dense or sparse matrix, or an operator.
        alpha: The weight α of `lpq`, beside squares with no ½.
        q: The exponent, 0 < q < 1.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.theory import descent_threshold
        >>> round(descent_threshold(np.eye(4), alpha=0.002, q=0.5), 6)
        0.01
    """
    alpha, q = inputs.number("alpha", alpha, 0), inputs.number("q", q, 0, 1)
    norm = operator_norm(A)[0]
    return float((alpha * (1 - q) / norm**2) ** (1 / (2 - q))) if norm else np.inf


def smoothing_gap(A: Any, alpha: float, q: float, epsilon: float) -> tuple[float, float]:
    r"""The norms θ₁ < θ₂ between which no group lies at a smoothed minimum (Proposition 6.1).

    .. math:: \|Ax - b\|_2^2 + \alpha \sum_g (\|x_g\|_2^2 + \epsilon)^{q / 2}

    The local minima of this smoothed objective have groups that are small but not zero. As ε → 0,
    θ₁ → 0 and θ₂ → `nonzero_group_bound`.

    Args:
        A: A dense or sparse matrix, or an operator.
        alpha: The weight α.
        q: The exponent, 0 < q < 1.
        epsilon: The paper's ε, which is the square of the `epsilon` of `IRLS_SM`.

    Raises:
        ModelError: If ε is too large to leave a gap. The message gives the limit ε₀.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.theory import smoothing_gap
        >>> low, high = smoothing_gap(np.eye(4), alpha=1, q=0.5, epsilon=1e-4)
        >>> round(low, 3), round(high, 3)
        (0.014, 0.249)
    """
    alpha, q = inputs.number("alpha", alpha, 0), inputs.number("q", q, 0, 1)
    epsilon, norm = inputs.number("epsilon", epsilon, 0), operator_norm(A)[0]
    if not norm:
        return (epsilon / (1 - q)) ** 0.5, np.inf
    fit = 2 * norm**2 * epsilon ** (1 - q / 2) / (alpha * q)

    def curvature(log_ratio: float) -> float:
        """A positive multiple of the proof's φ(t), at log(t/ε)."""
        ratio = np.exp(log_ratio)
        return fit + (1 + ratio) ** (q / 2 - 1) * ((1 - (1 - q) * ratio) / (1 + ratio))

    least = np.log(3 / (1 - q))
    if curvature(least) >= 0:
        most = ((alpha * q / norm**2) ** 2 * ((4 - q) / (1 - q)) ** (q - 4)) ** (1 / (2 - q))
        raise ModelError(f"There is a gap only for epsilon below {most:.6g}; got {epsilon:g}.")
    # The curvature is positive at t = ε/2, and past the square of the unsmoothed bound.
    ends = -np.log(2), 1 + np.log((1 - q) / fit) / (1 - q / 2)
    low, high = (float(epsilon**0.5 * np.exp(brentq(curvature, least, end) / 2)) for end in ends)
    return low, high


def limit_error_bound(
    A: Any, x: Any, groups: Any, delta: float | IsometryConstant, sparsity: int, objective: float
) -> float:
    r"""Bound (65) on ‖x − x°‖₂, for noiseless data b = Ax° and a limit x of `IRLS_TH`.

    .. math:: \sqrt{\frac{f}{1 - \delta}}
        + \left( \frac{\|A\|_2}{\sqrt{1 - \delta}} + 1 \right) \|x - x_T\|_2

    Here f is the `objective`, and :math:`x_T` keeps only the t largest groups of x. The paper's
    C₁√α takes F(x°) for f, and so needs F(x) ≤ F(x°). Descent does not ensure that, and a poor
    local minimum can break the bound. With F(x) itself, it holds for any x.

    Args:
        A: A dense or sparse matrix, or an operator.
        x: The answer.
        groups: As for `GroupVariable`; they must partition the columns.
        delta: The group isometry constant of order 2·sparsity, below 1.
        sparsity: The number t of nonzero groups in x°, or more.
        objective: F(x), or any other number that is at least ‖Ax − b‖².

    Examples:
        >>> import numpy as np
        >>> from gsmodel.theory import limit_error_bound
        >>> x = [3.0, 4.0, 0.0, 0.1]
        >>> round(limit_error_bound(np.eye(4), x, 2, delta=0, sparsity=1, objective=0.25), 6)
        0.7
    """
    (norm, columns), x = operator_norm(A), inputs.array("x", x, 1)
    if len(x) != columns:
        raise ModelError(f"x has {len(x)} entries, but A has {columns} columns.")
    least_gain = (1 - inputs.number("delta", exact_delta(delta), 0, 1, closed=True)) ** 0.5
    norms = np.sort(inputs.partition(groups, columns).norms(x))
    tail = np.linalg.norm(norms[: -inputs.count("sparsity", sparsity)])
    misfit = inputs.number("objective", objective, 0, closed=True) ** 0.5
    return float(misfit / least_gain + (norm / least_gain + 1) * tail)
