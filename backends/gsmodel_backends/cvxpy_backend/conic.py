"""Call one of CVXPY's solvers, and translate what it says."""

import signal
import threading
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from gsmodel.backend import Settings
from gsmodel.canonical import CanonicalForm
from gsmodel.compiler.cvxpy_limits import spectral_order
from gsmodel.errors import SolverError

# An interior-point step on a spectral term costs the sixth power of rows + columns.
_MAX_INTERIOR_SPECTRAL_ORDER = 50
# CVXPY's cached compilation takes memory that grows with parameters × variables.
_MAX_CACHED_PARAMETERS = 1000
#: What each solver calls its limits on iterations and on seconds.
_LIMITS = {
    "CLARABEL": ("max_iter", "time_limit"),
    "SCS": ("max_iters", "time_limit_secs"),
    "OSQP": ("max_iter", "time_limit"),
    "ECOS": ("max_iters", None),
    "HIGHS": (None, "time_limit"),
}
#: The solvers hold a limit in 32 bits, and none could reach a larger one.
_NO_LIMIT = 2**31 - 1
#: What each calls its tolerances on a ray. A loose one rules out only points of moderate size.
_RAYS = {
    "CLARABEL": ("tol_infeas_rel",),
    "SCS": ("eps_infeas",),
    "OSQP": ("eps_prim_inf", "eps_dual_inf"),
}
_RAY_TOL = 1e-12
#: The iterations that SCS is given on a model that Clarabel failed on.
_LAST_RESORT = 10_000
#: The statuses that are passed on. Any other, such as `infeasible_inaccurate`, proves nothing.
_TRUSTED = ("optimal", "optimal_inaccurate", "user_limit", "infeasible", "unbounded")
# Older versions of CVXPY keep process-wide state while they compile.
_compiling = threading.Lock()


def _caught_ctrl_c(raw: Any) -> bool:
    """Whether a solver's own result says that it took SIGINT, as SCS, OSQP and ECOS do."""
    if isinstance(raw, dict):
        info = raw.get("info", {})
        return isinstance(info, dict) and (
            info.get("status_val") == -5 or info.get("exitFlag") == -4
        )
    return getattr(getattr(raw, "info", None), "status", None) == "interrupted"


def _solve_quietly(
    problem: Any, name: str, uncached: bool, options: Callable[[], dict[str, Any]]
) -> tuple[str, int]:
    """The status and iteration count of `problem.solve`, without its warnings.

    Those repeat the status, and filtering them would change the filters of every thread.
    """
    with _compiling:
        data, chain, inverse = problem.get_problem_data(
            name, ignore_dpp=uncached, solver_opts=options()
        )
    with np.errstate(all="ignore"):
        raw = chain.solve_via_data(problem, data, solver_opts=options())  # with the time now left
        if _caught_ctrl_c(raw):
            signal.raise_signal(signal.SIGINT)
        solution = chain.invert(raw, inverse)
        if solution.status in cp.settings.ERROR:
            raise cp.SolverError("it met numerical trouble")
        problem.unpack(solution)
    return solution.status, solution.attr.get(cp.settings.NUM_ITERS) or 0


