"""Evening out columns of very different scale, for methods that have one step size."""

from collections.abc import Sequence

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, PenaltyTerm, SpectralTerm
from gsmodel.errors import SolverError
from gsmodel.linear import Segments


def checked_squares(residual: Affine) -> Array:
    """The squared column norms, of data that must still be finite."""
    squares = residual.map.column_squares()
    if not (np.isfinite(squares).all() and np.isfinite(residual.offset).all()):
        raise SolverError("The data overflows, or has come to hold NaN or inf. Rescale or mend it.")
    return squares


def group_metric(column_squares: Array, terms: Sequence[PenaltyTerm | SpectralTerm]) -> Array:
    """A curvature for each unknown, relative to the median and equal throughout a group.

    It is 1 unless the columns differ by a factor of 3 or so, and the method is then as published.
    Terms that share unknowns come with the coarsest groups last.
    """
    squares = column_squares.copy()
    for term in terms:
        unknowns = term.arg.unknowns
        assert unknowns is not None
        whole = isinstance(term, SpectralTerm)
        runs = Segments.uniform(1, len(unknowns)) if whole else term.row_segments  # type: ignore[union-attr]
        squares[unknowns] = runs.spread(runs.sum(squares[unknowns]) / runs.sizes)
    if not squares.any():
        return np.ones(len(squares))
    ratios = np.where(squares > 0, squares / np.median(squares[squares > 0]), 1.0)
    return ratios if ratios.max() > 10 * ratios.min() else np.ones(len(squares))
