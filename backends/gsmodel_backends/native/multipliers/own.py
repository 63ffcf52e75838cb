"""The part of a model that acts on x itself, and has an exact prox."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import PenaltyTerm
from gsmodel_backends.native.jacobian import Jacobian
from gsmodel_backends.native.multipliers.blocks import NormsBlock


class Own:
    """Soft thresholds, then bounds, then disjoint group norms."""

    def __init__(self, size: int) -> None:
        self.entrywise: list[NormsBlock] = []
        self.grouped: list[NormsBlock] = []
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self._in_entrywise, self.in_group = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)

    def adopt(self, term: PenaltyTerm, block: NormsBlock) -> bool:
        """Take a term, if the composed prox stays exact."""
        single = block.row_segments.width == 1
        taken, layer = (
            (self._in_entrywise, self.entrywise) if single else (self.in_group, self.grouped)
        )
        if not term.direct or taken[term.arg.unknowns].any():
            return False
        taken[term.arg.unknowns] = True
        layer.append(block)
        return True

    def prox(self, v: Array, steps: Array, jacobian: bool = False) -> tuple[Array, Jacobian | None]:
        x, diagonal, levels = v.copy(), np.ones(len(v)), []
        for block in self.entrywise:
            at = block.arg.unknowns
            x[at] = block.prox(v[at], steps[at])
            if jacobian:
                diagonal[at] = block.jacobian(v[at], x[at], steps[at]).diagonal
        if jacobian:
            diagonal *= (self.lower < x) & (x < self.upper)
        np.clip(x, self.lower, self.upper, out=x)
        for block in self.grouped:
            at = block.arg.unknowns
            assert at is not None
            before = x[at]
            x[at] = after = block.prox(before, steps[at])
            if jacobian:
                part = block.jacobian(before, after, steps[at])
                diagonal[at] *= part.diagonal
                levels += [replace(level, indices=at[level.indices]) for level in part.levels]
        return x, Jacobian(diagonal, tuple(levels)) if jacobian else None

    def bound_forces(self, x: Array, pull: Array) -> Array:
        """What is left of `pull`, a subgradient at x, once the norms have taken their share."""
        left = pull.copy()
        for block in self.entrywise:
            at = block.arg.unknowns
            left[at] -= np.where(x[at] == 0, 0.0, block.pull(x)) * np.sign(x[at])
        # Inside a group the bounds are signs, so a norm has no slope at an entry on its bound.
        return np.where((x == self.lower) | (x == self.upper), left, 0.0)

    def domain(self) -> tuple[Array, Array]:
        """The bounds, with those that infinite weights imply."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for block in self.entrywise + self.grouped:
            assert block.arg.unknowns is not None
            held = block.arg.unknowns[block.row_segments.spread(np.isinf(block.weights))]
            lower[held], upper[held] = np.maximum(lower[held], 0), np.minimum(upper[held], 0)
        return lower, upper
