"""Descent for a nonconvex regression: Newton on the support, proximal steps to change it."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.penalties import Linear
from gsmodel_backends.native.candidate import Candidate
from gsmodel_backends.native.reweighting.weights import scaled_weights, within_count
from gsmodel_backends.native.smooth.expansion import is_smooth_off_zero
from gsmodel_backends.native.smooth.newton import SupportNewton
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.support import Supports

_MAX_ROUNDS = 400


class SmoothDescent:
    @staticmethod
    def accepts(model: Regression) -> bool:
        return all(map(is_smooth_off_zero, model.regulariser.terms))

    def __init__(self, model: Regression, supports: Supports, settings: Settings, tol: float):
        self._model, self._design, self._supports = model, model.design, supports
        self._settings, self._tol = settings, tol
        self._floor = 1e-7 * float(np.linalg.norm(model.loss.slope(self._design.offset))) or 1e-300
        self._counts = np.zeros(self._design.units.count)
        #: Newton and proximal steps so far.
        self.work = 0
        if model.count:
            self._counts[self._design.owners(model.count)] = model.count.weights

    def _within_count(self, ranked: Array, used: float = 0.0) -> Array:
        """The leading units that the bound on the count has room for."""
        counts = self._counts[ranked]
        return ranked[within_count(counts, self._model.count_bound - used) | (counts == 0)]

    def unit_penalties(self, x: Array) -> Array:
        totals = np.zeros(self._design.units.count)
        for term in self._model.regulariser.terms:
            values = term.phi.value(term.norms(x))
            totals += np.bincount(
                self._design.owners(term),
                np.where(values > 0, term.weights, 0.0) * values,
                len(totals),
            )
        return totals

    def descend(self, start: Array) -> Candidate:
        model, design = self._model, self._design
        X = model.start(start)
        if model.count:
            kept = np.zeros(design.units.count, dtype=bool)
            kept[
                self._within_count(
                    np.argsort(-(design.unit_norms(X) ** 2) * design.unit_squares, kind="stable")
                )
            ] = True
            X = X * design.units.spread(kept)[:, None]
        # Accuracy is wasted while the support still changes, so Newton's method starts short.
        error, unsettled, steps = np.inf, 0, 3
        for _ in range(_MAX_ROUNDS):
            support = self._supports.of(X)
            R, error = design.offset, 0.0
            if len(support.units):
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
            changed = None if error == np.inf else self._change_support(X, R)
            if changed is not None:
                X, error, steps = changed, np.inf, 2
            elif error <= self._tol or unsettled > 5:
                break
            elif error < np.inf:
                unsettled, steps = unsettled + (steps > 20), min(2 * steps, 48)
        x = design.unknowns(X)
        return Candidate(
            x,
            (
                0.0,
                model.loss.value(design.residual(X) if error == np.inf else R)
                + model.regulariser.value(x),
            ),
            error,
        )

    def _proposal(self, x: Array, v: Array, steps: Array) -> Array:
        """The prox at v. That of a curved φ on a norm other than 2 is dear, so there it is
        replaced by its tangent at x, or by its chord to v for a group that is zero."""
        whole, terms = self._model.regulariser, []
        for term in whole.terms:
            if term.p != 2 and not term.phi.convex:
                now, reach = term.norms(x), np.maximum(term.norms(v), 1e-300)
                slopes = np.where(now > 0, term.phi.derivative(now), term.phi.value(reach) / reach)
                term = replace(term, phi=Linear(), weights=scaled_weights(term.weights, slopes))
            terms.append(term)
        return whole.like(terms, whole.lower, whole.upper).prox(v, steps)

    def _change_support(self, X: Array, R: Array) -> Array | None:
        """A better point with other zeros, from a proximal step on the most promising units."""
        model, design = self._model, self._design
        x, G = design.unknowns(X), design.transposed_times(model.loss.slope(R))
        curvature = model.loss.curvature(R)
        metric = design.unit_squares * (1.0 if curvature is None else curvature.mean())
        gradient = design.unknowns(G)
        penalties = self.unit_penalties(x)
        value = model.loss.value(R) + penalties.sum()
        active = design.unit_entries.max(X.reshape(-1) != 0)
        width = max(np.count_nonzero(active) // 2, 4)
        for stiffness in 4.0 ** np.arange(12):
            steps = (1 / (stiffness * metric))[design.unit_of]
            target = self._proposal(x, x - steps * gradient, steps)
            T = target[design.entries]
            differs = design.unit_entries.max(((T == 0) != (X == 0)).reshape(-1)) & ~design.free
            if not differs.any():
                return None
            D, new_penalties = T - X, self.unit_penalties(target)
            gains = penalties - new_penalties - design.unit_entries.sum((G * D).reshape(-1))
            gains -= 0.5 * stiffness * metric * design.unit_norms(D) ** 2
            ranked = np.flatnonzero(
                differs & (gains > 1e-14 * value + (self._floor * self._tol) ** 2)
            )
            ranked = ranked[np.argsort(-gains[ranked], kind="stable")]
            if model.count:
                entering = self._within_count(
                    ranked[~active[ranked]], float(self._counts[active].sum())
                )
                ranked = ranked[active[ranked] | np.isin(ranked, entering)]
            if len(ranked) == 0:
                return None
            # Changes inside the support cost no new columns, so they need no rationing.
            width += np.count_nonzero(active[ranked]) * (stiffness == 1)
            for count in dict.fromkeys(min(n, len(ranked)) for n in (width, width // 4 + 1, 1)):
                chosen = np.sort(ranked[:count])
                positions = design.units.take(chosen)[1]
                trial_R = R + design.restricted(positions).matvec(D[positions])
                trial = (
                    model.loss.value(trial_R)
                    + penalties.sum()
                    + (new_penalties - penalties)[chosen].sum()
                )
                if trial < value * (1 - 1e-14):
                    X = X.copy()
                    X[positions] = T[positions]
                    return X
        return None
