"""ALTERNATING: models with penalties on singular values, or on several variables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Backend, Settings, Solution, Step, drive
from gsmodel.canonical import CanonicalForm, LevelConstraint
from gsmodel.canonical.spectral import has_prox
from gsmodel_backends.alternating.descent import Descent, separable
from gsmodel_backends.alternating.starts import relaxations
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.first_order.solve import first_order_steps
from gsmodel_backends.infeasibility import is_infeasible
from gsmodel_backends.options import require_flag

_TOL = 1e-6
_MAX_ITER = 10_000
# Descent that has not converged in this many sweeps is ill-conditioned; splitting then helps.
_PATIENCE = 300


@dataclass(frozen=True)
class AlternatingOptions:
    #: Whether descent uses momentum, and splitting where it stalls. False: the paper's sweeps.
    accelerate: bool = True

    def __post_init__(self) -> None:
        require_flag(self, "accelerate")


def _has_projection(level: LevelConstraint) -> bool:
    if count := level.count:
        return count.direct and bool((count.weights == count.weights[0]).all())
    return len(level.terms.all) == 1 and level.terms.linear is None


class Alternating(Backend):
    """Zhang et al.'s proximal alternation; with constraints or coupled terms, its ADMM form.

    By name it makes one run, from zero or `initial`. As the default it tries several starts.
    """

    name = "ALTERNATING"
    Options = AlternatingOptions
    priority = 50

    def refusal(self, form: CanonicalForm) -> str | None:
        if form.objective.linear is not None:
            return "the objective has a linear term (complete the square to absorb it in a loss)"
        if not all(has_prox(term) for term in form.objective.spectral):
            return (
                "a nonconvex penalty gives a larger singular value more weight than a smaller one "
                "(weights must not decrease)"
            )
        if any(isinstance(c, LevelConstraint) and not _has_projection(c) for c in form.constraints):
            return (
                "a constraint bounds several terms, a term by a variable, or a count of groups "
                "that overlap or have unequal weights"
            )
        return None

    @conditioned
    def solve(
        self, form: CanonicalForm, settings: Settings, options: AlternatingOptions
    ) -> Solution:
        given = [settings.initial] if settings.named else [settings.initial, settings.warm]
        start = min((x for x in given if x is not None), key=form.merit, default=None)
        search = _Search(form, settings, options.accelerate)
        if form.convex or settings.named:
            solution = search.finish(search.steps(form, start))
        else:
            solution = search.finish(search.best_run(start))
        missed = solution.x is None or form.excess_infeasibility(solution.x)
        if solution.status == "optimal_inaccurate" and missed and is_infeasible(form, settings):
            return Solution("infeasible")
        return solution if settings.named or start is None else _no_worse(form, solution, start)


class _Search:
    """The runs of one solve."""

    def __init__(self, form: CanonicalForm, settings: Settings, accelerate: bool) -> None:
        self.form, self.settings, self.accelerate = form, settings, accelerate
        self.tol = _TOL if settings.tol is None else settings.tol
        self.descends = separable(form)
        #: The passes over the data in one step.
        self.stride = 1 if self.descends else 10

    def _splitting(self, form: CanonicalForm, start: Array | None, tol: float) -> Iterator[Step]:
        # A soft start lets the large components enter first; a firm one stays near a given point.
        firmness = 1.0 if form.convex else 0.3 if start is None else 10.0
        return first_order_steps(form, start, self.settings, tol, firmness)

    def steps(self, form: CanonicalForm, start: Array | None) -> Iterator[Step]:
        if not self.descends:
            yield from self._splitting(form, start, self.tol)
            return
        descent, patience = Descent(form, self.tol), _PATIENCE
        if not self.accelerate:
            yield from descent.plain_steps(start)
            return
        while True:
            for _, step in zip(range(patience), descent.steps(start), strict=False):
                yield step
            # Descent stops on its gradient, which is about the square root of a gap.
            leap = self.advance(self._splitting(form, step.x, 0.0), self.tol**2, patience // 10)
            start, patience = min(step.x, np.clip(leap.x, *form.box), key=form.merit), 2 * patience

    def advance(self, steps: Iterator[Step], tol: float, budget: int) -> Step:
        """Take some steps out of the user's sight, and return the last."""
        budget = min(budget, self.settings.max_iter or budget)
        for count, step in enumerate(steps, 1):
            if step.residual <= tol or count >= budget or self.settings.out_of_time:
                break
        return step

    def best_run(self, given: Array | None) -> Iterator[Step]:
        """The most promising of the runs from several starts, to be continued."""
        starts: list[Array | None] = [None] if given is None else [given, None]
        for relaxed in relaxations(self.form, self.settings.seed):
            if self.settings.out_of_time:
                break
            starts.append(self.advance(self.steps(relaxed, None), 1e-2, 60 // self.stride).x)
        runs = [self.steps(self.form, start) for start in starts]
        # A start that there is no time to descend from may still be the best point.
        reached = [
            Step(start, np.inf)
            if start is not None and self.settings.out_of_time
            else self.advance(run, max(self.tol, 1e-3), 150 // self.stride)
            for start, run in zip(starts, runs, strict=True)
        ]

        def promise(number: int) -> tuple[bool, float]:
            x = reached[number].x
            return self.form.infeasibility(x) > 5e-2, self.form.objective.value(x)

        best = min(range(len(runs)), key=promise)
        return chain([reached[best]], runs[best])

    def finish(self, steps: Iterator[Step]) -> Solution:
        solution = drive(steps, self.form, self.settings, tol=_TOL, max_iter=_MAX_ITER)
        return replace(solution, extra={"method": "descent" if self.descends else "splitting"})


def _no_worse(form: CanonicalForm, solution: Solution, start: Array) -> Solution:
    """The solution, or a feasible start that beats it."""
    infeasibility, value = form.merit(start)
    if infeasibility or solution.x is None or form.merit(solution.x) <= (0.0, value):
        return solution
    # A start that wins only by using up the feasibility tolerance is the same answer.
    same = abs(form.objective.value(solution.x) - value) <= 1e-5 * abs(value)
    if same or solution.status == "user_limit":
        return replace(solution, x=start)
    return replace(solution, x=start, duals=None, status="optimal_inaccurate")
