"""Convex fidelity functions of a residual vector."""

from gsmodel.losses.base import EntrywiseLoss, Loss
from gsmodel.losses.huber import Huber
from gsmodel.losses.logistic import Logistic
from gsmodel.losses.norm import Norm
from gsmodel.losses.power import PowerLoss
from gsmodel.losses.region import Distance, Region
from gsmodel.losses.squared import Squared

__all__ = [
    "Distance",
    "EntrywiseLoss",
    "Huber",
    "Logistic",
    "Loss",
    "Norm",
    "PowerLoss",
    "Region",
    "Squared",
]
