"""Bounds for F(x) = ‖Ax − b‖² + α·Σ_g ‖x_g‖_p^q, from Feng, Yan and Wu (2020). There is no ½."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, svds

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.linear import dense
from gsmodel.theory import inputs
from gsmodel.theory.isometry import IsometryConstant, group_columns

_KAPPA = (1 + np.sqrt(2)) / 2


def operator_norm(A: Any) -> tuple[float, int]:
    """‖A‖₂ to rounding, since an estimate from below would overstate the bound; and A's width."""
    linear = inputs.linear_map(A)
    rows, columns = linear.shape
    if min(rows, columns) <= 32:
        narrow = linear.rmatvec(np.eye(rows)) if rows < columns else dense(linear.matrix())
        return float(np.linalg.norm(narrow, 2)), columns
    image = linear.matvec(np.random.default_rng(0).standard_normal(columns))
    unit = float(np.linalg.norm(image))
    if not unit:
        return 0.0, columns
    operator = LinearOperator(
        linear.shape,
        lambda x: linear.matvec(x) / unit,
        lambda y: linear.rmatvec(y) / unit,
        dtype=image.dtype,
    )
    start = np.random.default_rng(1).standard_normal(min(rows, columns))
    return unit * float(svds(operator, 1, v0=start, return_singular_vectors=False)[0]), columns


def nonzero_group_bound(
    A: Any, alpha: float, q: float, *, p: float = 2, groups: Any = None
) -> float:
    r"""At any local minimum, each nonzero group has a p-norm of at least this (Theorem 3.1).

    .. math:: \left( \frac{\alpha q (1 - q)}{2 c \|A\|_2^2} \right)^{1 / (2 - q)}

    It holds whatever b is. For p ≤ 2, c = 1. For p > 2, :math:`c = n^{1 - 2/p}`, where the largest
    group has n entries.

    Args:
        A: A dense or sparse matrix, or an operator.
        alpha: The weight α of `lpq`, beside squares with no ½.
        q: The exponent, 0 < q < 1.
        p: The norm inside each group, from 1 to inf.
        groups: As for `GroupVariable`. They are needed only for p > 2.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.theory import nonzero_group_bound
        >>> round(nonzero_group_bound(np.eye(4), alpha=1, q=0.5), 6)
        0.25
    """
    alpha, q = inputs.number("alpha", alpha, 0), inputs.number("q", q, 0, 1)
    p = np.inf if p in ("inf", np.inf) else inputs.number("p", p, 1, closed=True)
    norm, columns = operator_norm(A)
    if groups is None and p > 2:
        raise ModelError("For p > 2 the bound depends on the group sizes; pass groups=.")
    size = 1 if groups is None else int(inputs.partition(groups, columns).sizes.max())
    curvature = 2 * norm**2 * size ** max(1 - 2 / p, 0)
    return float((alpha * q * (1 - q) / curvature) ** (1 / (2 - q))) if norm else np.inf


def support_error_bound(
    A: Any, groups: Any, support: Any, alpha: float, q: float, *, noise: float = 0
) -> float:
    r"""Bound (24) on ‖x − x°‖₂, at a local minimum x whose support holds that of x°.

    .. math:: \frac{\|b - Ax^\circ\|_2}{\sqrt{\varrho}}
        + \frac{\alpha q \sqrt{s} \, L^{q - 1}}{2 \varrho}

    Here ϱ is the least eigenvalue of :math:`A_S^T A_S` on the s groups of the support, and L is the
    `nonzero_group_bound`. The paper's constants are no smaller: they take the least ϱ over all
    supports, count every group, and have ‖A‖₂/ϱ for 1/√ϱ.

    Args:
        A: A dense or sparse matrix, or an operator. Its columns on the support must be independent.
        groups: As for `GroupVariable`; they must partition the columns.
        support: The numbers of the nonzero groups of x, as in `x.support`.
        alpha: The weight α of `lpq`, beside squares with no ½.
        q: The exponent, 0 < q < 1.
        noise: ‖b − Ax°‖₂.

    Examples:
        >>> import numpy as np
        >>> from gsmodel.theory import support_error_bound
        >>> round(support_error_bound(np.eye(4), 2, [0], alpha=1, q=0.5, noise=0.1), 6)
        0.6
    """
    least, linear = nonzero_group_bound(A, alpha, q), inputs.linear_map(A)
    parts = inputs.partition(groups, linear.shape[1])
    chosen = inputs.group_numbers("support", support, len(parts))
    noise = inputs.number("noise", noise, 0, closed=True)
    if not len(chosen):
        return 0.0
    block = dense(linear.columns(group_columns(parts, chosen)))
    gains = np.linalg.svd(block, compute_uv=False)
    if len(gains) < block.shape[1] or gains[-1] <= gains[0] * max(block.shape) * np.spacing(1.0):
        raise ModelError("The columns of A on this support are dependent, so there is no bound.")
    pull = alpha * q / 2 * len(chosen) ** 0.5 * least ** (q - 1)
    return float(noise / gains[-1] + pull / gains[-1] ** 2)


