"""EXACT: the global optimum of a small model, with a proof, by branch and bound."""

from gsmodel_backends.exact.backend import Exact

__all__ = ["Exact"]
