"""Douglas and Rachford's step, which is ADMM's: proxes, then one exact least-squares solve.

It minds conditioning much less than the primal-dual step, and needs a small factor: a small
model, or one matrix that all columns of the unknowns share.
"""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.functions import Function, Interval
from gsmodel.linear import scaled, stack
from gsmodel.linear.normal import NormalEquations
from gsmodel.linear.tasks import stacked_tasks
from gsmodel.split import Split
from gsmodel_backends.first_order.model import Iterate, Natural, curvature, is_squares

# Past this order a factorisation at each restart costs more than it saves.
_MAX_ORDER = 1500
# An equation is held this much more firmly than a copy, so that the solve nearly projects on it.
_FIRM = 100.0


class DouglasRachford:
    """Each block has a weight, its inverse step. So has each function of `own`."""

    convexity = None

    def __init__(self, split: Split, natural: Natural) -> None:
        self._split, self._natural = split, natural
        self.squares = [block for block in split.blocks if is_squares(block)]
        self.blocks: list[Function] = [block for block in split.blocks if not is_squares(block)]
        maps = [block.arg.map for block in split.blocks if not block.local]
        self._layout = stacked_tasks(stack(maps)).entries
        self._shape, self._owners = self._own_metric()
        self._column_squares = [b.arg.map.column_squares() for b in self.squares + self.blocks]

    def _own_metric(self) -> tuple[Array, Array]:
        """The inverse steps of x at weight 1, and which weight each unknown takes."""
        own, layout = self._split.own, self._layout
        size, force = self._natural.sizes
        shape = force / size / self._natural.scales.columns**2
        held = np.isfinite(own.lower) | np.isfinite(own.upper)
        owners = np.zeros(len(shape), dtype=np.intp)
        for number, function in enumerate(own.functions, 1):
            held[function.arg.key], owners[function.arg.key] = True, number
        shape[~held] *= 1e-6  # nothing to draw these to, so the solve alone decides them
        if (owners[layout] != owners[layout[:, :1]]).any():
            owners[:] = 0
        shape[layout] = np.exp(np.log(shape[layout]).mean(axis=1, keepdims=True))
        for function in (*own.grouped, *own.spectral):
            steps, ties = shape[function.arg.key], function.ties
            if not np.allclose(ties.spread(ties.max(steps)), steps, rtol=1e-12, atol=0):
                shape[:] = np.exp(np.log(shape).mean())
        return shape, np.unique(owners, return_inverse=True)[1]

    def _gradient(self, x: Array) -> Array:
        parts = (block.arg.map.rmatvec(block.slope(block.at(x))) for block in self.squares)
        return sum(parts, self._split.linear)

    def first_weights(self) -> Array:
        firm = [isinstance(b, Interval) and (b.lower == b.upper).all() for b in self.blocks]
        weights = np.where(firm, _FIRM, 1.0) * [self._natural.weight(b) for b in self.blocks]
        return np.r_[weights, np.ones(self._owners.max() + 1)]

    def restart(self, point: Iterate, weights: Array) -> bool:
        """False if the system is too large to factorise."""
        count, weights = len(self.blocks), weights.copy()
        firmness = [*map(curvature, self.squares), *weights[:count]]
        # A metric that is lost in the rounding of the blocks leaves their system singular.
        bends = sum(w * s for w, s in zip(firmness, self._column_squares, strict=True))
        np.maximum.at(weights, count + self._owners, 1e-13 * bends / self._shape)
        self.weights = weights
        self._metric = diagonal = self._shape * weights[count:][self._owners]
        self._steps, self._fitted, maps = 1 / self._metric, point.fitted, []
        for block, weight in zip(self.squares + self.blocks, firmness, strict=True):
            if block.local:
                diagonal = diagonal + weight * block.arg.map.column_squares()
            else:
                maps.append(scaled(float(weight) ** 0.5, block.arg.map))
        self._solve = NormalEquations(stack(maps), _MAX_ORDER).factorise(diagonal)
        #: Where each prox is taken; a caller may put other arrays in its place.
        self.state = [point.x + self._steps * point.slope]
        self.state += [z + y / w for z, y, w in zip(point.zs, point.ys, weights, strict=False)]
        return self._solve is not None

    def step(self, accelerated: bool = False, measured: bool = False) -> Iterate | None:
        at, *targets = self.state
        x = self._split.own.prox(at.copy(), self._steps)
        shrunk = at - x
        # Solved as a correction to the last fit, so that a rough factor only slows the steps.
        last = self._fitted
        rhs = (x - shrunk - last) * self._metric - self._gradient(last)
        zs, ys = [], []
        for block, target, weight in zip(self.blocks, targets, self.weights, strict=False):
            zs.append(block.prox(target, 1 / weight))
            ys.append(weight * (target - zs[-1]))
            rhs += block.arg.map.rmatvec(weight * (zs[-1] - block.at(last)) - ys[-1])
        assert self._solve
        self._fitted = fitted = last + self._solve(rhs, None)
        moves = [block.at(fitted) - z for block, z in zip(self.blocks, zs, strict=True)]
        self.state = [shrunk + fitted, *map(np.add, targets, moves)]
        if not measured:
            return None
        energy = (fitted - x) ** 2 @ self._metric
        energy += sum(w * (move @ move) for w, move in zip(self.weights, moves, strict=False))
        slope = shrunk * self._metric
        forces = (block.arg.map.rmatvec(y) for block, y in zip(self.blocks, ys, strict=True))
        imbalance = sum(forces, slope + self._gradient(fitted))
        images = [block.at(x) for block in self.blocks]
        return Iterate(x, zs, ys, images, fitted, slope, imbalance, float(energy) ** 0.5)

    def distances(self, old: Iterate, new: Iterate) -> tuple[Array, Array]:
        """For each weight, how far the primal and the dual point have gone."""

        def gone(before: list[Array], after: list[Array], squares: Array) -> Array:
            blocks = [np.linalg.norm(a - b) for a, b in zip(after, before, strict=True)]
            return np.r_[blocks, np.sqrt(np.bincount(self._owners, squares))]

        return (
            gone(old.images, new.images, (new.x - old.x) ** 2 * self._shape),
            gone(old.ys, new.ys, (new.slope - old.slope) ** 2 / self._shape),
        )
