"""Follow a regression's minimum from one penalty to the next, with one state."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import PenaltyTerm
from gsmodel_backends.native import kernels
from gsmodel_backends.native.coherence import is_coherent, top
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.smooth.working_set import WorkingSet
from gsmodel_backends.native.tracing.held import Held
from gsmodel_backends.native.tracing.reading import Reading, run_norms
from gsmodel_backends.native.tracing.screen import Screen

# The widest group, the largest Gram matrix's order, and the most numbers held.
_WIDEST, _MAX_GRAM, _MAX_HELD = 300, 4000, 1e8
# A multiplication of a sweep streams from memory, and costs this many inside a matrix product.
_STREAMING = 20
# An outsider is let in if it would enter with this much more pull.
_MARGIN = 1.06
# The most work in one call of the loops, so that the clock and Ctrl-C are seen between them.
_SLICE = 1e9
# The numbers that stay in a core's own cache.
_CACHED = 150_000
_MAX_PASSES, _MAX_DAMPING = 80, 1e6


class Pass(NamedTuple):
    """Points that are done or, if `errors` is above the tolerance, one that is not yet."""

    points: range
    x: Array
    objectives: Array
    #: The relative duality gap of a convex model, else the relative stationarity.
    errors: Array


class Tracer:
    """Sweeps solve on a working set, several points in a call. A reading from the data itself then
    accepts each point, or names the outsiders that must join.

    Another loss than squares is replaced by a quadratic at each call, whose curvature is renewed
    only when progress slows.
    """

    _pulls: Array | None
    _reading: tuple[Reading, int]

    @classmethod
    def of(cls, model: Regression, terms: Sequence[PenaltyTerm], tol: float) -> "Tracer | None":
        """For one built-in φ of whole groups' Euclidean norms, with `terms` in turn as that."""
        design = model.design
        plain = len(model.regulariser.terms) == 1 and model.norm_weights is not None
        if not (plain and design.factor.explicit and WorkingSet.accepts(model)) or model.count:
            return None
        if design.groups.sizes.max() > _WIDEST or design.free.sum() > _WIDEST:
            return None
        curves = kernels.encoded([term.phi for term in terms])
        return None if curves is None else cls(model, terms, curves, tol)

    def __init__(
        self, model: Regression, terms: Sequence[PenaltyTerm], curves: Array, tol: float
    ) -> None:
        self.model, self._terms, self._curves, self.tol = model, terms, curves, tol
        self._design = design = model.design
        self._convex, self._quadratic = terms[0].phi.convex, model.loss.quadratic
        #: For each point, with a last column of zeros for the free group.
        self._weights = np.zeros((len(terms), design.groups.count + 1))
        self.owners = design.owners(terms[0])
        self._weights[:, self.owners] = [term.weights for term in terms]
        lower, upper = (
            design.rows_of(v) for v in (model.regulariser.lower, model.regulariser.upper)
        )
        self._signs = (lower == 0) * 1.0 - (upper == 0) if model.bounded else None
        self._pinned = bool(model.bounded and ((lower == 0) & (upper == 0)).any())
        # One large solve's sweeps wait on memory. A path's readings need exact columns at hand.
        alone = len(terms) == 1 and self._convex and self._quadratic and design.tasks == 1
        self.held = held = Held(design, rough=alone and design.height * design.width > _CACHED)
        self._screen = Screen(design, self._signs)
        self._open = ~design.free & ~design.excluded
        self._outside = self._open.copy()
        # An offset that the free columns absorb would take the residual's digits.
        self._offset = np.array(design.offset.T)
        self._absorbed = held.free.project(self._offset).T if self._quadratic else 0.0
        self._offset = self._offset.T
        self._floor = model.loss.negligible_slope(self._offset, tol)
        self._share, self._damping, self._level = 2.0 if self._convex else 0.3, 1.0, 1.0
        self._rent, self._stiff, self._ahead = 0.0, False, 4
        self._pass_work = self._wasted = 0.0
        short = design.width <= min(1.25 * design.height + 64, 15 * len(terms) + 64)
        self._add(np.flatnonzero(self._open & (short and not held.sparse)))
        self.place(None)

    def place(self, x: Array | None) -> None:
        """Go on from this point, or from zero."""
        X = self.model.start(x)
        self._add(np.flatnonzero(self._outside & self._design.nonzero_groups(X)))
        rows = self.held.coordinates(X)
        rows[: self.held.lead] += self._absorbed if x is not None else 0.0
        self._stand(Reading(self.model, self.held, self._offset, rows[None]), 0)
        self._before, self._defect, self._stale = None, np.zeros_like(rows), True

    def _open_pulls(self) -> Array:
        """How hard the loss pulls on each group that may be nonzero."""
        if self._pulls is None:
            self._pulls = self._screen.pulls(self._reading[0])[self._reading[1]]
        return self._pulls * self._open

    @property
    def is_coherent(self) -> bool:
        """Among the groups that the lasso would take first, or else those that explain most."""
        if self._convex:
            return is_coherent(self._design, self._ratios(0, self._open_pulls()))
        return is_coherent(self._design, self._open_pulls() ** 2 / self._design.group_squares)

    def _ratios(self, point: int, pulls: Array) -> Array:
        return pulls / np.where(self._open, self._weights[point, :-1], np.inf)

    def group_norms(self, x: Array) -> Array:
        """For a row of unknowns for each point."""
        return run_norms(self._design.groups, x[:, self._design.entries.T])

    def prices(self, points: range, norms: Array) -> Array:
        """The penalty of each of these points, at a row of group norms for each."""
        weights = np.where(self._open, self._weights[points, :-1], 0.0)
        return kernels.loops.penalties(self._curves[points], weights, norms)[0].sum(axis=1)

    def _stand(self, reading: Reading, at: int, pulls: Array | None = None) -> None:
        self._X, self._loss, self._R = reading.X[at], reading.losses[at], reading.R[at].T
        self._slope = reading.slope[at].T
        self._gradient = np.ascontiguousarray(reading.gradient[at].T)
        self._pulls, self._reading = None if pulls is None else pulls[at], (reading, at)
        #: By how much the pulls changed from the point before.
        self._trend = pulls[at] - pulls[at - 1] if pulls is not None and at else 0.0

    def _add(self, groups: Array) -> None:
        if len(groups):
            self.held.add(groups)
            self._outside[groups] = False

    def _entering(self, points: range, pulls: Array) -> Array:
        """Which outsiders would leave zero, under a row of pulls for each point."""
        weights = self._weights[points.start : points.stop, :-1]
        if self._convex:
            return self._outside & (pulls > weights)
        metric = self._design.group_squares * self._level
        rows = zip(points, pulls / metric, weights / metric, strict=True)
        return self._outside & (np.array([self._terms[k].phi.prox(t, w) for k, t, w in rows]) > 0)

    def _renew(self, block: range) -> float:
        """Drop the idle, and admit the likely. Returns a tolerance that is loose if many wait."""
        held, design = self.held, self._design
        if not self._outside.any():
            return 0.0
        pulls = np.maximum(self._open_pulls() + len(block) * self._trend, 0.0)
        active = held.runs.max(self._X.any(axis=1))[len(held.members) - len(held.groups) :]
        ratios = self._ratios(block[-1], pulls)
        likely = self._entering(block[-1:], _MARGIN * pulls[None])[0]
        room = max(np.count_nonzero(active), design.height // (3 * design.groups.sizes.max()), 8)
        added = np.sort(top(ratios * likely, int(room)))
        if not len(added):
            return 0.0
        worst, rows = float(ratios[added].max()), np.arange(len(self._X))
        useful = active | (ratios[held.groups] > 0.8 * min(ratios[added].min(), 1.2))
        if 4 * np.count_nonzero(~useful) > len(useful) > 20:
            self._outside[held.groups[~useful]] = True
            rows = held.keep(useful)
        self._add(added)
        new = np.zeros((held.runs.total - len(rows), design.tasks))
        self._X, self._defect = (np.concatenate([V[rows], new]) for V in (self._X, self._defect))
        self._before = None if self._before is None else np.concatenate([self._before[rows], new])
        reading, at = self._reading
        fresh = reading.gradient_from(len(rows), slice(at, at + 1))[0].T
        self._gradient = np.concatenate([self._gradient[rows], fresh])
        share = np.count_nonzero(ratios[added] > 1.15) / len(held.groups)
        hasty = self._convex and len(block) == 1 and share > 0.06
        return min(0.1 * share * (worst - 1), 0.2) if hasty else 0.0

    def _held_signs(self) -> Array | None:
        if self._signs is None:
            return None
        return np.concatenate([0 * self._X[: self.held.lead], self._signs[self.held.positions]])

    def _reach(self, block: range) -> Array:
        """How far to go on along the last move, as the weights foretell it."""
        reach = np.zeros(len(block))
        if self._convex and self._quadratic and len(self._terms) > 2:
            totals = self._weights[:, self.held.groups[:8]].sum(axis=1)
            points = np.array(block)
            now, last, older = (totals.take(points - n, mode="clip") for n in range(3))
            reach = (now - last) / np.where(last != older, last - older, np.inf)
            reach[0] *= self._before is not None
        return np.where((reach > 0) & (reach <= 2), reach, 0.0)

    def _sweep(self, block: range, weights: Array, target: float) -> tuple[Array, bool]:
        """The quadratic's minima at the first few points, and whether sweeps can go on."""
        held, size, height = self.held, self.held.runs.total, self._design.height
        if not size:
            return np.zeros((len(block), *self._X.shape)), True
        forming = height * (size**2 - held.known**2) / _STREAMING
        narrow = size <= 1.3 * height + 64 and not held.sparse
        foreseen = self._rent + 1e5 + min(len(self._terms) - 1, 20) * 5 * size * height
        as_gram = size <= _MAX_GRAM and (self._stiff or (narrow and forming <= foreseen))
        stored = held.rows.size * self._design.tasks
        newton = min(size * self._design.tasks, _MAX_GRAM) ** 3 / 30
        if as_gram:
            budget = 20 * newton + 500 * size**2 + 1e6
        else:
            budget = (
                max(forming - self._rent if narrow else forming + 5 * newton, 10 * stored) + 1e5
            )
        signs, before = self._held_signs(), self._X if self._before is None else self._before
        sweeps = kernels.loops.Sweeps(
            held.hessian(as_gram),
            self._X,
            self._gradient / -self._damping,
            np.zeros(0) if signs is None else signs,
        )
        loss = (
            self._loss if self._quadratic else np.vdot(self._slope, self._slope) / self._level / 2
        )
        X, settled = sweeps.follow(
            self._curves[block.start : block.stop],
            weights / self._damping,
            self._reach(block),
            before.reshape(-1),
            target,
            loss / self._damping**2,
            min(budget, _SLICE),
        )
        self._pass_work = sweeps.work + 2 * stored + 3e5
        self._rent = 0.0 if as_gram else self._rent + sweeps.work
        self._stiff |= not (settled or narrow) and (budget < _SLICE or self._rent > budget)
        cheap = sweeps.work / len(X) / 6 < self._design.factor.stored * self._design.tasks + 3e5
        self._ahead = min(2 * self._ahead, 12) if cheap else 1
        return X, settled or not (as_gram or size > _MAX_GRAM) or budget > _SLICE

    def _foreseen(self, X: Array) -> Array:
        """A point's first sweep errs by about as much as that of the point before."""
        if self._signs is not None:
            return X
        return X + self._defect * (X != 0)

    def _refresh(self) -> None:
        curvature = self.model.loss.curvature(self._R)
        assert curvature is not None
        self.held.weigh(curvature.mean(axis=1))
        self._level, self._stale, self._rent = float(curvature.mean()), False, 0.0
        self._wasted = 0.0

    def _has_aged(self, error: float, last: float) -> bool:
        """Whether passes stall, or the slow ones have cost as much as a new Gram matrix would."""
        if error <= 0.1 * last:
            return False
        self._wasted += self._pass_work
        forming = self._design.height * self.held.known**2 / _STREAMING
        return error > 0.5 * last or self._wasted >= forming

    def _block(self, points: range) -> range:
        if not self._quadratic:
            return points[:1]
        most = max(int(4e6 // self._design.offset.size), 1)
        return points[: min(self._ahead, most) if self._outside.any() else most]

    def follow(self, points: range) -> Iterator[Pass]:
        """Solve at these points in turn. It ends early at one that sweeps cannot finish."""
        passes, misses, error, misled = 0, 0, np.inf, False
        while points and passes < _MAX_PASSES and misses < 4 and not self._pinned:
            block = self._block(points)
            due = self._quadratic or not passes or (self._pulls is not None and not misled)
            loose = self._renew(block) if due else 0.0
            if self.held.rows.size > _MAX_HELD:
                return
            if not self._quadratic:
                loose = max(loose, 0.03 * min(error, 0.03))
                if self._stale:
                    self._refresh()
            members, passes = self.held.members, passes + 1
            weights = self._weights[block.start : block.stop].take(members, axis=1)
            X, hopeful = self._sweep(block, weights, max(self._share * self.tol, loose))
            block, weights = block[: len(X)], weights[: len(X)]
            if passes == 1 and not self._quadratic:
                X = self._foreseen(X)
            curves = self._curves[block.start : block.stop]
            reading = Reading(self.model, self.held, self._offset, X)
            prices, slopes = reading.priced(curves, weights)
            objectives = reading.losses + prices
            if not np.isfinite(objectives).all():
                return
            if misled := not self._quadratic and self._overshot(
                objectives[0], curves, weights, passes
            ):
                if self._damping > _MAX_DAMPING:  # so the rise is rounding, and no step will help
                    self._damping = 1.0
                    return
                continue
            errors, pulls, crowded = self._judge(block, reading, prices, slopes)
            passed = (errors <= self.tol) & ~crowded
            done = len(block) if passed.all() else int(passed.argmin())
            at = min(done, len(block) - 1)
            self._before = None if done < len(block) else X[at - 1] if at else self._X
            if done and passes > 1 and not at:
                self._before = None
            if passes > 1 and not self._quadratic:
                self._defect += X[0] - self._X
            self._stand(reading, at, pulls)
            if count := done or int(pulls is not None or not self._outside.any()):
                shown = np.where(crowded, np.maximum(errors, 2 * self.tol), errors)[:count]
                X = X[:count].copy()
                X[:, : self.held.lead] -= self._absorbed
                constant = self.model.form.objective.constant
                yield Pass(
                    block[:count], self.held.unknowns(X), objectives[:count] + constant, shown
                )
            if done:
                points, passes, misses, error = points[done:], 0, 0, np.inf
            if done < len(block):
                self._ahead, last, error = max(done, 1), error, errors[at]
                self._stale = not self._quadratic and self._has_aged(error, last)
                if hopeful and self._quadratic and not (loose or crowded[at]):
                    self._share = max(self._share * min(0.5, 0.5 * self.tol / error), 0.01)
                misses += not hopeful or (
                    error > 0.9 * last and not crowded[at] and self._quadratic
                )

    def _overshot(self, objective: float, curves: Array, weights: Array, passes: int) -> bool:
        """Whether the quadratic misled. It is then renewed or, if it was new, made steeper."""
        norms = np.sqrt(self.held.runs.sum(np.square(self._X).sum(axis=1)))[None]
        old = self._loss + kernels.loops.penalties(curves, weights, norms)[0].sum()
        if rose := objective > old + 1e-13 * abs(old):
            self._damping, self._stale = self._damping * (3 if passes > 1 else 1), True
        else:
            self._damping = max(self._damping / 3, 1.0)
        return rose

    def _judge(
        self, block: range, reading: Reading, prices: Array, slopes: Array
    ) -> tuple[Array, Array | None, Array]:
        """Each point's error, the pulls if they were read, and whether an outsider would enter."""
        signs, crowded, beyond = self._held_signs(), np.zeros(len(block), dtype=bool), np.ones(1)

        def errors() -> Array:
            if self._convex:
                return reading.gaps(prices, slopes, signs, beyond, self.tol)
            return reading.stationarity(prices, slopes, signs, self._floor)

        own = None if self._quadratic else errors()
        if not self._outside.any() or (own is not None and own[0] > self.tol):
            return errors() if own is None else own, None, crowded
        pulls = self._screen.pulls(reading, partial(self._entering, block))
        if self._convex:
            weights = self._weights[block.start : block.stop, :-1]
            beyond = (pulls / np.where(self._outside, weights, np.inf)).max(axis=1)
            found = errors() if own is None or beyond[0] > 1 else own
            return found, pulls, (beyond > 1) & (found > self.tol)
        crowded[:] = self._entering(block, pulls).any(axis=1)
        return errors() if own is None else own, pulls, crowded
