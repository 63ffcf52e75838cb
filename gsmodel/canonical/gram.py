"""The Gram matrix of a tall table, which a path's points and a validation's folds can share."""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical.affine import Affine
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.terms import LossTerm
from gsmodel.linear import dense
from gsmodel.losses import Squared


def tall_squares(form: CanonicalForm) -> LossTerm | None:
    """The objective's one loss, if it is squares of a large dense table with few columns."""
    if len(form.objective.losses) != 1 or (term := form.objective.losses[0]).loss != Squared():
        return None
    linear, (rows, columns) = term.arg.map, term.arg.map.shape
    full = linear.explicit and 1e5 < rows * columns <= 2 * linear.stored
    tall = rows > 4 * columns and columns <= 1500 and np.ndim(term.weight) == 0
    return term if full and tall else None


def gram(arg: Affine) -> Array:
    """[A b]ᵀ[A b], for arg = A·x + b."""
    A, b = dense(arg.map.matrix()), arg.offset
    with np.errstate(all="ignore"):
        across = b @ A
        return np.block([[A.T @ A, across[:, None]], [across, b @ b]])


def shared_gram(form: CanonicalForm, arg: Affine, compute: Callable[[], Array]) -> Array:
    """`gram(arg)`, by `compute` unless the form's cache has it."""
    return form.cache.get(arg.map, ("gram", hash(arg.offset.tobytes())), compute)
