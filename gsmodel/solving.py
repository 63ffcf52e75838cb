"""One solve: check the arguments, run the backend, and check what comes back."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Backend, Record, Settings, Solution, Status
from gsmodel.canonical import FEASIBILITY_TOL, AffineConstraint, CanonicalForm, PenaltyTerm
from gsmodel.canonical.softmax import as_exponentials, with_levels
from gsmodel.certificates.offsets import centred_infeasibility
from gsmodel.compiler.dispatch import choose
from gsmodel.errors import QUIET, ConvergenceWarning, ModelError, SolverError
from gsmodel.expressions.lowering import Lowering
from gsmodel.lifting import through_exponentials
from gsmodel.losses import Squared
from gsmodel.repair import repaired
from gsmodel.verification import has_uneven_fit, may_misjudge_gap, verified

_STATUSES = get_args(Status)


@dataclass(frozen=True)
class SolverStats:
    """How the last solve went, with CVXPY's field names. Times are in seconds."""

    solver_name: str
    solve_time: float
    setup_time: float
    num_iters: int
    extra_stats: dict[str, Any]
    history: Sequence[Record]


def check_settings(settings: Settings) -> None:
    rules: list[tuple[str, type, float, str]] = [
        ("tol", Real, 0, "a number, at least 0"),
        ("max_iter", Integral, 1, "a positive integer"),
        ("time_limit", Real, 0, "a number of seconds, at least 0"),
        ("seed", Integral, 0, "an integer, at least 0"),
    ]
    for name, kind, least, wanted in rules:
        value = getattr(settings, name)
        optional = value is None and name != "seed"
        if not optional and not (isinstance(value, kind) and value >= least):  # type: ignore[operator]
            raise SolverError(f"{name} must be {wanted}; got {value!r}.")
    if settings.callback is not None and not callable(settings.callback):
        raise SolverError("callback must be a function of one argument, the progress so far.")


def read_initial(initial: Any, lowering: Lowering) -> Array | None:
    """`initial=` as a vector of unknowns. A variable that it leaves out starts at zero."""
    if initial is None:
        return None
    if not isinstance(initial, Mapping):
        raise ModelError("initial must be a dict from variables to values: initial={x: array}.")
    values = {v: np.zeros(v.size * (1 + v._complex)) for v in lowering.variables}
    for variable, value in initial.items():
        if variable not in values:
            raise ModelError(f"initial names {variable!r}, which is no variable of this problem.")
        values[variable] = variable._checked(value)
    return lowering.pack(values)


def _check_data(form: CanonicalForm) -> None:
    """Data is held by reference. Checking it again costs a pass, so only a failure asks for it."""
    with np.errstate(all="ignore"):
        images = (arg.map.matvec(np.ones(form.size)) for arg in form.arguments if arg.map.explicit)
        if not all(np.isfinite(image).all() for image in images):
            raise ModelError(
                "A matrix of the model has come to hold NaN or inf since it was used, or "
                "overflows. Data is referenced, not copied: restore it, or build the model again."
            )


def _plainly_infeasible(form: CanonicalForm) -> bool:
    """Contradictions that need no solver, and that no backend should have to look for."""
    lower, upper = form.box
    if (lower > upper).any():
        return True
    forced = form.forced_to_zero
    if (lower[forced] > 0).any() or (upper[forced] < 0).any():
        return True
    return any(
        c.has_impossible_row()
        if isinstance(c, AffineConstraint)
        else c.terms.linear is None and c.bound < 0
        for c in form.general_constraints
    )


