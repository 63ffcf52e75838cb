"""Any explicit model through CVXPY: convex ones directly, the others by reweighting."""

from dataclasses import dataclass, replace
from typing import Any

from gsmodel.backend import Backend, Settings, Solution
from gsmodel.canonical import CanonicalForm, Terms
from gsmodel.compiler.cvxpy_limits import lowering_refusal
from gsmodel_backends.conditioning import conditioned


@dataclass(frozen=True)
class CvxpyOptions:
    #: The name of one of CVXPY's solvers. None: Clarabel, or SCS for a large spectral term.
    cvxpy_solver: str | None = None
    #: Keyword arguments for that solver, which override ours.
    cvxpy_options: dict[str, Any] | None = None


class Cvxpy(Backend):
    """Slow but general. `max_iter` counts the conic solver's iterations on a convex model, and
    descents on any other."""

    name = "CVXPY"
    priority = 10
    Options = CvxpyOptions

    def refusal(self, form: CanonicalForm) -> str | None:
        if not Terms(spectral=form.objective.spectral).convex:
            return "it has a nonconvex penalty on singular values"
        return lowering_refusal(form)

    @conditioned
    def solve(self, form: CanonicalForm, settings: Settings, options: CvxpyOptions) -> Solution:
        # Imported here because they load CVXPY, and every backend is loaded at discovery.
        from gsmodel_backends.cvxpy_backend.conic import ConicSolver
        from gsmodel_backends.cvxpy_backend.convex import solve_convex
        from gsmodel_backends.cvxpy_backend.reweighting import solve_reweighted

        solver = ConicSolver(form, settings, options.cvxpy_solver, options.cvxpy_options)
        solution = (solve_convex if form.convex else solve_reweighted)(form, settings, solver)
        extra = {"cvxpy_solver": solver.name, "subproblems": solver.calls}
        return replace(solution, extra=extra)
