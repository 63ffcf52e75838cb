"""Scalar penalties φ: their values, derivatives and global proximal maps."""

from gsmodel.penalties.base import Penalty
from gsmodel.penalties.capped_fraction import CappedFraction
from gsmodel.penalties.capped_l1 import CappedL1
from gsmodel.penalties.capped_lp import CappedLp
from gsmodel.penalties.capped_mcp import CappedMcp
from gsmodel.penalties.custom import Custom
from gsmodel.penalties.etp import Etp
from gsmodel.penalties.geman import Geman
from gsmodel.penalties.l0 import L0
from gsmodel.penalties.laplace import Laplace
from gsmodel.penalties.linear import Linear
from gsmodel.penalties.log_sum import LogSum
from gsmodel.penalties.logarithm import Logarithm
from gsmodel.penalties.mcp import Mcp
from gsmodel.penalties.p_shrinkage import PShrinkage
from gsmodel.penalties.power import Power
from gsmodel.penalties.scad import Scad

__all__ = [
    "L0",
    "CappedFraction",
    "CappedL1",
    "CappedLp",
    "CappedMcp",
    "Custom",
    "Etp",
    "Geman",
    "Laplace",
    "Linear",
    "LogSum",
    "Logarithm",
    "Mcp",
    "PShrinkage",
    "Penalty",
    "Power",
    "Scad",
]
