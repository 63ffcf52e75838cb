"""Take a CVXPY problem as it stands. CVXPY is loaded on first use."""

from typing import Any

from gsmodel.problem import Problem


def from_cvxpy(problem: Any) -> tuple[Problem, dict[Any, Any]]:
    """A `cvxpy.Problem` as a model, and a dict from its variables to the model's.

    The model reads CVXPY's Parameters at each solve, and studies take them as their own. It need
    not follow the DCP rules: a power below 1 of norms is `lpq`.

    Args:
        problem: A `cvxpy.Problem`. Solving the model sets the model's variables, not CVXPY's.

    Examples:
        >>> import cvxpy as cp
        >>> z = cp.Variable(2)
        >>> source = cp.Problem(cp.Minimize(cp.sum_squares(z - [3, 4]) / 2 + cp.norm(z)))
        >>> model, variables = gs.from_cvxpy(source)
        >>> round(model.solve(), 3), variables[z].value.round(3).tolist()
        (4.5, [2.4, 3.2])
    """
    from gsmodel.importing.problems import converted

    found = converted(problem)
    return found.model, found.variables


def register_cvxpy_method() -> None:
    """Let CVXPY's `problem.solve(method="gsmodel")` fill its values, status and duals from ours.

    Further arguments are those of `Problem.solve`.

    Examples:
        >>> import cvxpy as cp
        >>> gs.register_cvxpy_method()
        >>> z = cp.Variable(2)
        >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(z - [3, 4]) / 2 + cp.norm(z)))
        >>> round(problem.solve(method="gsmodel"), 3), z.value.round(3).tolist()
        (4.5, [2.4, 3.2])
    """
    import cvxpy

    from gsmodel.importing.problems import solve

    cvxpy.Problem.register_solve("gsmodel", solve)
