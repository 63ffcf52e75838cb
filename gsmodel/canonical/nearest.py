"""The constraints of a model by themselves, whose scales its objective then cannot set."""

from dataclasses import replace

import numpy as np

from gsmodel.canonical.affine import Affine
from gsmodel.canonical.constraints import LevelConstraint
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.terms import LossTerm, Terms
from gsmodel.linear import Selection
from gsmodel.losses import Squared
from gsmodel.penalties import Linear


def least_norm(form: CanonicalForm) -> CanonicalForm:
    """The model of the point nearest to zero that the convex constraints and inf weights allow."""
    square = LossTerm(1.0, Squared(), Affine(Selection.diagonal(form.size), np.zeros(form.size)))
    held = [
        replace(term.take(np.flatnonzero(np.isinf(term.weights))), phi=Linear())
        for term in form.objective.penalties
        if np.isinf(term.weights).any()
    ]
    convex = (c for c in form.constraints if not isinstance(c, LevelConstraint) or c.terms.convex)
    return replace(form, objective=Terms.of([square, *held]), constraints=tuple(convex))
