"""Descent for any nonconvex model: replace each φ by its tangent, solve, and repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import (
    FEASIBILITY_TOL,
    Affine,
    CanonicalForm,
    LevelConstraint,
    LossTerm,
    PenaltyTerm,
    Terms,
)
from gsmodel.losses import Norm, Squared
from gsmodel.penalties import Linear
from gsmodel_backends.native.candidate import Candidate, best_step
from gsmodel_backends.native.multipliers.method import Multipliers
from gsmodel_backends.native.multipliers.splitting import Splitting
from gsmodel_backends.native.smooth.regression import Regression, stacked_rows
from gsmodel_backends.native.smooth.working_set import WorkingSet
from gsmodel_backends.native.support import Supports

_MAX_ROUNDS = 100
Weights = list[Array]


def count_constraints(form: CanonicalForm) -> list[tuple[PenaltyTerm, float]]:
    levels = (c for c in form.constraints if isinstance(c, LevelConstraint))
    return [(level.count, level.bound) for level in levels if level.count]


def scaled_weights(weights: Array, slopes: Array) -> Array:
    """weights·slopes, where an infinite weight stays so even on a flat stretch of φ."""
    return np.where(np.isinf(weights), np.inf, weights * np.where(np.isinf(weights), 1.0, slopes))


def _beyond(term: PenaltyTerm, bound: float, norms: Array) -> Array:
    """The groups that a bound on their count leaves no room for, the smallest first."""
    order = np.argsort(-norms, kind="stable")
    counts = np.where(term.weights[order] <= bound, term.weights[order], np.nan)
    beyond = np.empty(len(order), dtype=bool)
    beyond[order] = np.isnan(counts) | (np.nancumsum(counts) > bound * (1 + 1e-12))
    return beyond


class Reweighting:
    """Weights come as one array for each penalty, then one for each bound on a count."""

    def __init__(
        self, form: CanonicalForm, supports: Supports | None, settings: Settings, tol: float
    ):
        self._form, self._supports, self._settings, self._tol = form, supports, settings, tol
        self._penalties, self._counts = form.objective.penalties, count_constraints(form)
        self.terms = [*self._penalties, *(term for term, _ in self._counts)]
        #: What the last convex solve proved, if it found no solution.
        self.verdict: Status | None = None

    @cached_property
    def _method(self) -> Multipliers:
        return Multipliers(Splitting(self._form, self.terms), self._settings)

    def solve(
        self, weights: Weights, start: Array | None, tol: float, resume: bool = False
    ) -> Step | None:
        """The convex model with these weights on the norms; None if it has no solution."""
        step, self.verdict = None, None
        if (
            not self._counts
            and tol > 1e-5
            and all(w.all() and np.isfinite(w).all() for w in weights)
        ):
            pairs = zip(self._penalties, weights, strict=True)
            terms = tuple(replace(term, phi=Linear(), weights=w) for term, w in pairs)
            model = Regression.of(
                replace(self._form, objective=replace(self._form.objective, penalties=terms))
            )
            if model and WorkingSet.accepts(model):
                return best_step(
                    WorkingSet(model, self._settings).steps(start, tol), self._settings
                )
        self._method.split.set_weights(weights)
        step = best_step(self._method.steps(start, tol, resume), self._settings)
        self.verdict = self._method.verdict
        return None if self.verdict else step

    @property
    def work(self) -> int:
        return self._method.work if "_method" in vars(self) else 0

    def norms(self, x: Array) -> Weights:
        return [term.norms(x) for term in self.terms]

    def _tangents(self, norms: Sequence[Array]) -> Weights:
        penalties = zip(self._penalties, norms, strict=False)
        counts = zip(self._counts, norms[len(self._penalties) :], strict=True)
        return [scaled_weights(term.weights, term.phi.derivative(t)) for term, t in penalties] + [
            np.where(_beyond(term, bound, t), np.inf, 0.0) for (term, bound), t in counts
        ]

    def far_slopes(self) -> Weights:
        """The weights that the penalties tend to as every group grows."""
        slopes = (float(term.phi.derivative(1e300)) for term in self._penalties)
        return [
            scaled_weights(term.weights, np.asarray(slope if slope > 1e-20 else 0.0))
            for term, slope in zip(self._penalties, slopes, strict=True)
        ]

    def _candidate(self, x: Array, residual: float, step: Step | None = None) -> Candidate:
        infeasibility, value = self._form.merit(x)
        return Candidate(
            x,
            (infeasibility, value - self._form.objective.constant),
            residual,
            step.duals if step else None,
        )

    def descend(
        self, start: Array, norms: Weights | None = None, ceiling: float = np.inf
    ) -> Candidate | None:
        """From `start`, or as if its groups had these norms. None if that support is infeasible.

        It gives up once the objective is plainly not going to fall to `ceiling`.
        """
        x, pretended = start, norms is not None
        norms = self.norms(x) if norms is None else norms
        found: Candidate | None = None
        tol = max(self._tol, 1e-3)
        for round_ in range(_MAX_ROUNDS):
            weights = self._tangents(norms)
            if not pretended and self._is_flat(weights, norms) and self._is_feasible(x):
                return self._least_residual(self._candidate(x, 0.0), weights, norms)
            step = self.solve(weights, x, tol, resume=round_ > 0)
            if step is None:
                return found
            previous, x, pretended = x, self.pinned(step.x, weights), False
            norms = self.norms(x)
            drift = max(map(_drift, weights, self._tangents(norms), norms))
            if np.linalg.norm(x - previous) <= 1e-11 * np.linalg.norm(x):
                drift = 0.0
            last, found = found, self._candidate(x, max(drift, step.residual), step)
            value = found.merit[1]
            hopeless = last and value - ceiling > 10 * abs(last.merit[1] - value) + 3 * tol * abs(
                value
            )
            stuck = step.residual > max(tol, 1e-3) or max(tol, drift) <= self._tol
            if hopeless or stuck or found.residual <= self._tol or self._settings.out_of_time:
                break
            tol = max(self._tol, min(tol, 0.1 * drift))
        if found and not found.merit[0] and self._is_flat(weights := self._tangents(norms), norms):
            return self._least_residual(found, weights, norms)
        return found

    def _is_feasible(self, x: Array) -> bool:
        return self._form.infeasibility(x) <= 0.1 * min(self._tol, FEASIBILITY_TOL)

    def _is_flat(self, weights: Weights, norms: Weights) -> bool:
        """Whether the objective is constant on this support, so that feasible means optimal."""
        objective = self._form.objective
        if objective.losses or objective.linear is not None:
            return False
        return not any(w[t > 0].any() for w, t in zip(weights, norms, strict=True))

    def _least_residual(self, flat: Candidate, weights: Weights, norms: Weights) -> Candidate:
        """Of the equally good points on a support, the one deepest inside the ball."""
        form = self._form
        zeros = [
            np.zeros(len(c.arg.offset)) if not isinstance(c, LevelConstraint) else 0.0
            for c in form.constraints
        ]
        flat = replace(flat, residual=0.0, duals=zeros)
        level = next(
            (c for c in form.constraints if isinstance(c, LevelConstraint) and c.ball), None
        )
        if level is None or level.ball is None:
            return flat
        ball, x = level.ball, None
        if self._supports and ball.order == 2 and all(term.direct for term in self.terms):
            x = self._supports.fit_to(flat.x, exact=True).unknowns()
        if x is None or self._candidate(x, 0.0).merit > flat.merit:
            loss = LossTerm(1.0, Squared() if ball.order == 2 else Norm(ball.order), ball.arg)
            others = tuple(c for c in form.constraints if c is not level)
            split = Splitting(
                replace(form, objective=Terms((loss,)), constraints=others), self.terms
            )
            split.set_weights(held := [np.where(w > 0, np.inf, 0.0) for w in weights])
            step = best_step(
                Multipliers(split, self._settings).steps(flat.x, self._tol), self._settings
            )
            x = self.pinned(step.x, held) if step else flat.x
        deeper = self._candidate(x, 0.0)
        if deeper.beats(flat, 1e-7):  # a group fell below its cap, so there is a slope again
            return self.descend(x) or flat
        return flat if deeper.merit > flat.merit else replace(flat, x=x)

    def pinned(self, x: Array, weights: Weights) -> Array:
        """x with the zero groups of steep penalties on expressions made zero to rounding."""
        pairs = zip(self.terms, weights, strict=True)
        held = [
            term.take(np.flatnonzero(np.isinf(w))).arg
            for term, w in pairs
            if term.arg.unknowns is None and np.isinf(w).any()
        ]
        if not held:
            return x
        rows: Affine = stacked_rows(held)
        lower, upper = self._form.box
        movable = (x != 0) & (x > lower) & (x < upper)
        operator = LinearOperator(
            rows.map.shape,
            lambda v: rows.map.matvec(v * movable),
            lambda v: rows.map.rmatvec(v) * movable,
            dtype=float,
        )
        for _ in range(2):
            x = x - lsmr(operator, rows(x), atol=1e-8, btol=1e-8, conlim=1e12, maxiter=2000)[0]
        return np.clip(x, lower, upper)

    def annealed(self, guess: Array, rounds: int) -> Iterator[tuple[Array, Weights]]:
        """Points, with their norms, from chords of φ that close in on its tangents.

        The first is the group lasso. Under a bound on a count, a few groups go each round.
        """
        reach = [max(float(t.max()), 0.0) or 1.0 for t in self.norms(guess)]
        norms = [np.zeros(term.segments.count) for term in self.terms]
        objective = self._form.objective
        x = None
        for round_ in range(rounds):
            weights = []
            for term, t, size in zip(self._penalties, norms, reach, strict=False):
                span = t + size * 0.4**round_
                weights.append(scaled_weights(term.weights, term.phi.value(span) / span))
            for (term, _), t, size in zip(
                self._counts, norms[len(weights) :], reach[len(weights) :], strict=True
            ):
                unit = (
                    1e-2
                    * abs(objective.value(0 * guess) - objective.constant)
                    / term.segments.count
                    or 1.0
                )
                weights.append(unit / (t + size * 0.4**round_))
            step = self.solve(weights, x, max(self._tol, 1e-3), resume=round_ > 0)
            if step is None:
                return
            patterns = [t > 0 for t in norms]
            x, norms = step.x, self._split_norms(step.x, 1e-5)
            reach = (
                [float(t.max()) or size for t, size in zip(norms, reach, strict=True)]
                if round_ == 0
                else reach
            )
            yield x, norms
            same = all((old == (t > 0)).all() for old, t in zip(patterns, norms, strict=True))
            if self._settings.out_of_time or (same and round_ > 2):
                return

    def _split_norms(self, x: Array, noise: float) -> Weights:
        """The norms, with zero for groups of an expression that are within the solver's error."""
        return [
            t if term.direct else np.where(t > noise * np.abs(term.arg.magnitudes(x)).max(), t, 0.0)
            for term, t in zip(self.terms, self.norms(x), strict=True)
        ]


def _drift(old: Array, new: Array, norms: Array) -> float:
    """How far the tangents have moved, relative to their size."""
    finite = np.isfinite(old) & np.isfinite(new)
    if (np.isinf(old) & (norms == 0) & np.isfinite(new) & (new > 0)).any() or (
        np.isinf(new) & (norms > 0)
    ).any():
        return 1.0
    change = float(np.linalg.norm(old[finite] - new[finite]))
    return change and change / float(
        np.linalg.norm(np.maximum(old[finite], new[finite]) * ((norms > 0) | (old != new))[finite])
    )
