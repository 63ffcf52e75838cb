"""Differences between the neighbouring pixels of a picture."""

import math
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, Shape
from gsmodel.errors import ModelError
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_affine, matmul
from gsmodel.expressions.functions import diff, hstack, reshape
from gsmodel.expressions.penalty_atoms import group_lasso, norm1
from gsmodel.expressions.views import View, grouped


def _flat(expr: Expression) -> Expression:
    return expr if expr.ndim == 1 else reshape(expr, expr.size, order="C")


def _differences(flat: Expression, here: Array, down: Array, right: Array) -> View:
    """Each array holds places in `flat`, a pixel's channels last. A pixel is one group."""
    ends = np.empty((*here.shape[:2], 2, here.shape[2], 2), here.dtype)
    ends[..., 0], ends[:, :, 0, :, 1], ends[:, :, 1, :, 1] = here[:, :, None], down, right
    values = np.tile([-1.0, 1.0], ends.size // 2)
    starts = np.arange(0, ends.size + 1, 2, dtype=here.dtype)
    matrix = sp.csr_array((values, ends.reshape(-1), starts), (ends.size // 2, flat.size))
    matrix.sum_duplicates()
    return grouped(matmul(matrix, flat), 2 * here.shape[2])


def _places(size: int) -> Array:
    return np.arange(size, dtype=np.int32 if 4 * size < 2**31 else np.int64)


def gradients(x: Any, shape: Shape | None = None) -> View:
    """A picture's differences downwards and to the right, with one group for each pixel.

    Differences past the last row and column are zero, as in scikit-image.
    `gs.group_lasso(gs.gradients(x, image.shape))` is colour total variation.

    Args:
        x: An affine expression that holds the picture's entries in NumPy's order.
        shape: (height, width) or (height, width, channels). A matrix needs none.

    Returns:
        A view, which serves only as the first argument of a penalty.

    Examples:
        >>> X = gs.Variable((2, 2))
        >>> X.value = [[0, 3], [4, 4]]
        >>> gs.group_lasso(gs.gradients(X)).value  # ‖(4, 3)‖ + ‖(1, 0)‖
        6.0
    """
    x = as_affine(x, "gradients")
    sides = x.shape if shape is None else tuple(shape) if np.iterable(shape) else (shape,)
    whole = all(isinstance(side, Integral) and int(side) > 0 for side in sides)
    if not (whole and len(sides) in (2, 3) and math.prod(sides) == x.size):
        raise ModelError(
            f"gradients needs the picture's shape, (height, width) or (height, width, channels), "
            f"for these {x.size} entries; got {sides}. For a signal write gs.entries(gs.diff(x))."
        )
    here = _places(x.size).reshape(*sides[:2], -1)
    down, right = np.vstack([here[1:], here[-1:]]), np.hstack([here[:, 1:], here[:, -1:]])
    return _differences(_flat(x), here, down, right)


def tv(value: Any, *args: Any) -> Expression:
    r"""Total variation of a vector, of a matrix, or of a matrix for each colour.

    .. math:: \sum_i |x_{i+1} - x_i| \qquad \text{or} \qquad
        \sum_{i,j} \|(X_{i+1,j} - X_{i,j}, \; X_{i,j+1} - X_{i,j})\|_2

    As in CVXPY, it leaves out the differences within the last row and column, which `gradients`
    has. A pixel's differences in all colours share one norm.

    Args:
        value: An affine vector or matrix, with at least 2 entries each way.
        *args: The other colours, as matrices of the same shape.

    Examples:
        >>> gs.tv([1, 1, 4, 2]).value
        5.0
        >>> gs.tv([[0, 3], [4, 4]]).value  # ‖(4, 3)‖
        5.0
    """
    channels = [as_affine(channel, "tv") for channel in (value, *args)]
    shape = channels[0].shape
    if not shape or min(shape) < 2 or any(channel.shape != shape for channel in channels):
        raise ModelError(
            "tv needs a vector, or matrices of one shape, with at least 2 entries each way; "
            f"got {', '.join(str(channel.shape) for channel in channels)}."
        )
    if len(shape) == 1:
        if args:
            raise ModelError(
                "tv takes one vector. For several write gs.norm(gs.diff(X), 2, axis=1)."
            )
        return norm1(diff(channels[0]))
    flat = hstack(map(_flat, channels)) if args else _flat(channels[0])
    places = np.moveaxis(_places(flat.size).reshape(-1, *shape), 0, 2)
    return group_lasso(_differences(flat, places[:-1, :-1], places[1:, :-1], places[:-1, 1:]))
