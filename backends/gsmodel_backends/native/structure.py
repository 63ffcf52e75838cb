"""Recognise the large, structured models: signals and pictures under differences or transforms."""

import numpy as np

from gsmodel.canonical import CanonicalForm
from gsmodel.linear import LinearMap, Selection
from gsmodel.linear.sparse import is_thin

# Below these numbers of unknowns, Newton systems on the whole model are cheap, and so is a search.
_LONG, _LARGE = 300, 1000
# On a chain, each row joins unknowns that are at most this far apart, as do eight in a row.
_SPAN = 24


def _transforms(form: CanonicalForm) -> list[LinearMap]:
    """The sparse or matrix-free maps under a penalty or a norm, in the objective or a bound."""
    args = [term.arg for terms in form.sums for term in terms.penalties]
    args += [
        term.arg
        for terms in form.sums
        for term in terms.losses
        if not (term.smooth or term.arg.offset.any())
    ]
    maps = (arg.map for arg in args if not isinstance(arg.map, Selection))
    return [linear for linear in maps if is_thin(linear) or not linear.explicit]


def is_picture(form: CanonicalForm) -> bool:
    """Beside a dense matrix, which may be ill-conditioned, only a grid is too much for Newton."""
    rows = sum(linear.shape[0] for linear in _transforms(form))
    if form.size < _LARGE or 4 * rows < form.size:
        return False
    dense = any(arg.map.explicit and not is_thin(arg.map) for arg in form.arguments)
    return not dense or (2 * rows >= 3 * form.size and not is_chain(form))


def is_large_operator(form: CanonicalForm) -> bool:
    return form.size >= _LARGE and not all(arg.map.gatherable for arg in form.arguments)


def _is_narrow(linear: LinearMap) -> bool:
    """Judged by a few rows, which is enough to choose a method."""
    for row in np.linspace(0, linear.shape[0] - 1, 5).astype(int)[1:-1]:
        picked = np.zeros(linear.shape[0])
        picked[row : row + 8] = np.sqrt(np.arange(2, 10))[: len(picked) - row]
        if len(used := np.flatnonzero(linear.rmatvec(picked))) and np.ptp(used) > _SPAN:
            return False
    return True


def is_chain(form: CanonicalForm) -> bool:
    """A grid has two differences for each unknown, and joins unknowns that are far apart."""
    if form.size < _LONG or not form.explicit or not (maps := _transforms(form)):
        return False
    return sum(m.shape[0] for m in maps) <= form.size or all(map(_is_narrow, maps))
