"""A Euclidean ball on many more rows than unknowns, restated exactly on as many rows as unknowns.

If [A d] = QR, then ‖A·x + d‖² = ‖R·(x, 1)‖², and the last row of R is a constant. Householder's
factor is exact for data within rounding of each column, whatever their sizes and conditioning.
"""

import functools
from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dtpqrt

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Solution
from gsmodel.canonical import Affine, Ball, CanonicalForm, LevelConstraint, LossTerm, Terms
from gsmodel.linear import Matrix, dense
from gsmodel.losses import Norm
from gsmodel_backends.conditioning import Solve

# The most multiplications for each stored entry: the factor then costs about thirty products.
_MAX_COST = 300
# Rows that are factorised at a time, to stay in the cache.
_BLOCK = 1000


def _is_tall(ball: Ball) -> bool:
    linear, (rows, columns) = ball.arg.map, ball.arg.map.shape
    cheap = linear.explicit and rows * columns**2 <= _MAX_COST * linear.stored
    return ball.order == 2 and ball.radius > 0 and cheap and rows > max(2 * columns, _BLOCK)


def _triangle(arg: Affine, settings: Settings) -> Array | None:
    """R, unless time runs out or the data overflows."""
    matrix, size = arg.map.matrix(), arg.map.shape[1] + 1
    matrix = matrix.tocsr() if sp.issparse(matrix) else matrix
    R = np.zeros((size, size), order="F")
    for start in range(0, len(arg.offset), _BLOCK):
        if settings.out_of_time:
            return None
        rows = slice(start, start + _BLOCK)
        R = dtpqrt(0, min(size, 16), R, np.c_[dense(matrix[rows]), arg.offset[rows]])[0]
    return R if np.isfinite(R).all() else None


def _on_triangle(ball: Ball, R: Array) -> tuple[LevelConstraint, float]:
    """The constraint on R's rows, and what turns its multiplier into the given one's."""
    radius, share = ball.radius, abs(R[-1, -1]) / ball.radius
    # The constant can dwarf the room that it leaves. With no room it stays, for a solver to judge.
    if share < 1 - 1e-12:
        R, radius = R[:-1], radius * float(np.sqrt((1 - share) * (1 + share)))
    norm = LossTerm(1.0, Norm(2.0), Affine(Matrix(R[:, :-1].copy()), R[:, -1].copy()))
    return LevelConstraint(Terms((norm,), constant=-radius)), ball.radius / radius / ball.slope


def compressed(solve: Solve) -> Solve:
    """Give a backend's `solve` the model with its tall balls compressed."""

    @functools.wraps(solve)
    def wrapped(self: Any, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
        constraints, factors = list(form.constraints), {}
        for number, c in enumerate(form.constraints):
            ball = c.ball if isinstance(c, LevelConstraint) else None
            if ball and _is_tall(ball) and (R := _triangle(ball.arg, settings)) is not None:
                constraints[number], factors[number] = _on_triangle(ball, R)
        if not factors:
            return solve(self, form, settings, options)
        solution = solve(self, replace(form, constraints=tuple(constraints)), settings, options)
        duals = solution.duals and [
            y if y is None else y * factors.get(n, 1.0) for n, y in enumerate(solution.duals)
        ]
        return replace(solution, duals=duals)

    return cast(Solve, wrapped)
