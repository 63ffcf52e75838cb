"""A model as weighted terms over affine maps of one real vector."""

from gsmodel.canonical.affine import Affine
from gsmodel.canonical.constraints import AffineConstraint, Ball, Constraint, LevelConstraint
from gsmodel.canonical.form import FEASIBILITY_TOL, Block, CanonicalForm
from gsmodel.canonical.regulariser import Regulariser
from gsmodel.canonical.terms import LossTerm, PenaltyTerm, SpectralTerm, Term, Terms

__all__ = [
    "FEASIBILITY_TOL",
    "Affine",
    "AffineConstraint",
    "Ball",
    "Block",
    "CanonicalForm",
    "Constraint",
    "LevelConstraint",
    "LossTerm",
    "PenaltyTerm",
    "Regulariser",
    "SpectralTerm",
    "Term",
    "Terms",
]
