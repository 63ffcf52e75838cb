"""Solve one recipe in several ways, and hold every answer against the oracles and the others.

Every model: the value is NumPy's, `optimal` is feasible, `infeasible` and `unbounded` are true,
no bound or `global` is beaten by a known point, and inputs are untouched. A convex model also
has one optimal value, whatever the backend, units or order. A nonconvex one may end at another
local minimum, so there the promise is that the default never ends worse than a feasible start.
"""

import signal
import time
import traceback
import warnings
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

import gsmodel as gs
from fuzz import cvxpy_oracle
from fuzz.models import Model
from fuzz.numpy_oracle import (
    breaks_a_small_bound,
    is_convex,
    jitter,
    largest,
    objective,
    outliers_stay_out,
    violation,
)
from gsmodel.compiler.dispatch import choose

#: On data of size 1: the violation allowed, and the relative error of an optimal value.
FEASIBLE, ACCURATE = 5e-5, 1e-4


class Hang(BaseException):
    """Not an Exception, so that no solver's handler swallows it."""


@contextmanager
def cpu_limit(seconds):
    def interrupt(*_):
        raise Hang(f"still running after {seconds} s of CPU")

    previous = signal.signal(signal.SIGPROF, interrupt)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


@dataclass
class Run:
    """One solve. `faults` are wrong answers; `shortfalls` are honest, but not what was hoped."""

    solver: str | None
    variant: str = "plain"
    certify: bool = True
    backend: str = ""
    status: str = "refused"
    value: float = np.inf
    point: list | None = None
    bound: float | None = None
    level: str = ""
    seconds: float = 0.0
    #: The error in the objective that rounding the model's data explains.
    rounding: float = 0.0
    faults: list = field(default_factory=list)
    shortfalls: list = field(default_factory=list)


def _has_nearly_dependent_equations(recipe):
    """Then a point that misses them by little can be far from any that meets them."""
    return cvxpy_oracle.condition_of_equations(recipe) > 1e4


def _is_on_ray(recipe, point):
    """Whether CVXPY stopped far out, where the objective may still be falling."""
    falling = objective(recipe, [2 * value for value in point]) < objective(recipe, point)
    return largest(point) > (1e6 if falling else 1e10)


def _is_far_minimum(recipe, point):
    """Whether the objective turns up again so far out that CVXPY takes the way there for a ray."""
    further = objective(recipe, [1.01 * value for value in point])
    return largest(point) > 1e9 and further > objective(recipe, point)


