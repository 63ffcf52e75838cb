"""The penalties of the language, each Σ_g w_g·φ(‖e_g‖_p) for its own φ.

The first argument says what the groups are. `weights` has one entry a group, or is a dict by
label; 0 leaves a group free and inf forces it to zero. `p` is the inner norm, from 1 to inf.
"""

from functools import partial
from typing import Any, TypeAlias

from gsmodel import penalties
from gsmodel.errors import ModelError
from gsmodel.expressions.atom import Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_expression
from gsmodel.expressions.penalty_node import PenaltyAtom
from gsmodel.expressions.views import entries, singular_values

#: A number, or a scalar expression of parameters.
Number: TypeAlias = float | Expression


def lpq(x: Any, p: float = 2, q: Number = 0.5, *, weights: Any = None) -> Expression:
    r"""The ℓp,q penalty: a power of each group's norm, nonconvex for q < 1.

    .. math:: \sum_g w_g \|x_g\|_p^q

    There is no outer root, unlike `mixed_norm`.

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        p: The order of the norm within a group, from 1 to `np.inf`.
        q: The exponent, with 0 < q ≤ 1. A smaller one comes closer to counting the groups.
        weights: One for each group, or a dict by label; 1 by default.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [0, 9, 4, 0]
        >>> gs.lpq(x, q=0.5).value  # √9 + √4
        5.0
    """
    return PenaltyAtom("lpq", x, Recipe(penalties.Power, q=q), weights, p)


def group_lasso(x: Any, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The group lasso: the sum of the groups' norms, which is convex.

    .. math:: \sum_g w_g \|x_g\|_p

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        weights: One for each group, or a dict by label; 1 by default, whatever a group's size.
            In every penalty, 0 leaves a group free and `np.inf` forces it to zero.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> gs.group_lasso(x).value, gs.group_lasso(x, weights=[2, 0]).value
        (6.0, 10.0)
    """
    return PenaltyAtom("group_lasso", x, Recipe(penalties.Linear), weights, p)


def group_l0(x: Any, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The number of nonzero groups, as a penalty or in a constraint `<= k`.

    .. math:: \sum_{g : \, x_g \ne 0} w_g

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        weights: What each group counts for, as a list or a dict by label; 1 by default.
        p: The order of the norm within a group. It leaves the count as it is; `relax` keeps it.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> fit = gs.Minimize(gs.sum_squares(x - [3, 4, 0, 1]))
        >>> round(gs.Problem(fit, [gs.group_l0(x) <= 1]).solve(), 3), x.support.tolist()
        (1.0, [0])
    """
    return PenaltyAtom("group_l0", x, Recipe(penalties.L0), weights, p)


def capped_l1(x: Any, nu: Number, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The capped ℓ1 penalty: linear in a group's norm up to ν, then 1.

    .. math:: \sum_g w_g \min(1, \|x_g\|_p / \nu)

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        nu: The norm ν > 0 from which a group costs 1.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> gs.capped_l1(x, nu=2).value  # 1 + 1/2
        1.5
    """
    return PenaltyAtom("capped_l1", x, Recipe(penalties.CappedL1, nu=nu), weights, p)


def capped_lp(
    x: Any, nu: Number, q: Number = 0.5, *, weights: Any = None, p: float = 2
) -> Expression:
    r"""The capped ℓp penalty: a power of a group's norm up to ν, then 1.

    .. math:: \sum_g w_g \min(1, (\|x_g\|_p / \nu)^q)

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        nu: The norm ν > 0 from which a group costs 1.
        q: The exponent, with 0 < q ≤ 1.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> gs.capped_lp(x, nu=4, q=0.5).value  # 1 + √(1/4)
        1.5
    """
    return PenaltyAtom("capped_lp", x, Recipe(penalties.CappedLp, nu=nu, q=q), weights, p)


def capped_fraction(
    x: Any, nu: Number, alpha: Number, *, weights: Any = None, p: float = 2
) -> Expression:
    r"""The capped fraction penalty: a ratio that rises to 1 at ν, and stays there.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \min\left(1, \frac{(1 + \alpha\nu) t}{\nu (1 + \alpha t)}\right)

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        nu: The norm ν > 0 from which a group costs 1.
        alpha: The bend α > 0. Near 0 the penalty is `capped_l1`.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.capped_fraction(x, nu=2, alpha=1).value, 6)  # 1 + 3/4
        1.75
    """
    return PenaltyAtom(
        "capped_fraction", x, Recipe(penalties.CappedFraction, nu=nu, alpha=alpha), weights, p
    )


def capped_mcp(
    x: Any, nu: Number, alpha: Number, *, weights: Any = None, p: float = 2
) -> Expression:
    r"""The capped minimax concave penalty: a parabola that is cut off at 1.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \begin{cases}
            \frac{t (2\alpha - t)}{\nu (2\alpha - \nu)} & t < \nu \\
            1 & t \ge \nu
        \end{cases}

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        nu: The norm ν > 0 from which a group costs 1.
        alpha: The norm α > ν at which the parabola would peak.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.capped_mcp(x, nu=2, alpha=3).value, 6)  # 1 + 5/8
        1.625
    """
    return PenaltyAtom("capped_mcp", x, Recipe(penalties.CappedMcp, nu=nu, alpha=alpha), weights, p)


def mcp(x: Any, lam: Number, gamma: Number = 3, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The minimax concave penalty (MCP), whose slope falls evenly from λ to 0.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \begin{cases}
            \lambda t - t^2 / (2\gamma) & t < \gamma\lambda \\
            \gamma\lambda^2 / 2 & t \ge \gamma\lambda
        \end{cases}

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        lam: The strength λ ≥ 0, which is the slope at zero.
        gamma: A positive γ. Groups of norm above γλ are not shrunk.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> gs.mcp(x, lam=1, gamma=2).value  # 1 + 3/4
        1.75
    """
    return PenaltyAtom("mcp", x, Recipe(penalties.Mcp, lam=lam, gamma=gamma), weights, p)