def run(backend: Backend, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
    """The backend's solution, with a status that the point bears out."""
    if _plainly_infeasible(form):
        return Solution("infeasible")
    if form.size == 0:
        empty = np.zeros(0)
        return Solution("infeasible") if form.infeasibility(empty) else Solution("optimal", empty)

    def solve(other: Backend, how: Settings) -> Solution:
        checked = partial(_checked, other, options=options if other is backend else other.Options())
        return (
            checked(form, how) if other._takes_softmax else through_exponentials(checked, form, how)
        )

    solution = verified(solve(backend, settings), backend, form, settings, solve)
    return solution if settings.named else _no_worse_than(settings.initial, form, solution)


def _no_worse_than(start: Array | None, form: CanonicalForm, solution: Solution) -> Solution:
    """A backend's restated model can round a feasible start out of a thin feasible set."""
    if start is None or solution.x is None or solution.status == "optimal":
        return solution
    if form.infeasibility(start) or form.merit(solution.x) <= form.merit(start):
        return solution
    return replace(solution, x=start, duals=None, subgradients=None)


def run_path(
    backend: Backend,
    form: CanonicalForm,
    penalties: Sequence[tuple[PenaltyTerm, ...]],
    settings: Settings,
    options: Any,
) -> Iterator[Solution]:
    """The backend's own path, up to the first point that needs the checks of a single solve."""
    watched = settings.verbose or settings.callback
    if not penalties or watched or _plainly_infeasible(form) or form.general_constraints:
        return
    if not backend._takes_softmax and as_exponentials(form) is not form:
        return
    with np.errstate(all="ignore"):
        has_gap = form.convex and all(term.loss == Squared() for term in form.objective.losses)
        if may_misjudge_gap(form) if has_gap else has_uneven_fit(form):
            return
    solutions = backend.path(form, penalties, settings, options)
    for _, solution in zip(penalties, solutions, strict=False):
        if not isinstance(solution, Solution) or solution.status not in _STATUSES:
            raise SolverError(f"{backend.name} did not return a Solution with a known status.")
        x = solution.x
        if x is None or np.shape(x) != (form.size,) or not math.isfinite(np.vdot(x, x)):
            return
        if form.constraints and ((x < form.box[0]) | (x > form.box[1])).any():
            return
        yield solution


def _well_formed(
    backend: Backend, form: CanonicalForm, settings: Settings, options: Any
) -> Solution:
    try:
        with np.errstate(over="ignore"):  # a trial step may overflow; the answer is checked below
            solution = backend.solve(form, settings, options)
    except Exception:
        _check_data(form)
        raise
    if not isinstance(solution, Solution) or solution.status not in _STATUSES:
        raise SolverError(f"{backend.name} did not return a Solution with a known status.")
    if solution.status != "optimal":
        _check_data(form)
    if solution.status == "unbounded" and as_exponentials(form).objective.linear is None:
        raise SolverError(
            f"{backend.name} found the model unbounded, but no term of it can be negative. It met "
            "numerical trouble: rescale the data, or try another solver."
        )
    if solution.status in ("infeasible", "unbounded"):
        return replace(solution, x=None, duals=None)
    x = solution.x
    if x is None and solution.status == "user_limit":
        return solution
    if x is None or np.shape(x) != (form.size,) or not np.isfinite(x).all():
        raise SolverError(
            f"{backend.name} found no finite point. Check that the data holds no NaN or inf and "
            "does not overflow, or try another solver."
        )
    x = np.asarray(x, dtype=float) + 0.0  # no negative zeros
    if form.constraints:  # an entry held at zero is exactly so, or an infinite weight would show
        lower, upper = form.box
        x[(lower == 0) & (upper == 0) & (np.abs(x) <= 1e-8 * np.abs(x).max())] = 0.0
    return replace(solution, x=x)


def _checked(backend: Backend, form: CanonicalForm, settings: Settings, options: Any) -> Solution:
    """The backend's solution, which is `optimal` only at a feasible point."""
    allowed = 10 * max(FEASIBILITY_TOL, settings.tol or 0.0)

    def is_feasible(x: Array) -> bool:
        return centred_infeasibility(as_exponentials(form), with_levels(form, x)) <= allowed

    def by_default(model: CanonicalForm) -> Solution:
        default = choose(model)
        limit = Settings(time_limit=settings.time_limit, started=settings.started)
        return _well_formed(default, model, limit, default.Options())

    solution = _well_formed(backend, form, settings, options)
    if solution.x is None or solution.status == "user_limit":
        return solution
    if form.general_constraints:
        with np.errstate(all="ignore"):
            solution = repaired(form, solution, by_default)
    if solution.x is None or solution.status != "optimal" or is_feasible(solution.x):
        return solution
    return replace(solution, status="optimal_inaccurate")


def warn_if_unfinished(name: str, solution: Solution) -> None:
    if solution.status == "user_limit":
        message = (
            f"{name} stopped at a limit after {solution.iterations} iterations; the values are its "
            "best so far. Raise max_iter or time_limit to go on."
        )
    elif solution.status == "optimal_inaccurate":
        message = (
            f"{name} stopped short of the accuracy asked for. See problem.certificate for how "
            "good the point is, or try another solver or a larger tol."
        )
    else:
        return
    if not QUIET.get():
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
