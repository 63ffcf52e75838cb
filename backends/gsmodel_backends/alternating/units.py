"""The natural size of a model's unknowns, so that nothing depends on their units."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm
from gsmodel.canonical.likelihood import is_likelihood


def demands(form: CanonicalForm) -> dict[Affine, Array]:
    """The offset of each affine function, less the bounds that zero meets, which may be loose."""
    offsets = {arg: arg.offset for arg in form.arguments}
    for constraint in form.constraints:
        if isinstance(constraint, AffineConstraint) and not constraint.equality:
            offsets[constraint.arg] = np.maximum(constraint.arg.offset, 0)
    return offsets


def unit_sizes(form: CanonicalForm) -> Array:
    """For each unknown, the size at which its variable alone would match the data."""
    starts = [block.entries.start for block in form.blocks]
    counts = np.diff([*starts, form.size])
    # A row for each affine function, a column for each variable.
    gains = np.array([np.add.reduceat(arg.map.column_squares(), starts) for arg in form.arguments])
    gains = gains.reshape(-1, len(starts))
    logits = [term.arg for term in form.objective.losses if is_likelihood(term)]
    offsets = demands(form)
    data = np.array(
        [offsets[arg] @ offsets[arg] + arg.size * (arg in logits) for arg in form.arguments]
    )
    squares = np.zeros(len(starts))
    for _ in starts:  # a variable that meets no data takes its size from those that it meets
        sizes = np.where(data > 0, data, gains @ squares)[:, None]
        matching = np.divide(sizes, gains, out=np.zeros_like(gains), where=gains > 0)
        found = np.where(matching > 0, matching, np.inf).min(axis=0, initial=np.inf)
        fresh = (squares == 0) & np.isfinite(found)
        if not fresh.any():
            break
        squares[fresh] = found[fresh]
    return np.sqrt(np.where(squares > 0, squares, squares.max() or 1.0)).repeat(counts)
