"""Improve a model's multipliers by Douglas–Rachford splitting, with Anderson acceleration.

Nothing here is trusted: what it yields is a candidate, which its callers check.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from gsmodel.arrays import Array
from gsmodel.certificates.model import Model, Multipliers
from gsmodel.linear import LinearMap, dense, stack
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel.linear.anderson import Anderson
from gsmodel.linear.maps import scale_rows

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
    unrest: float
    #: The objective where the iteration stands, which is feasible only once it is at rest.
    value: float


class _NormalEquations:
    """Solves (diagonal + BᵀWB)·x = rhs over the movable unknowns, in the model's units."""

    def __init__(self, model: Model, diagonal: Array) -> None:
        coupled = [k for k, function in enumerate(model.functions) if not function.local]
        self.units, self.diagonal, self.products = model.units, diagonal, 0
        self._deadline = model.deadline
        self._solve: Callable[[Array], Array] = lambda rhs: rhs / diagonal
        if coupled:
            self.linear: LinearMap = stack([model.functions[k].arg.map for k in coupled])
            self.root = np.sqrt(np.concatenate([model.metric[k] for k in coupled]))
            self._solve = self._factorised(np.flatnonzero(model.movable)) or self._iterated

    def __call__(self, rhs: Array) -> Array:
        return self.units * self._solve(self.units * rhs)

    def _forward(self, x: Array) -> Array:
        self.products += 1
        return self.root * self.linear.matvec(self.units * x)

    def _back(self, y: Array) -> Array:
        self.products += 1
        return self.units * self.linear.rmatvec(self.root * y)

    def _iterated(self, rhs: Array) -> Array:
        return conjugate_gradients(
            lambda x: self.diagonal * x + self._back(self._forward(x)),
            rhs,
            tol=1e-3,
            max_iter=30,
            precondition=lambda r: r / (self.diagonal + 1),
        )

    def _columns(self, columns: Array, scale: Array) -> Array:
        block = scale_rows(self.root, self.linear.columns(columns))
        scale = scale * self.units[columns]
        return block @ sp.diags_array(scale) if sp.issparse(block) else block * scale

    def _factorised(self, free: Array) -> Callable[[Array], Array] | None:
        rows, diagonal = len(self.root), self.diagonal
        if min(rows, len(free)) > _MAX_ORDER or not (self.linear.explicit or len(free) <= 300):
            return None
        if len(free) <= rows:
            if not self.linear.explicit and rows * len(free) > 2e7:
                return None
            block = self._columns(free, np.ones(len(free)))
            self._deadline.check(len(free) ** 3 / 3 + len(free) * block.size)
            normal = cho_factor(dense(block.T @ block) + np.diag(diagonal[free]))

            def by_columns(rhs: Array) -> Array:
                x = np.zeros(len(rhs))
                x[free] = cho_solve(normal, rhs[free], check_finite=False)
                return x

            return by_columns
        gram = np.eye(rows)
        for columns in np.array_split(free, 1 + self.linear.stored // 4_000_000):
            block = self._columns(columns, diagonal[columns] ** -0.5)
            gram += dense(block @ block.T)
        factor = cho_factor(gram)

        def by_rows(rhs: Array) -> Array:
            inner = cho_solve(factor, self._forward(rhs / diagonal), check_finite=False)
            return (rhs - self._back(inner)) / diagonal

        return by_rows


class _Splitting:
    """The fixed-point map, on a state that holds argument + step·multiplier for every row."""

    def __init__(self, model: Model, x: Array) -> None:
        self.model, self.x = model, x * model.movable
        self.metric = np.concatenate(model.metric)
        self.cuts = np.cumsum([len(weights) for weights in model.metric])[:-1]
        diagonal = np.zeros(model.size)
        for function, weights in zip(model.functions, model.metric, strict=True):
            if function.local:
                diagonal += function.arg.map.rmatvec(
                    weights * function.arg.map.matvec(model.units**2)
                )
        self.solve = _NormalEquations(model, np.maximum(diagonal, 1e-7))
        self.z = np.concatenate(model.at(self.x))

    def __call__(self, state: Array, step: float) -> tuple[Array, Array, Array]:
        """The state's next move, and the arguments and multipliers that it holds."""
        model, steps = self.model, step / self.metric
        model.deadline.check()
        parts = zip(model.functions, self.split(state), self.split(steps), strict=True)
        near = np.concatenate([function.prox(v, own) for function, v, own in parts])
        pull = self.split((state - 2 * near + self.z) / steps)
        self.x = self.x - self.solve(step * model.residual(pull))
        self.z = np.concatenate(model.at(self.x))
        self.solve.products += 2
        return self.z - near, near, (state - near) / steps

    def candidate(self, z: Array, y: Array, unrest: float) -> Candidate:
        model = self.model
        values = (
            function.value(own)
            for function, own in zip(model.functions, self.split(z), strict=True)
        )
        return Candidate(
            self.split(y), unrest, model.constant + model.linear @ self.x + sum(values)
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
        start, size, unrest = (z, y), np.inf, np.inf
        anderson.forget()
        for _ in range(_EPOCH):
            move, near, multipliers = splitting(state, step)
            moved = float(np.sqrt(move**2 @ metric))
            if not moved <= 2 * size and state is not plain:  # the extrapolation overshot
                state = plain
                anderson.forget()
                continue
            z, y, size, plain = near, multipliers, moved, state + move
            unrest = max((size - 1e-15 * length) / min(length, step * force) - 1e-11, 0.0)
            if unrest == 0 or splitting.solve.products > budget:
                yield splitting.candidate(z, y, unrest)
                return
            state = anderson(plain, root * move)
        if unrest > 1e-3 and epoch * _EPOCH >= _PATIENCE:  # as when the model is unbounded
            return
        if epoch >= due or epoch == _MAX_ITERATIONS // _EPOCH:
            yield splitting.candidate(z, y, unrest)
            due = epoch + 1 + epoch // 4
        # The best step is the ratio of the distances that the two halves have yet to go.
        primal, dual = (z - start[0]) ** 2 @ metric, (y - start[1]) ** 2 @ (1 / metric)
        wanted = np.sqrt(primal / dual) if dual > 0 else 100 * step
        step = float(np.clip(np.sqrt(step * wanted), step / 10, step * 10))
        step = float(np.clip(step, 1e-5 * natural, 1e5 * natural))
