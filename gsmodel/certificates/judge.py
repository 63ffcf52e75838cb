"""Run the checks that a model calls for, and say what they show."""

from dataclasses import dataclass, field

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals, Solution
from gsmodel.canonical import FEASIBILITY_TOL, CanonicalForm
from gsmodel.canonical.centring import with_centred_columns
from gsmodel.canonical.outliers import Outliers
from gsmodel.canonical.softmax import as_exponentials, with_levels
from gsmodel.certificates.certificate import Certificate, Level
from gsmodel.certificates.closed_form import convex_part, prox_minimiser
from gsmodel.certificates.curvature import Verdict, second_order
from gsmodel.certificates.duality import bound_from
from gsmodel.certificates.majorant import MAX_KINKS, Majorants
from gsmodel.certificates.model import Model
from gsmodel.certificates.offsets import centred, centred_infeasibility
from gsmodel.certificates.search import Findings, search
from gsmodel.certificates.tolerances import (
    GAP_TOL,
    STATIONARITY_TOL,
    exact_fit,
    noise_floor,
    objective_size,
)
from gsmodel.linear.deadline import Overdue, deadline

#: From the best outcome to the worst.
_SECOND_ORDER: dict[Verdict, str] = {
    "convex": "Nearby the model is convex, once the groups that their penalty pins at zero are "
    "held there; duality shows that no nearby point is better.",
    "positive": "The second-order test passes: the objective curves upwards in every direction "
    "that the active constraints, and the groups pinned at zero, leave free.",
    "costly": "The second-order test was not made: the support is too large for it.",
    "flat": "The second-order test is inconclusive: in some direction the curvature vanishes.",
    "gap": "Nearby the model is convex, but duality does not show that the point is its minimum.",
    "far": "The second-order test fails: a Newton step on the support would still gain.",
    "negative": "The second-order test fails: the objective curves downwards in some direction, "
    "so the point may be a saddle.",
}
_UNFINISHED = "The search for multipliers was cut short as too costly; better ones may exist."

#: However short the solve's limit, the first-order conditions of a small model get checked.
_LEAST_SECONDS = 0.5


def certify(
    form: CanonicalForm, x: Array | None, solution: Solution | None, seconds: float | None = None
) -> Certificate:
    """Judge x, in about `seconds` at most.

    The solution's multipliers and proof are hints, which are checked before use.
    """
    if x is None:
        check = "There is no point to judge."
        if solution:
            check += f' The status "{solution.status}" is the solver\'s, and is not checked here.'
        return Certificate("none", np.inf, 1.0, None, checks=(check,))
    seconds = np.inf if seconds is None else max(seconds, _LEAST_SECONDS)
    with np.errstate(all="ignore"):
        lifted = _Judgement(as_exponentials(form), with_levels(form, x), solution)
        return lifted.certificate(seconds)


def _uncancelled(form: CanonicalForm, value: float, size: float) -> float:
    """The objective's size, without what a linear term cancels, as in a hinge or a likelihood."""
    if form.objective.linear is None:
        return size
    model = Model(convex_part(form))
    least = bound_from(model, model.anchor) if model.anchor else -np.inf
    left, share = (value - least, 1e-8) if least > -np.inf else (abs(value), 1e-3)
    return float(np.clip(left, share * size, size))


