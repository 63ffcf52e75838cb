"""The bounds and conditions of Feng, Yan and Wu (2020) and of Pan and Chen (2021), as functions."""

from gsmodel.theory.capped import ExactPenalty, exact_penalty, nu_bar
from gsmodel.theory.irls import descent_threshold, limit_error_bound, smoothing_gap
from gsmodel.theory.isometry import IsometryConstant, group_rip
from gsmodel.theory.recovery import (
    RecoveryBound,
    nonzero_group_bound,
    recovery_bound,
    recovery_condition,
    support_error_bound,
)

__all__ = [
    "ExactPenalty",
    "IsometryConstant",
    "RecoveryBound",
    "descent_threshold",
    "exact_penalty",
    "group_rip",
    "limit_error_bound",
    "nonzero_group_bound",
    "nu_bar",
    "recovery_bound",
    "recovery_condition",
    "smoothing_gap",
    "support_error_bound",
]
