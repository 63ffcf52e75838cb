"""Take a CVXPY problem as it stands. CVXPY is loaded on first use."""

from typing import Any

from gsmodel.problem import Problem


def from_cvxpy(problem: Any) -> tuple[Problem, dict[Any, Any]]:
    """A `cvxpy.Problem` as a model, and a dict from its variables to the model's.

    The model reads CVXPY's Parameters at each solve, and studies take them as their own. It need
    not follow the DCP rules: a power below 1 of norms is `lpq`.
    """
    from gsmodel.importing.problems import converted

    found = converted(problem)
    return found.model, found.variables


def register_cvxpy_method() -> None:
    """Let CVXPY's `problem.solve(method="gsmodel")` fill its values, status and duals from ours.

    Further arguments are those of `Problem.solve`.
    """
    import cvxpy

    from gsmodel.importing.problems import solve

    cvxpy.Problem.register_solve("gsmodel", solve)