@dataclass
class _Judgement:
    form: CanonicalForm
    x: Array
    solution: Solution | None
    checks: list[str] = field(default_factory=list)
    stationarity: float = np.inf
    bound: float = -np.inf
    #: What has been shown so far.
    level: Level = "none"

    def certificate(self, seconds: float) -> Certificate:
        given, point = self.form, self.x
        reported, infeasibility = given.objective.value(point), centred_infeasibility(given, point)
        outliers = self.outliers = Outliers.of(given, point)
        below = outliers.linearised()
        model, centring = with_centred_columns(below)
        form, x = self.form, self.x = centred(model, centring.forward(point))
        self.value = reported if form is given else form.objective.value(x)
        feasible = infeasibility <= FEASIBILITY_TOL and np.isfinite(self.value)
        if not np.isfinite(self.value):
            self.checks.append(
                "The objective is not finite here: a group of weight inf is nonzero, "
                "or the numbers overflow."
            )
        if form.constraints:
            self.checks.append(
                f"The point is {'feasible' if infeasibility <= FEASIBILITY_TOL else 'infeasible'}: "
                f"relative violation {infeasibility:.1e} (limit {FEASIBILITY_TOL:.0e})."
            )
        if feasible:
            self.size, self.fit = objective_size(form, x), exact_fit(form, x, 1e-6)
            self.size = _uncancelled(form, self.value, self.size)
            self.size += outliers.cost / 10  # of which a solver's tolerance is a share
            self.floor = noise_floor(below, point) if self.fit else 0.0
        source = None
        try:
            with deadline(seconds):
                source = self._read_proof(below, given)
                if feasible:
                    self.level = self._convex() if form.convex else self._nonconvex(source)
        except Overdue:
            if feasible and source and self._closes_gap(source):
                self.level = "global"
            self.checks.append(
                "The checks were cut short by the solve's time_limit; problem.certify() has none."
            )
        bound = self.bound if self.bound > -np.inf else None
        if not feasible:
            return Certificate("none", np.inf, infeasibility, bound, checks=tuple(self.checks))
        return Certificate(
            self.level,
            float(self.stationarity),
            infeasibility,
            None if bound is None else float(min(bound, reported)),
            reported,
            None if bound is None else self._gap(self.value - bound),
            tuple(self.checks),
        )

    @property
    def duals(self) -> Duals | None:
        return self.solution.duals if self.solution else None

    def _gap(self, excess: float) -> float:
        """How far the point is above a bound, relative to the objective."""
        if excess >= self.fit - self.floor:  # else the bound shows that no fit is exact
            excess -= self.fit
        if excess <= 0:
            return 0.0
        return float(excess / self.size) if self.size else np.inf

    def _read_proof(self, *forms: CanonicalForm) -> str | None:
        """The proof is of one of these forms, none of which lies above the model."""
        extra = self.solution.extra if self.solution else None
        if not isinstance(extra, dict) or extra.get("proof") is None:
            return None
        from gsmodel.certificates.proof import verified_bound

        bounds = (verified_bound(form, extra["proof"]) for form in dict.fromkeys(forms))
        bound = next((bound for bound in bounds if bound is not None), None)
        if bound is None or not np.isfinite(bound):
            self.checks.append("The solver offered a proof, which does not hold and is ignored.")
            return None
        self.bound = bound
        return "The solver's branch-and-bound proof, rechecked from the model,"

    def _closes_gap(self, source: str) -> bool:
        if self.bound - self.value > 100 * GAP_TOL * self.size:
            self.checks.append(
                "The objective is below a proved bound, so the point gains from its violation."
            )
            return False
        gap = self._gap(self.value - self.bound)
        self.checks.append(f"{source} leaves a relative gap of {gap:.1e} (limit {GAP_TOL:.0e}).")
        return gap <= GAP_TOL

    def _first_order(self, complete: bool) -> bool:
        passed = self.stationarity <= STATIONARITY_TOL
        self.checks.append(
            f"The first-order conditions {'hold' if passed else 'fail'}: relative error "
            f"{self.stationarity:.1e} (limit {STATIONARITY_TOL:.0e})."
        )
        if not (passed or complete):
            self.checks.append(_UNFINISHED)
        return passed

    def _convex(self) -> Level:
        # No multipliers can bound what is only the rounding of an exact fit.
        model, wanted = Model(self.form), self.value - self.floor - 0.11 * GAP_TOL * self.size
        offered = self.solution.subgradients if self.solution else None
        if isinstance(offered, list | tuple):
            arguments = (term.arg for terms in self.form.sums for term in terms.all)
            model.hints = dict(zip(arguments, self.outliers.hints(offered), strict=False))
        found = search(model, self.x, self.duals, self.size, wanted)
        self.bound, self.stationarity = max(self.bound, found.bound), found.balance.error
        if self.bound == -np.inf:
            self.checks.append("The model is convex, but no multipliers were found that bound it.")
        elif self._closes_gap("The model is convex, and duality"):
            return "global"
        stationary = self._first_order(found.complete)
        if stationary and not found.complete:
            self.checks.append(_UNFINISHED)
        if stationary and self._gap(self.value - found.optimum) > GAP_TOL:
            self.checks.append("Yet the model is so flat that a better point lies further off.")
            return "none"
        return "stationary" if stationary else "none"

    def _nonconvex(self, source: str | None) -> Level:
        form, x = self.form, self.x
        level = self.level = self._local()
        if (best := prox_minimiser(form)) is not None:
            self.bound = max(self.bound, form.objective.value(best) - 1e-14 * self.size)
            source = "The model is a proximal map, whose exact solution"
        if source is None and level != "none":
            relaxed = convex_part(form)
            vanishes = self.value - relaxed.objective.value(x) <= GAP_TOL * self.size
            # An outlier that a penalty has kept in the objective would dwarf any gap.
            if vanishes and not Outliers.of(relaxed, x):
                model, wanted = Model(relaxed), self.value - GAP_TOL * self.size
                bound = search(model, x, None, self.size, wanted, quick=True).bound
                if self._gap(self.value - bound) <= GAP_TOL:
                    self.bound, source = bound, "Duality on the model's convex part"
        if source is None:
            self.checks.append(
                'The model is not convex, and no bound on it is known; solver="EXACT" can prove '
                "one for small problems."
            )
        return "global" if source and self._closes_gap(source) else level

    def _local(self) -> Level:
        majorants, duals = Majorants(self.form, self.x), self.duals
        if isinstance(duals, list | tuple) and len(duals) == len(self.form.constraints):
            duals = [duals[number] for number in majorants.kept]
        checked: list[tuple[Model, Findings]] = []
        for model in majorants:
            checked.append((model, search(model, self.x, duals, self.size)))
            if checked[-1][1].balance.error > STATIONARITY_TOL:
                break
        self.stationarity = max(found.balance.error for _, found in checked)
        if majorants.kinks:
            self.checks.append(
                f"Groups at a kink of the penalty: {majorants.kinks}. Both sides must hold."
            )
        untried = majorants.kinks > MAX_KINKS and not all(found.unique for _, found in checked)
        if self.stationarity <= STATIONARITY_TOL and (
            untried or any(tangent.kinked for tangent in majorants.tangents)
        ):
            self.checks.append("The sides tried hold, but trying them all was too costly.")
            return "none"
        if not self._first_order(checked[-1][1].complete):
            return "none"
        if majorants.tangents:
            self.checks.append("No second-order test is made for penalties on singular values.")
            return "stationary"
        self.level = "stationary"
        verdicts = [self._verdict(model, found, duals) for model, found in checked]
        verdict = max(verdicts, key=list(_SECOND_ORDER).index)
        if majorants.kinks > MAX_KINKS and verdict == "positive":
            verdict = "costly"
        self.checks.append(_SECOND_ORDER[verdict])
        return "local_minimum" if verdict in ("convex", "positive") else "stationary"

    def _verdict(self, model: Model, found: Findings, duals: Duals | None) -> Verdict:
        verdict = second_order(self.form, model, self.x, found.balance, GAP_TOL * self.size / 10)
        if verdict != "convex":
            return verdict
        # A gentle slope passes the first-order test, and may yet fall a long way.
        value = model.objective.value(self.x)
        bound = bound_from(model, found.balance.multipliers, self.x)
        if self._gap(value - bound) > GAP_TOL:
            bound = search(model, self.x, duals, self.size, value - GAP_TOL * self.size / 2).bound
        return "convex" if self._gap(value - bound) <= GAP_TOL else "gap"
