"""Equations that all tasks of a regression share, such as abundances that sum to one.

They join the data as heavy rows, whose targets shift until they hold: the method of multipliers,
with each subproblem a regression. Working sets do not mind how parallel that makes the columns.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Step
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LossTerm, Regulariser
from gsmodel.linear import Kron, Matrix, Selection, compose, dense, stack
from gsmodel.linear.tasks import Tasks, stacked_tasks
from gsmodel.losses import Squared

# An equation's row is this much longer than the data's spectral norm could be for even columns.
_HEAVY = 100.0
_MAX_ROUNDS = 8
# With fewer equations than this in all, Newton systems and exchange hold them exactly.
_FEW = 64


class SharedEquations:
    def __init__(self, form: CanonicalForm, data: Affine, tasks: Tasks) -> None:
        self._form, self._rows, self._data = form, tasks.rows, len(data.offset)
        factor, own = dense(tasks.factor.matrix()), tasks.rows[:, 0] >= self._data
        squares = np.sum(factor**2, axis=1)
        heavy = _HEAVY * np.sqrt(squares[~own].sum() / np.where(squares > 0, squares, 1.0))
        self._scales = np.where(own, heavy, 1.0)[:, None]
        self._offset = np.concatenate(
            [data.offset, *(c.arg.offset for c in _equations(form))],
        )[tasks.rows]
        self._map = compose(
            Kron(Matrix(self._scales * factor), tasks.rows.shape[1]),
            Selection(tasks.entries.reshape(-1), form.size),
        )
        self._own = own

    @classmethod
    def of(cls, form: CanonicalForm) -> "SharedEquations | None":
        equations, objective = _equations(form), form.objective
        if len(equations) < len(form.general_constraints) or objective.linear is not None:
            return None
        if sum(len(c.arg.offset) for c in equations) <= _FEW or not form.explicit:
            return None
        if not (data := objective.least_squares()) or Regulariser.of(form).refusal:
            return None
        tasks = stacked_tasks(stack([data.map, *(c.arg.map for c in equations)]))
        return cls(form, data, tasks) if tasks.rows.shape[1] > 1 else None

    def steps(
        self,
        solve: Callable[[CanonicalForm, Settings, bool], Iterator[Step]],
        settings: Settings,
        tol: float,
    ) -> Iterator[Step]:
        """`solve` takes a regression, and whether it is the first. Ends early if that fails."""
        form, shift = self._form, np.zeros(self._offset.shape)
        bounds = tuple(c for c in form.constraints if c not in form.general_constraints)
        for round_ in range(_MAX_ROUNDS):
            arg = Affine(self._map, (self._scales * self._offset + shift).reshape(-1))
            objective = replace(form.objective, losses=(LossTerm(0.5, Squared(), arg),))
            regression = replace(form, objective=objective, constraints=bounds)
            step = None
            for step in solve(regression, settings, not round_):
                if step.residual <= tol:
                    break
                yield Step(step.x, np.inf)
            if not step or step.residual > tol:
                return
            shift = arg(step.x).reshape(shift.shape) * self._own[:, None]
            residual = max(step.residual, 10 * form.infeasibility(step.x))
            yield Step(step.x, residual, duals=self._duals(step, self._scales * shift))
            settings = replace(settings, initial=step.x, warm=None)

    def _duals(self, step: Step, multipliers: Array) -> list[Array | float | None]:
        rows, start = np.empty(self._rows.size), self._data
        rows[self._rows], bounds = multipliers, iter(step.duals or ())
        return [
            rows[start : (start := start + len(c.arg.offset))]
            if c in _equations(self._form) and isinstance(c, AffineConstraint)
            else next(bounds, None)
            for c in self._form.constraints
        ]


def _equations(form: CanonicalForm) -> list[AffineConstraint]:
    return [c for c in form.general_constraints if isinstance(c, AffineConstraint) and c.equality]
