"""Majorise and minimise, until the tangents stop moving or the objective turns flat."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import FEASIBILITY_TOL, Ball, LevelConstraint, LossTerm, Terms
from gsmodel.canonical.tangent import Weights, drift, tangents
from gsmodel.linear.anderson import Anderson
from gsmodel.losses import Norm, Squared
from gsmodel_backends.native.candidate import Candidate
from gsmodel_backends.native.reweighting.weighted import WeightedModel
from gsmodel_backends.native.support import Supports

_MAX_ROUNDS = 100
# Once the tangents move by less than this, they converge linearly, and extrapolation helps.
_STEADY = 1e-2


def _extrapolated(mixer: Anderson, given: Weights, found: Weights) -> Weights:
    """Where to take the next tangents, after those at `given` led to `found`. Zeros stay."""
    new = np.concatenate(found)
    mixed = np.clip(mixer(new, new - np.concatenate(given)), new / 2, 2 * new)
    return np.split(mixed, np.cumsum([len(norms) for norms in found])[:-1])


class Reweighting:
    def __init__(self, model: WeightedModel, supports: Supports | None, tol: float) -> None:
        self._model, self._form, self._supports, self._tol = model, model.form, supports, tol

    def descend(
        self, start: Array, norms: Weights | None = None, ceiling: float = np.inf
    ) -> Candidate | None:
        """From `start`, or as if its groups had these norms. None if that support is infeasible.

        It gives up once the objective is plainly not going to fall to `ceiling`.
        """
        form, model, x = self._form, self._model, start
        given = model.norms(x) if norms is None else norms
        weights = tangents(form, given)
        allowed = 0.1 * min(self._tol, FEASIBILITY_TOL)
        if norms is None and self._is_flat(x, weights) and form.infeasibility(x) <= allowed:
            return self._deepest(x, weights)
        found: Candidate | None = None
        tol, mixer = max(self._tol, 1e-3), Anderson(sum(map(len, given)), 5)
        for round_ in range(_MAX_ROUNDS):
            used = tangents(form, given)
            if not (step := model.solve(used, x, tol, resume=round_ > 0)):
                break
            still = np.linalg.norm(step.x - x) <= 1e-11 * np.linalg.norm(x)
            x, norms = step.x, model.norms(step.x)
            weights = tangents(form, norms)
            if self._is_flat(x, weights) and form.infeasibility(x) <= allowed:
                return self._deepest(x, weights)
            moved = 0.0 if still else max(map(drift, used, weights, norms))
            last, found = found, Candidate.at(form, x, max(moved, step.residual), step.duals)
            value = found.merit[1]
            fall = abs(last.merit[1] - value) if last else np.inf
            hopeless = value - ceiling > 10 * fall + 3 * tol * abs(value)
            stuck = step.residual > max(tol, 1e-3) or max(tol, moved) <= self._tol
            if hopeless or stuck or found.residual <= self._tol or model.settings.out_of_time:
                break
            tol = max(self._tol, min(tol, 0.1 * moved))
            if moved > _STEADY or (last and value > last.merit[1] + tol * abs(value)):
                mixer.forget()
            given = _extrapolated(mixer, given, norms)
        if found and not found.merit[0] and self._is_flat(x, weights):
            return self._deepest(x, weights)
        return found

    def _is_flat(self, x: Array, weights: Weights) -> bool:
        """Whether the objective is constant on x's support, so that feasible means optimal."""
        objective = self._form.objective
        if objective.losses or objective.linear is not None:
            return False
        return not any(w[t > 0].any() for w, t in zip(weights, self._model.norms(x), strict=True))

    def _deepest(self, x: Array, weights: Weights) -> Candidate:
        """Of the equally good points on a flat support, the one deepest inside the ball."""
        form = self._form
        idle: Duals = [
            0.0 if isinstance(c, LevelConstraint) else np.zeros(len(c.arg.offset))
            for c in form.constraints
        ]
        flat = Candidate.at(form, x, 0.0, idle)
        levels = [c for c in form.constraints if isinstance(c, LevelConstraint) and c.ball]
        if not (levels and (ball := levels[0].ball)):
            return flat
        deeper = None
        if self._supports and ball.order == 2 and all(t.direct for t in self._model.terms):
            deeper = Candidate.at(form, self._supports.fit_to(x, exact=True).unknowns(), 0.0, idle)
        if deeper is None or deeper.merit > flat.merit:  # other constraints are in the way
            deeper = Candidate.at(
                form, self._least_residual(levels[0], ball, x, weights), 0.0, idle
            )
        if deeper.beats(flat, 1e-7):  # a group fell below its cap, so there is a slope again
            return self.descend(deeper.x) or flat
        return flat if deeper.merit > flat.merit else deeper

    def _least_residual(
        self, level: LevelConstraint, ball: Ball, x: Array, weights: Weights
    ) -> Array:
        form = self._form
        loss = LossTerm(1.0, Squared() if ball.order == 2 else Norm(ball.order), ball.arg)
        others = tuple(c for c in form.constraints if c is not level)
        fitting = replace(
            form, objective=Terms((loss,), form.objective.penalties), constraints=others
        )
        held = [np.where(w > 0, np.inf, 0.0) for w in weights]
        step = self._model.like(fitting).solve(held, x, self._tol)
        return step.x if step else x
