"""The catalogue: each term and constraint of a model as a function of a block of rows.

Solvers and certificates share these, and nothing of each other's iterations.
"""

from gsmodel.functions.ball import NormBall
from gsmodel.functions.base import EDGE, Function
from gsmodel.functions.catalogue import of_constraint, of_term
from gsmodel.functions.indicator import Indicator
from gsmodel.functions.interval import Interval
from gsmodel.functions.level import Level
from gsmodel.functions.norms import Norms
from gsmodel.functions.smooth import Smooth
from gsmodel.functions.spectral import Spectral

__all__ = [
    "EDGE",
    "Function",
    "Indicator",
    "Interval",
    "Level",
    "NormBall",
    "Norms",
    "Smooth",
    "Spectral",
    "of_constraint",
    "of_term",
]
