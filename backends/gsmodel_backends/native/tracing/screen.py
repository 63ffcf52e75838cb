"""Prove that most outsiders stay at zero along a block of points, without reading their columns.

The residuals of a block are nearly combinations of a few whose products with A are known. What the
combination leaves, e, adds at most ‖A_g‖·‖e‖ to a group's pull.
"""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.tracing.held import times
from gsmodel_backends.native.tracing.reading import Reading, group_pulls

# The residuals that are kept, and the fewest points and stored numbers for which this pays.
_KEPT, _MIN_POINTS, _MIN_STORED = 3, 4, 300_000
# The stored numbers from which it is worth trying without even one new product.
_COSTLY = 2e6
# Past these shares of doubtful columns, it is quicker to make that product, or to read them all.
_FEW, _MANY = 0.03, 0.3


class Screen:
    def __init__(self, design: Design, signs: Array | None) -> None:
        self._design, self._signs = design, signs
        #: Slopes, each with its product with A.
        self._known: list[tuple[Array, Array]] = []
        self._pays = design.factor.stored >= _MIN_STORED

    def pulls(self, reading: Reading, entering: Callable[[Array], Array] | None = None) -> Array:
        """Each group's pull at each point: exact if it could be `entering`, else an estimate."""
        slopes, design = reading.slope, self._design
        if entering and self._pays and len(slopes) >= _MIN_POINTS:
            spare = self._known and design.factor.stored >= _COSTLY
            if spare and (pulls := self._screened(slopes, entering, _FEW)) is not None:
                return pulls
            self._keep(slopes[-1], design.transposed_times(slopes[-1].T).T)
            if (pulls := self._screened(slopes, entering, _MANY)) is not None:
                return pulls
            self._pays = False  # the margins only narrow along a path
        self._keep(reading.slope[-1], reading.whole[-1])
        return group_pulls(self._design.groups, reading.whole, self._signs)

    def _keep(self, slope: Array, product: Array) -> None:
        self._known = [*self._known[1 - _KEPT :], (slope, product)]

    def _screened(
        self, slopes: Array, entering: Callable[[Array], Array], share: float
    ) -> Array | None:
        """None if more than this share of the columns stays in doubt."""
        design, signs, flat = self._design, self._signs, slopes.reshape(len(slopes), -1)
        known, products = (
            np.array(part).reshape(len(part), -1) for part in zip(*self._known, strict=True)
        )
        shares = np.linalg.lstsq(known @ known.T, known @ flat.T, rcond=1e-10)[0].T
        left = np.linalg.norm(flat - shares @ known, axis=1)
        left += 1e-13 * np.abs(shares) @ np.linalg.norm(known, axis=1)  # the products' rounding
        combined = (shares @ products).reshape(*slopes.shape[:2], -1)
        pulls = group_pulls(design.groups, combined, signs)
        lengths = np.sqrt(design.group_squares * design.groups.sizes)
        doubtful = np.flatnonzero(entering(pulls + np.outer(left, lengths)).any(axis=0))
        runs, positions = design.groups.take(doubtful)
        if len(positions) > share * design.width or not np.isfinite(left).all():
            return None
        if len(positions):
            own = None if signs is None else signs[positions]
            pulls[:, doubtful] = group_pulls(runs, times(slopes, design.columns(positions)), own)
        return pulls
