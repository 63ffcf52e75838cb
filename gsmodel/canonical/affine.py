"""An affine function of the flat, real vector of unknowns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from gsmodel.arrays import Array, as_complex, largest, pair_indices
from gsmodel.linear import LinearMap, Selection, compose, scaled, stack
from gsmodel.linear.composite import selections

_PROBES = 32


@dataclass(frozen=True, eq=False)
class Affine:
    """The function x ↦ map·x + offset, which is evaluated by calling it.

    Attributes:
        map: A real linear map, with `shape`, `matvec` and `rmatvec`.
        offset: One number for each row of the map.
        complex: Whether the rows are interleaved (real, imaginary) pairs of complex entries.

    Examples:
        >>> from gsmodel.canonical import Affine
        >>> from gsmodel.linear import Selection
        >>> swap = Affine(Selection(np.array([1, 0]), 2), offset=np.array([10.0, 20.0]))
        >>> swap(np.array([1.0, 2.0])).tolist()
        [12.0, 21.0]
    """

    map: LinearMap
    offset: Array
    complex: bool = False

    @property
    def size(self) -> int:
        """The number of entries; a complex one takes two rows of the map."""
        return len(self.offset) // (1 + self.complex)

    def __call__(self, x: Array) -> Array:
        """The entries at x, real or complex."""
        return self.view(self.map.matvec(x) + self.offset)

    def view(self, rows: Array) -> Array:
        """Read a vector over the map's rows as this function's entries.

        Args:
            rows: One real number for each row.
        """
        return as_complex(rows) if self.complex else rows

    def rows(self, entries: Array) -> Array:
        """The rows of the map that give these entries.

        Args:
            entries: The positions of the entries.
        """
        return pair_indices(entries) if self.complex else entries

    def per_row(self, per_entry: Array) -> Array:
        return np.repeat(per_entry, 2) if self.complex and np.ndim(per_entry) else per_entry

    def then(self, outer: LinearMap, is_complex: bool) -> "Affine":
        offset = outer.matvec(self.offset) if self.offset.any() else np.zeros(outer.shape[0])
        return Affine(compose(outer, self.map), offset, is_complex)

    def take(self, entries: Array) -> "Affine":
        rows = self.rows(entries)
        linear = self.map
        if isinstance(linear, Selection):
            return Affine(linear.take(rows), self.offset[rows], self.complex)
        selection = Selection(rows, len(self.offset))
        return Affine(compose(selection, linear), self.offset[rows], self.complex)

    def times(self, scale: float | Array) -> "Affine":
        """This function, multiplied by real numbers.

        Args:
            scale: One number, or one for each entry.
        """
        scale = self.per_row(np.asarray(scale)) if np.ndim(scale) else float(scale)
        return Affine(scaled(scale, self.map), scale * self.offset, self.complex)

    def as_complex(self) -> "Affine":
        if self.complex:
            return self
        size = self.size
        embed = Selection(np.arange(size).repeat(2), size, np.tile([1.0, 0.0], size))
        return self.then(embed, True)

    @staticmethod
    def stack(parts: Sequence["Affine"]) -> "Affine":
        is_complex = any(part.complex for part in parts)
        parts = [part.as_complex() if is_complex else part for part in parts]
        offset = np.concatenate([part.offset for part in parts])
        return Affine(stack([part.map for part in parts]), offset, is_complex)

    @staticmethod
    def stack_rows(parts: Iterable["Affine"]) -> "Affine":
        """The parts' real rows, one after another, whether or not their entries are complex.

        Args:
            parts: Functions of the same unknowns.
        """
        return Affine.stack([replace(part, complex=False) for part in parts])

    @cached_property
    def unknowns(self) -> Array | None:
        """The index into x of each row, when this function is just `x[indices]`; else None."""
        linear = self.map
        if isinstance(linear, Selection) and linear.unscaled and not np.count_nonzero(self.offset):
            return linear.indices
        return None

    @property
    def key(self) -> slice | Array:
        """`unknowns`, as a slice where they are one, which is much quicker to index with."""
        assert isinstance(self.map, Selection)
        return self.map.key

    def term_sizes(self, x: Array) -> Array:
        """For each row, about the norm of the products that are summed to give it at x.

        Args:
            x: The vector of unknowns.
        """
        if parts := selections(self.map):
            return reduce(np.maximum, (np.abs(part.matvec(x)) for part in parts))
        rng = np.random.default_rng(0)
        shuffled = [self.map.matvec(x * rng.standard_normal(len(x))) for _ in range(4)]
        return np.hypot(np.hypot(*shuffled[:2]), np.hypot(*shuffled[2:])) / 2

    @cached_property
    def row_norms(self) -> Array:
        """Estimated from products, so that an operator will do. A complex pair shares one."""
        if parts := selections(self.map):
            return self._paired(reduce(np.maximum, (np.abs(part.scales) for part in parts)))
        rng = np.random.default_rng(0)
        images = (self.map.matvec(rng.standard_normal(self.map.shape[1])) for _ in range(_PROBES))
        # Squares would underflow in the tails of a kernel.
        return self._paired(reduce(np.hypot, images) / np.sqrt(_PROBES))

    def _paired(self, rows: Array) -> Array:
        """The two rows of a complex entry share the larger of their values."""
        return rows.reshape(-1, 2).max(axis=1).repeat(2) if self.complex else rows

    def magnitudes(self, x: Array) -> Array:
        """For each row, about the size of the numbers that are summed to give it at x.

        Args:
            x: The vector of unknowns.
        """
        return self._paired(np.abs(self.offset) + self.term_sizes(x))

    def negligible(self, x: Array, share: float) -> Array:
        """The rows with no scale of their own: no offset, and only unknowns that are next to zero.

        Args:
            x: The vector of unknowns.
            share: An unknown is next to zero below this share of the largest in any row, or where
                it is rounding beside all of x.
        """
        if self.offset.all():
            return np.zeros(len(self.offset), dtype=bool)
        used = self.map.rmatvec(np.random.default_rng(0).uniform(1, 2, len(self.offset))) != 0
        least = max(share * largest(x[used]), 1e-15 * largest(x))
        return self._paired(np.abs(self.offset) + self.term_sizes(x * (np.abs(x) > least))) == 0

    def rounding(self, x: Array) -> Array:
        """For each row, the size up to which it is rounding error at x rather than a value.

        Args:
            x: The vector of unknowns.
        """
        if isinstance(self.map, Selection) and not self.offset.any():
            return np.zeros(len(self.offset))
        return self.magnitudes(x) * np.where(self.negligible(x, 1e-14), 1e3, 1e-12)

    def cleaned(self, x: Array) -> Array:
        """The entries at x, with zero for those that are rounding error.

        Args:
            x: The vector of unknowns.
        """
        values = self(x)
        return values * (np.abs(values) > self.rounding(x)[:: 1 + self.complex])
