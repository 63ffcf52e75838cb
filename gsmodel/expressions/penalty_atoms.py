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
    """φ(t) = t^q, 0 < q ≤ 1. There is no outer root, unlike CVXPY's `mixed_norm`."""
    return PenaltyAtom("lpq", x, Recipe(penalties.Power, q=q), weights, p)


def group_lasso(x: Any, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = t: the convex group lasso."""
    return PenaltyAtom("group_lasso", x, Recipe(penalties.Linear), weights, p)


def group_l0(x: Any, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = 1 if t > 0: the number of nonzero groups. It may also be bounded, `<= k`."""
    return PenaltyAtom("group_l0", x, Recipe(penalties.L0), weights, p)


def capped_l1(x: Any, nu: Number, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = min(1, t/ν)."""
    return PenaltyAtom("capped_l1", x, Recipe(penalties.CappedL1, nu=nu), weights, p)


def capped_lp(
    x: Any, nu: Number, q: Number = 0.5, *, weights: Any = None, p: float = 2
) -> Expression:
    """φ(t) = min(1, (t/ν)^q)."""
    return PenaltyAtom("capped_lp", x, Recipe(penalties.CappedLp, nu=nu, q=q), weights, p)


def capped_fraction(
    x: Any, nu: Number, alpha: Number, *, weights: Any = None, p: float = 2
) -> Expression:
    """φ(t) = min(1, (1 + αν)t / (ν(1 + αt)))."""
    return PenaltyAtom(
        "capped_fraction", x, Recipe(penalties.CappedFraction, nu=nu, alpha=alpha), weights, p
    )


def capped_mcp(
    x: Any, nu: Number, alpha: Number, *, weights: Any = None, p: float = 2
) -> Expression:
    """φ(t) = t(2α − t) / (ν(2α − ν)) below ν, then 1; ν < α."""
    return PenaltyAtom("capped_mcp", x, Recipe(penalties.CappedMcp, nu=nu, alpha=alpha), weights, p)


def mcp(x: Any, lam: Number, gamma: Number = 3, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = λt − t²/(2γ) below γλ, then γλ²/2."""
    return PenaltyAtom("mcp", x, Recipe(penalties.Mcp, lam=lam, gamma=gamma), weights, p)


def scad(
    x: Any, lam: Number, gamma: Number = 3.7, *, weights: Any = None, p: float = 2
) -> Expression:
    """Fan and Li's SCAD: slope λ up to t = λ, flat from γλ; γ > 2."""
    return PenaltyAtom("scad", x, Recipe(penalties.Scad, lam=lam, gamma=gamma), weights, p)


def geman(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = t / (t + γ)."""
    return PenaltyAtom("geman", x, Recipe(penalties.Geman, gamma=gamma), weights, p)


def laplace(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = 1 − exp(−t/γ)."""
    return PenaltyAtom("laplace", x, Recipe(penalties.Laplace, gamma=gamma), weights, p)


def log_sum(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = log(1 + t/γ)."""
    return PenaltyAtom("log_sum", x, Recipe(penalties.LogSum, gamma=gamma), weights, p)


def logarithm(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = log(1 + γt) / log(1 + γ)."""
    return PenaltyAtom("logarithm", x, Recipe(penalties.Logarithm, gamma=gamma), weights, p)


def etp(x: Any, gamma: Number, *, weights: Any = None, p: float = 2) -> Expression:
    """φ(t) = (1 − exp(−γt)) / (1 − exp(−γ))."""
    return PenaltyAtom("etp", x, Recipe(penalties.Etp, gamma=gamma), weights, p)


def p_shrinkage(
    x: Any, threshold: Number, q: Number, *, weights: Any = None, p: float = 2
) -> Expression:
    """The φ whose unit-step prox is t·max(0, 1 − (threshold/t)^(2−q)), q ≤ 1."""
    return PenaltyAtom(
        "p_shrinkage", x, Recipe(penalties.PShrinkage, threshold=threshold, q=q), weights, p
    )


def custom_penalty(x: Any, phi: Any, *, weights: Any = None, p: float = 2) -> Expression:
    """φ given as a SymPy expression in one symbol: concave, increasing, and 0 at 0."""
    return PenaltyAtom("custom_penalty", x, Recipe(partial(penalties.Custom, phi)), weights, p)


def norm1(e: Any, *, weights: Any = None, axis: int | None = None) -> Expression:
    """The sum of the magnitudes of all entries, or along `axis`."""
    if (axis is not None or as_expression(e)._role) and weights is None:
        from gsmodel.expressions.loss_atoms import pnorm

        return pnorm(e, 1, axis)
    if axis is not None:
        raise ModelError("norm1 takes weights= or axis=, not both; multiply by the weights first.")
    return PenaltyAtom("norm1", entries(e), Recipe(penalties.Linear), weights, 2)


def norm_nuc(X: Any, *, weights: Any = None) -> Expression:
    """The sum of the singular values."""
    return PenaltyAtom("norm_nuc", singular_values(X), Recipe(penalties.Linear), weights, 2)
