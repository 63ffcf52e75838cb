"""Run the checks that a model calls for, and say what they show."""

from dataclasses import dataclass, field

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals, Solution
from gsmodel.canonical import FEASIBILITY_TOL, CanonicalForm, Terms
from gsmodel.certificates.certificate import Certificate, Level
from gsmodel.certificates.closed_form import convex_part, prox_minimiser
from gsmodel.certificates.curvature import Verdict, second_order
from gsmodel.certificates.majorant import MAX_KINKS, Majorants
from gsmodel.certificates.model import Model
from gsmodel.certificates.search import Findings, search
from gsmodel.certificates.tolerances import GAP_TOL, STATIONARITY_TOL, blur, objective_size

#: From the best outcome to the worst.
_SECOND_ORDER: dict[Verdict, str] = {
    "convex": "Nearby the model is convex, once the groups that their penalty pins at zero are "
    "held there; so no nearby point is better.",
    "positive": "The second-order test passes: the objective curves upwards in every direction "
    "that the active constraints, and the groups pinned at zero, leave free.",
    "costly": "The second-order test was not made: the support is too large for it.",
    "flat": "The second-order test is inconclusive: in some direction the curvature vanishes.",
    "far": "The second-order test fails: a Newton step on the support would still gain.",
    "negative": "The second-order test fails: the objective curves downwards in some direction, "
    "so the point may be a saddle.",
}
_UNFINISHED = "The search for multipliers was cut short as too costly; better ones may exist."


def certify(form: CanonicalForm, x: Array | None, solution: Solution | None) -> Certificate:
    """Judge x. The solution's multipliers and proof are hints, which are checked before use."""
    if x is None:
        check = "There is no point to judge."
        if solution:
            check += f' The status "{solution.status}" is the solver\'s, and is not checked here.'
        return Certificate("none", np.inf, 1.0, None, checks=(check,))
    with np.errstate(all="ignore"):
        return _Judgement(form, x, solution).certificate()


@dataclass
class _Judgement:
    form: CanonicalForm
    x: Array
    solution: Solution | None
    checks: list[str] = field(default_factory=list)
    stationarity: float = np.inf
    bound: float = -np.inf

    def certificate(self) -> Certificate:
        form, x = self.form, self.x
        self.value, infeasibility = form.objective.value(x), form.infeasibility(x)
        source = self._read_proof()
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
        if not feasible:
            known = self.bound if self.bound > -np.inf else None
            return Certificate("none", np.inf, infeasibility, known, checks=tuple(self.checks))
        self.size = objective_size(form, x)
        level = self._convex() if form.convex else self._nonconvex(source)
        bound = gap = None
        if self.bound > -np.inf:
            bound, gap = float(min(self.bound, self.value)), self._gap(self.bound)
        return Certificate(
            level,
            float(self.stationarity),
            infeasibility,
            bound,
            self.value,
            gap,
            tuple(self.checks),
        )

    @property
    def duals(self) -> Duals | None:
        return self.solution.duals if self.solution else None

    def _gap(self, bound: float) -> float:
        if bound >= self.value:
            return 0.0
        return float((self.value - bound) / self.size) if self.size else np.inf

    def _read_proof(self) -> str | None:
        extra = self.solution.extra if self.solution else None
        if not isinstance(extra, dict) or extra.get("proof") is None:
            return None
        from gsmodel.certificates.proof import verified_bound

        bound = verified_bound(self.form, extra["proof"])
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
        gap = self._gap(self.bound)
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

    def _bounded(self, convex: CanonicalForm, duals: Duals | None) -> Findings:
        wanted = self.value - 0.11 * GAP_TOL * self.size
        return search(Model(convex), self.x, duals, self.size, wanted)

    def _convex(self) -> Level:
        constant = self.form.objective.constant
        # A gap relative to an optimum of 0 never closes, so an exact fit is compared with its data.
        exact_fit = blur(self.form, self.x, 1e-6) / GAP_TOL
        found = self._bounded(self.form, self.duals)
        self.bound, self.stationarity = max(self.bound, found.bound), found.balance.error
        if abs(self.bound - constant) <= 1e-3 * (self.value - constant) and self._only_losses():
            self.size = max(self.size, exact_fit)
        if self.bound == -np.inf:
            self.checks.append("The model is convex, but no multipliers were found that bound it.")
        elif self._closes_gap("The model is convex, and duality"):
            return "global"
        stationary = self._first_order(found.complete)
        if stationary and not found.complete:
            self.checks.append(_UNFINISHED)
        if stationary and self._gap(found.optimum) > GAP_TOL:
            self.checks.append("Yet the model is so flat that a better point lies further off.")
            return "none"
        return "stationary" if stationary else "none"

    def _only_losses(self) -> bool:
        terms = self.form.objective
        direct = tuple(term for term in terms.penalties if term.arg.unknowns is not None)
        return not Terms(penalties=direct, spectral=terms.spectral).value(self.x)

    def _nonconvex(self, source: str | None) -> Level:
        form, x = self.form, self.x
        if (best := prox_minimiser(form)) is not None:
            self.bound = max(self.bound, form.objective.value(best) - 1e-14 * self.size)
            source = "The model is a proximal map, whose exact solution"
        level = self._local()
        if source is None and level != "none":
            relaxed = convex_part(form)
            if self._gap(relaxed.objective.value(x)) <= GAP_TOL:
                wanted = self.value - GAP_TOL * self.size
                bound = search(Model(relaxed), x, None, self.size, wanted, quick=True).bound
                if bound >= wanted:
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
        verdicts = [
            second_order(self.form, model, self.x, found.balance, GAP_TOL * self.size / 10)
            for model, found in checked
        ]
        verdict = max(verdicts, key=list(_SECOND_ORDER).index)
        if majorants.kinks > MAX_KINKS and verdict == "positive":
            verdict = "costly"
        self.checks.append(_SECOND_ORDER[verdict])
        return "local_minimum" if verdict in ("convex", "positive") else "stationary"
