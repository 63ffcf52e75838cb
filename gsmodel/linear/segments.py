"""Vectorised reductions over consecutive runs of a vector."""

from functools import cache, cached_property

import numpy as np

from gsmodel.arrays import Array


class Segments:
    """A split of a vector into consecutive, non-empty runs of the given sizes."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = np.asarray(sizes, dtype=np.intp)
        self.count = len(self.sizes)
        self.total = int(self.sizes.sum())
        first = int(self.sizes[0]) if self.count else 1
        #: The common size, or None when the runs are ragged.
        self.width = first if (self.sizes == first).all() else None

    @classmethod
    def uniform(cls, count: int, size: int) -> "Segments":
        return _few_uniform(count, size) if count * size <= 64 else _uniform(count, size)

    @cached_property
    def starts(self) -> Array:
        if self.width:
            return np.arange(0, self.total, self.width)
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self.width or 0)

    @cached_property
    def owners(self) -> Array:
        """The run that each entry belongs to."""
        return self.spread(np.arange(self.count))

    def sum(self, values: Array) -> Array:
        """Sum each run along the first axis."""
        if self.width == 1:
            return values
        if self.width and values.ndim == 1 and values.dtype.kind == "f":
            return values.reshape(-1, self.width) @ self._ones
        return np.add.reduceat(values, self.starts, axis=0, dtype=np.result_type(values, np.intp))

    def mean(self, values: Array) -> Array:
        return self.sum(values) / self.sizes

    def pooled(self, values: Array) -> Array:
        """Each entry replaced by the mean of its run."""
        return self.spread(self.mean(values))

    def max(self, values: Array) -> Array:
        return values if self.width == 1 else np.maximum.reduceat(values, self.starts)

    def spread(self, per_run: Array) -> Array:
        """Repeat one value a run over that run's entries."""
        return per_run if self.width == 1 else per_run.repeat(self.width or self.sizes, axis=0)

    def times(self, per_run: Array, values: Array) -> Array:
        """Each run multiplied by its own number."""
        product = per_run.astype(values.dtype, copy=False).repeat(self.width or self.sizes)
        product *= values
        return product

    def norms(self, values: Array, p: float = 2) -> Array:
        """The p-norm of each run of a real or complex vector."""
        if self.width == 1:
            return np.abs(values)
        if p == 2 and values.dtype.kind == "f":
            if self.width and self.width > 4 and values.ndim == 1:  # one pass, and no copy
                runs = values.reshape(-1, self.width)
                return np.sqrt(np.einsum("ij,ij->i", runs, runs))
            return np.sqrt(self.sum(values * values))
        magnitudes = np.abs(values)
        if p == 1:
            return self.sum(magnitudes)
        peaks = self.max(magnitudes)
        if p == np.inf:
            return peaks
        # Dividing by the peak keeps a large p from overflowing.
        ratios = magnitudes / self.spread(np.where(peaks > 0, peaks, 1.0))
        return peaks * self.sum(ratios**p) ** (1 / p)

    def take(self, runs: Array) -> tuple["Segments", Array]:
        """The chosen runs (by number) as segments of their own, and their entries' positions."""
        if self.width:
            firsts = self.starts[runs]
            positions = (firsts[:, None] + np.arange(self.width)).reshape(-1)
            return Segments.uniform(len(firsts), self.width), positions
        chosen = Segments(self.sizes[runs])
        return chosen, chosen.spread(self.starts[runs] - chosen.starts) + np.arange(chosen.total)


def _uniform(count: int, size: int) -> Segments:
    """Without the passes that find what is known here."""
    runs = Segments.__new__(Segments)
    runs.sizes = np.full(count, size, np.intp)
    runs.count, runs.total, runs.width = int(count), int(count * size), int(size) if count else 1
    return runs


#: Shared, since a Python sum of small terms asks for the same few again and again.
_few_uniform = cache(_uniform)
