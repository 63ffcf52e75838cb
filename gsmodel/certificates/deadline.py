"""A limit on the time that a certificate may take."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm
from gsmodel.linear import LinearMap, Selection, dense
from gsmodel.linear.maps import Explicit

#: Operations a second, to foresee a factorisation, which cannot be stopped once begun.
_SPEED = 1e10


class OutOfTimeError(Exception):
    """The deadline has passed. What was shown before it still holds."""


class Deadline:
    def __init__(self, seconds: float = np.inf) -> None:
        self._end = perf_counter() + seconds

    def check(self, work: float = 0.0) -> None:
        """Raise unless there is time for this many operations."""
        if perf_counter() + work / _SPEED > self._end:
            raise OutOfTimeError

    def guard(self, form: CanonicalForm) -> CanonicalForm:
        """The form, with maps that check the time before each product."""

        def guarded(arg: Affine) -> Affine:
            if isinstance(arg.map, Selection):
                return arg
            return replace(arg, map=_Guarded(arg.map, self))

        return form.restated(guarded) if self._end < np.inf else form


NEVER = Deadline()


class _Guarded(LinearMap):
    def __init__(self, inner: LinearMap, deadline: Deadline) -> None:
        self._inner, self._deadline = inner, deadline
        self.shape, self.stored, self.depth = inner.shape, inner.stored, inner.depth
        self.explicit, self.gatherable = inner.explicit, inner.gatherable

    def _in_time(self) -> LinearMap:
        self._deadline.check()
        return self._inner

    def matvec(self, x: Array) -> Array:
        return self._in_time().matvec(x)

    def rmatvec(self, y: Array) -> Array:
        return self._in_time().rmatvec(y)

    def columns(self, indices: Array) -> Explicit:
        if self.gatherable:
            return self._in_time().columns(indices)
        runs = np.array_split(indices, 1 + len(indices) // 8)
        return np.hstack([dense(self._in_time().columns(run)) for run in runs])

    def matrix(self) -> Explicit:
        return self._in_time().matrix() if self.gatherable else super().matrix()

    def column_squares(self) -> Array:
        return self._in_time().column_squares()
