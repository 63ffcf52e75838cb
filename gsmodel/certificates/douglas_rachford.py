"""Improve a model's multipliers by Douglas–Rachford splitting, with Anderson acceleration.

Nothing here is trusted: what it yields is a candidate, which its callers check.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.certificates.model import Model, Multipliers
from gsmodel.linear import scaled, stack, zero_map
from gsmodel.linear.anderson import Anderson
from gsmodel.linear.deadline import check_deadline
from gsmodel.linear.normal import NormalEquations

#: A search may spend this much arithmetic, or `_LEAST_PRODUCTS` products if that is more.
_WORK = 3e9
_LEAST_PRODUCTS = 600
_MAX_ITERATIONS = 4000
_MAX_ORDER = 2500
_EPOCH = 40
_PATIENCE = 1500


@dataclass(frozen=True)
class Candidate:
    multipliers: Multipliers
    #: The relative size of the last move; 0 at the fixed point, where no multipliers are better.
    movement: float
    #: The objective where the iteration stands, which is feasible only once it is at rest.
    value: float


class _Projection:
    """Solves Σ KᵀWK·x = rhs over the movable unknowns, where W is the model's metric."""

    def __init__(self, model: Model) -> None:
        diagonal, coupled = np.zeros(model.size), []
        for function, weights in zip(model.functions, model.metric, strict=True):
            linear = scaled(np.sqrt(weights), function.arg.map)
            if function.local:
                diagonal += linear.column_squares()
            else:
                coupled.append(linear)
        squares = np.where(model.movable, model.units, 1.0) ** 2
        self._diagonal = np.where(model.movable, np.maximum(diagonal, 1e-7 / squares), np.inf)
        self.normal = NormalEquations(stack(coupled or [zero_map(1, model.size)]), _MAX_ORDER)
        self._direct = self.normal.factorise(self._diagonal)

    def __call__(self, rhs: Array) -> Array:
        if self._direct:
            return self._direct(rhs, None)
        return self.normal.iterate(self._diagonal, rhs, tol=1e-3, max_iter=30)[0]


class _Splitting:
    """The fixed-point map, on a state that holds argument + step·multiplier for every row."""

    def __init__(self, model: Model, x: Array) -> None:
        self.model, self.x = model, x * model.movable
        self.metric = np.concatenate(model.metric)
        self.cuts = np.cumsum([len(weights) for weights in model.metric])[:-1]
        self.solve = _Projection(model)
        self.z = np.concatenate(model.at(self.x))

    def __call__(self, state: Array, step: float) -> tuple[Array, Array, Array]:
        """The state's next move, and the arguments and multipliers that it holds."""
        model, steps = self.model, step / self.metric
        check_deadline()
        parts = zip(model.functions, self.split(state), self.split(steps), strict=True)
        near = np.concatenate([function.prox(v, own) for function, v, own in parts])
        pull = self.split((state - 2 * near + self.z) / steps)
        self.x = self.x - self.solve(step * model.residual(pull))
        self.z = np.concatenate(model.at(self.x))
        self.solve.normal.products += 2
        return self.z - near, near, (state - near) / steps

    def candidate(self, z: Array, y: Array, movement: float) -> Candidate:
        model = self.model
        values = (
            function.value(own)
            for function, own in zip(model.functions, self.split(z), strict=True)
        )
        return Candidate(
            self.split(y), movement, model.constant + model.linear @ self.x + sum(values)
        )

    def split(self, rows: Array) -> list[Array]:
        return np.split(rows, self.cuts)


def improve(model: Model, x: Array, ys: Multipliers) -> Iterator[Candidate]:
    """Better and better multipliers, from x and ys, until they settle or the budget is spent."""
    if not model.functions or not model.movable.any():
        return
    splitting = _Splitting(model, x)
    metric, z, y = splitting.metric, splitting.z, np.concatenate(ys)
    length = model.length(splitting.split(z))
    force = float(np.sqrt(y**2 @ (1 / metric)) + np.linalg.norm(model.units * model.linear))
    if not 0 < force < np.inf:
        return
    natural = length / force
    step, anderson, root = natural / 10, Anderson(len(metric)), np.sqrt(metric)
    budget = max(_LEAST_PRODUCTS, _WORK / model.cost)
    due = 1
    for epoch in range(1, _MAX_ITERATIONS // _EPOCH + 1):
        state = plain = z + step * y / metric
        start, size, movement = (z, y), np.inf, np.inf
        anderson.forget()
        for _ in range(_EPOCH):
            move, near, multipliers = splitting(state, step)
            moved = float(np.sqrt(move**2 @ metric))
            if not moved <= 2 * size and state is not plain:  # the extrapolation overshot
                state = plain
                anderson.forget()
                continue
            z, y, size, plain = near, multipliers, moved, state + move
            movement = max((size - 1e-15 * length) / min(length, step * force) - 1e-11, 0.0)
            if movement == 0 or splitting.solve.normal.products > budget:
                yield splitting.candidate(z, y, movement)
                return
            state = anderson(plain, root * move)
        if movement > 1e-3 and epoch * _EPOCH >= _PATIENCE:  # as when the model is unbounded
            return
        if epoch >= due or epoch == _MAX_ITERATIONS // _EPOCH:
            yield splitting.candidate(z, y, movement)
            due = epoch + 1 + epoch // 4
        # The best step is the ratio of the distances that the two halves have yet to go.
        primal, dual = (z - start[0]) ** 2 @ metric, (y - start[1]) ** 2 @ (1 / metric)
        wanted = np.sqrt(primal / dual) if dual > 0 else 100 * step
        step = float(np.clip(np.sqrt(step * wanted), step / 10, step * 10))
        step = float(np.clip(step, 1e-5 * natural, 1e5 * natural))