def _tail_factor(q: float, ratios: Array) -> Array:
    """The paper's b(q, C) of (19), from above: its infimum over z is taken on a grid."""
    C = np.asarray(ratios)[..., None]
    z = np.append(np.geomspace(1e-12, 1e-3, 200), np.linspace(1e-3, 1, 2000, endpoint=False))
    least = (1 - z) * C / np.sqrt(2)
    # Each supremum is of a function with one peak, so it lies at the peak or at the nearer end.
    first = np.clip((q * 2 ** (q / 2 - 1)) ** (1 / (2 + q)), least, 1)
    second, third = np.clip(q / (1 - q), least, 1), max(q / (1 - q), 1.0)
    terms = np.broadcast_arrays(
        (1 + z * C) * (1 + (z * C) ** q) ** (-1 / q),
        2 * first * (1 + 2 ** (-q / 2) * first ** (2 + q)) ** (-1 / q),
        3 * second * (1 + second) ** (-1 / q),
        2 * third * (1 + third) ** (-1 / q),
    )
    return np.max(terms, axis=0).min(axis=-1) / C[..., 0]


def exact_delta(delta: float | IsometryConstant) -> float:
    if not isinstance(delta, IsometryConstant):
        return inputs.number("delta", delta, 0, closed=True)
    if not delta.exact:
        raise ModelError(
            "This isometry constant is a sampled lower estimate, which guarantees nothing. "
            "Pass its .value to see what would follow if it were the true constant."
        )
    return delta.value


def recovery_condition(q: float, delta: float | IsometryConstant) -> bool:
    """Whether q and the group isometry constant of order 2t meet condition (21) of Theorem 4.3.

    Every q does when delta < 0.4531; a larger delta < 1 needs a small enough q.

    Args:
        q: The exponent, 0 < q < 1.
        delta: The constant, as a number or as an exact result of `group_rip`.

    Examples:
        >>> from gsmodel.theory import recovery_condition
        >>> recovery_condition(0.9, delta=0.6), recovery_condition(0.1, delta=0.6)
        (False, True)
    """
    q, delta = inputs.number("q", q, 0, 1), exact_delta(delta)
    if delta >= 1:
        return False
    C = _KAPPA * delta / (1 - delta)
    return bool(C < 1 or _tail_factor(q, 1 / C) < 1)


