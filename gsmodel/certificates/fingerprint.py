"""Notice that data, which a form holds by reference, has been edited since a solve."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm
from gsmodel.certificates.tolerances import blur, objective_size

#: Far above what another machine's order of summation changes, since problems are pickled.
_SAME = 1e-11


def _probe(size: int) -> Array:
    return 0.5 + np.sqrt(np.arange(2.0, size + 2)) % 1


def _data(form: CanonicalForm) -> list[Affine]:
    return [arg for arg in form.arguments if arg.unknowns is None]


def fingerprint(form: CanonicalForm) -> list[Array]:
    """Each argument at a fixed point with no zeros. It costs one product with each."""
    if not (arguments := _data(form)):
        return []
    probe = _probe(form.size)
    with np.errstate(all="ignore"):
        return [arg.map.matvec(probe) + arg.offset for arg in arguments]


def edited(form: CanonicalForm, before: list[Array], x: Array, value: float) -> bool:
    """Whether the form no longer has this fingerprint, or this value at x."""
    with np.errstate(all="ignore"):
        for arg, old, new in zip(_data(form), before, fingerprint(form), strict=False):
            same = (new == old) | (np.isnan(new) & np.isnan(old))
            if not same.all():
                same |= np.abs(new - old) <= _SAME * arg.magnitudes(_probe(form.size))
                if not same.all():
                    return True
        # The probe cannot see a column in tiny units, which the solution makes up for.
        now = form.objective.value(x)
        return now != value and not (
            abs(now - value) <= _SAME * objective_size(form, x) + blur(form, x, 1e-13)
        )