class Trial:
    def __init__(self, recipe, patience=20):
        self.recipe, self._patience = recipe, patience
        self.convex = all(is_convex(term) for term in recipe.all_terms)
        self._may_be_unbounded = self.convex and any(t.name == "linear" for t in recipe.terms)
        self.runs = []
        self.truth, self.reference = cvxpy_oracle.solve(recipe) if self.convex else ("", None)
        if (
            self.truth == "optimal"
            and self._may_be_unbounded
            and _is_on_ray(recipe, self.reference)
        ):
            self.truth = ""
        origin = [0 * value for value in recipe.planted]
        # Large rows and outliers would make the objective at zero excuse any error.
        self._floor = 1e-6 * (1 + (1 if recipe.flaw else abs(objective(recipe, origin))))

    def solve(self, run, budget=None, **options):
        """A solve is asked to stop after `budget` CPU seconds; its point is still checked."""
        started = time.process_time()
        if budget:
            options["callback"] = lambda _: time.process_time() > started + budget
            options["time_limit"] = 2 + 2 * budget  # well short of the patience
        try:
            with cpu_limit(self._patience), warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", gs.ConvergenceWarning)
                self._solve(run, options)
        except (Exception, Hang) as error:
            if isinstance(error, gs.SolverError) and "cannot solve this model" in str(error):
                return run
            if isinstance(error, gs.SolverError) and "No default solver" in str(error):
                run.shortfalls.append(("no solver", str(error)))
            else:
                run.status = "error"
                run.faults.append((type(error).__name__, traceback.format_exc(limit=-7)))
        run.seconds = time.process_time() - started
        self.runs.append(run)
        return run

    def _solve(self, run, options):
        model = Model(self.recipe, run.variant)
        problem = model.problem
        start = options.pop("start", None)
        if "effort" in options and choose(problem._compiler.form()[0]).name != "NATIVE":
            del options["effort"]
        value = problem.solve(run.solver, initial=start and model.start(start), **options)
        run.backend, run.status = problem.solver_stats.solver_name, problem.status
        run.value = model.cost(value)
        if np.isfinite(value):
            run.point = model.point()
            if model.surplus and not outliers_stay_out(self.recipe, run.point):
                run.point = None  # the model fits an outlier, and so is not the recipe
                return
            run.rounding = 100 * model.rounding + 1e-15 * largest(run.point)
            run.rounding += 1e-6 * (self.recipe.flaw == "rows")
            self._check_point(run, start)
            if run.certify and run.status != "user_limit":
                certificate = problem.certificate
                bound = certificate.upper_bound if self.recipe.maximise else certificate.lower_bound
                run.level, run.bound = (
                    certificate.level,
                    bound if bound is None else model.cost(bound),
                )
        if not model.untouched():
            run.faults.append(("input changed", ""))

    def _check_point(self, run, start):
        dust = 1e-11 * max(1.0, largest(run.point))
        low, high = (objective(self.recipe, run.point, d) for d in (dust, -1e-3 * dust))
        slack = 1e-8 * abs(low) + 1e-3 * self._floor + run.rounding * (1 + abs(low))
        miss = max(low - run.value, run.value - high) - slack
        if not (miss <= 0 or miss <= jitter(self.recipe, run.point) < np.inf):
            run.faults.append(("wrong value", f"{run.value} reported, NumPy has {low} to {high}"))
        excess = violation(self.recipe, run.point)
        claimed = run.status == "optimal" or run.level not in ("", "none")
        if excess > FEASIBLE + run.rounding and claimed:
            run.faults.append(("violated constraint", f"by {excess:.2g}"))
        if start and (excess > FEASIBLE or self._above(run.value, self._at(start))):
            run.faults.append(("worse than its start", f"{run.value} from {self._at(start)}"))

    def _at(self, point):
        return objective(self.recipe, point, 1e-13 * max(1.0, largest(point)))

    def _above(self, value, best):
        return value > best + ACCURATE * abs(best) + self._floor

    def best_known(self):
        """The least objective at a point that is feasible to rounding error, and that point."""
        points = [self.recipe.planted, *(run.point for run in self.runs if run.point)]
        known = [(self._at(p), p) for p in points if violation(self.recipe, p) <= 1e-12]
        # A small bound is broken by a small violation, and one of 0 on squares by its root.
        least = min((c.bound for c in self.recipe.conditions if c.terms), default=1.0)
        allowed = np.clip(1e-5 * least, 1e-14, 1e-7)
        if _has_nearly_dependent_equations(self.recipe):
            allowed = min(allowed, 1e-12)
        if (
            self.truth == "optimal"
            and violation(self.recipe, self.reference) <= allowed
            and not breaks_a_small_bound(self.recipe, self.reference)
        ):
            # Far out along a dependence, a point can gain from rounding alone.
            doubt = jitter(self.recipe, self.reference)
            known.append((self._cvxpy_value() + np.nan_to_num(doubt, posinf=0), self.reference))
        return min(known, key=lambda pair: pair[0], default=(np.inf, None))

    def _cvxpy_value(self):
        """An interior point leaves dust in forbidden groups."""
        if np.isfinite(value := objective(self.recipe, self.reference)):
            return value
        point = [np.where(np.abs(value) < 1e-9, 0, value) for value in self.reference]
        return objective(self.recipe, point)

    def judge(self):
        """Compare the runs, once all are made."""
        known = self.best_known()[0]
        for run in self.runs:
            best = known + run.rounding
            self._judge_status(run, best)
            if run.bound is not None and self._above(run.bound, best):
                run.faults.append(("bound above the optimum", f"{run.bound} > {best}"))
            if run.level == "global" and self._above(run.value, best):
                run.faults.append(("false global", f"{run.value} > {best}"))
        return self.runs

    def _judge_status(self, run, best):
        feasible = not self.recipe.contradictory
        if run.status == "infeasible" and feasible:
            run.faults.append(("false infeasible", ""))
        elif run.status == "unbounded" and (
            not self._may_be_unbounded or self.truth in ("optimal", "infeasible")
        ):
            run.faults.append(("false unbounded", self.truth))
        elif run.status == "optimal":
            exact = self.convex or run.backend == "EXACT"
            doubted = run.point and _is_far_minimum(self.recipe, run.point)
            falls = self.truth == "unbounded" and self._may_be_unbounded and not doubted
            if not feasible or falls:
                run.faults.append(("false optimal", f"it is {self.truth or 'infeasible'}"))
            elif exact and run.point and self._above(run.value, best):
                run.faults.append(("false optimal", f"{run.value} > {best}"))
            elif run.level == "none" or (self.convex and run.level not in ("", "global")):
                run.shortfalls.append(("not certified", run.level))
        elif run.status == "optimal_inaccurate":
            detail = f"{run.value} against {best}; {self.truth}, feasible: {feasible}"
            run.shortfalls.append((run.status, detail))
