"""Each term and constraint of a model as a function of one affine argument, with its prox."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import (
    Affine,
    AffineConstraint,
    Constraint,
    LevelConstraint,
    LossTerm,
    PenaltyTerm,
    SpectralTerm,
    Term,
)
from gsmodel.canonical.spectral import Thresholding, shrunk_values
from gsmodel.canonical.terms import weighted_sum
from gsmodel.linear import Segments
from gsmodel.penalties.group_prox import group_prox
from gsmodel.penalties.inner_norm import dual_exponent, project_ball


@dataclass(frozen=True, eq=False)
class Piece:
    arg: Affine
    #: Takes the argument's entries and a step. Of a constraint, the projection.
    prox: Callable[[Array, float], Array]
    #: The value at the last result of `prox`; None for a constraint.
    value: Callable[[Array], float] | None = None
    #: The constraint's multiplier, given the one on the rows of `arg`.
    multiplier: Callable[[Array], Array | float | None] = lambda rows: None
    #: The penalty whose zeros or rank the prox makes exact.
    structure: PenaltyTerm | SpectralTerm | None = None


def term_piece(term: Term) -> Piece:
    if isinstance(term, LossTerm):
        return Piece(term.arg, lambda v, step: term.loss.prox(v, step * term.weight), term.at)
    if isinstance(term, PenaltyTerm):
        return Piece(
            term.arg,
            lambda v, step: group_prox(term.phi, v, step * term.weights, term.segments, term.p),
            lambda z: weighted_sum(term.weights, term.phi.value(term.segments.norms(z, term.p))),
            structure=term,
        )
    threshold = Thresholding(term.shape)
    return Piece(
        term.arg,
        lambda v, step: threshold(v, partial(shrunk_values, term, step=step)),
        lambda z: weighted_sum(term.weights, term.phi.value(threshold.values)),
        structure=term,
    )


def constraint_piece(constraint: Constraint) -> Piece:
    if isinstance(constraint, AffineConstraint):
        return Piece(
            constraint.arg,
            lambda v, step: np.zeros_like(v) if constraint.equality else np.minimum(v, 0.0),
            multiplier=lambda rows: rows,
        )
    piece = level_piece(constraint)
    assert piece is not None
    return piece


def _project(v: Array, radius: float, order: float) -> Array:
    return project_ball(v, np.full(1, radius), Segments.uniform(1, len(v)), order)


def level_piece(constraint: LevelConstraint) -> Piece | None:
    """None if the set has no projection here."""
    if ball := constraint.ball:

        def multiplier(rows: Array) -> float | None:
            whole = Segments.uniform(1, ball.arg.size)
            size = whole.norms(ball.arg.view(rows), dual_exponent(ball.order))[0]
            return float(size / ball.slope) if ball.slope else None

        return Piece(ball.arg, lambda v, _: _project(v, ball.radius, ball.order), None, multiplier)
    terms = constraint.terms
    if len(terms.all) != 1 or terms.linear is not None:
        return None
    term = terms.all[0]
    if isinstance(term, LossTerm) or (term.weights != term.weights[0]).any():
        return None
    weight = float(term.weights[0])
    radius = constraint.bound / weight
    if isinstance(term, SpectralTerm):
        threshold = Thresholding(term.shape)
        return Piece(
            term.arg,
            lambda v, _: threshold(v, lambda values: _project(values, radius, 1)),
            None,
            lambda rows: float(np.linalg.norm(term.arg.view(rows).reshape(term.shape), 2)) / weight,
            term,
        )
    runs = term.segments

    def keep_largest(v: Array, step: float) -> Array:
        places = np.argsort(np.argsort(-runs.norms(v), kind="stable"))
        return v * runs.spread(places + 1 <= radius * (1 + 1e-12))

    def shrink_norms(v: Array, step: float) -> Array:
        norms = runs.norms(v)
        return v * runs.spread(_project(norms, radius, 1) / np.where(norms > 0, norms, 1.0))

    def largest_norm(rows: Array) -> float:
        return float(runs.norms(term.arg.view(rows)).max()) / weight

    if constraint.count:
        return Piece(term.arg, keep_largest, structure=term) if term.direct else None
    return Piece(term.arg, shrink_norms, None, largest_norm, term) if term.p == 2 else None
