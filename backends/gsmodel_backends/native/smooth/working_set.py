"""Convex regressions: grow a working set, solve on it, and stop on the duality gap."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Step
from gsmodel.canonical.regulariser import term_prox
from gsmodel.canonical.terms import weighted_sum
from gsmodel.penalties.inner_norm import dual_exponent
from gsmodel_backends.native.smooth.columns import Columns, DenseColumns
from gsmodel_backends.native.smooth.free import FreeColumns
from gsmodel_backends.native.smooth.model_step import ModelStep
from gsmodel_backends.native.smooth.proximal_gradient import MAX_STEPS
from gsmodel_backends.native.smooth.regression import Patch, Regression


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
        """`reuse` shares the gathered columns with other solves, at the cost of one product."""
        self.model, self.design, self.settings = model, model.design, settings
        self.weights = model.unit_weights
        self.free = FreeColumns(self.design)
        self._open = ~(self.design.free | self.design.barred)
        if reuse:
            layout = (self.design.entries, self.design.units.sizes, self.design.free)
            label = ("columns", self.weights is None, *(hash(part.tobytes()) for part in layout))
            self.columns = model.form.cache.get(self.design.map, label, self._columns)
        if not reuse or self.columns.interrupted:
            self.columns = self._columns()
        self._model_step = ModelStep(model, self.columns, lambda: settings.out_of_time)

    def _columns(self) -> Columns:
        design = self.design
        cells = design.height * design.width
        if not design.factor.gatherable or cells > max(8 * design.factor.stored, 40_000):
            return Columns(self.free.basis)
        sizes = design.units.sizes[~design.free]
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

    def _gap(
        self, X: Array, R: Array, slope: Array, G: Array, pressure: float
    ) -> tuple[float, float, float]:
        """The relative duality gap at the rescaled slope, the objective, and its penalty part."""
        loss, basis = self.model.loss, self.free.basis
        shrink, penalty = 1 / max(1.0, pressure), self._penalty(X)
        objective = loss.value(R) + penalty
        gap = loss.young_gap(R, shrink * slope) + penalty + shrink * float(np.vdot(G, X))
        gap = max(gap, 0.0) / objective if objective > 0 else 0.0
        if basis.size and not loss.quadratic and (size := np.linalg.norm(slope)):
            gap = max(gap, 10 * np.linalg.norm(basis.T @ slope) / size)
        elif basis.size and objective <= 1e-28 * loss.value(self.design.offset):
            gap = 0.0  # the free columns fit exactly, and the rest is rounding
        return gap, objective, penalty

    def _begin(self, start: Array | None) -> tuple[Array, Array]:
        X = self.model.start(start)
        R = self.design.residual(X)
        return self._descend(X, R, None, 0.0) if self.free.basis.size else (X, R)

    def pressure_at_zero(self) -> float:
        """By how much the penalties could be multiplied before everything penalised is zero."""
        slope = self.model.loss.slope(self._begin(None)[1])
        return float(self._pressures(self.design.transposed_times(slope)).max())

    def steps(self, start: Array | None, tol: float, eager: bool = False) -> Iterator[Step]:
        """One step a pass over A. Ends early where progress is too slow for this method.

        When `eager`, it improves even a start that already meets the tolerance.
        """
        design, loss = self.design, self.model.loss
        X, R = self._begin(start)
        best, stalls = np.inf, 0
        while stalls < 3:
            slope = loss.slope(R)
            G = design.transposed_times(slope)
            pressures = self._pressures(G)
            gap, objective, penalty = self._gap(X, R, slope, G, pressures.max())
            done = gap <= tol and not (eager and best == np.inf)
            if best < np.inf or done:
                yield Step(design.unknowns(X), gap, objective + self.model.form.objective.constant)
            if done or not np.isfinite(gap):
                return
            worst, share = self._update(X, pressures)
            stalls = 0 if share or gap < 0.5 * best else stalls + 1
            # A relative error e in the optimality conditions leaves a gap of about e·penalty.
            target = 0.7 * tol * min(objective / penalty, 10.0) if penalty else tol
            target *= 0.2**stalls * (min(0.5 * gap / tol, 1.0) if not share else 1.0)
            if share > 0.06 and design.factor.gatherable:  # the set will change again
                target = max(target, min(0.1 * share * (worst - 1), 0.2))
            best = min(best, gap)
            X, R = self._descend(X, R, G, target)
            stalls += 3 * (self._too_slow() and gap > 10 * tol)

    def _too_slow(self) -> bool:
        """Whether a whole solve by Newton's method would by now have cost less."""
        design = self.design
        factorisable = design.factor.explicit and min(design.offset.size, design.size) <= 2500
        budget = 600 + 3 * min(design.offset.size, design.size) if factorisable else 10 * MAX_STEPS
        return self._model_step.total > budget

    def _update(self, X: Array, pressures: Array) -> tuple[float, float]:
        """Admit the worst violators. Returns the top pressure, and their share of the set."""
        design, held = self.design, self.columns.units
        outside = self._open.copy()
        outside[held] = False
        active = design.unit_norms(X) > 0
        candidates = np.where(outside, pressures, 0.0)
        worst, violators = float(candidates.max()), int(np.count_nonzero(candidates > 1))
        added, kept = np.flatnonzero(outside), self._open[held]
        if design.factor.gatherable:  # otherwise a product costs the same however few columns
            candidates[active & outside] = np.inf
            room = max(np.count_nonzero(active), design.height // (3 * design.units.sizes.max()), 8)
            room += np.count_nonzero(active & outside)
            # Units that almost violate come too, which often saves a pass.
            added = np.flatnonzero(
                candidates > (1.0 if worst > 1.3 else 0.94 if worst > 1 else 2.0)
            )
            if len(added) > room:
                added = np.sort(added[np.argpartition(-candidates[added], room)[:room]])
            useful = active[held] | (pressures[held] > (0.8 if worst > 1.3 else 0.92))
            kept &= (
                useful
                | (6 * np.count_nonzero(~useful) < len(held))
                | (len(held) * design.height < 5000)
            )
        if len(added) or not kept.all():
            self.columns.interrupted = True
            self.columns.update(design, kept, added)
            self.columns.interrupted = False
        return worst, min(violators, len(added)) / max(len(self.columns.units), 1)

    def _descend(self, X: Array, R: Array, G: Array | None, target: float) -> tuple[Array, Array]:
        """Proximal Newton steps, or one for least squares. With no G, on the free columns alone."""
        design, loss, free = self.design, self.model.loss, self.free
        patch = (
            Patch(self.model, self.columns.units)
            if G is not None and len(self.columns.units)
            else None
        )
        exact = self.columns.exact(design) if patch else None
        value = loss.value(R) + self._penalty(X)
        for _ in range(1 if loss.quadratic else 12):
            slope, curvature = loss.slope(R), loss.curvature(R)
            weights = 1.0 if curvature is None else curvature
            free_step = free.minimiser(curvature)
            D, change, left = np.zeros_like(X), np.zeros_like(R), 0.0
            if patch:
                at, pull = patch.positions, slope
                if free_step and curvature is not None:
                    G, pull = None, slope + curvature * free_step(slope)
                if G is None and exact:
                    local = exact.rmatvec(pull)
                else:
                    local = (design.transposed_times(pull) if G is None else G)[at]
                D[at], left = self._model_step(patch, X[at], local, curvature, free_step, target)
                change, G = exact.matvec(D[at]) if exact else design.times(D), None
            if free_step:
                shift = free_step(slope + weights * change)
                D[free.positions], change = free.coefficients(shift), change + shift
            length, before = 1.0, value
            while length > 1e-6:
                trial_X, trial_R = X + length * D, R + length * change
                if (trial := loss.value(trial_R) + self._penalty(trial_X)) <= value * (1 + 1e-14):
                    X, R, value = trial_X, trial_R, trial
                    break
                length /= 2
            settled = left <= target if patch else value >= before * (1 - 1e-15)
            if (
                (settled and length == 1)
                or length <= 1e-6
                or self.settings.out_of_time
                or self._too_slow()
            ):
                break
        return X, R
