"""Hold `optimal` to the certificate, where that is cheap or the data is uneven.

Most methods stop on a norm of residuals. One large row or column can fill that norm's yardstick,
and the method then stops while the objective still has far to fall.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Backend, Settings, Solution
from gsmodel.canonical import CanonicalForm
from gsmodel.canonical.origin import fitted_origin, free_unknowns, moved
from gsmodel.canonical.outliers import Outliers
from gsmodel.certificates import Certificate, certify
from gsmodel.certificates.tolerances import GAP_TOL
from gsmodel.compiler.dispatch import verdicts
from gsmodel.errors import SolverError
from gsmodel.split.scaling import graded

#: The ratio between the largest and least of some sizes past which they count as uneven.
_UNEVEN = 1e3
#: Stored entries up to which a bound without the solver's multipliers, and another solver's
#: answer, take some seconds at most.
_MAX_STORED = 500_000
#: Unknowns up to which a solver's own multipliers give a bound in a small share of its time.
_MAX_ROUTINE = 1000
#: Stored entries up to which a conic solver is quicker than a second solve by another method.
_SMALL = 2000
_TIGHT = 1e-10
#: A retry may take this many seconds, or this many times what the first solve took.
_RETRY_SECONDS, _RETRY_FACTOR = 4.0, 20
#: The error in the first-order conditions past which a nonconvex descent has not converged.
_UNSETTLED = 1e-2


def _stored(form: CanonicalForm) -> float:
    return sum(arg.map.stored for arg in form.arguments)


def _is_uneven(sizes: Array) -> bool:
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return len(sizes) > 1 and bool(sizes.max() > _UNEVEN * sizes.min())


def has_uneven_fit(form: CanonicalForm) -> bool:
    """In the rows of a loss. This is asked after every nonconvex solve, so it takes one product."""
    probe = np.random.default_rng(0).standard_normal(form.size)
    args = (term.arg for term in form.objective.losses)
    return any(graded(a, a.map.matvec(probe) ** 2, 10 * _UNEVEN) is not None for a in args)


def may_misjudge_gap(form: CanonicalForm) -> bool:
    """A method's gap assumes an exact fit of the free columns, which uneven rows can defeat."""
    return len(free_unknowns(form)) > 1 and has_uneven_fit(form)


def _has_own_gap(form: CanonicalForm, solution: Solution) -> bool:
    """Whether the method proved one, on residuals that its unknowns really have."""
    if "gap" not in solution.extra or may_misjudge_gap(form):
        return False
    if not solution.history or len(free_unknowns(form)) < 2:
        return True
    assert solution.x is not None
    tracked, constant = solution.history[-1].objective, form.objective.constant
    return form.objective.value(solution.x) - tracked <= GAP_TOL * abs(tracked - constant)


def _has_drifted(form: CanonicalForm, x: Array, origin: Array) -> bool:
    """Whether the unknowns dwarf the data that they fit, as they can along a flat direction."""
    for term in moved(form, origin).objective.losses:
        parts = np.linalg.norm(np.sqrt(term.arg.map.column_squares()) * (x - origin))
        if 0 < _UNEVEN * np.linalg.norm(term.arg.offset) < parts:
            return True
    return False


def _has_uneven_data(form: CanonicalForm, x: Array) -> bool:
    """In the rows or columns of a matrix, among the groups' weights, in the data, or in x."""
    terms = [term for terms in form.sums for term in terms.all]
    if any(_is_uneven(term.weights) for terms in form.sums for term in terms.penalties):
        return True
    if any(_is_uneven(np.sqrt(arg.map.column_squares())) for arg in form.arguments):
        return True
    if any(graded(term.arg, term.arg.row_norms**2, _UNEVEN) is not None for term in terms):
        return True
    near, far = (sum(term.value(at) for term in form.objective.all) for at in (x, 0 * x))
    origin = fitted_origin(form)
    # A norm shows an offset to the first power only.
    if far > _UNEVEN ** (1 if origin.any() else 2) * near:
        return True
    return bool(Outliers.of(form, x) or Outliers.of(form)) or _has_drifted(form, x, origin)


def _is_routinely_checked(backend: Backend, form: CanonicalForm, settings: Settings) -> bool:
    """A paper's algorithm keeps its own rule for stopping, and a loose `tol` asks for speed."""
    own_rule = settings.named and backend.priority is None
    return form.size <= _MAX_ROUTINE and not own_rule and (settings.tol or 0.0) <= GAP_TOL / 10


def _retries(
    backend: Backend, form: CanonicalForm, settings: Settings, x: Array
) -> list[tuple[Backend, Settings]]:
    """The same solver at a tighter tolerance and, unless it was named, the most general one."""
    cold = replace(settings, warm=None, initial=None)
    onward = backend, replace(cold, tol=_TIGHT, initial=x)
    if settings.named:
        return [onward]
    general = [b for b, refusal in verdicts(form) if b.priority is not None and not refusal][-1]
    if general is backend:
        return [onward]
    # A method takes its scales from its start, so a wrong point can mislead it again.
    own, other = [onward, (backend, replace(cold, tol=_TIGHT))], [(general, cold)]
    if _stored(form) > _MAX_STORED:
        return own
    return other + own if _stored(form) <= _SMALL else own + other


def verified(
    solution: Solution,
    backend: Backend,
    form: CanonicalForm,
    settings: Settings,
    solve: Callable[[Backend, Settings], Solution],
) -> Solution:
    """The solution, a better one, or the best found as `optimal_inaccurate`.

    A backend that stopped on a duality gap of its own says so with `extra["gap"]`.
    """
    if solution.status != "optimal":
        return solution
    assert solution.x is not None
    first_seconds = settings.elapsed
    if _stored(form) > _MAX_STORED and not (form.convex and solution.subgradients):
        return solution

    def judged(found: Solution) -> Certificate:
        left = None if settings.time_limit is None else settings.time_limit - settings.elapsed
        return certify(form, found.x, found, left)

    with np.errstate(all="ignore"):
        if _has_own_gap(form, solution):
            return solution
        if not form.convex:
            limit = max(_UNSETTLED, 10 * (settings.tol or 0.0))
            settled = not has_uneven_fit(form) or judged(solution).stationarity <= limit
            return solution if settled else replace(solution, status="optimal_inaccurate")
        routine = _is_routinely_checked(backend, form, settings)
        if not (routine or _has_uneven_data(form, solution.x)):
            return solution

    def is_proved(found: Solution) -> bool:
        certificate, limit = judged(found), max(GAP_TOL, 10 * (settings.tol or 0.0))
        if form.has_regions and certificate.level == "stationary":
            return True  # a set that is known only by its projection allows no bound
        return certificate.gap is not None and certificate.gap <= limit

    if is_proved(solution):
        return solution
    best, least = solution, form.merit(solution.x)
    allowance = max(_RETRY_SECONDS, _RETRY_FACTOR * first_seconds)
    for other, how in _retries(backend, form, settings, solution.x):
        if settings.out_of_time:
            return replace(best, status="user_limit")
        limit = min(settings.elapsed + allowance, settings.time_limit or np.inf)
        try:
            found = solve(other, replace(how, callback=None, verbose=False, time_limit=limit))
        except SolverError:
            continue
        if (x := found.x) is None:
            continue
        extra = found.extra if other is backend else {"finished_by": other.name}
        found = replace(
            found, iterations=solution.iterations, history=solution.history, extra=extra
        )
        if is_proved(found):
            return replace(found, status="optimal")
        if (merit := form.merit(x)) < least:
            best, least = found, merit
    return replace(best, status="optimal_inaccurate")
