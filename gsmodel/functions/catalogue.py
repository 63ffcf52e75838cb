"""Which function stands for each term and constraint of a canonical form."""

import numpy as np

from gsmodel.canonical import Affine, AffineConstraint, Constraint, LossTerm, SpectralTerm, Term
from gsmodel.functions.ball import NormBall
from gsmodel.functions.base import Function
from gsmodel.functions.indicator import Indicator
from gsmodel.functions.interval import Interval
from gsmodel.functions.level import Level
from gsmodel.functions.nonconvex import Concave, Count
from gsmodel.functions.norms import Norms
from gsmodel.functions.smooth import Smooth
from gsmodel.functions.spectral import Spectral
from gsmodel.linear import Matrix, Segments
from gsmodel.losses import Norm


def of_term(term: Term) -> Function:
    if isinstance(term, SpectralTerm):
        return Spectral(term)
    if isinstance(term, LossTerm):
        if term.loss == Norm(1.0):
            size = term.arg.size
            return Norms(term.arg, np.full(size, term.weight), Segments.uniform(size, 1), 2.0)
        if isinstance(term.loss, Norm):
            return Norms.whole(term.arg, float(term.weight), term.loss.order)
        return Smooth(term)
    if term.phi.convex:
        return Norms(term.arg, term.weights * term.phi.derivative(0.0), term.segments, term.p)
    return Concave(term)


def of_constraint(constraint: Constraint) -> Function:
    if isinstance(constraint, AffineConstraint):
        return Interval(constraint.arg, 0.0 if constraint.equality else -np.inf, 0.0)
    if ball := constraint.ball:
        return NormBall(ball) if ball.radius else Interval(ball.arg, 0.0, 0.0)
    if region := constraint.region:
        return Indicator(constraint.terms.all[0].arg, region)
    if count := constraint.count:
        return Count(count, constraint.bound)
    row = constraint.terms.linear
    linear = None if row is None else Affine(Matrix(row[None, :]), np.zeros(1))
    return Level([of_term(term) for term in constraint.terms.all], linear, constraint.bound)
