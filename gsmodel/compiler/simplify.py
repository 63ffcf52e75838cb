"""Give equal models one canonical form, however they were written, and few terms."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from gsmodel.canonical import Affine, AffineConstraint, LevelConstraint, LossTerm, PenaltyTerm, Term
from gsmodel.linear import Matrix, Segments, Selection
from gsmodel.losses import Norm, PowerLoss, Squared
from gsmodel.penalties import Linear

# Up to this many losses of one kind stay apart, so that each keeps its own matrix.
_FEW = 4


def _norm_as_penalty(term: LossTerm, order: float) -> PenaltyTerm:
    size = term.arg.size
    segments = Segments.uniform(size, 1) if order == 1 else Segments.uniform(1, size)
    p = 2.0 if segments.width == 1 else order
    return PenaltyTerm(np.full(segments.count, term.weight), Linear(), p, segments, term.arg)


def _as_loss(term: PenaltyTerm) -> Term:
    """An ℓ1 penalty with one weight, or of a residual, as the norm that it is."""
    if not (term.phi.convex and (term.segments.width == 1 or term.p == 1)):
        return term
    if (term.weights == term.weights[0]).all():
        return LossTerm(float(term.weights[0]), Norm(1.0), term.arg)
    if not term.arg.offset.any():
        return term
    weight = float(term.weights.mean())
    return LossTerm(weight, Norm(1.0), term.arg.times(term.segments.spread(term.weights / weight)))


def _unscaled(term: PenaltyTerm) -> PenaltyTerm:
    """Move a factor that is constant within groups from the argument of a norm to its weight."""
    linear = term.arg.map
    if term.arg.unknowns is not None or not isinstance(linear, Selection) or term.arg.offset.any():
        return term
    sizes = np.abs(np.ones(linear.shape[0]) * linear.scale)
    factors = term.row_segments.max(sizes)
    movable = (factors == 1).all() or (term.phi.convex and factors.all())
    if not movable or (sizes != term.row_segments.spread(factors)).any():
        return term
    arg = replace(term.arg, map=Selection(linear.indices, linear.shape[1]))
    return replace(term, weights=term.weights * factors, arg=arg)


def _gathered(terms: Sequence[Term]) -> list[Term]:
    """Join many norms of one kind into one penalty, before any work is spent on each."""
    norms: dict[Hashable, list[LossTerm]] = {}
    result: list[Term] = []
    for term in terms:
        if isinstance(term, LossTerm) and isinstance(term.loss, Norm):
            linear, offset = term.arg.map, term.arg.offset
            homogeneous = isinstance(linear, Selection) and not np.count_nonzero(offset)
            norms.setdefault((term.loss.order, term.arg.complex, homogeneous), []).append(term)
        else:
            result.append(term)
    for like in norms.values():
        assert isinstance(like[0].loss, Norm)
        order, sizes = like[0].loss.order, np.array([term.arg.size for term in like])
        if len(like) <= _FEW:
            result += like
            continue
        weights = np.array([term.weight for term in like])
        if order == 1:
            weights, sizes = weights.repeat(sizes), np.ones(sizes.sum())
        arg, p = Affine.stack([term.arg for term in like]), order if sizes.max() > 1 else 2.0
        result.append(PenaltyTerm(weights, Linear(), p, Segments(sizes), arg))
    return result


def _classified(term: Term, many_norms: bool) -> Term:
    """A norm of unknowns is a penalty; an ℓ1 norm of a residual is a loss."""
    if isinstance(term, LossTerm) and isinstance(term.loss, Norm):
        homogeneous = isinstance(term.arg.map, Selection) and not term.arg.offset.any()
        if homogeneous or many_norms:
            return _unscaled(_norm_as_penalty(term, term.loss.order))
    elif isinstance(term, PenaltyTerm):
        shifted = not many_norms and np.count_nonzero(term.arg.offset)
        return _as_loss(term) if shifted else _unscaled(term)
    return term


def _merged_penalties(terms: Sequence[PenaltyTerm]) -> list[Term]:
    merged = replace(
        terms[0],
        weights=np.concatenate([term.weights for term in terms]),
        segments=Segments(np.concatenate([term.segments.sizes for term in terms])),
        arg=Affine.stack([term.arg for term in terms]),
    )
    # Stacking would hide that each of a few overlapping terms has a prox of its own.
    keep_apart = not merged.direct and (len(terms) <= _FEW or np.isinf(merged.weights).any())
    return list(terms) if keep_apart else [merged]


def _merged_losses(terms: Sequence[LossTerm]) -> list[Term]:
    loss = terms[0].loss
    if len(terms) <= _FEW or isinstance(loss, Norm):
        return list(terms)
    if all(isinstance(term.weight, float) for term in terms):
        weights = np.array([term.weight for term in terms]).repeat([t.arg.size for t in terms])
    else:
        weights = np.concatenate([np.full(term.arg.size, term.weight) for term in terms])
    arg = Affine.stack([term.arg for term in terms])
    if (weights == weights[0]).all():
        return [LossTerm(float(weights[0]), loss, arg)]
    if isinstance(loss, Squared | PowerLoss):
        order = loss.order if isinstance(loss, PowerLoss) else 2
        return [LossTerm(1.0, loss, arg.times(weights ** (1 / order)))]
    return [LossTerm(weights, loss, arg)]


def simplify(terms: Sequence[Term], in_constraint: bool) -> list[Term]:
    if in_constraint and len(terms) == 1:  # a lone norm stays a ball
        return [_as_loss(_unscaled(terms[0])) if isinstance(terms[0], PenaltyTerm) else terms[0]]
    norms = sum(isinstance(term, LossTerm) and isinstance(term.loss, Norm) for term in terms)
    losses: dict[Hashable, list[LossTerm]] = {}
    penalties: dict[Hashable, list[PenaltyTerm]] = {}
    result: list[Term] = []
    many = norms > _FEW or len(terms) > 4 * _FEW
    for term in (_classified(term, many) for term in _gathered(terms)):
        if isinstance(term, LossTerm):
            losses.setdefault((term.loss, term.arg.complex), []).append(term)
        elif isinstance(term, PenaltyTerm):
            kind = (term.phi, term.p, term.arg.complex, term.arg.unknowns is None)
            penalties.setdefault(kind, []).append(term)
        else:
            result.append(term)
    for like_losses in losses.values():
        result += _merged_losses(like_losses)
    for like in penalties.values():
        result += like if len(like) == 1 else _merged_penalties(like)
    return result


def as_affine_constraint(level: LevelConstraint, size: int) -> AffineConstraint | None:
    """A level constraint that is affine in truth: its weights are all 0, or its bound is."""
    terms = level.terms
    if not terms.all:
        row = np.zeros(size) if terms.linear is None else terms.linear
        return AffineConstraint(Affine(Matrix(row[None]), np.array([terms.constant])), False)
    if level.bound or terms.linear is not None or level.ball or not terms.convex:
        return None
    if not all(term.loss.is_even for term in terms.losses):
        return None
    # Such a set has no interior, so no multiplier need exist and no violation would be small.
    args = [term.arg for term in terms.losses] + [term.arg for term in terms.spectral]
    args += [term.take(np.flatnonzero(term.weights)).arg for term in terms.penalties]
    return AffineConstraint(Affine.stack_rows(args), True)
