"""Convex fidelity functions of a residual vector."""

from gsmodel.losses.base import EntrywiseLoss, Loss
from gsmodel.losses.exponential import Exponential
from gsmodel.losses.huber import Huber
from gsmodel.losses.logistic import Logistic
from gsmodel.losses.norm import Norm
from gsmodel.losses.power import PowerLoss
from gsmodel.losses.region import Distance, Region
from gsmodel.losses.softmax import LogSumExp
from gsmodel.losses.squared import Squared
from gsmodel.losses.squared_hinge import SquaredHinge

__all__ = [
    "Distance",
    "EntrywiseLoss",
    "Exponential",
    "Huber",
    "LogSumExp",
    "Logistic",
    "Loss",
    "Norm",
    "PowerLoss",
    "Region",
    "Squared",
    "SquaredHinge",
]
