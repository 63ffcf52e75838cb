"""The Newton system  H·dx + Kᵀ·dy = a,  K·dx − V·dy = b,  for V = diag(v)·(I + 2·u·uᵀ) in runs."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dgbtrf, dgbtrs

from gsmodel.arrays import Array
from gsmodel.linear import Segments
from gsmodel.linear.maps import Explicit
from gsmodel.linear.sparse import banded_order, banded_solver

Solve = Callable[[Array, Array], tuple[Array, Array]]

# Up to this bandwidth the whole system is factorised as a band. That keeps the digits which
# eliminating dy loses on a long chain.
_BAND = 24


class NewtonSystem:
    def __init__(self, hessian: Explicit, rows: Explicit, runs: Segments) -> None:
        self._hessian, self._rows, self._runs = hessian, rows, runs
        self._transposed = sp.csr_array(rows.T)
        lengths, self._right = runs.take(runs.owners)
        self._left, self._starts = lengths.owners, np.append(lengths.starts, lengths.total)
        self._diagonal = 1.0 * (self._left == self._right)
        size, pattern = hessian.shape[0], self._blocks(np.ones(len(self._left)))
        whole = sp.block_array([[hessian, rows.T], [rows, pattern]], format="coo")
        self._places, self.width = banded_order(whole)
        if self.width <= _BAND:
            self._band = np.zeros((3 * self.width + 1, whole.shape[0]), order="F")
            self._band[self._cells(whole.row, whole.col)] = whole.data
            self._changing = self._cells(size + self._left, size + self._right)
        else:
            self._order = banded_order(abs(hessian) + abs(rows).T @ pattern @ abs(rows))

    def _cells(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        return 2 * self.width + self._places[rows] - self._places[columns], self._places[columns]

    def _blocks(self, entries: Array) -> Explicit:
        return sp.csr_array((entries, self._right, self._starts), (self._runs.total,) * 2)

    def factorise(self, v: Array, u: Array) -> Solve:
        """v has an entry for each run, and u one for each row."""
        runs, left, size = self._runs, self._left, self._hessian.shape[0]
        scales, outer = runs.spread(v)[left], 2 * u[left] * u[self._right]
        if self.width <= _BAND:
            self._band[self._changing] = -scales * (self._diagonal + outer)
            factor, pivots, _ = dgbtrf(self._band, self.width, self.width)

            def solve(a: Array, b: Array) -> tuple[Array, Array]:
                rhs = np.empty(len(self._places))
                rhs[self._places] = np.concatenate([a, b])
                both = dgbtrs(factor, self.width, self.width, rhs, pivots)[0][self._places]
                return both[:size], both[size:]

            return solve
        outer /= runs.spread(1 + 2 * runs.sum(u * u))[left]
        inverse = self._blocks((self._diagonal - outer) / scales)
        reduced = banded_solver(
            self._hessian + self._transposed @ (inverse @ self._rows), *self._order
        )

        def eliminated(a: Array, b: Array) -> tuple[Array, Array]:
            dx = reduced(a + self._transposed @ (inverse @ b))
            return dx, inverse @ (self._rows @ dx - b)

        return eliminated
