"""The least-squares problem that stands in for a model's data while supports are sought."""

from dataclasses import replace

import numpy as np

from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm
from gsmodel.losses import Huber, Logistic, Norm, PowerLoss
from gsmodel_backends.native.smooth.regression import stacked_rows


def _data_terms(form: CanonicalForm) -> list[LossTerm]:
    """The losses, else the balls and equalities, else the inequalities read as equalities."""
    found = list(form.objective.losses)
    general = form.general_constraints
    affine = [c for c in general if isinstance(c, AffineConstraint)]
    if not found:
        found = [
            t for c in general if not isinstance(c, AffineConstraint) for t in c.terms.losses[:1]
        ][:1]
    rows = [c.arg for c in affine if c.equality] if not found else []
    return found + [LossTerm(1.0, Norm(2.0), arg) for arg in rows]


def surrogate(form: CanonicalForm) -> Affine | None:
    """A residual that is small where the model fits its data; None if there is no such data."""
    terms = _data_terms(form)
    parts = [
        # The logistic loss is least, in its quadratic model at 0, where its argument is −2.
        replace(t.arg, offset=t.arg.offset + 2) if isinstance(t.loss, Logistic) else t.arg
        for t in terms
    ]
    if len(terms) > 1:
        parts = [part.times(np.sqrt(t.weight)) for part, t in zip(parts, terms, strict=True)]
    return stacked_rows(parts) if parts else None


def expects_outliers(form: CanonicalForm) -> bool:
    """Whether the model's loss was chosen to resist gross errors."""
    return any(
        isinstance(t.loss, Huber) or (isinstance(t.loss, Norm | PowerLoss) and t.loss.order < 2)
        for t in _data_terms(form)
    )
