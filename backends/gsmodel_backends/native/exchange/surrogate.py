"""A model reduced to what choosing a support needs: a fidelity, each group's price, and bounds."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, PenaltyTerm
from gsmodel.linear import Segments, Selection
from gsmodel.losses import Squared
from gsmodel.penalties import L0
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.exchange.fidelity import Fidelity

T = TypeVar("T")


def disjoint_groups(terms: Sequence[PenaltyTerm], size: int) -> Sequence[PenaltyTerm]:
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


def _by_group(design: Design, term: PenaltyTerm) -> tuple[Array, Array]:
    """w and κ such that the term charges a group of Euclidean norm t about w·φ(κt).

    That is exact for the Euclidean norms of whole groups, and otherwise for Gaussian entries.
    """
    count, sizes, rows = design.groups.count, term.segments.sizes, term.row_segments.sizes
    weights = np.where(np.isinf(term.weights), 0.0, term.weights)
    typical = np.sqrt(1 + 2 * np.log(sizes)) if term.p > 4 else sizes ** (1 / term.p)
    if term.p < 2:
        typical = np.maximum(0.8 ** (2 / term.p - 1) * typical, np.sqrt(sizes))
    typical = np.minimum(typical, np.sqrt(sizes)) if term.p > 2 else typical
    typical = typical * np.sqrt(rows / sizes)
    if term.direct:
        owners, shares = design.owners(term), np.ones(len(sizes))
    else:
        owners, shares = design.group_of[term.arg.unknowns], term.row_segments.spread(1 / rows)
        weights, typical = term.row_segments.spread(weights), term.row_segments.spread(typical)
    members = np.maximum(np.bincount(owners, shares, count), 1e-300)
    stretch = np.bincount(owners, shares * typical, count) / members
    return np.bincount(owners, shares * weights, count), stretch / design.group_entries.sizes**0.5


class Surrogate:
    def __init__(self, form: CanonicalForm, fidelity: Fidelity, design: Design) -> None:
        self.form, self.fidelity, self.design = form, fidelity, design
        if not fidelity.quadratic:
            fidelity.arrange(design.rows)
        objective, counts = form.objective, form.counts
        self._terms = [(term.phi, *_by_group(design, term)) for term in objective.penalties]
        #: What each group adds to each count, and the counts' bounds.
        self.counts = np.array([_by_group(design, term)[0] for term, _ in counts])
        self.counts = self.counts.reshape(len(counts), design.groups.count)
        self.count_bounds = np.array([bound * (1 + 1e-12) for _, bound in counts])
        ridges = [term for term in objective.losses if term not in fidelity.terms]
        self._ridges = np.zeros(design.groups.count)
        for term in (term for term in ridges if term.loss == Squared()):
            squares = design.rows_of(term.weight * term.arg.map.column_squares())
            self._ridges += design.groups.mean(squares.mean(axis=1))
        grouped = [*objective.penalties, *(term for term, _ in counts)]
        seen = len(counts) + len(fidelity.covered)
        #: Whether every term of the model has its counterpart here.
        self.complete = (
            objective.linear is None
            and not objective.spectral
            and len(form.general_constraints) == seen
            and all(term.loss == Squared() for term in ridges)
            and all(term.direct and design.sees(term) for term in grouped)
            and not (self.bounds and ((self.bounds[0] > 0) | (self.bounds[1] < 0)).any())
        )
        #: Whether a refit finds the model's own objective, so that the best price needs no rival.
        self.exact = (
            self.complete
            and fidelity.smooth
            and fidelity.bound is None
            and all(term.p == 2 for term in objective.penalties)
        )
        self.is_least_squares = self.exact and fidelity.quadratic

    @cached_property
    def bounds(self) -> tuple[Array, Array] | None:
        """Shaped like X."""
        lower, upper = self.form.box
        if np.isinf(lower).all() and np.isinf(upper).all():
            return None
        return self.design.rows_of(lower), self.design.rows_of(upper)

    @cached_property
    def side_rows(self) -> tuple[Affine, Array] | None:
        """The affine constraints that are not the fidelity, and which rows are equalities."""
        affine = [c for c in self.form.general_constraints if isinstance(c, AffineConstraint)]
        if not (affine := [c for c in affine if c not in self.fidelity.covered]):
            return None
        equalities = np.concatenate([np.full(len(c.arg.offset), c.equality) for c in affine])
        return Affine.stack_rows([c.arg for c in affine]), equalities

    def remembered(self, name: str, empty: Callable[[], T], settings: Settings) -> T:
        """A store that warm solves with the same data share, at the cost of one product."""
        if settings.warm is None:
            return empty()
        design = self.design
        layout = (design.offset, design.entries, design.groups.sizes, design.free, design.excluded)
        label = (name, *(hash(part.tobytes()) for part in (*layout, *(self.bounds or ()))))
        return self.form.cache.get(design.map, label, empty)

    def slope(self, R: Array) -> Array:
        """The fidelity's, at one of the design's residuals."""
        return R if self.fidelity.quadratic else self.fidelity.model(R.T[None], 1)[0][0].T

    def has_thresholds(self, X: Array) -> bool:
        """Whether some group could gain by a jump that no gradient shows, at sizes up to X's.

        It cannot where least squares curves more than every price bends, as under a mild MCP.
        """
        design = self.design
        if (
            not self.is_least_squares
            or len(self.counts)
            or not design.group_norms(X)[~design.free].any()
        ):
            return True
        groups = np.flatnonzero(~design.free)[np.argsort(design.group_squares[~design.free])[:8]]
        norms = design.group_norms(X)[~design.free].max() * np.geomspace(1e-9, 1, 200)[:, None]
        totals = self.price(groups, norms) + design.group_squares[groups] * norms**2 / 2
        slopes = np.diff(totals, axis=0, prepend=0.0) / np.diff(norms, axis=0, prepend=0.0)
        return bool((np.diff(slopes, axis=0) < -1e-6 * slopes[1:]).any())

    def price(self, groups: Array, norms: Array) -> Array:
        """The penalties on these groups at these Euclidean norms."""
        total = self._ridges[groups] * norms**2
        for phi, weights, stretch in self._terms:
            total = total + weights[groups] * phi.value(stretch[groups] * norms)
        return total

    def ridge(self, groups: Array, norms: Array) -> Array:
        """d such that the price is at most a constant plus ½·d·t², with equality at these norms."""
        total, norms = 2 * self._ridges[groups], np.maximum(norms, 1e-100)
        for phi, weights, stretch in self._terms:
            slopes = phi.derivative(np.maximum(stretch[groups] * norms, 1e-150))
            total = total + weights[groups] * stretch[groups] * slopes / norms
        return total