def scad(
    x: Any, lam: Number, gamma: Number = 3.7, *, weights: Any = None, p: float = 2
) -> Expression:
    r"""Fan and Li's smoothly clipped absolute deviation (SCAD): a lasso that levels off.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \begin{cases}
            \lambda t & t \le \lambda \\
            \lambda t - \frac{(t - \lambda)^2}{2 (\gamma - 1)} & \lambda < t < \gamma\lambda \\
            (\gamma + 1) \lambda^2 / 2 & t \ge \gamma\lambda
        \end{cases}

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        lam: The strength λ ≥ 0, which is the slope up to a norm of λ.
        gamma: A γ above 2. Groups of norm above γλ are not shrunk.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> gs.scad(x, lam=1, gamma=3).value  # 2 + 1
        3.0
    """
    return PenaltyAtom("scad", x, Recipe(penalties.Scad, lam=lam, gamma=gamma), weights, p)


def geman(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    r"""Geman's penalty: a ratio that rises from 0 towards 1.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \frac{t}{t + \gamma}

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        gamma: The norm γ > 0 at which a group costs ½.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.geman(x, gamma=3).value, 6)  # 5/8 + 1/4
        0.875
    """
    return PenaltyAtom("geman", x, Recipe(penalties.Geman, gamma=gamma), weights, p)


def laplace(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The Laplace penalty, which approaches 1 exponentially.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = 1 - e^{-t / \gamma}

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        gamma: The scale γ > 0. A smaller one comes closer to counting the groups.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.laplace(x, gamma=1).value, 3)  # 2 − exp(−5) − exp(−1)
        1.625
    """
    return PenaltyAtom("laplace", x, Recipe(penalties.Laplace, gamma=gamma), weights, p)


def log_sum(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The log-sum penalty, which reweighted ℓ1 minimisation descends.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \log(1 + t / \gamma)

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        gamma: The scale γ > 0. The slope at zero is 1/γ.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.log_sum(x, gamma=1).value, 3)  # log 6 + log 2
        2.485
    """
    return PenaltyAtom("log_sum", x, Recipe(penalties.LogSum, gamma=gamma), weights, p)


def logarithm(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The logarithmic penalty, scaled so that a group of norm 1 costs 1.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \frac{\log(1 + \gamma t)}{\log(1 + \gamma)}

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        gamma: The bend γ > 0. Near 0 the penalty is the group lasso.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.logarithm(x, gamma=3).value, 6)  # log 16 / log 4 + 1
        3.0
    """
    return PenaltyAtom("logarithm", x, Recipe(penalties.Logarithm, gamma=gamma), weights, p)


def etp(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    r"""The exponential-type penalty (ETP), scaled so that a group of norm 1 costs 1.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \varphi(t) = \frac{1 - e^{-\gamma t}}{1 - e^{-\gamma}}

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        gamma: The bend γ > 0. Near 0 the penalty is the group lasso; when large, a count.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.etp(x, gamma=np.log(2)).value, 6)  # 31/16 + 1
        2.9375
    """
    return PenaltyAtom("etp", x, Recipe(penalties.Etp, gamma=gamma), weights, p)


def p_shrinkage(
    x: Any, threshold: Number, q: Number, *, weights: Any = None, p: float = 2
) -> Expression:
    r"""The penalty behind Chartrand and Wohlberg's p-shrinkage, defined by its prox.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p), \qquad
        \mathrm{prox}_\varphi(t) = t \max(0, 1 - (\tau / t)^{2 - q})

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        threshold: The norm τ > 0 up to which the unit-step prox gives zero.
        q: The exponent q ≤ 1, which may be negative. At 1 the prox is soft thresholding.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> x = gs.GroupVariable(2, groups=1)
        >>> cost = gs.sum_squares(x - [2, 0.5]) / 2 + gs.p_shrinkage(x, threshold=1, q=0)
        >>> _ = gs.Problem(gs.Minimize(cost)).solve()
        >>> x.value.round(3).tolist()  # 2·(1 − 1/4), and 0
        [1.5, 0.0]
    """
    return PenaltyAtom(
        "p_shrinkage", x, Recipe(penalties.PShrinkage, threshold=threshold, q=q), weights, p
    )


def custom_penalty(x: Any, phi: Any, *, weights: Any = None, p: float = 2) -> Expression:
    r"""A penalty with your own φ, whose derivatives and prox are derived for you.

    .. math:: \sum_g w_g \, \varphi(\|x_g\|_p)

    Args:
        x: A `GroupVariable`, or a view of an expression such as `gs.grouped(e, groups)`.
        phi: A SymPy expression in one symbol: concave, increasing, and 0 at 0.
        weights: One for each group, or a dict by label; 1 by default.
        p: The order of the norm within a group, from 1 to `np.inf`.

    Examples:
        >>> from sympy.abc import t
        >>> x = gs.GroupVariable(4, groups=2)
        >>> x.value = [3, 4, 0, 1]  # group norms 5 and 1
        >>> round(gs.custom_penalty(x, t / (t + 3)).value, 6)  # 5/8 + 1/4
        0.875
    """
    return PenaltyAtom("custom_penalty", x, Recipe(partial(penalties.Custom, phi)), weights, p)


def norm1(e: Any, *, weights: Any = None, axis: int | None = None) -> Expression:
    r"""The ℓ1 norm of all entries, or along an axis: the lasso, or a robust loss.

    .. math:: \sum_i w_i |e_i|

    Args:
        e: An affine expression.
        weights: A flat list with one for each entry, row by row; 1 by default.
        axis: 0 for the norm of each column, 1 of each row. It excludes `weights`.

    Examples:
        >>> gs.norm1([3, -4]).value, gs.norm1([3, -4], weights=[2, 1]).value
        (7.0, 10.0)
    """
    if (axis is not None or as_expression(e)._role) and weights is None:
        from gsmodel.expressions.loss_atoms import pnorm

        return pnorm(e, 1, axis)
    if axis is not None:
        raise ModelError("norm1 takes weights= or axis=, not both; multiply by the weights first.")
    return PenaltyAtom("norm1", entries(e), Recipe(penalties.Linear), weights, 2)


def norm_nuc(X: Any, *, weights: Any = None) -> Expression:
    r"""The nuclear norm: the sum of a matrix's singular values.

    .. math:: \sum_i w_i \, \sigma_i(X)

    Args:
        X: An affine matrix expression.
        weights: One for each singular value, from the largest; 1 by default. The result is
            convex only if they never rise.

    Examples:
        >>> round(gs.norm_nuc(np.diag([3, -4])).value, 6)
        7.0
    """
    return PenaltyAtom("norm_nuc", singular_values(X), Recipe(penalties.Linear), weights, 2)