class ConicSolver:
    """The chosen solver with its options, for all the subproblems of one solve."""

    def __init__(self, form: CanonicalForm, settings: Settings, name: Any, options: Any) -> None:
        self._chosen = name is not None or bool(options)
        if name is None:
            name = "SCS" if spectral_order(form) > _MAX_INTERIOR_SPECTRAL_ORDER else "CLARABEL"
        elif not isinstance(name, str) or name.upper() not in cp.installed_solvers():
            raise SolverError(
                f"{name!r} is not an installed solver of CVXPY's: cvxpy_solver must be one of "
                f"{', '.join(cp.installed_solvers())}."
            )
        if not isinstance(options, Mapping | None):
            raise SolverError("cvxpy_options must be a dict of the conic solver's own options.")
        self.name: str = name.upper()
        self.tol = 1e-6 if settings.tol is None else settings.tol
        self.calls = 0
        self.iterations = 0
        #: Why the last failed call failed.
        self.failure = "no subproblem had a solution"
        self.settings, self._given = settings, dict(options or {})
        self._max_iter = settings.max_iter if form.convex else None
        self._patience: int | None = None

    def _accuracy(self, tightness: float) -> dict[str, float]:
        # A gap of ε leaves the point wrong by up to √ε, so the gap is asked for with a margin.
        asked = min(max(self.tol * tightness, 1e-13), 1e-2 * tightness)
        if self.name == "CLARABEL":
            enough = max(asked, 0.1 * min(self.tol, 1e-6))
            names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
            return dict.fromkeys(names, asked) | {f"reduced_{name}": enough for name in names}
        if self.name in ("SCS", "OSQP"):
            return dict.fromkeys(("eps_abs", "eps_rel"), min(1e3 * asked, 1e-7))
        return {}

    def _limits(self) -> dict[str, float]:
        iterations, seconds = _LIMITS.get(self.name, (None, None))
        limits: dict[str, float] = dict.fromkeys(_RAYS.get(self.name, ()), _RAY_TOL)
        if iterations and (most := self._max_iter or self._patience):
            limits[iterations] = int(min(most, _NO_LIMIT))
        if seconds and (allowed := self.settings.time_limit) is not None:
            limits[seconds] = max(float(min(allowed, _NO_LIMIT)) - self.settings.elapsed, 1e-9)
        return limits

    def solve(self, problem: Any) -> str:
        """The status: one of a `Solution`'s, or "failed"."""
        self.calls += 1
        status = self._attempt(problem, self._accuracy(1e-5))
        if status == "failed" and self._accuracy(1e-5):
            # Pushing for accuracy can stall. The same solver's usual tolerances may still be met.
            usual = self._accuracy(1e-2)
            status = self._attempt(problem, usual)
            if status == "failed":
                strict = {name: v for name, v in usual.items() if not name.startswith("reduced")}
                status = self._attempt(problem, strict, loose=True)
        return status

    def _attempt(self, problem: Any, accuracy: dict[str, float], loose: bool = False) -> str:
        def options() -> dict[str, Any]:
            return accuracy | self._limits() | self._given

        uncached = sum(p.size for p in problem.parameters()) > _MAX_CACHED_PARAMETERS
        try:
            status, iterations = _solve_quietly(problem, self.name, uncached, options)
        except cp.SolverError as error:
            self.failure = str(error)
            return "failed"
        except (TypeError, ValueError) as error:
            if not self._given:
                raise
            raise SolverError(f"{self.name} rejected cvxpy_options: {error}") from error
        self.iterations += iterations
        at_limit = self.settings.out_of_time or iterations >= (self._max_iter or float("inf"))
        if at_limit and status not in ("optimal", "infeasible", "unbounded"):
            return "user_limit"
        if status == "user_limit":  # the solver's own limit, not one that the user set
            return "user_limit" if self._given else "optimal_inaccurate"
        if status == "optimal_inaccurate" and self.name == "CLARABEL" and not loose:
            # Its reduced tolerances were set to what we promise.
            return "optimal" if self.tol >= 1e-10 and not self._given else status
        if status in _TRUSTED:
            return status
        self.failure = f"its status was {status}"
        return "failed"

    def give_way(self) -> bool:
        """Change from Clarabel, which has failed, to SCS, unless the user chose it."""
        if self._chosen or self.name == "SCS":
            return False
        self.name, self._patience = "SCS", _LAST_RESORT
        return True

    def error(self) -> SolverError:
        return SolverError(
            f"CVXPY's {self.name} did not solve the model ({self.failure}). Try another "
            f"cvxpy_solver: {', '.join(cp.installed_solvers())}."
        )
