"""The smoothing penalty method (Pan and Chen, 2021): min Φ(x) with ‖Ax − b‖ ≤ σ and Bx ≤ h.

Φ is a sum of capped penalties. The outer loop here is Algorithm 4.1, and `npg` is Algorithm 5.1.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Backend, Settings, Solution, Step, drive
from gsmodel.canonical import FEASIBILITY_TOL, CanonicalForm, LevelConstraint, Regulariser
from gsmodel.canonical.regulariser import group_steps
from gsmodel.penalties import L0, CappedL1
from gsmodel.penalties.capped import Capped
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.options import require_between, require_count, require_flag
from gsmodel_backends.power_model import keep_groups
from gsmodel_backends.smoothing_penalty.feasible import feasible_point
from gsmodel_backends.smoothing_penalty.npg import Npg
from gsmodel_backends.smoothing_penalty.violation import Violation

FIRST_EPSILON = 0.03


@dataclass(frozen=True)
class SmoothingPenaltyOptions:
    #: The first weight λ₀ of ‖Ax − b‖² − σ². None: from the size of the start's groups.
    lambda0: float | None = None
    #: The first smoothing parameter μ₀, in the same units. None: one group's cost over λ₀.
    mu0: float | None = None
    #: λ grows by this factor at each outer iteration.
    rho: float = 2.0
    #: μ shrinks by this factor. None: 1/rho.
    theta: float | None = None
    #: M: a step must improve on the worst of the last M + 1 values.
    memory: int = 3
    #: The cap that relaxes a `group_l0`. None: 1e-4 of the start's largest group.
    nu: float | None = None
    inner_max_iter: int = 1000
    #: At convergence, drop the smallest groups if the rest can still be made feasible.
    prune: bool = True

    def __post_init__(self) -> None:
        require_between(self, "lambda0", "mu0", "nu")
        require_between(self, "rho", low=1)
        require_between(self, "theta", high=1)
        require_count(self, "memory", least=0)
        require_count(self, "inner_max_iter")
        require_flag(self, "prune")


def _regulariser(form: CanonicalForm, start: Array, nu: float | None) -> Regulariser:
    """Φ, with each count relaxed. Bounds join its prox where that stays exact."""
    terms = [
        replace(term, phi=CappedL1(nu or 1e-4 * term.norms(start).max() or 1.0))
        if isinstance(term.phi, L0)
        else term
        for term in form.objective.penalties
    ]
    bounded, infinite = Regulariser(terms, *form.box), np.full(form.size, np.inf)
    return Regulariser(terms, -infinite, infinite) if bounded.refusal else bounded


def _first_lambda(F: Violation, Phi: Regulariser, x: Array, given: bool) -> float:
    """The λ at which only the start's largest groups pay their way; more enter as it grows.

    Of a start that the user gave, as many groups are kept as half the equations can determine.
    """
    worth, sizes = [], []
    if not given:  # a gradient step from 0
        x = F.gradient(F.residuals(np.zeros(len(x))), 0.0) / (2 * F.metric) if F.rows else x
    for term in Phi.terms:
        worth.append(term.norms(x) ** 2 * group_steps(term, F.metric) / term.weights)
        sizes.append(term.row_segments.sizes)
    order = np.argsort(-np.concatenate(worth))[: np.count_nonzero(np.concatenate(worth))]
    if not len(order):
        return 1 / (float(x @ (F.metric * x)) or F.value(F.residuals(x), 0.0) or 1.0)
    rank = np.searchsorted(np.concatenate(sizes)[order].cumsum(), F.rows / 2) if given else 0
    return 2 / float(np.concatenate(worth)[order[min(rank, len(order) - 1)]])


def _pruned(form: CanonicalForm, npg: Npg, x: Array, lam: float, mu: float) -> Array | None:
    """A better feasible point without some of x's smallest groups. This breaks ties too."""
    best = None
    for term in npg.Phi.terms:
        batch = 1
        while batch and (support := np.count_nonzero(norms := term.norms(x))):
            if npg.settings.out_of_time:
                break
            kept = norms > 0
            kept[np.argsort(norms, kind="stable")[len(norms) - support :][:batch]] = False
            allowed = np.ones(form.size)
            for other in npg.Phi.terms:
                allowed = keep_groups(other, allowed, kept if other is term else other.norms(x) > 0)
            trial = npg.restore(x, allowed, lam, mu)
            if form.merit(trial) < (0.0, form.objective.value(x) * (1 - 1e-9)):
                best, x, batch = trial, trial, 2 * batch
            else:
                batch //= 4 if batch > 2 else 2
    return best


