"""Notice that data, which a form holds by reference, has been edited since a solve."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm
from gsmodel.certificates.tolerances import blur, objective_size
from gsmodel.linear import LinearMap, Matrix, Selection
from gsmodel.linear.composite import Composite

#: Far above what another machine's order of summation changes, since problems are pickled.
_SAME = 1e-11
#: Of a dense matrix, about this many entries are read: every solve pays for its fingerprint.
_READ = 50_000


def _marks(linear: LinearMap) -> Iterator[Array]:
    if isinstance(linear, Composite):
        for part in linear.parts:
            yield from _marks(part)
    elif isinstance(linear, Selection):
        yield np.array(linear.scale)
    else:
        rows, columns = linear.shape
        if isinstance(linear, Matrix) and not linear.sparse:
            linear = Matrix(linear.data[: max(_READ // max(columns, 1), min(rows, 16))])
        yield linear.matvec(0.5 + np.sqrt(np.arange(2.0, columns + 2)) % 1)


def fingerprint(form: CanonicalForm) -> list[Array]:
    """The offsets, and each matrix times a fixed vector with no zeros; of a large one, its top."""
    data = [arg for arg in form.arguments if arg.unknowns is None]
    with np.errstate(all="ignore"):
        return [mark for arg in data for mark in (arg.offset.copy(), *_marks(arg.map))]


def edited(form: CanonicalForm, before: list[Array], x: Array, value: float) -> bool:
    """Whether the form no longer has this fingerprint, or this value at x."""
    with np.errstate(all="ignore"):
        for old, new in zip(before, fingerprint(form), strict=False):
            sizes = np.abs(old)
            slack = _SAME * (sizes + (np.median(sizes) if sizes.size else 0.0))
            if not np.isclose(new, old, rtol=0, atol=np.nan_to_num(slack), equal_nan=True).all():
                return True
        # This sees every row, and a column in tiny units that the solution makes up for.
        now = form.objective.value(x)
        return now != value and not (
            abs(now - value) <= _SAME * objective_size(form, x) + blur(form, x, 1e-13)
        )
