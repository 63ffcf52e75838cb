"""Descent for a nonconvex regression: Newton on the support, proximal steps to change it."""

from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.canonical import Regulariser
from gsmodel.canonical.tangent import linearised, sloped, within_count
from gsmodel.linear import Segments
from gsmodel_backends.native.candidate import Candidate
from gsmodel_backends.native.coherence import top
from gsmodel_backends.native.smooth.expansion import is_smooth_off_zero
from gsmodel_backends.native.smooth.newton import SupportNewton
from gsmodel_backends.native.smooth.regression import Patch, Regression
from gsmodel_backends.native.support import Supports

_MAX_ROUNDS = 400


def _proposal(whole: Regulariser, x: Array, v: Array, steps: Array) -> Array:
    """The prox at v. That of a curved φ on a norm other than 2 is dear, so there it is replaced by
    its tangent at x, or by its chord to v for a group that is zero."""
    terms = []
    for term in whole.terms:
        if term.p != 2 and not term.phi.convex:
            now, reach = term.norms(x), np.maximum(term.norms(v), 1e-300)
            slopes = np.where(now > 0, term.phi.derivative(now), term.phi.value(reach) / reach)
            term = linearised(term, sloped(term, slopes))
        terms.append(term)
    return whole.like(terms, whole.lower, whole.upper).prox(v, steps)


class SmoothDescent:
    @staticmethod
    def accepts(model: Regression) -> bool:
        return all(map(is_smooth_off_zero, model.regulariser.terms))

    def __init__(self, model: Regression, supports: Supports, settings: Settings, tol: float):
        self._model, self._design, self._supports = model, model.design, supports
        self._settings, self._tol = settings, tol
        self._floor = model.loss.negligible_slope(self._design.offset, tol)
        self._counts = np.zeros(self._design.groups.count)
        #: Newton and proximal steps so far.
        self.work = 0
        if model.count:
            self._counts[self._design.owners(model.count)] = model.count.weights

    @cached_property
    def _everything(self) -> Patch:
        return Patch(self._model, np.arange(self._design.groups.count))

    def _within_count(self, ranked: Array, used: float = 0.0) -> Array:
        """The leading groups that the bound on the count has room for."""
        counts = self._counts[ranked]
        return ranked[within_count(counts, self._model.count_bound - used) | (counts == 0)]

    def descend(self, start: Array) -> Candidate:
        model, design = self._model, self._design
        X = model.start(start)
        if model.count:
            kept = np.zeros(design.groups.count, dtype=bool)
            strengths = design.group_norms(X) ** 2 * design.group_squares
            kept[self._within_count(np.argsort(-strengths, kind="stable"))] = True
            X = X * design.groups.spread(kept)[:, None]
        # Accuracy is wasted while the support still changes, so Newton's method starts short.
        error, unsettled, steps = np.inf, 0, 3
        for _ in range(_MAX_ROUNDS):
            support = self._supports.of(X)
            R, error = design.offset, 0.0
            if len(support.groups):
                newton = SupportNewton(model, support, self._floor)
                u, R, error = newton.minimise(
                    X[support.positions].reshape(-1),
                    0.03 * self._tol,
                    steps,
                    lambda: self._settings.out_of_time,
                )
                X[support.positions] = u.reshape(-1, design.tasks)
                self.work += newton.steps + 1
            if self._settings.out_of_time:
                error = np.inf
                break
            if error < np.inf and self._change_support(X, R):
                error, steps = np.inf, 2
            elif error <= self._tol or unsettled > 5:
                break
            elif error < np.inf:
                unsettled, steps = unsettled + (steps > 20), min(2 * steps, 48)
        x = design.unknowns(X)
        loss = model.loss.value(design.residual(X) if error == np.inf else R)
        return Candidate(x, (0.0, loss + model.regulariser.value(x)), error)

    def _in_play(self, X: Array, G: Array, metric: Array) -> Patch:
        """The groups that a proximal step may leave nonzero."""
        design, model = self._design, self._model
        if len(model.regulariser.terms) != 1 or model.norm_weights is None:
            return self._everything
        reach = design.group_norms(G) / metric
        hopeful = model.regulariser.terms[0].phi.prox(reach, model.norm_weights / metric) > 0
        return Patch(model, np.flatnonzero(hopeful | design.nonzero_groups(X) | design.free))

    def _change_support(self, X: Array, R: Array) -> bool:
        """Move X to a better point with other zeros, by a proximal step on the best few groups."""
        model, design = self._model, self._design
        G, curvature = design.transposed_times(model.loss.slope(R)), model.loss.curvature(R)
        metric = design.group_squares * (1.0 if curvature is None else curvature.mean())
        if not len((patch := self._in_play(X, G, metric)).groups):
            return False
        runs, metric = Segments(patch.segments.sizes * design.tasks), metric[patch.groups]
        u, gradient = (V[patch.positions].reshape(-1) for V in (X, G))
        penalties, active = patch.group_penalties(u), runs.max(u != 0)
        counts = self._counts[patch.groups]
        value = model.loss.value(R) + penalties.sum()
        width = max(np.count_nonzero(active) // 2, 4)
        for lipschitz in 4.0 ** np.arange(12):
            steps = runs.spread(1 / (lipschitz * metric))
            target = _proposal(patch.regulariser, u, u - steps * gradient, steps)
            differs = runs.max((target == 0) != (u == 0)) & ~design.free[patch.groups]
            if not differs.any():
                return False
            step, new_penalties = target - u, patch.group_penalties(target)
            gains = penalties - new_penalties - runs.sum(gradient * step)
            gains -= 0.5 * lipschitz * metric * runs.norms(step) ** 2
            ranked = top(
                differs * (gains - 1e-14 * value - (self._floor * self._tol) ** 2), len(gains)
            )
            if model.count:
                entering = ranked[~active[ranked]]
                fits = self._within_count(patch.groups[entering], float(counts[active].sum()))
                ranked = ranked[active[ranked] | np.isin(patch.groups[ranked], fits)]
            if len(ranked) == 0:
                return False
            # Changes inside the support cost no new columns, so they need no rationing.
            width += np.count_nonzero(active[ranked]) * (lipschitz == 1)
            for count in dict.fromkeys(min(n, len(ranked)) for n in (width, width // 4 + 1, 1)):
                chosen = np.sort(ranked[:count])
                rows = patch.segments.take(chosen)[1]
                moved = design.restricted(patch.positions[rows])
                trial = model.loss.value(R + moved.matvec(step.reshape(-1, design.tasks)[rows]))
                trial += penalties.sum() + (new_penalties - penalties)[chosen].sum()
                if trial < value * (1 - 1e-14):
                    X[patch.positions[rows]] = target.reshape(-1, design.tasks)[rows]
                    return True
        return False