def _iterate(
    form: CanonicalForm,
    feasible: Array | None,
    settings: Settings,
    options: SmoothingPenaltyOptions,
) -> Iterator[Step]:
    tol = FEASIBILITY_TOL if settings.tol is None else settings.tol
    x = next(x for x in (settings.initial, feasible, np.zeros(form.size)) if x is not None)
    Phi = _regulariser(form, x if x.any() or feasible is None else feasible, options.nu)
    F = Violation(form, Phi)
    for term in Phi.terms:
        x = keep_groups(term, Phi.clip(x), np.isfinite(term.weights))
    weights = np.concatenate([term.weights for term in Phi.terms])
    cost = float(np.median(weights[np.isfinite(weights)])) if np.isfinite(weights).any() else 1.0
    given = settings.initial is not None
    lam = options.lambda0 * F.unit if options.lambda0 else _first_lambda(F, Phi, x, given)
    mu = options.mu0 / F.unit if options.mu0 else cost / lam
    npg = Npg(form, F, Phi, lam, options.memory, options.inner_max_iter, settings)
    epsilon = FIRST_EPSILON
    while lam < 1e40 * npg.least_curvature and mu > 0:
        if feasible is not None and npg.value(x, lam, mu) > npg.value(feasible, lam, mu):
            x = feasible
        x, stationarity = npg.minimise(x, lam, mu, epsilon)
        infeasibility = form.infeasibility(x)
        # The paper's inner test is at √ε, and so is this one.
        residual = max(infeasibility, stationarity**2)
        if residual <= tol and options.prune:
            better = _pruned(form, npg, x, lam, mu)
            x, residual = (x, residual) if better is None else (better, 1.0)
        yield Step(x, 1.0 if settings.out_of_time else residual)
        epsilon = min(epsilon, 0.3 * max(infeasibility, tol) ** 0.5)
        if infeasibility > tol:
            lam, mu = options.rho * lam, (options.theta or 1 / options.rho) * mu


class SmoothingPenalty(Backend):
    """Capped penalties, or a count of groups, over ellipsoids and a polyhedron."""

    name = "SMOOTHING_PENALTY"
    Options = SmoothingPenaltyOptions

    def refusal(self, form: CanonicalForm) -> str | None:
        objective, free = form.objective, np.full(form.size, np.inf)
        if objective.losses or objective.spectral or objective.linear is not None:
            return "its objective holds penalties on groups only, with the fidelity as a constraint"
        penalties = objective.penalties
        if not penalties or not all(isinstance(term.phi, Capped | L0) for term in penalties):
            return "it needs a capped penalty or gs.group_l0"
        regulariser = Regulariser(penalties, -free, free)
        if regulariser.refusal or not regulariser.exact:
            return regulariser.refusal or "several penalties act on the same entries"
        levels = [c for c in form.constraints if isinstance(c, LevelConstraint)]
        if any(c.ball is None or c.ball.order != 2 for c in levels):
            return "its constraints must be affine, or bound a Euclidean norm"
        return None

    @conditioned
    def solve(
        self, form: CanonicalForm, settings: Settings, options: SmoothingPenaltyOptions
    ) -> Solution:
        if not form.infeasibility(zero := np.zeros(form.size)):
            return drive([Step(zero, 0.0)], form, settings, tol=FEASIBILITY_TOL, max_iter=1)
        found = feasible_point(form, settings)
        if found.status == "infeasible":
            return found
        steps = _iterate(form, found.x, settings, options)
        solution = drive(steps, form, settings, tol=FEASIBILITY_TOL, max_iter=200)
        if solution.status == "optimal" or found.x is None:
            return solution
        # The iterates approach from outside, so a run cut short may have no feasible one.
        points = [x for x in (solution.x, found.x, settings.initial) if x is not None]
        return replace(solution, x=min(points, key=form.merit))
