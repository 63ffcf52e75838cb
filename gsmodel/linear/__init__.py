"""Dense, sparse and matrix-free maps behind one real interface, and groups of entries."""

from gsmodel.linear.composite import Kron, Realified, add, compose, scaled, stack, zero_map
from gsmodel.linear.groups import Groups
from gsmodel.linear.maps import LinearMap, Matrix, Operator, Selection, dense
from gsmodel.linear.segments import Segments

__all__ = [
    "Groups",
    "Kron",
    "LinearMap",
    "Matrix",
    "Operator",
    "Realified",
    "Segments",
    "Selection",
    "add",
    "compose",
    "dense",
    "scaled",
    "stack",
    "zero_map",
]