@dataclass(frozen=True)
class RecoveryBound:
    r"""Theorem 4.3's bounds on the error of a point x whose objective F is no higher than x°'s.

    The error is :math:`\sum_g \|x_g - x^\circ_g\|_2^q`, and F has the weight α on `lpq`, beside
    squares with no ½. `recovery_bound` returns one.

    Args:
        q, sparsity, noise, tail: As given to `recovery_bound`.
        c1: The paper's constant c₁; its c₂ is twice this.
        c3: The paper's constant c₃, which is also its c₄.

    Examples:
        >>> from gsmodel.theory import recovery_bound
        >>> bound = recovery_bound(q=0.5, delta=0.2, sparsity=2, noise=0.01)
        >>> alpha = bound.best_alpha(n_groups=20, norm=1, rho=0.5)
        >>> round(bound.local_bound(alpha, n_groups=20, norm=1, rho=0.5), 2)
        2.97
    """

    q: float
    sparsity: int
    noise: float
    tail: float
    c1: float
    c3: float

    def _bound(self, alpha: float, misfit: float) -> float:
        spread = self.c3 * self.sparsity ** (1 - self.q / 2)
        fixed = self.c1 * (self.noise**2 / inputs.number("alpha", alpha, 0) + 2 * self.tail)
        return fixed + spread * (self.noise**self.q + misfit**self.q)

    def _misfit_rate(self, n_groups: int, norm: float, rho: float) -> float:
        """‖Ax − b‖ at a local minimum is at most this times α^(1/(2−q))."""
        q, norm, rho = self.q, inputs.number("norm", norm, 0), inputs.number("rho", rho, 0)
        if inputs.count("n_groups", n_groups) < 2 * self.sparsity:
            raise ModelError(f"The theorem needs at least {2 * self.sparsity} groups.")
        return (
            q / 2 * (n_groups / rho) ** 0.5 * (q * (1 - q) / (2 * norm**2)) ** ((q - 1) / (2 - q))
        )

    def global_bound(self, alpha: float, objective: float) -> float:
        """Bound (22), which holds at every global minimum.

        Args:
            alpha: The weight α.
            objective: F(x°).
        """
        return self._bound(alpha, inputs.number("objective", objective, 0, closed=True) ** 0.5)

    def local_bound(self, alpha: float, *, n_groups: int, norm: float, rho: float) -> float:
        """Bound (23), at a local minimum on whose support A has independent rows.

        Args:
            alpha: The weight α.
            n_groups: The number of groups, zero or not.
            norm: ‖A‖₂.
            rho: At most the least eigenvalue of :math:`A_S A_S^T` on that support.
        """
        power = inputs.number("alpha", alpha, 0) ** (1 / (2 - self.q))
        return self._bound(alpha, self._misfit_rate(n_groups, norm, rho) * power)

    def best_alpha(self, *, n_groups: int, norm: float, rho: float) -> float:
        """The α that minimises `local_bound` (Remark 4.4); 0 without noise.

        The bound is loose, so this is a poor way to tune α.

        Args:
            n_groups, norm, rho: As for `local_bound`.
        """
        q, rate = self.q, self._misfit_rate(n_groups, norm, rho)
        growth = self.c3 * self.sparsity ** (1 - q / 2) * rate**q
        return ((2 - q) * self.c1 * self.noise**2 / (q * growth)) ** (1 - q / 2)


def recovery_bound(
    q: float, delta: float | IsometryConstant, sparsity: int, *, noise: float = 0, tail: float = 0
) -> RecoveryBound:
    """The error bounds of Theorem 4.3 for b = Ax° + ξ and p = 2, with the constants of its proof.

    Args:
        q: The exponent, 0 < q < 1.
        delta: The group isometry constant of order 2·sparsity.
        sparsity: The number t of large groups in x°.
        noise: ‖ξ‖₂.
        tail: The `lpq` of x° without its t largest groups.

    Examples:
        >>> from gsmodel.theory import recovery_bound
        >>> bound = recovery_bound(q=0.5, delta=0.2, sparsity=2, noise=0.01)
        >>> round(bound.global_bound(alpha=0.01, objective=0.03), 2)
        4.99
    """
    if not recovery_condition(q, delta):
        raise ModelError(
            f"The recovery condition fails for q = {q:g} and delta = {exact_delta(delta):g}, so "
            "there is no bound. It needs delta < 1, and a smaller q the larger delta is."
        )
    delta = exact_delta(delta)
    C = _KAPPA * delta / (1 - delta)
    if C < 1:
        gamma, factor = C**q, 1 / (1 - C**q)
    else:
        # The proof splits into two cases at a number e of our choosing; take the best.
        e = np.geomspace(1e-12, 1e3, 150)
        tails = _tail_factor(q, 1 / ((1 + e) * C))
        e, gammas = e[tails < 1], (tails / (1 + e))[tails < 1] ** q
        factors = np.maximum(1 / (1 - gammas), (1 + 1 / e) ** q)
        gamma, factor = gammas[factors.argmin()], factors.min()
    return RecoveryBound(
        float(q),
        inputs.count("sparsity", sparsity),
        inputs.number("noise", noise, 0, closed=True),
        inputs.number("tail", tail, 0, closed=True),
        c1=float((1 + gamma) / (1 - gamma)),
        c3=float(2 * factor * (_KAPPA * np.sqrt(1 + delta) / (1 - delta)) ** q),
    )
