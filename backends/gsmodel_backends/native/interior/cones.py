"""Second-order cones {(t, z): ‖z‖ ≤ t}, many at once, and Nesterov and Todd's scaling."""

from typing import NamedTuple

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import Segments


class Pair(NamedTuple):
    """A point of every cone: one head for each, and the tails one after another."""

    head: Array
    tail: Array

    def plus(self, length: float, other: "Pair") -> "Pair":
        return Pair(self.head + length * other.head, self.tail + length * other.tail)

    def dot(self, other: "Pair") -> float:
        return float(self.head @ other.head + self.tail @ other.tail)


def determinant(runs: Segments, a: Pair) -> Array:
    norms = runs.norms(a.tail)
    return (a.head - norms) * (a.head + norms)


def inverse_room(runs: Segments, a: Pair, move: Pair) -> float:
    """1 over the longest step from an interior point that stays in the cones."""
    size = determinant(runs, a)
    rate = (a.head * move.head - runs.sum(a.tail * move.tail)) / size
    spread = np.sqrt(np.maximum(rate**2 - determinant(runs, move) / size, 0.0))
    return float(np.max(spread - rate, initial=0.0))


class Scaling:
    """The W with W·dual = W⁻¹·primal. W² is `square`·(2·u·uᵀ − diag(1, −I))."""

    def __init__(self, runs: Segments, primal: Pair, dual: Pair) -> None:
        self._runs, spread = runs, runs.spread
        first, second = (np.sqrt(determinant(runs, a)) for a in (primal, dual))
        inner = primal.head * dual.head + runs.sum(primal.tail * dual.tail)
        length = np.sqrt(2 + 2 * inner / (first * second))
        self.u = Pair(
            (primal.head / first + dual.head / second) / length,
            primal.tail / spread(first * length) - dual.tail / spread(second * length),
        )
        self.square, self._determinant = first / second, first * second
        self._centre = self._times(dual, 1)

    def _times(self, v: Pair, power: int) -> Pair:
        runs, u, factor = self._runs, self.u, self.square ** (power / 2)
        inner = power * runs.sum(u.tail * v.tail)
        tail = v.tail + runs.spread(power * (v.head + inner / (1 + u.head))) * u.tail
        return Pair(factor * (u.head * v.head + inner), runs.spread(factor) * tail)

    def correction(self, target: float, primal_move: Pair, dual_move: Pair) -> Pair:
        """Mehrotra's: towards the centre, less the second-order term of these moves."""
        runs, spread, centre = self._runs, self._runs.spread, self._centre
        a, b = self._times(primal_move, -1), self._times(dual_move, 1)
        head = target - a.head * b.head - runs.sum(a.tail * b.tail)
        tail = -spread(a.head) * b.tail - spread(b.head) * a.tail
        head = (centre.head * head - runs.sum(centre.tail * tail)) / self._determinant
        return self._times(Pair(head, (tail - spread(head) * centre.tail) / spread(centre.head)), 1)
