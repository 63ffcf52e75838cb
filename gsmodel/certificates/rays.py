"""The proof that a model is unbounded: a feasible ray on which the objective falls for ever."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm, Terms
from gsmodel.losses import EntrywiseLoss

#: A rate is zero when it is this small a part of the numbers summed in it.
_ROUNDING = 1e-12


def _rates(arg: Affine, direction: Array) -> Array:
    """How fast each entry changes along the ray."""
    linear = replace(arg, offset=np.zeros(len(arg.offset)))
    rows = arg.map.matvec(direction)
    return arg.view(rows * (np.abs(rows) > _ROUNDING * linear.magnitudes(direction)))


def _loss_slope(term: LossTerm, rates: Array) -> float:
    if not isinstance(term.loss, EntrywiseLoss):  # a norm, or the distance to a region
        return term.at(rates) if term.loss.is_even else np.nan if rates.any() else 0.0
    (low, high), rates = term.loss.slopes, np.abs(rates) if term.loss.is_even else rates
    slopes = np.where(rates > 0, high, np.where(rates < 0, low, 0.0))
    return float(np.sum(term.weight * slopes * rates))


def _slope(terms: Terms, direction: Array) -> float:
    """The terms' slope far along the ray: 0 if it is rounding error, and NaN if it is unknown."""
    parts = [_loss_slope(term, _rates(term.arg, direction)) for term in terms.losses]
    for term in terms.penalties:
        norms = term.segments.norms(_rates(term.arg, direction), term.p)
        slopes = np.where(np.isinf(term.weights), np.inf, term.weights * term.phi.final_slope)
        parts.append(float(slopes[norms > 0] @ norms[norms > 0]))
    parts += [np.nan for term in terms.spectral if _rates(term.arg, direction).any()]
    summands = np.append(parts, [] if terms.linear is None else terms.linear * direction)
    total = float(summands.sum())
    return 0.0 if abs(total) < _ROUNDING * np.abs(summands).sum() else total


def falls_forever(form: CanonicalForm, x: Array, direction: Array) -> bool:
    """Whether x + t·direction is feasible for all t ≥ 0, with an objective that tends to −∞."""
    infeasibility, value = form.merit(x)
    if infeasibility or not np.isfinite(value):
        return False
    with np.errstate(all="ignore"):
        for constraint in form.constraints:
            if isinstance(constraint, AffineConstraint):
                rates = _rates(constraint.arg, direction)
                holds = (rates == 0 if constraint.equality else rates <= 0).all()
            elif count := constraint.count:
                used = count.norms(x) + count.segments.norms(_rates(count.arg, direction)) > 0
                holds = count.weights[used].sum() <= constraint.bound * (1 + 1e-12)
            else:
                holds = np.bool_(_slope(constraint.terms, direction) <= 0)
            if not holds:
                return False
        return _slope(form.objective, direction) < 0
