"""Convex regressions: grow a working set, solve on it, and stop on the duality gap."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Step
from gsmodel.canonical.regulariser import term_prox
from gsmodel.linear import LinearMap
from gsmodel.linear.algebra import Apply
from gsmodel.penalties.inner_norm import dual_exponent
from gsmodel_backends.native.coherence import is_coherent, top
from gsmodel_backends.native.design import row_norms
from gsmodel_backends.native.smooth.columns import Columns, DenseColumns, ExactColumns
from gsmodel_backends.native.smooth.free import FreeColumns
from gsmodel_backends.native.smooth.model_step import ModelStep
from gsmodel_backends.native.smooth.proximal_gradient import MAX_STEPS
from gsmodel_backends.native.smooth.regression import Patch, Regression
from gsmodel_backends.native.smooth.variances import VarianceNewton

# The first-order steps to expect, at the least, once nearly parallel columns have been seen.
_FORESEEN = 500
_MAX_NEWTON_COLUMNS = 3000
# Groups that join at once for a Newton step: a few dozen cost no more than one.
_NEWTON_ROOM = 60


class WorkingSet:
    """Solves a convex `Regression` whose unpenalised entries are few, unbounded whole groups."""

    @staticmethod
    def accepts(model: Regression) -> bool:
        design, bounds = model.design, model.regulariser
        loose = ~design.penalised
        if not loose.any():
            return True
        free = design.groups.sizes[design.free].sum()
        few = free <= 20 or (design.factor.gatherable and design.height * free**2 <= 2e10)
        unbounded = np.isinf(bounds.lower[loose]).all() and np.isinf(bounds.upper[loose]).all()
        return bool(few and unbounded and design.free[design.group_of[loose]].all())

    def __init__(self, model: Regression, settings: Settings, reuse: bool = False) -> None:
        """`reuse` shares the gathered columns with other solves, at the cost of one product."""
        self.design, self.settings, self.weights = model.design, settings, model.group_weights
        self.free = FreeColumns(self.design)
        self._open = ~(self.design.free | self.design.excluded)
        self._exact, self._coherent = ExactColumns(self.free.basis), False
        if reuse:
            layout = (self.design.entries, self.design.groups.sizes, self.design.free)
            label = ("columns", self.weights is None, *(hash(part.tobytes()) for part in layout))
            self._rough = model.form.cache.get(self.design.map, label, self._columns)
        if not reuse or self._rough.interrupted:
            self._rough = self._columns()
        self.model = model
        self._model_step = ModelStep(model, self._rough, lambda: settings.out_of_time)
        #: The most first-order steps that earlier weights took.
        self._hardest = 0
        #: The working set: `_exact` for Newton steps, `_rough` for first-order ones.
        self.columns: Columns = self._rough
        #: The last step's point, then X, its residual and the loss's gradient there.
        self._latest: tuple[Array, Array, Array, Array] | None = None

    def reweight(self, model: Regression) -> None:
        """Go on with other weights on the same design, keeping the columns and the last pass."""
        self.model, self.weights, settings = model, model.group_weights, self.settings
        self._hardest = max(self._hardest, self._model_step.total)
        self._model_step = ModelStep(model, self._rough, lambda: settings.out_of_time)

    def _columns(self) -> Columns:
        design = self.design
        if not design.factor.gatherable or design.is_sparse:
            return Columns(self.free.basis)
        sizes = design.groups.sizes[~design.free]
        even = len(sizes) > 0 and sizes.min() == sizes.max() and 1 < sizes[0] <= 64
        return DenseColumns(
            self.free.basis, even and self.weights is not None and design.tasks == 1
        )

    @cached_property
    def _allowed(self) -> tuple[Array, LinearMap]:
        positions = self.design.groups.take(np.flatnonzero(~self.design.excluded))[1]
        return positions, self.design.restricted(positions)

    def _gradient(self, slope: Array) -> Array:
        """A pass over A. The tangent of a steep φ excludes most groups, which it can then skip."""
        if self.design.excluded.mean() < 0.75:
            return self.design.transposed_times(slope)
        G, (positions, columns) = np.zeros(self.design.entries.shape), self._allowed
        G[positions] = columns.rmatvec(slope)
        return G

    def _dual_norms(self, G: Array) -> Array:
        """How hard the loss pulls on each group, as a multiple of what its penalty can resist."""
        design, regulariser = self.design, self.model.regulariser
        if self.weights is not None:
            return design.group_norms(G) / np.where(design.free, np.inf, self.weights)
        pull = np.clip(-design.unknowns(G), regulariser.lower, regulariser.upper)
        ratios = np.zeros(design.size)
        for term in regulariser.terms:
            norms = term.segments.norms(term.arg(pull), dual_exponent(term.p))
            ratios[term.arg.unknowns] = term.row_segments.spread(norms / term.weights)
            if term is not regulariser.terms[-1]:
                pull = term_prox(term, pull, 1.0)
        return design.group_entries.max(ratios[design.entries].reshape(-1))

    def _penalty(self, patch: Patch | None, rows: Array) -> float:
        """At an X that has these rows on the patch, and no penalised one elsewhere."""
        if patch is None:
            return 0.0
        if self.weights is None:
            return patch.regulariser.value(rows.reshape(-1))
        return float(self.weights[patch.groups] @ row_norms(patch.segments, rows))

    def _dual(self, R: Array) -> Array:
        """The slope that a Newton step on the free columns would leave: it has no pull on them.

        Only such a dual point gives a bound. A slight pull may still lead a long way down.
        """
        loss, slope = self.model.loss, self.model.loss.slope(R)
        if loss.quadratic or not self.free.basis.size:
            return slope
        curvature = loss.curvature(R)
        bend = loss.hessian(R, curvature)
        newton = self.free.minimiser(curvature, bend if loss.coupled else None)
        assert newton
        return slope + bend(newton(slope))

    def _gap(
        self, R: Array, dual: Array, penalty: float, work: float, dual_norm: float
    ) -> tuple[float, float]:
        """The relative duality gap at the rescaled dual point, and the objective.

        `work` is ⟨G, X⟩.
        """
        loss, basis = self.model.loss, self.free.basis
        shrink = 1 / max(1.0, dual_norm, loss.gauge(dual) if basis.size else 0.0)
        objective = loss.value(R) + penalty
        gap = loss.young_gap(R, shrink * dual) + penalty + shrink * work
        gap = max(gap, 0.0) / objective if objective > 0 else 0.0
        if basis.size and not loss.quadratic and (size := np.linalg.norm(dual)):
            # Zero is a bound too, for a dual point outside the conjugate's domain.
            gap = max(min(gap, 1.0), 10 * np.linalg.norm(basis.T @ dual) / size)
        elif basis.size and objective <= 1e-28 * loss.value(self.design.offset):
            gap = 0.0  # the free columns fit exactly, and the rest is rounding
        return gap, objective

    def begin(self, start: Array | None) -> tuple[Array, Array]:
        """The start as X, with its free columns fitted, and its residual."""
        if self._latest and start is self._latest[0]:
            return self._latest[1].copy(), self._latest[2]
        X = self.model.start(start)
        R = self.design.residual(X)
        return X, self._descend(X, R, None, None, 0.0) if self.free.basis.size else R

    def critical_weight(self) -> float:
        """By how much the penalties could be multiplied before everything penalised is zero."""
        slope = self.model.loss.slope(self.begin(None)[1])
        return float(self._dual_norms(self._gradient(slope)).max())

    def steps(self, start: Array | None, tol: float, eager: bool = False) -> Iterator[Step]:
        """One step a pass over A. Ends early where progress is too slow for this method.

        When `eager`, it improves even a start that already meets the tolerance.
        """
        design = self.design
        X, R = self.begin(start)
        nonzero = design.group_norms(X) > 0 if start is not None else np.zeros_like(self._open)
        patch, best, stalls = Patch(self.model, np.flatnonzero(nonzero & self._open)), np.inf, 0
        while stalls < 3:
            dual, known = self._dual(R), self._latest
            G = known[3] if known and R is known[2] else self._gradient(dual)
            dual_norms, rows = self._dual_norms(G), X[patch.positions]
            penalty, at = self._penalty(patch, rows), np.r_[patch.positions, self.free.positions]
            work = float(np.vdot(G[at], X[at]))
            gap, objective = self._gap(R, dual, penalty, work, dual_norms.max())
            done = gap <= tol and not (eager and best == np.inf)
            if best < np.inf or done:
                x = design.unknowns(X)
                self._latest = x, design.rows_of(x), R, G
                yield Step(x, gap, objective + self.model.form.objective.constant)
            if done or not np.isfinite(gap):
                return
            if best == np.inf and not known and self.model.norm_weights is not None:
                self._coherent = self._coherent or is_coherent(design, dual_norms)
            active = patch.groups[row_norms(patch.segments, rows) > 0]
            if self._is_smeared(active, gap):
                self._coherent = True
                yield from self.steps(None, tol, eager)
                return
            columns = self._exact if self._newton_pays(active) else self._rough
            if columns is not self.columns:
                self.columns, stalls = columns, 0
            worst, share = self._update(active, dual_norms)
            stalls = 0 if share or gap < 0.5 * best else stalls + 1
            # A relative error e in the optimality conditions leaves a gap of about e·penalty.
            target = 0.7 * tol * min(objective / penalty, 10.0) if penalty else tol
            target *= 0.2**stalls * (min(0.5 * gap / tol, 1.0) if not share else 1.0)
            if share > 0.06 and self._is_partial:  # the set will change again
                target = max(target, min(0.1 * share * (worst - 1), 0.2))
            best, patch = min(best, gap), Patch(self.model, self.columns.groups)
            R = self._descend(X, R, patch if len(patch.groups) else None, G, target)
            stalls += 3 * (self._too_slow() and gap > 10 * tol and not self._newton_pays(active))

    @property
    def _is_partial(self) -> bool:
        """An operator's product costs the same however few columns are in use, so all are."""
        return self.design.factor.gatherable or self.columns is self._exact

    def _newton_pays(self, active: Array) -> bool:
        """Whether Newton steps cost less than the first-order ones so far, and those foreseen."""
        design = self.design
        if self.model.norm_weights is None or self.model.loss.coupled:
            return False
        iterations = self._model_step.total + max(_FORESEEN * self._coherent, self._hardest)
        groups = len(active) + max(len(active) // 2, _NEWTON_ROOM)
        size = groups * (
            design.groups.sizes[active].mean() if len(active) else design.groups.sizes.max()
        )
        if size > _MAX_NEWTON_COLUMNS or size * design.height > 5e7:
            return False
        # In multiplications inside a matrix product; the constants are the interpreter's share.
        by_task = self.weights is None or not self.model.loss.quadratic
        newton = (
            2 * size**3 + 4 * groups**3 + size**2 * (8 * design.tasks + design.height / 5) + 1e7
        )
        newton += by_task * design.tasks * size**2 * 100
        streamed = size * min(size, 2 * design.height)
        streamed = streamed if design.factor.gatherable else 10 * design.factor.stored
        return 10 * newton < iterations * (design.tasks * (400 * size + 4 * streamed) + 2e6)

    def _is_smeared(self, active: Array, gap: float) -> bool:
        """Whether first-order steps have stalled at a point too dense to go on from by Newton's."""
        stalled = not self._coherent and self._model_step.total >= MAX_STEPS and gap > 1e-2
        return stalled and not self._newton_pays(active) and self._newton_pays(active[:0])

    @property
    def effort(self) -> float:
        """The first-order steps on these weights, in whole solves by the method of multipliers."""
        design = self.design
        side, steps = min(design.offset.size, design.size), self._model_step.total
        if not design.factor.explicit or side > 2500:
            return steps / (10 * MAX_STEPS)
        # Beside its Newton systems, that method makes some hundred passes over all the columns.
        passes = 100 * design.factor.stored / (len(self._rough.squares) * design.height + 1e5)
        return steps / (600 + 3 * side + passes)

    def _too_slow(self) -> bool:
        return self.columns is self._rough and self.effort > 1

    def _update(self, active: Array, dual_norms: Array) -> tuple[float, float]:
        """Admit the worst violators. Returns the top dual norm, and their share of the set."""
        design, held = self.design, self.columns.groups
        outside, is_active = self._open.copy(), np.zeros_like(self._open)
        outside[held], is_active[active] = False, True
        candidates = np.where(outside, dual_norms, 0.0)
        worst, violators = float(candidates.max()), int(np.count_nonzero(candidates > 1))
        kept, missing = self._open[held], active[outside[active]]
        candidates[missing] = 0.0
        if self.columns is self._exact:
            kept &= is_active[held] | (dual_norms[held] > 1)
            added = np.r_[missing, top(candidates - 1, max(len(active), _NEWTON_ROOM))]
        elif self._is_partial:
            room = max(len(active), design.height // (3 * design.groups.sizes.max()), 8)
            # Groups that almost violate come too, which often saves a pass.
            least = 1.0 if worst > 1.3 else 0.94 if worst > 1 else 2.0
            added = np.sort(np.r_[missing, top(candidates - least, room)])
            useful = is_active[held] | (dual_norms[held] > (0.8 if worst > 1.3 else 0.92))
            kept &= (
                useful
                | (6 * np.count_nonzero(~useful) < len(held))
                | (len(held) * design.height < 5000)
            )
        else:
            added = np.flatnonzero(outside)
        if len(added) or not kept.all():
            self.columns.interrupted = True
            self.columns.update(design, kept, added)
            self.columns.interrupted = False
        return worst, min(violators, len(added)) / max(len(self.columns.groups), 1)

    def _step(
        self,
        patch: Patch,
        rows: Array,
        G: Array,
        curvature: Array | None,
        bend: Apply,
        free_step: Apply | None,
        target: float,
    ) -> tuple[Array, float]:
        """The step that minimises the quadratic model, and the error it may have left."""
        if self.columns is self._rough:
            return self._model_step(patch, rows, G, curvature, bend, free_step, target)
        newton = VarianceNewton(self.model, patch, self._exact.matrix, self.free.basis, curvature)
        step, first = newton(rows, G, target, lambda: self.settings.out_of_time)
        return step, 0.0 if curvature is None else first * min(0.1, first**0.5)

    def _descend(
        self, X: Array, R: Array, patch: Patch | None, G: Array | None, target: float
    ) -> Array:
        """Proximal Newton steps, or one for least squares, on the patch and the free columns.

        X changes in place, and its new residual is returned.
        """
        design, loss, free = self.design, self.model.loss, self.free
        exact = self.columns.exact(design) if patch else None
        at = patch.positions if patch else np.zeros(0, dtype=np.intp)
        value = loss.value(R) + self._penalty(patch, X[at])
        for _ in range(1 if loss.quadratic else 12):
            slope, curvature = loss.slope(R), loss.curvature(R)
            bend = loss.hessian(R, curvature)
            free_step = free.minimiser(curvature, bend if loss.coupled else None)
            rows, change, left = X[at], np.zeros_like(R), 0.0
            step, shift = np.zeros_like(rows), None
            if patch:
                pull = slope
                if free_step and curvature is not None:
                    pull = slope + bend(free_step(slope))
                if G is None and exact:
                    local = exact.rmatvec(pull)
                else:
                    local = (design.transposed_times(pull) if G is None else G)[at]
                step, left = self._step(patch, rows, local, curvature, bend, free_step, target)
                change, G = exact.matvec(step) if exact else design.times_rows(at, step), None
            if free_step:
                shift = free_step(slope + bend(change))
                change = change + shift
            length, before = 1.0, value
            while length > 1e-6:
                trial_rows, trial_R = rows + length * step, R + length * change
                trial = loss.value(trial_R) + self._penalty(patch, trial_rows)
                if trial <= value * (1 + 1e-14):
                    X[at], R, value = trial_rows, trial_R, trial
                    if shift is not None:
                        X[free.positions] += length * free.coefficients(shift)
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
        return R
