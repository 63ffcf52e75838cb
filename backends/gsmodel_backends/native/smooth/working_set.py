"""Convex regressions: grow a working set, solve on it, and stop on the duality gap."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Step
from gsmodel.canonical.regulariser import term_prox
from gsmodel.canonical.terms import weighted_sum
from gsmodel.linear import Segments, dense
from gsmodel.penalties.inner_norm import dual_exponent
from gsmodel_backends.native.design import fill_zeros
from gsmodel_backends.native.smooth.columns import Columns, DenseColumns
from gsmodel_backends.native.smooth.fista import (
    Apply,
    Prox,
    fista,
    group_shrinkage,
    uneven_group_shrinkage,
)
from gsmodel_backends.native.smooth.regression import Patch, Regression

_MAX_INNER = 1500


class FreeColumns:
    """The unpenalised columns, such as an intercept, which are minimised over exactly."""

    def __init__(self, model: Regression) -> None:
        design = model.design
        self.positions = design.units.take(np.flatnonzero(design.free))[1]
        self.basis, self._to_columns = np.zeros((design.height, 0)), np.zeros((0, 0))
        if len(self.positions):
            columns = dense(design.columns(self.positions))
            norms = fill_zeros(np.linalg.norm(columns, axis=0))
            left, values, right = np.linalg.svd(columns / norms, full_matrices=False)
            kept = values > 1e-14 * max(columns.shape) ** 0.5 * values[0]
            self.basis = left[:, kept]
            self._to_columns = (right[kept].T / values[kept]) / norms[:, None]

    def minimiser(self, curvature: Array | None) -> Apply:
        """From the loss's slope to the Newton step on the free columns, in the basis."""
        if curvature is None:
            return lambda slope: -(self.basis.T @ slope)
        grams = np.einsum("mi,mk,mj->kij", self.basis, curvature, self.basis, optimize=True)
        inverses = np.linalg.pinv(grams, hermitian=True)
        return lambda slope: -np.einsum("kij,jk->ik", inverses, self.basis.T @ slope)

    def coefficients(self, step: Array) -> Array:
        return self._to_columns @ step


