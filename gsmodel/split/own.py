"""The part of a model that acts on x itself, and has an exact prox."""

from dataclasses import replace
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.functions import Function, Norms, Spectral
from gsmodel.functions.base import Steps, steps_at
from gsmodel.functions.jacobian import Jacobian
from gsmodel.linear import Selection


class Own:
    """Soft thresholds, then bounds, then disjoint group norms; and spectra that nothing touches."""

    def __init__(self, size: int) -> None:
        self.entrywise: list[Norms] = []
        self.grouped: list[Norms] = []
        self.spectral: list[Spectral] = []
        self._in_entrywise, self.in_group = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
        self.set_bounds(np.full(size, -np.inf), np.full(size, np.inf))

    @property
    def functions(self) -> list[Function]:
        return [*self.entrywise, *self.grouped, *self.spectral]

    def set_bounds(self, lower: Array, upper: Array) -> None:
        self.lower, self.upper = lower, upper
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

    def adopt(self, function: Norms | Spectral) -> bool:
        """Take a function, if the composed prox stays exact."""
        linear = function.arg.map
        if function.arg.unknowns is None or not (
            isinstance(linear, Selection) and linear.injective
        ):
            return False
        layer: list = self.spectral
        marks = [self._in_entrywise, self.in_group]
        if isinstance(function, Norms):
            single = function.row_segments.width == 1
            layer, marks = (self.entrywise, marks[:1]) if single else (self.grouped, marks[1:])
        if any(taken[linear.key].any() for taken in marks):
            return False
        for taken in marks:
            taken[linear.key] = True
        layer.append(function)
        return True

    def value(self, x: Array) -> float:
        return sum(function.value(x[function.arg.key]) for function in self.functions)

    def prox(self, v: Array, steps: Steps, rough: bool = False) -> Array:
        """It may write to v. When `rough`, a spectrum is sought only near its last one."""

        def apply(functions: list[Norms] | list[Spectral], *options: Any) -> None:
            nonlocal v
            for function in functions:
                at = function.arg.key
                result = function.prox(v[at], steps_at(steps, at), *options)
                if isinstance(at, slice) and len(result) == len(v):
                    v = result
                else:
                    v[at] = result

        apply(self.entrywise)
        if self.bounded:
            np.clip(v, self.lower, self.upper, out=v)
        apply(self.grouped)
        apply(self.spectral, rough)
        return v

    def linearised(self, v: Array, steps: Array) -> tuple[Array, Jacobian]:
        """The prox and its Jacobian."""
        x, diagonal, levels = v.copy(), np.ones(len(v)), []
        for norms in self.entrywise:
            at = norms.arg.unknowns
            x[at] = norms.prox(v[at], steps[at])
            diagonal[at] = norms.jacobian(v[at], x[at], steps[at]).diagonal
        diagonal *= (self.lower < x) & (x < self.upper)
        np.clip(x, self.lower, self.upper, out=x)
        for norms in self.grouped:
            at = norms.arg.unknowns
            assert at is not None
            before = x[at]
            x[at] = after = norms.prox(before, steps[at])
            part = norms.jacobian(before, after, steps[at])
            diagonal[at] *= part.diagonal
            levels += [replace(level, indices=at[level.indices]) for level in part.levels]
        return x, Jacobian(diagonal, tuple(levels))

    def bound_forces(self, x: Array, pull: Array) -> Array:
        """What is left of `pull`, a subgradient at x, once the norms have taken their share."""
        left = pull.copy()
        for norms in self.entrywise:
            at = norms.arg.key
            left[at] -= norms.pull(x) * np.sign(x[at])
        # Inside a group the bounds are signs, so a norm has no slope at an entry on its bound.
        return np.where((x == self.lower) | (x == self.upper), left, 0.0)

    def domain(self) -> tuple[Array, Array]:
        """The bounds, with those that infinite weights imply."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for norms in self.entrywise + self.grouped:
            assert norms.arg.unknowns is not None
            held = norms.arg.unknowns[norms.row_segments.spread(np.isinf(norms.weights))]
            lower[held], upper[held] = np.maximum(lower[held], 0), np.minimum(upper[held], 0)
        return lower, upper
