"""A penalised linear model of one data set, as a Problem that can be solved at many strengths."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

import gsmodel as gs
from gsmodel.arrays import Array
from gsmodel.canonical import Block
from gsmodel.estimators._design import Design, centred
from gsmodel.estimators._penalty import PenaltyChoice
from gsmodel.linear import Groups
from gsmodel.linear.groups import across_columns


class LinearModel:
    """The mean squared (halved) or logistic loss, plus a penalty of strength `alpha`.

    `targets` has a column for each target, of 0 and 1 under the logistic loss. Set `alpha.value`,
    solve `problem`, then read `coefficients()`.
    """

    def __init__(
        self,
        design: Design,
        targets: Array,
        shares: Array,
        groups: Groups,
        weights: Array,
        penalty: PenaltyChoice,
        *,
        logistic: bool,
        intercept: bool,
    ) -> None:
        self.design, self.groups, self.weights, self.penalty = design, groups, weights, penalty
        X, tasks = design.matrix, targets.shape[1]
        self.targets, self.shares, self.logistic = targets, shares, logistic
        means = centred(targets, shares)[1] if intercept else np.full(tasks, 0.5 * logistic)
        #: Minus the gradient of the loss, with no feature in the model: features × targets.
        self.correlations = X.T @ (shares[:, None] * (targets - means))
        self._offset = np.zeros(tasks) if logistic else means
        if tasks == 1:
            targets = targets[:, 0]
        else:
            shares = np.broadcast_to(shares[:, None], targets.shape)
        shape = targets.shape[1:]
        self.alpha = gs.Parameter(nonneg=True, name="alpha")
        self.coef = gs.GroupVariable((X.shape[1], *shape), across_columns(groups, tasks), name="w")
        # Least squares on centred data needs no variable for the intercept.
        needed = intercept and (logistic or sp.issparse(X))
        self._intercept = gs.Variable(shape, name="intercept") if needed else None
        fit = X @ self.coef if self._intercept is None else X @ self.coef + self._intercept
        if logistic:
            loss = gs.sum(gs.multiply(shares, gs.logistic(gs.multiply(1 - 2 * targets, fit))))
        elif (shares == shares.flat[0]).all():
            loss = shares.flat[0] / 2 * gs.sum_squares(fit - (targets - means))
        else:
            loss = gs.sum_squares(gs.multiply(np.sqrt(shares), fit - (targets - means))) / 2
        cost = penalty(self.coef, self.alpha, None if (weights == 1).all() else weights)
        self.problem = gs.Problem(gs.Minimize(loss + cost))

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
        return {block.key: block for block in self.problem._compiler.form()[0].blocks}

    def assign(self, alpha: float, x: Array) -> None:
        """Take a vector of the problem's unknowns as its solution at this strength."""
        self.alpha.value = alpha
        for variable in self.problem.variables():
            variable.value = self._blocks[variable].read(x)

    def predictions(self, points: Array, X: Any) -> Array:
        """Points × samples × targets, for rows of the problem's unknowns and the user's X."""
        count, tasks = len(points), self.targets.shape[1]
        coef = points[:, self._blocks[self.coef].entries].reshape(count, -1, tasks).swapaxes(0, 1)
        intercept = np.tile(self._offset, count)
        if self._intercept is not None:
            intercept += points[:, self._blocks[self._intercept].entries].reshape(-1)
        coef, intercept = self.design.restore(coef.reshape(len(coef), -1), intercept)
        return (X @ coef + intercept).reshape(-1, count, tasks).swapaxes(0, 1)

    def fitted(self) -> Array:
        """The last solution's linear function at each training sample: samples × targets."""
        coef, intercept = self.solution()
        return self.design.matrix @ coef + intercept

    def coefficients(self) -> tuple[Array, Array]:
        """The last solution in the units of X: coefficients (targets × features), intercepts."""
        coef, intercept = self.design.restore(*self.solution())
        return coef.T, intercept
