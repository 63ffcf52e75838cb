"""Safeguarded Anderson acceleration of a fixed-point iteration."""

import numpy as np

from gsmodel.arrays import Array

_MEMORY = 8


class Anderson:
    """Proposes the next state from the last few states and their moves."""

    def __init__(self, size: int) -> None:
        self._moves, self._ends = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
        self._gram = np.zeros((_MEMORY, _MEMORY))
        self.forget()

    def forget(self) -> None:
        self._count = 0
        self._last: tuple[Array, Array] | None = None

    def __call__(self, state: Array, move: Array) -> Array:
        end, last = state + move, self._last
        if last and self._count and move @ move > last[0] @ last[0]:
            self.forget()
            return last[1]  # the extrapolation did harm: take the plain step instead
        self._last = move, end
        if last is None:
            return end
        slot, self._count = self._count % _MEMORY, self._count + 1
        used = min(self._count, _MEMORY)
        self._moves[slot], self._ends[slot] = move - last[0], end - last[1]
        moves = self._moves[:used]
        self._gram[slot, :used] = self._gram[:used, slot] = moves @ moves[slot]
        gram = self._gram[:used, :used]
        # The second term stops a leap where the move hardly changes.
        ridge = 1e-10 * np.trace(gram) + 1e-7 * (move @ move)
        if not ridge:
            return end
        return end - np.linalg.solve(gram + ridge * np.eye(used), moves @ move) @ self._ends[:used]
