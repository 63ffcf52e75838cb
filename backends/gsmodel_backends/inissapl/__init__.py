"""InISSAPL: support shrinking with proximal linearisation (Xue, Feng and Wu, 2020).

The model is f(Ax − y) + Σ_g w_g‖x_g‖_p^q, where f is an ℓr fidelity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gsmodel.backend import Backend, Settings, Solution, Step, drive
from gsmodel.canonical import CanonicalForm, LossTerm
from gsmodel.errors import SolverError
from gsmodel.losses import Norm, PowerLoss, Squared
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.inissapl.inner import CvxpyInner, ScaledAdmm
from gsmodel_backends.inissapl.published import as_published
from gsmodel_backends.options import require_between, require_choice, require_count, require_flag
from gsmodel_backends.power_model import (
    group_change,
    keep_groups,
    power_refusal,
    pruned,
    uniform_start,
)

TOL = 1e-6
BETA = 1e-4


@dataclass(frozen=True)
class InissaplOptions:
    #: The proximal weight, in units of the penalty's curvature at a typical entry.
    beta: float = BETA
    #: What solves the convex subproblems: the paper's scaled ADMM run to accuracy, a conic solver,
    #: or that ADMM with the paper's own β, ρ, start and stopping tests.
    inner: Literal["admm", "cvxpy", "paper"] = "admm"
    #: ADMM's first and loosest tolerance. Except with "paper", it tightens as the steps shrink.
    inner_tol: float = 1e-3
    inner_max_iter: int = 1000
    #: At convergence of a least-squares model, drop any group whose removal lowers the objective.
    #: "paper" never does.
    prune: bool = True

    def __post_init__(self) -> None:
        require_between(self, "beta")
        require_between(self, "inner_tol", high=1)
        require_choice(self, "inner", "admm", "cvxpy", "paper")
        require_count(self, "inner_max_iter")
        require_flag(self, "prune")
        if self.inner == "paper" and self.beta != BETA:
            raise SolverError('inner="paper" takes β from its Table 6.1; leave out beta.')


def _fidelity(form: CanonicalForm) -> LossTerm | None:
    if (residual := form.objective.least_squares()) is not None:
        return LossTerm(0.5, Squared(), residual)
    losses = form.objective.losses
    return losses[0] if len(losses) == 1 and isinstance(losses[0].loss, Norm | PowerLoss) else None


def _iterate(form: CanonicalForm, settings: Settings, options: InissaplOptions) -> Iterator[Step]:
    term, fidelity = form.objective.penalties[0], _fidelity(form)
    assert fidelity is not None
    tol = TOL if settings.tol is None else settings.tol
    units = uniform_start(fidelity.arg, term)
    x = keep_groups(
        term, units if settings.initial is None else settings.initial, np.isfinite(term.weights)
    )
    units = units if units.any() else np.full(form.size, np.abs(x).max() or 1.0)
    sizes = term.norms(units)
    costs = term.weights * term.phi.value(sizes) / term.row_segments.sizes
    typical_cost = float(np.median(costs[np.isfinite(costs)])) if np.isfinite(costs).any() else 1.0
    inner: ScaledAdmm | CvxpyInner = (
        ScaledAdmm(form, fidelity, units, typical_cost, settings, options.inner_max_iter)
        if options.inner == "admm"
        else CvxpyInner(form, units, settings)
    )
    beta, accuracy, objective = 0.0, options.inner_tol, form.objective.value(x)
    while True:
        # Steps 1 and 2: a group at 0 has infinite slope, and so leaves the problem.
        slopes = term.weights * term.phi.derivative(term.norms(x))
        new, error = inner.solve(x, slopes, beta, accuracy)
        change, value = group_change(term, x, new), form.objective.value(new)
        # An inexact step that does not descend is refused, and the inner solve goes on.
        descends = value <= objective + 1e-14 * abs(objective)
        if descends:
            x, objective, beta = new, value, options.beta * typical_cost
        accuracy = max(min(accuracy if descends else accuracy / 10, change / 30), tol / 1e3)
        change = max(change, error)
        if change <= tol and options.prune and (better := pruned(form, x)) is not None:
            x, objective, change = better, form.objective.value(better), 1.0
        yield Step(x, change, objective)


class Inissapl(Backend):
    """Any inner norm p ≥ 1, 0 < q < 1, and an ℓr fidelity with 1 ≤ r ≤ ∞."""

    name = "INISSAPL"
    Options = InissaplOptions

    def refusal(self, form: CanonicalForm) -> str | None:
        if reason := power_refusal(form):
            return reason
        if _fidelity(form) is None:
            return "it needs one fidelity: gs.lr_loss, gs.norm or gs.sum_squares"
        return None if form.explicit else "it needs a dense or sparse matrix, not an operator"

    @conditioned
    def solve(self, form: CanonicalForm, settings: Settings, options: InissaplOptions) -> Solution:
        if options.inner == "paper":
            losses = form.objective.losses
            fidelity = losses[0] if len(losses) == 1 else _fidelity(form)
            assert fidelity is not None
            return as_published(form, fidelity, settings, options.inner_tol, options.inner_max_iter)
        return drive(_iterate(form, settings, options), form, settings, tol=TOL, max_iter=300)
