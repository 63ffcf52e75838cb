"""A penalised linear model of one data set, as a Problem that can be solved at many strengths."""

from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import gsmodel as gs
from gsmodel.arrays import Array
from gsmodel.canonical import Block
from gsmodel.estimators._design import Design, centred
from gsmodel.estimators._family import Gaussian, Multinomial
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.expressions.base import Expression
from gsmodel.expressions.lowering import Lowering
from gsmodel.linear import Groups
from gsmodel.linear.groups import across_columns


class Extras(NamedTuple):
    """What a model has beside its loss and its group penalty; see `GroupSparseRegressor`."""

    intercept: bool
    l1_ratio: float
    ridge: float
    positive: bool


class LinearModel:
    """A family's mean loss, plus a penalty of strength `alpha`.

    `targets` has a column for each target, of 0 and 1 for classes. Set `alpha.value`, solve
    `problem`, then read `coefficients()`.
    """

    def __init__(
        self,
        design: Design,
        targets: Array,
        shares: Array,
        groups: Groups,
        weights: Array,
        penalty: PenaltyChoice,
        family: Gaussian,
        extras: Extras,
    ) -> None:
        self.design, self.groups, self.weights, self.penalty = design, groups, weights, penalty
        self.targets, self.shares, self.family = targets, shares, family
        X, tasks, squares = design.matrix, targets.shape[1], type(family) is Gaussian
        means = centred(targets, shares)[1] if extras.intercept else family.mean(np.zeros(tasks))
        #: Minus the gradient of the loss, with no feature in the model: features × targets.
        self.correlations = X.T @ (shares[:, None] * (targets - means))
        self._offset = means if squares else np.zeros(tasks)
        shape = () if tasks == 1 else (tasks,)
        self.alpha = gs.Parameter(nonneg=True, name="alpha")
        self.coef = gs.GroupVariable(
            (X.shape[1], *shape), across_columns(groups, tasks), name="w", nonneg=extras.positive
        )
        # Least squares on centred data needs no variable for the intercept.
        needed = extras.intercept and (not squares or sp.issparse(X))
        self._intercept = gs.Variable(shape, name="intercept") if needed else None
        fit = X @ self.coef if self._intercept is None else X @ self.coef + self._intercept
        cost = family.loss(fit, targets - self._offset, shares)
        self.problem = gs.Problem(gs.Minimize(sum(self._penalties(extras), cost)))

    def _penalties(self, extras: Extras) -> Iterator[Expression]:
        groups, weights, coef, share = self.groups, self.weights, self.coef, extras.l1_ratio
        if share < 1:
            strength = (1 - share) * self.alpha if share else self.alpha
            yield self.penalty(coef, strength, None if (weights == 1).all() else weights)
        elif np.isinf(weights).any():
            yield gs.group_lasso(coef, weights=np.where(np.isinf(weights), np.inf, 0.0))
        rows = np.unique(groups.indices[groups.segments.spread(weights > 0)])
        penalised = coef if len(rows) in (0, coef.shape[0]) else coef[rows]
        if share:
            yield share * bool(len(rows)) * self.alpha * gs.sum(gs.abs(penalised))
        if extras.ridge and len(rows):
            yield extras.ridge / 2 * gs.sum_squares(penalised)

    def group_norms(self) -> Array:
        """The norms that the penalty sees, at the last solution."""
        return np.asarray(self.coef.group_norms)

    def solution(self) -> tuple[Array, Array]:
        """The last solution for the design's matrix: features × targets, and intercepts."""
        if self.coef.value is None:
            raise gs.SolverError(f"The fit ended with status {self.problem.status} and no point.")
        intercept = self._offset + (0.0 if self._intercept is None else self._intercept.value)
        return self.coef.value.reshape(self.coef.shape[0], -1), intercept

    @cached_property
    def _blocks(self) -> dict[Hashable, Block]:
        return {block.key: block for block in Lowering(self.problem.variables()).blocks}

    def assign(self, alpha: float, x: Array) -> None:
        """Take a vector of the problem's unknowns as its solution at this strength."""
        self.alpha.value = alpha
        for variable in self.problem.variables():
            variable.value = self._blocks[variable].read(x)

    def start_from(self, coef: Array, intercept: Array) -> None:
        """Begin the next solve at what `solution` gave for a model of the same shape."""
        if coef.shape == self.correlations.shape:
            start = np.maximum(coef, 0) if self.coef._nonneg else coef
            self.coef.value = start.reshape(self.coef.shape)
            if self._intercept is not None:
                self._intercept.value = (intercept - self._offset).reshape(self._intercept.shape)

    def norms_at(self, points: Array) -> Array:
        """Points × groups, for rows of the problem's unknowns."""
        entries = points[:, self._blocks[self.coef].entries]
        return np.array([self.coef.groups.norms(row) for row in entries])

    def coefficients_at(self, points: Array) -> tuple[Array, Array]:
        """In the units of X: points × targets × features, and points × targets."""
        count, tasks = len(points), self.targets.shape[1]
        coef = points[:, self._blocks[self.coef].entries].reshape(count, -1, tasks).swapaxes(0, 1)
        intercept = np.tile(self._offset, count)
        if self._intercept is not None:
            intercept += points[:, self._blocks[self._intercept].entries].reshape(-1)
        coef, intercept = self.design.restore(coef.reshape(len(coef), -1), intercept)
        return coef.T.reshape(count, tasks, -1), intercept.reshape(count, tasks)

    def fitted(self) -> Array:
        """The last solution's linear function at each training sample: samples × targets."""
        coef, intercept = self.solution()
        return self.design.matrix @ coef + intercept

    def coefficients(self) -> tuple[Array, Array]:
        """The last solution in the units of X: coefficients (targets × features), intercepts."""
        coef, intercept = self.design.restore(*self.solution())
        if isinstance(self.family, Multinomial):  # which leaves their common level open
            intercept = intercept - intercept.mean()
        return coef.T, intercept
