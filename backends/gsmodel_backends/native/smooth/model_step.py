"""The step that minimises a convex regression's quadratic model on its working set."""

from collections.abc import Callable

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import Segments
from gsmodel.linear.algebra import Apply
from gsmodel_backends.native.smooth.columns import Columns
from gsmodel_backends.native.smooth.proximal_gradient import QuadraticModel, minimise
from gsmodel_backends.native.smooth.regression import Patch, Regression
from gsmodel_backends.native.smooth.shrinkage import group_shrinkage, uneven_group_shrinkage

# The share of its error that one step can be sure to reach, with products in single precision.
_SINGLE = 1e-6


class ModelStep:
    def __init__(self, model: Regression, columns: Columns, stop: Callable[[], bool]) -> None:
        self._model, self._columns, self._stop = model, columns, stop
        self._tasks = model.design.tasks
        #: How much larger the Hessian has proved than that of independent columns.
        self._coupling = 1.0
        #: The iterations that the last step took, and that all of them have.
        self.iterations, self.total = 6, 0

    def _hessian(self, curvature: Array | None, bend: Apply, free_step: Apply | None) -> Apply:
        columns, tasks = self._columns, self._tasks
        shape = (-1, tasks) if tasks > 1 else (-1,)
        gram = columns.gram(2 * tasks**0.5 * self.iterations) if curvature is None else None
        if gram is not None and tasks == 1:
            return lambda delta: gram @ delta.astype(np.float32)
        if gram is not None:
            return lambda delta: (gram @ delta.astype(np.float32).reshape(shape)).reshape(-1)
        project = free_step if curvature is not None or not columns.projected else None
        level = 1.0 if curvature is None else float(curvature.mean())

        def product(delta: Array) -> Array:
            rows = columns.times(delta.reshape(shape)).reshape(-1, tasks)
            if project:
                rows = rows + project(bend(rows))
            rows = rows if curvature is None else bend(rows) / level
            return columns.transposed_times(rows.reshape(shape)).reshape(-1)

        return product

    def _penalty(
        self, patch: Patch, start: Array, force: float, size: float
    ) -> tuple[Callable[[Array], Apply], Callable[[Array], float]]:
        """The prox in units where forces are divided by `force`, and the matching error."""
        segments = (
            patch.segments if self._tasks == 1 else Segments(patch.segments.sizes * self._tasks)
        )
        if self._model.group_weights is None:
            regulariser, resistance = patch.regulariser, np.zeros(len(start))
            for term in regulariser.terms:
                resistance[term.arg.unknowns] = term.row_segments.spread(term.weights / force)
            return (
                lambda steps: lambda v: regulariser.prox(v * size, steps * size / force) / size,
                lambda residual: float(segments.norms(residual / resistance, 1).max()),
            )
        weights = self._model.group_weights[patch.groups] / force
        if self._columns.rotations is None:
            prox = group_shrinkage(weights, segments)
        else:
            prox = uneven_group_shrinkage(weights, segments, start)
        return prox, lambda residual: float((segments.norms(residual) / weights).max())

    def __call__(
        self,
        patch: Patch,
        X: Array,
        G: Array,
        curvature: Array | None,
        bend: Apply,
        free_step: Apply | None,
        target: float,
    ) -> tuple[Array, float]:
        """From the patch's rows X, where the loss has gradient G; also the error left behind.

        `bend` is the product with the loss's Hessian.
        """
        columns, rotations = self._columns, self._columns.rotations
        start, gradient = X.reshape(-1), G.reshape(-1)
        if rotations is not None:
            both = np.stack([start, gradient]).reshape(2, len(rotations), -1).swapaxes(0, 1)
            start, gradient = (both @ rotations).swapaxes(0, 1).reshape(2, -1)
        metric = columns.squares.repeat(self._tasks) if self._tasks > 1 else columns.squares
        # In these units the Hessian and the step are of order one, as single precision needs.
        force = float(np.abs(gradient / metric).max()) or 1.0
        size = force / columns.scale**2 / (1.0 if curvature is None else float(curvature.mean()))
        start, gradient = start / size, gradient / force
        prox_with, error = self._penalty(patch, start, force, size)
        left = 0.0
        if curvature is not None or target < _SINGLE:
            initial = error((start - prox_with(1 / metric)(start - gradient / metric)) * metric)
            # The model of another loss than squares holds for only so much of the way.
            left = initial * max(_SINGLE, 0.0 if curvature is None else min(0.1, initial**0.5))
        model = QuadraticModel(
            self._hessian(curvature, bend, free_step), gradient, start, metric, prox_with, error
        )
        independent = (1 + (0.7 * len(columns.squares) / self._model.design.height) ** 0.5) ** 2
        end, lipschitz, self.iterations = minimise(
            model, self._coupling * independent, max(target, left, 1e-13), self._stop
        )
        self.total += self.iterations
        self._coupling = max(1.0, lipschitz / independent * (1.0 if curvature is None else 0.8))
        step, zero = end - start, end == 0
        if rotations is not None:
            step = rotations @ step.reshape(len(rotations), -1, 1)
            zero = patch.segments.spread(zero.reshape(len(rotations), -1).all(axis=1))
        return np.where(zero.reshape(X.shape), -X, size * step.reshape(X.shape)), left
