"""Whether a design has nearly parallel columns where the data points."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import dense
from gsmodel_backends.native.design import Design, fill_zeros

#: Two directions count as nearly parallel from this cosine on.
PARALLEL = 0.93
_SAMPLE = 8


def top(scores: Array, count: int) -> Array:
    """The places of up to `count` of the largest positive scores, largest first."""
    places = np.flatnonzero(scores > 0)
    if len(places) > count:
        places = places[np.argpartition(-scores[places], count)[:count]]
    return places[np.argsort(-scores[places], kind="stable")]


def cosines(design: Design, G: Array, units: Array) -> Array:
    """Between the directions in which these units would move the fit along the gradient G."""
    segments, positions = design.units.take(units)
    pulls = G[positions]
    pulls = pulls[:, np.einsum("it,it->t", pulls, pulls).argmax()]
    if design.factor.gatherable:
        images = segments.sum(dense(design.columns(positions)).T * pulls[:, None])
    else:  # one product a unit, rather than one a column
        owned = (pulls * (segments.owners == number) for number in range(len(units)))
        images = np.hstack([design.times_rows(positions, pull[:, None]) for pull in owned]).T
    overlaps = images @ images.T
    lengths = np.sqrt(fill_zeros(overlaps.diagonal()))
    return np.abs(overlaps) / lengths / lengths[:, None]


def is_coherent(design: Design, G: Array, scores: Array) -> bool:
    """Whether two of the units that score highest would do nearly the same."""
    units = top(scores, _SAMPLE if design.factor.stored < 1e6 or design.factor.gatherable else 3)
    return len(units) > 1 and bool(np.triu(cosines(design, G, units), 1).max() > PARALLEL)