class WorkingSet:
    """Solves a convex `Regression` whose unpenalised entries are few, unbounded whole units."""

    @staticmethod
    def accepts(model: Regression) -> bool:
        design, bounds = model.design, model.regulariser
        loose = ~design.penalised
        if not loose.any():
            return True
        free = design.units.sizes[design.free].sum()
        few = free <= 20 or (design.factor.gatherable and design.height * free**2 <= 2e10)
        unbounded = np.isinf(bounds.lower[loose]).all() and np.isinf(bounds.upper[loose]).all()
        return bool(few and unbounded and design.free[design.unit_of[loose]].all())

    def __init__(self, model: Regression, settings: Settings, reuse: bool = False) -> None:
        self.model, self.design, self.settings = model, model.design, settings
        self.weights = model.unit_weights
        self.free = FreeColumns(model)
        # The cache costs a pass over A to look in, which only a warm start can win back.
        layout = self.design.entries.tobytes(), self.design.units.sizes.tobytes()
        label = ("columns", hash(layout), hash(self.design.free.tobytes()), self.weights is None)
        cache = model.form.cache
        self.columns = (
            cache.get(self.design.map, label, self._columns) if reuse else self._columns()
        )
        self._iterations = 10

    def _columns(self) -> Columns:
        design = self.design
        if not design.factor.gatherable:
            return Columns(self.free.basis)
        candidates = np.flatnonzero(~design.free)
        sample = design.columns(design.units.take(candidates[:1])[1][:8])
        sparse = sp.issparse(sample) or 8 * design.factor.stored < design.height * design.width
        if sparse and design.height * design.width > 40_000:
            return Columns(self.free.basis)
        sizes = design.units.sizes[candidates]
        even = len(sizes) > 0 and sizes.min() == sizes.max() and 1 < sizes[0] <= 64
        return DenseColumns(
            self.free.basis, even and self.weights is not None and design.tasks == 1
        )

    def _pressures(self, G: Array) -> Array:
        """How hard the loss pulls on each unit, as a multiple of what its penalty can resist."""
        design, regulariser = self.design, self.model.regulariser
        if self.weights is not None:
            return design.unit_norms(G) / np.where(design.free, np.inf, self.weights)
        pull = np.clip(-design.unknowns(G), regulariser.lower, regulariser.upper)
        ratios = np.zeros(design.size)
        for term in regulariser.terms:
            norms = term.segments.norms(term.arg(pull), dual_exponent(term.p))
            ratios[term.arg.unknowns] = term.row_segments.spread(norms / term.weights)
            if term is not regulariser.terms[-1]:
                pull = term_prox(term, pull, 1.0)
        return design.unit_entries.max(ratios[design.entries].reshape(-1))

    def _penalty(self, X: Array) -> float:
        if self.weights is not None:
            return weighted_sum(self.weights, self.design.unit_norms(X))
        return self.model.regulariser.value(self.design.unknowns(X))

    def steps(self, start: Array | None, tol: float) -> Iterator[Step]:
        """One step a pass over A. Ends early where progress is too slow for this method."""
        design, loss = self.design, self.model.loss
        X = self.model.start(start)
        R = design.residual(X)
        if self.free.basis.size:
            X, R = self._descend(X, R, None, None, 0.0)
        best, stalls, passes = np.inf, 0, 0
        while stalls < 3:
            slope = loss.slope(R)
            G = design.transposed_times(slope)
            pressures = self._pressures(G)
            shrink = 1 / max(1.0, pressures.max())
            penalty = self._penalty(X)
            objective = loss.value(R) + penalty
            gap = loss.young_gap(R, shrink * slope) + penalty + shrink * float(np.vdot(G, X))
            gap = max(gap, 0.0) / objective if objective > 0 else 0.0
            if not loss.quadratic and self.free.basis.size and slope.any():
                gap = max(gap, np.linalg.norm(self.free.basis.T @ slope) / np.linalg.norm(slope))
            if passes or gap <= tol:
                yield Step(design.unknowns(X), gap, objective + self.model.form.objective.constant)
            if gap <= tol or not np.isfinite(gap):
                return
            entering = self._update(X, pressures)
            stalls = 0 if entering or gap < 0.5 * best else stalls + 1
            best, passes = min(best, gap), passes + 1
            # A relative error e in the optimality conditions leaves a gap of about e·penalty.
            final = 0.5 * tol * min(objective / penalty, 10.0) if penalty else tol
            target = max(final, min(0.15 * (entering - 1), 0.2)) if entering else final
            target = min(target, 0.5 * final * gap / tol) if not entering else target
            X, R = self._descend(X, R, G, Patch(self.model, self.columns.units), target)
            if self._iterations >= _MAX_INNER:
                stalls += 2

    def _update(self, X: Array, pressures: Array) -> float:
        """Admit the worst violators. Returns the largest pressure on one, or 0 if there is none."""
        design, held = self.design, self.columns.units
        active = (design.unit_norms(X) > 0) & ~design.free
        outside = np.where(design.free | design.barred, 0.0, pressures)
        outside[held] = 0
        worst = float(outside.max())
        if design.factor.gatherable:
            outside[active & ~np.isin(np.arange(len(active)), held, kind="table")] = np.inf
            room = max(
                np.count_nonzero(active), design.height // (4 * int(design.units.sizes.max())), 8
            )
            room += np.count_nonzero(np.isinf(outside))
            # Near the end, units that almost violate come too, which saves a pass.
            added = np.flatnonzero(outside > (1.0 if worst > 1.3 else 0.95 if worst > 1 else 2.0))
            if len(added) > room:
                added = np.sort(added[np.argpartition(-outside[added], room)[:room]])
            kept = active[held] | (pressures[held] > 0.8)
            kept |= 4 * np.count_nonzero(~kept) < len(held)
            kept &= ~design.barred[held]
        else:  # a product costs the same however few columns it uses
            added = np.setdiff1d(np.flatnonzero(~design.free & ~design.barred), held)
            kept, worst = ~design.barred[held], worst * (len(added) > 0)
        if len(added) or not kept.all():
            self.columns.update(design, kept, added)
        return worst if worst > 1 else 0.0

    def _descend(
        self, X: Array, R: Array, G: Array | None, patch: Patch | None, target: float
    ) -> tuple[Array, Array]:
        """Proximal Newton steps on the patch and the free columns; one, for least squares."""
        design, loss, free = self.design, self.model.loss, self.free
        exact = self.columns.exact(design) if patch else None
        patch = patch if patch and len(patch.units) else None
        for _ in range(1 if loss.quadratic else 12):
            slope, curvature = loss.slope(R), loss.curvature(R)
            weighted = 1.0 if curvature is None else curvature
            free_step = free.minimiser(curvature) if free.basis.size else None
            D, change, error = np.zeros_like(X), np.zeros_like(R), 0.0
            if patch:
                if free_step and curvature is not None:
                    G, slope_left = None, slope + weighted * (free.basis @ free_step(slope))
                else:
                    slope_left = slope
                if G is not None:
                    local = G[patch.positions]
                elif exact:
                    local = exact.rmatvec(slope_left)
                else:
                    local = design.transposed_times(slope_left)[patch.positions]
                step, error = self._model_step(patch, X, local, curvature, free_step, target)
                D[patch.positions] = step
                change, G = exact.matvec(step) if exact else design.times(D), None
            if free_step:
                shift = free_step(slope + weighted * change)
                D[free.positions] = free.coefficients(shift)
                change = change + free.basis @ shift
            before, length = loss.value(R) + self._penalty(X), 1.0
            while length > 1e-6:
                after = loss.value(R + length * change) + self._penalty(X + length * D)
                if after <= before * (1 + 1e-14):
                    X, R = X + length * D, R + length * change
                    break
                length /= 2
            settled = error <= target if patch else after >= before * (1 - 1e-15)
            if (settled and length == 1) or length <= 1e-6 or self.settings.out_of_time:
                break
        return X, R

    def _hessian(self, curvature: Array | None, free_step: Apply | None) -> Apply:
        columns, tasks = self.columns, self.design.tasks
        shape = (-1, tasks) if tasks > 1 else (-1,)
        project = free_step if curvature is not None or not columns.projected else None
        gram = columns.gram(2 * self._iterations) if curvature is None else None
        if gram is not None:
            return lambda delta: (gram @ delta.astype(np.float32).reshape(shape)).reshape(-1)
        weights = None if curvature is None else curvature.reshape(shape)

        def product(delta: Array) -> Array:
            rows = columns.times(delta.reshape(shape))
            rows = rows if weights is None else weights * rows
            if project:
                shift = (self.free.basis @ project(rows.reshape(-1, tasks))).reshape(shape)
                rows = rows + (shift if weights is None else weights * shift)
            return columns.transposed_times(rows).reshape(-1)

        return product

    def _model_step(
        self,
        patch: Patch,
        X: Array,
        G: Array,
        curvature: Array | None,
        free_step: Apply | None,
        target: float,
    ) -> tuple[Array, float]:
        """The step that minimises the quadratic model, and the error that it should leave."""
        columns, rotations, tasks = self.columns, self.columns.rotations, self.design.tasks
        start, gradient = X[patch.positions].reshape(-1), G.reshape(-1)
        level = 1.0 if curvature is None else float(curvature.mean())
        metric = level * columns.squares.repeat(tasks)
        # In these units the Hessian and the step are of order one, as single precision needs.
        size = float(np.abs(gradient / metric).max()) / columns.scale**2 or 1.0
        force = size * columns.scale**2
        start, gradient = start / size, gradient / force
        segments = Segments(patch.segments.sizes * tasks)
        prox: Prox
        if self.weights is None:
            regulariser = patch.regulariser
            resistance = np.zeros(len(start))
            for term in regulariser.terms:
                resistance[term.arg.unknowns] = term.row_segments.spread(term.weights / force)

            def prox(steps: Array) -> Apply:
                return lambda v: regulariser.prox(v, steps / force)

            def error(residual: Array) -> float:
                return float(segments.norms(residual / resistance, 1).max())
        else:
            weights = self.weights[patch.units] / force
            prox = group_shrinkage(weights, segments)
            if rotations is not None:
                start, gradient = (
                    (v.reshape(len(rotations), 1, -1) @ rotations).reshape(-1)
                    for v in (start, gradient)
                )
                prox = uneven_group_shrinkage(weights, segments, start)

            def error(residual: Array) -> float:
                return float((segments.norms(residual) / weights).max())

        expected = 0.0
        if curvature is not None:  # the model is only good for so much of the way
            initial = error((start - prox(1 / metric)(start - gradient / metric)) * metric)
            expected = initial * min(0.1, initial**0.5)
        end, self._iterations = fista(
            self._hessian(curvature, free_step),
            gradient,
            start,
            metric,
            prox,
            error,
            max(target, expected, 1e-13),
            _MAX_INNER,
            lambda: self.settings.out_of_time,
        )
        if rotations is not None:
            step = (rotations @ (end - start).reshape(len(rotations), -1, 1)).reshape(-1)
            zero = segments.spread(segments.norms(end) == 0)
        else:
            step, zero = end - start, end == 0
        shape = G.shape
        return np.where(
            zero.reshape(shape), -X[patch.positions], size * step.reshape(shape)
        ), expected
