"""Whether a design has nearly parallel columns where the data points."""

from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, fill_zeros
from gsmodel.linear import Segments, dense
from gsmodel.linear.maps import Explicit
from gsmodel_backends.native.design import Design, row_norms
from gsmodel_backends.native.support import Support

# Two groups are alike from this squared cosine on.
_ALIKE = 0.64
# A rival keeps less than this share of what a support leaves of a typical group.
_RIVAL = 0.14
_SAMPLE = 8


def top(scores: Array, count: int) -> Array:
    """The places of up to `count` of the largest positive scores, largest first."""
    places = np.flatnonzero(scores > 0)
    if len(places) > count:
        places = places[np.argpartition(-scores[places], count)[:count]]
    return places[np.argsort(-scores[places], kind="stable")]


def overlaps(runs: Segments, columns: Explicit, squares: Array | None = None) -> Array:
    """For each pair of runs of columns, the sum of their squared cosines.

    `squares` stand in for the columns' own squared norms.
    """
    gram = dense(columns.T @ columns)
    lengths = np.sqrt(fill_zeros(gram.diagonal()) if squares is None else squares)
    return runs.sum(runs.sum(np.square(gram / lengths / lengths[:, None])).T)


def _has_twin(design: Design, scores: Array) -> bool:
    """Whether another group nearly spans a random vector of the best one's, in three products."""
    if np.count_nonzero(scores > 0) < 2:
        return False
    own = design.groups.take(best := top(scores, 1))[1]
    image = design.times_rows(own, np.random.default_rng(0).standard_normal((len(own), 1)))
    pull = design.transposed_times(image)
    shares = (scores > 0) * design.group_norms(pull) ** 2 / design.group_squares
    shares[best] = 0.0
    theirs = design.groups.take(top(shares, 1))[1]
    other = design.times_rows(theirs, pull[theirs])
    return bool(np.vdot(image, other) > _ALIKE**0.5 * np.linalg.norm(image) * np.linalg.norm(other))


def is_coherent(design: Design, scores: Array) -> bool:
    """Whether two of the groups that score highest have nearly the same columns.

    The measure is the squared cosine for single columns, and the RV coefficient for blocks.
    """
    if not design.factor.gatherable and design.factor.stored >= 1e6:
        return _has_twin(design, scores)
    groups = top(scores, max(64 * design.groups.count // design.width, _SAMPLE))
    runs, positions = design.groups.take(groups[np.cumsum(design.groups.sizes[groups]) <= 512])
    if runs.count < 2:
        return False
    table = overlaps(runs, design.columns(positions))
    lengths = np.sqrt(fill_zeros(table.diagonal()))
    np.fill_diagonal(table, 0.0)
    return bool((table / lengths / lengths[:, None]).max() > _ALIKE)


def has_rivals(fit: Support) -> bool:
    """Whether the support nearly spans a group outside it, which could then take a member's place.

    What it leaves of a few random vectors shows that in one product; the suspects are then checked.
    """
    design, dof = fit.design, max(fit.dof, 1) / fit.design.height
    if fit.gram is None:
        return False
    probes = np.random.default_rng(0).standard_normal((design.height, 3))
    shares = design.scores(design.transposed_times(fit.unexplained(probes)))
    suspicion = 1 / (shares / design.groups.sizes / 3 + 1e-30)
    suspicion[fit.groups] = suspicion[design.excluded] = 0.0
    runs, positions = design.groups.take(top(suspicion - 0.5 / dof / _RIVAL, _SAMPLE))
    columns = dense(design.columns(positions))
    rest, whole = (row_norms(runs, v.T) ** 2 for v in (fit.unexplained(columns), columns))
    return bool((rest < _RIVAL * dof * whole).any())


class Sketch:
    """A few random combinations of a design's rows. Parallel columns stay parallel in it."""

    def __init__(self, design: Design) -> None:
        self._design = design

    @cached_property
    def _columns(self) -> Array:
        design, rng = self._design, np.random.default_rng(0)
        probes = (rng.standard_normal((design.height, 8)) for _ in range(6))
        columns = np.hstack([design.transposed_times(p).astype(np.float32) for p in probes])
        return columns / fill_zeros(np.linalg.norm(columns, axis=1))[:, None]

    def _strongest(self, X: Array, groups: Array) -> Array:
        """For each group, its column on which X is largest."""
        runs, positions = self._design.groups.take(groups)
        order = np.lexsort((-np.square(X[positions]).sum(axis=1), runs.owners))
        return self._columns[positions[order[runs.starts]]]

    def likeness(self, X: Array, groups: Array) -> Array:
        """For each of these groups, about how much of its main column every group spans."""
        return self._design.groups.sum(np.square(self._columns @ self._strongest(X, groups).T)).T

    def peaks(self, G: Array, scores: Array) -> Array:
        """The groups of high score, highest first, that are unlike any group of a higher one."""
        groups = top(scores, 1500 // int(np.ceil(self._design.groups.sizes.mean())) + 2)
        runs, positions = self._design.groups.take(groups)
        likeness = runs.sum(np.square(self._columns[positions] @ self._strongest(G, groups).T))
        return groups[np.triu(likeness, 1).max(axis=0, initial=0.0) < _ALIKE]
