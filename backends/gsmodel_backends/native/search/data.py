"""The least-squares problem that stands in for a model's data while supports are sought."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm, PenaltyTerm
from gsmodel.linear import Segments, Selection
from gsmodel.losses import Huber, Logistic, Norm, PowerLoss
from gsmodel.penalties import L0
from gsmodel_backends.native.smooth.regression import stacked_rows


def is_ridge(term: LossTerm) -> bool:
    """A loss on the unknowns themselves regularises; it says nothing of the support."""
    return isinstance(term.arg.map, Selection) and not term.arg.offset.any()


def search_groups(terms: Sequence[PenaltyTerm], size: int) -> Sequence[PenaltyTerm]:
    """The terms, or where their groups overlap, one whose groups are the pieces they cut out."""
    if all(term.direct for term in terms):
        return terms
    rng, signatures = np.random.default_rng(0), np.zeros(size)
    for term in terms:
        marks = term.row_segments.spread(rng.integers(1, 2**40, term.segments.count))
        signatures += term.arg.map.rmatvec(marks * 1.0)
    order = np.argsort(signatures, kind="stable")[np.count_nonzero(signatures == 0) :]
    pieces = Segments(np.unique(signatures[order], return_counts=True)[1])
    arg = Affine(Selection(order, size), np.zeros(len(order)))
    return [PenaltyTerm(np.ones(pieces.count), L0(), 2.0, pieces, arg)]


def _data_terms(form: CanonicalForm) -> list[LossTerm]:
    """The losses, else the balls and equalities, else the inequalities read as equalities."""
    losses = form.objective.losses
    found = [term for term in losses if not is_ridge(term)] or list(losses)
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
