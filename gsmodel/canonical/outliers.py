"""Gross outliers under an ℓ1 or Huber loss, whose size the answer does not depend on.

Such a loss is linear far from zero. While a residual stays out there, its distance only adds a
constant to the objective, and yet would set the scale of every tolerance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.canonical.constraints import LevelConstraint
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.origin import fitted_origin, typical_misfit
from gsmodel.canonical.terms import LossTerm, PenaltyTerm, Term, Terms, tail_slopes
from gsmodel.linear import Segments
from gsmodel.losses import Huber

#: An outlier is drawn in to this many times the median datum, if it is ten times further out.
_HEIGHT = 100.0


def _knee(term: Term) -> float:
    """The size of residual past which the term is linear."""
    return term.loss.M if isinstance(term, LossTerm) and isinstance(term.loss, Huber) else 0.0


@dataclass(frozen=True, eq=False)
class _Tail:
    """Some rows of one term, with their signed slopes."""

    rows: Array
    slopes: Array
    #: Their residuals at the origin once they are drawn in, and what that takes from them.
    heights: Array
    excess: Array

    def take(self, kept: Array) -> "_Tail":
        return _Tail(self.rows[kept], self.slopes[kept], self.heights[kept], self.excess[kept])


def _outbids_penalties(form: CanonicalForm, term: Term, slope: float, height: float) -> float:
    """A height at which fitting an outlier would pay for any group, if it ever does."""
    concave = [t for t in form.objective.penalties if not t.phi.convex]
    if not concave or not (squares := term.arg.map.column_squares()).any():
        return height
    heights = height * 10.0 ** np.arange(20)
    reach = heights / np.sqrt(np.median(squares[squares > 0]))
    cost = sum(
        t.weights[np.isfinite(t.weights)].max(initial=0) * t.phi.value(reach) for t in concave
    )
    return float(heights[np.argmax(slope * heights > 10 * cost)])


def _tail(
    form: CanonicalForm, term: Term, slopes: Array, origin: Array, x: Array | None
) -> _Tail | None:
    data = term.arg(origin) if origin.any() else term.arg.offset
    sizes = np.abs(data)
    if not (counted := (sizes > 0) & (slopes > 0)).any():
        return None
    typical = typical_misfit(term.arg, origin, sizes[slopes > 0])
    few = 2 * np.count_nonzero(sizes) <= len(sizes)
    if few and not term.arg.row_norms.any():  # nothing can fit them, so any height will do
        typical *= 1e-12
    elif few and x is not None:
        # Among zeros, the few data may all be outliers, which only the fit can tell.
        reach = largest(term.arg.row_norms) * largest(x - origin)
        typical = min(typical, largest(term.arg.map.matvec(x - origin)) or reach or np.inf)
    height = _HEIGHT * typical + 2 * _knee(term)
    if not 10 * height < sizes[counted].max() < np.inf:
        return None
    height = _outbids_penalties(form, term, float(np.median(slopes[counted])), height)
    # A datum that is large because its whole row is will be fitted like any other.
    norms = term.arg.row_norms
    heights = height * np.maximum(norms / (np.median(norms) or np.inf), 1.0)
    if not len(rows := np.flatnonzero(counted & (sizes > 10 * heights))):
        return None
    sides = np.sign(data[rows])
    heights = sides * heights[rows]
    return _Tail(rows, sides * slopes[rows], heights, data[rows] - heights)


def _without(term: Term, rows: Array) -> Term:
    rest = np.setdiff1d(np.arange(term.arg.size), rows)
    if isinstance(term, PenaltyTerm):
        weights, single = term.segments.spread(term.weights)[rest], Segments.uniform(len(rest), 1)
        return PenaltyTerm(weights, term.phi, 2.0, single, term.arg.take(rest))
    assert isinstance(term, LossTerm)
    weight = term.weight[rest] if isinstance(term.weight, np.ndarray) else term.weight
    return LossTerm(weight, term.loss, term.arg.take(rest))


@dataclass(frozen=True, eq=False)
class Outliers:
    """Those of one form. It is false if there are none."""

    form: CanonicalForm
    _tails: dict[Term, _Tail] = field(default_factory=dict)

    @classmethod
    def of(cls, form: CanonicalForm, x: Array | None = None) -> "Outliers":
        """As the data shows them; or, given a point, those that it leaves unfitted."""
        terms = (term for terms in form.sums for term in terms.all if term.arg.offset.any())
        robust = {term: slopes for term in terms if (slopes := tail_slopes(term)) is not None}
        if not robust:
            return cls(form)
        with np.errstate(all="ignore"):  # data that overflows is a solver's to report
            origin = fitted_origin(form, x)
            tails = {term: _tail(form, term, slopes, origin, x) for term, slopes in robust.items()}
        found = cls(form, {term: tail for term, tail in tails.items() if tail})
        return found if x is None else found.unfitted(x)

    def __len__(self) -> int:
        return sum(len(tail.rows) for tail in self._tails.values())

    @property
    def constrain(self) -> bool:
        """Whether any is in a constraint, so that drawing it in changes what is feasible."""
        return any(term not in self.form.objective.all for term in self._tails)

    @property
    def cost(self) -> float:
        """About what those of the objective cost once they are drawn in."""
        own = (self._tails[term] for term in self.form.objective.all if term in self._tails)
        return sum(float(tail.slopes @ tail.heights) for tail in own)

    def unfitted(self, x: Array, drawn_in: bool = False) -> "Outliers":
        """Those that x leaves well inside the linear part of their loss."""
        tails = {}
        for term, tail in self._tails.items():
            residual = term.arg(x)[tail.rows] - drawn_in * tail.excess
            room = residual * np.sign(tail.heights) - _knee(term)
            if (kept := room > 0.05 * np.abs(tail.heights)).any():
                tails[term] = tail.take(kept)
        return Outliers(self.form, tails)

    def hints(self, subgradients: Sequence[Any]) -> list[Any]:
        """A solution's subgradients, for the terms of the `linearised` model."""
        terms = (term for terms in self.form.sums for term in terms.all)
        return [
            np.delete(y, self._tails[term].rows)
            if term in self._tails and np.shape(y) == (term.arg.size,)
            else y
            for term, y in zip(terms, subgradients, strict=False)
        ]

    def _restated(self, change: Callable[[Term, _Tail], Terms]) -> CanonicalForm:
        def summed(terms: Terms) -> Terms:
            parts = [
                change(term, self._tails[term]) if term in self._tails else Terms.of([term])
                for term in terms.all
            ]
            rows = [part.linear for part in (terms, *parts) if part.linear is not None]
            return Terms.of(
                [term for part in parts for term in part.all],
                np.sum(rows, axis=0) if rows else None,
                terms.constant + sum(part.constant for part in parts),
            )

        if not self:
            return self.form
        constraints = tuple(
            replace(c, terms=summed(c.terms)) if isinstance(c, LevelConstraint) else c
            for c in self.form.constraints
        )
        return replace(self.form, objective=summed(self.form.objective), constraints=constraints)

    def drawn_in(self) -> CanonicalForm:
        """The model with each loss bounded from above, exactly so while they are unfitted."""

        def change(term: Term, tail: _Tail) -> Terms:
            offset = term.arg.offset.copy()
            offset[tail.rows] -= tail.excess
            near = replace(term, arg=replace(term.arg, offset=offset))
            return Terms.of([near], constant=float(tail.slopes @ tail.excess))

        return self._restated(change)

    def linearised(self) -> CanonicalForm:
        """The model with each loss bounded from below, exactly so while they are unfitted."""

        def change(term: Term, tail: _Tail) -> Terms:
            slopes = np.zeros(term.arg.size)
            slopes[tail.rows] = tail.slopes
            constant = slopes @ term.arg.offset - np.abs(slopes).sum() * _knee(term) / 2
            linear = term.arg.map.rmatvec(slopes)
            return Terms.of([_without(term, tail.rows)], linear, float(constant))

        return self._restated(change)
