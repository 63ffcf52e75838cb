"""The one table that picks the default solver's method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel.split import Split
from gsmodel_backends.first_order.model import flattened
from gsmodel_backends.first_order.solve import first_order_steps
from gsmodel_backends.native.equations import SharedEquations
from gsmodel_backends.native.exchange.fidelity import Fidelity
from gsmodel_backends.native.interior.method import Interior, suits_interior
from gsmodel_backends.native.multipliers.method import Multipliers
from gsmodel_backends.native.reweighting.pictures import PICTURE_TOL, picture_steps
from gsmodel_backends.native.search.search import Search
from gsmodel_backends.native.smooth.continuation import Pareto, eased_start
from gsmodel_backends.native.smooth.duals import regression_duals
from gsmodel_backends.native.smooth.regression import Regression, softmax_of
from gsmodel_backends.native.smooth.working_set import WorkingSet
from gsmodel_backends.native.structure import is_chain, is_large_operator, is_picture
from gsmodel_backends.native.tracing.single import swept

TOL = 1e-6
_FAR = 100.0

Steps = Iterator[Step]


@dataclass
class Job:
    """One solve, and what its routes have found."""

    form: CanonicalForm
    settings: Settings = field(default_factory=Settings)
    effort: float = 1.0
    verdict: Status | None = None
    extra: dict[str, Any] = field(default_factory=dict)

    def tol(self, default: float = TOL) -> float:
        return default if self.settings.tol is None else self.settings.tol

    @cached_property
    def start(self) -> Array | None:
        given = [x for x in (self.settings.initial, self.settings.warm) if x is not None]
        return min(given, key=self.form.merit) if len(given) > 1 else next(iter(given), None)

    def near_start(self) -> Array | None:
        """A start from other data can be so far off that it overflows, or sets the tolerances."""
        start, value = self.start, self.form.objective.value
        far = start is not None and 0 < _FAR * abs(value(0 * start)) < value(start)
        return None if far else start

    @cached_property
    def flat(self) -> CanonicalForm:
        return flattened(self.form)

    @cached_property
    def needs_lifting(self) -> bool:
        """A convex softmax, which the general method solves far sooner as exponentials."""
        return self.form.convex and any(softmax_of(t.loss) for t in self.form.objective.losses)

    @cached_property
    def chosen(self) -> tuple["Route", Steps]:
        plans = ((r, r.plan(self)) for r in ROUTES if r.convex in (None, self.form.convex))
        return next((route, steps) for route, steps in plans if steps is not None)

    def steps(self) -> Steps:
        """Those of the first route that fits. If they end short, the most general takes over."""
        route, steps = self.chosen
        self.extra["route"], step = route.name, None
        for step in steps:
            self.extra |= {"gap": step.residual} if route.has_gap else {}
            yield step
        self.extra.pop("gap", None)
        if self.needs_lifting:
            return
        general = [r for r in ROUTES if r.convex == self.form.convex][-1]
        # A picture is too large for the search to improve on, though not for it to find infeasible.
        if route is general or (route.tol > TOL and step and not self.form.merit(step.x)[0]):
            return
        if step and self.form.convex:
            self.start = step.x
        self.extra["route"] += f", then {general.name}"
        yield from general.plan(self) or ()


def _working_sets(job: Job) -> Steps | None:
    def steps(model: Regression) -> Steps:
        start = job.start if model.loss.quadratic else job.near_start()
        settings, tol = job.settings, job.tol()
        for step in swept(model, start, tol):
            start = step.x
            yield step
        if start is None and not model.design.factor.gatherable:
            start = eased_start(model, settings)
        yield from WorkingSet(model, settings, job.start is not None).steps(start, tol)

    def with_duals(model: Regression) -> Steps:
        for step in steps(model):
            if step.residual <= job.tol():
                yield replace(step, duals=regression_duals(model, step.x))
                return
            yield step

    model = Regression.of(job.form)
    return with_duals(model) if model and WorkingSet.accepts(model) else None


def _root_finding(job: Job) -> Steps | None:
    pareto = Pareto.of(job.form)
    return pareto.steps(job.settings, job.tol(), job.start) if pareto else None


def _equations(job: Job) -> Steps | None:
    def regression(form: CanonicalForm, settings: Settings, first: bool) -> Steps:
        return Job(form, settings, job.effort if first else 0.0).steps()

    shared = SharedEquations.of(job.form)
    return shared.steps(regression, job.settings, job.tol()) if shared else None


def _interior(job: Job) -> Steps | None:
    if not (is_picture(job.form) or is_chain(job.form)) or not suits_interior(job.flat, job.tol()):
        return None
    return Interior(job.flat).steps(job.tol())


def _first_order(job: Job) -> Steps | None:
    if not (is_picture(job.form) or is_large_operator(job.form)):
        return None
    return first_order_steps(job.flat, job.start, job.settings, job.tol())


def _multipliers(job: Job) -> Steps:
    method = Multipliers(Split(job.form), job.settings)
    yield from method.steps(job.near_start(), job.tol())
    job.verdict = method.verdict


def _reweighted(job: Job) -> Steps | None:
    form = job.form
    if form.counts or form.objective.linear is not None or not is_picture(form) or is_chain(form):
        return None
    data = fidelity.data if (fidelity := Fidelity.of(job.flat)) else None
    return picture_steps(job.flat, data, job.settings, job.tol(PICTURE_TOL))


def _search(job: Job) -> Steps:
    search = Search(job.form, job.settings, job.tol(), job.effort)
    for step in search.steps():
        job.extra |= {"best_start": search.descents.best_start, "descents": search.descents.count}
        yield step
    job.verdict = search.verdict


@dataclass(frozen=True)
class Route:
    name: str
    #: Whether it is for convex models or for the others; None for both.
    convex: bool | None
    when: str
    #: Its steps, none of which is taken yet; None if it does not fit.
    plan: Callable[[Job], Steps | None]
    #: Whether a step's residual is a proved duality gap.
    has_gap: bool = False
    tol: float = TOL


ROUTES = (
    Route("working sets", True, "smooth losses, disjoint groups, signs", _working_sets, True),
    Route("root finding", True, "such groups under one large Euclidean ball", _root_finding, True),
    Route("shared equations", None, "least squares with equations for every task", _equations),
    Route("interior point", True, "differences on a chain, or on a small grid", _interior),
    Route("first order", True, "large, of differences, transforms or operators", _first_order),
    Route("multipliers", True, "any other", _multipliers),
    Route(
        "reweighted first order", False, "large grids and transforms", _reweighted, tol=PICTURE_TOL
    ),
    Route("search", False, "any other", _search),
)
