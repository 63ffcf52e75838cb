"""Studies of many solves: comparisons, paths, cross-validation and recovery curves."""

from gsmodel.studies.comparison import Comparison, Run, compare
from gsmodel.studies.paths import Path, path
from gsmodel.studies.recovery import RecoveryCurve, recovery_curve
from gsmodel.studies.tuning import Tuned, tune
from gsmodel.studies.validation import CrossValidation, cross_validate

__all__ = [
    "Comparison",
    "CrossValidation",
    "Path",
    "RecoveryCurve",
    "Run",
    "Tuned",
    "compare",
    "cross_validate",
    "path",
    "recovery_curve",
    "tune",
]
