"""Nearly the best supports of every size on a small design, by a vectorised beam search."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.design import Design, fill_zeros


def is_small_enough(design: Design) -> bool:
    choices = ~design.free & ~design.barred
    return bool(
        design.factor.explicit
        and 4 <= np.count_nonzero(choices) <= 62
        and design.units.sizes[choices].max() * np.count_nonzero(choices) + design.tasks <= 200
    )


def _moments(design: Design, units: Array) -> Array:
    """The Gram matrix of the units' columns, padded to one width, and of the data after them."""
    columns = design.all_columns / np.sqrt(fill_zeros(np.square(design.all_columns).sum(axis=0)))
    segments, positions = design.units.take(units)
    width = segments.sizes.max()
    padded = np.zeros((design.height, len(units) * width))
    inside = np.arange(segments.total) - segments.spread(segments.starts)
    padded[:, segments.owners * width + inside] = columns[:, positions]
    both = np.hstack([padded, design.offset])
    if (free := design.units.spread(design.free)).any():
        both -= columns[:, free] @ np.linalg.lstsq(columns[:, free], both, rcond=None)[0]
    return both.T @ both


def best_supports(design: Design, beam: int, each: int) -> Iterator[Array]:
    """`each` supports of every size, the least squared error first.

    A state is the Gram matrix with its support eliminated, so that the gain of every next unit is
    one small solve.
    """
    units = np.flatnonzero(~design.free & ~design.barred)
    states = _moments(design, units)[None]
    count, size = len(units), len(states[0]) - design.tasks
    width, bits = size // count, 1 << np.arange(count, dtype=np.int64)
    ridge, masks = 1e-9 * np.eye(width), np.zeros(1, dtype=np.int64)
    for _ in range(min(count, design.height // design.units.sizes[units].min() + 1)):
        tiles = states[:, :size, :size].reshape(-1, count, width, count, width)
        blocks = np.einsum("bgigj->bgij", tiles) + ridge
        pulls = states[:, :size, size:].reshape(-1, count, width, design.tasks)
        gains = (pulls * np.linalg.solve(blocks, pulls)).sum(axis=(2, 3))
        errors = np.einsum("btt->b", states[:, size:, size:])[:, None] - gains
        parents, added = np.nonzero(masks[:, None] & bits == 0)
        distinct = np.unique(masks[parents] | bits[added], return_index=True)[1]
        kept = distinct[np.argsort(errors[parents, added][distinct], kind="stable")[:beam]]
        parents, added = parents[kept], added[kept]
        rows = states[parents[:, None], added[:, None] * width + np.arange(width)]
        states = states[parents] - rows.swapaxes(1, 2) @ np.linalg.solve(
            blocks[parents, added], rows
        )
        masks = masks[parents] | bits[added]
        yield from (units[mask & bits != 0] for mask in masks[:each])
