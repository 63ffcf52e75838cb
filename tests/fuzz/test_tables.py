"""Regressions on tables of up to 300 rows, with the flaws of real ones, against CVXPY's point.

CVXPY gets each table in standard units, where it is reliable; gsmodel gets it as it is.
"""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import gsmodel as gs

#: Each loss of predictions f and targets y, in gsmodel or CVXPY.
REGRESSIONS = {
    "squares": lambda m, f, y: m.sum_squares(f - y),
    "huber": lambda m, f, y: m.sum(m.huber(f - y, 1.0)),
    "absolute": lambda m, f, y: m.sum(m.abs(f - y)),
    "quantile": lambda m, f, y: 0.5 * m.sum(m.abs(f - y)) + 0.3 * m.sum(f - y),
    "root": lambda m, f, y: 5 * m.norm(f - y, 2),
    "worst": lambda m, f, y: 20 * m.norm(f - y, "inf"),
}
LOSSES = REGRESSIONS | {
    "hinge": lambda m, f, y: m.sum(m.pos(1 - m.multiply(2 * y - 1, f))),
    "logistic": lambda m, f, y: m.sum(m.logistic(f)) - y @ f,
    "poisson": lambda m, f, y: m.sum(m.exp(f)) - y @ f,
}
FLAWS = ("columns", "means", "rows", "outliers", "leverage", "offset", "unit")
ONCE_FAULTY = [799, 897]


class Table:
    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.flaws = {flaw for flaw in FLAWS if rng.random() < 0.3}
        self.loss, self.extra = rng.choice(list(LOSSES)), rng.integers(7)
        rows, groups = rng.integers(15, 300), rng.integers(2, 40)
        common = rng.choice([0, 1, 10]) * rng.normal(size=(rows, 1))
        self.Z = common + rng.normal(size=(rows, 3 * groups))
        self.Z /= self.Z.std(axis=0)
        planted = rng.normal(size=3 * groups) * (rng.random(groups) < 0.3).repeat(3)
        self.y = self._targets(rng, self.Z @ planted / max(1, np.linalg.norm(planted)))
        self.scales = self._powers(rng, "columns", -4, 4, groups)
        self.means = self._powers(rng, "means", 0, 5, 3 * groups) - 1
        self.offset = (self._powers(rng, "offset", 3, 9) - 1) * (self.loss in REGRESSIONS)
        self.unit = self._powers(rng, "unit", -8, 8)
        self.Z[0] *= self._powers(rng, "leverage", 2, 6)
        self.Z *= self._powers(rng, "rows", -2, 2, (rows, 1))
        self.weight = 10 ** rng.uniform(-2, 0) * np.sqrt(rows)

    def _powers(self, rng, flaw, low, high, size=None):
        return 10 ** (rng.uniform(low, high, size) * (flaw in self.flaws))

    def _targets(self, rng, signal):
        noisy, large = (
            signal + 0.3 * rng.normal(size=len(signal)),
            self._powers(rng, "outliers", 2, 6),
        )
        if self.loss == "poisson":
            return rng.poisson(large * np.exp(np.clip(signal, -3, 3))).astype(float)
        if self.loss not in REGRESSIONS:
            return (noisy > 0).astype(float)
        return noisy * np.where(rng.random(len(signal)) < 0.05, large, 1)

    def problem(self, m, w, penalty, f, y):
        """With w the coefficients in standard units."""
        cost = LOSSES[self.loss](m, f, y) + self.weight * penalty
        if self.extra == 0:
            cost += self.weight * m.norm(m.diff(w), 1)
        conditions = {1: [w >= 0], 2: [m.sum(w) == 1], 3: [w <= 0.3, w >= -0.3]}
        return cost, conditions.get(self.extra, [])

    def solved(self, penalty=gs.group_lasso, **options):
        """The problem, and its coefficients and intercept in standard units."""
        scales = self.scales.repeat(3)
        x, c = gs.GroupVariable(len(scales), 3), gs.Variable()
        f, w = ((self.Z + self.means) * scales) @ x + c, gs.multiply(scales, x)
        cost, conditions = self.problem(gs, w, penalty(x), f, self.y + self.offset)
        problem = gs.Problem(gs.Minimize(self.unit * cost), conditions)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gs.ConvergenceWarning)
            problem.solve(**options)
        return problem, w.value, c.value + self.means @ w.value - self.offset

    def costs(self, *points):
        """Of CVXPY's answer, or inf if it has no feasible one, and of each point."""
        w, c = cp.Variable(self.Z.shape[1]), cp.Variable()
        penalty = cp.norm(cp.reshape(w, (-1, 3), order="C"), 2, axis=1) @ (1 / self.scales)
        cost, conditions = self.problem(cp, w, penalty, self.Z @ w + c, self.y)
        found = np.inf
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                cp.Problem(cp.Minimize(cost), conditions).solve("CLARABEL")
            except cp.SolverError:
                w.value = None
            if w.value is not None and all(np.max(k.violation()) < 1e-9 for k in conditions):
                found = cost.value
            costs = [found]
            for w.value, c.value in points:
                costs.append(cost.value)
        return costs


def wrong_claims(table, problem, *point):
    known, ours = table.costs(point)
    # A likelihood's constant is no part of what there is to gain.
    least = table.y @ (1 - np.log(np.maximum(table.y, 1))) if table.loss == "poisson" else 0.0
    rounding = 1e-13 * (len(table.y) * table.offset + abs(least))
    highest = known + 1e-4 * (known - least) + 1e-6 + rounding
    certificate = problem.certificate
    bound = -np.inf if certificate.lower_bound is None else certificate.lower_bound
    claims = {
        "value": abs(problem.value / table.unit - ours) > 1e-5 * abs(ours) + 1e-6 + rounding,
        "optimal": problem.status == "optimal" and ours > highest,
        "global": certificate.level == "global" and ours > highest,
        "bound": bound / table.unit > highest,
    }
    return [claim for claim, wrong in claims.items() if wrong]


@pytest.mark.parametrize("seed", [*range(22, 34), *ONCE_FAULTY])
def test_no_claim_about_a_table_is_beaten_by_cvxpy(seed):
    table = Table(seed)
    assert wrong_claims(table, *table.solved()) == []
