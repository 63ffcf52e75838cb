"""What to write instead of CVXPY's names and keywords that gsmodel does not have."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from gsmodel.errors import ModelError

F = TypeVar("F", bound=Callable[..., Any])

_EXPORT = "Build the rest here, then add it in CVXPY to the model from problem.to_cvxpy()."


def _by_name(advice: dict[str, str]) -> dict[str, str]:
    return {name: text for names, text in advice.items() for name in names.split()}


#: For `gs.name`.
MODULE = _by_name(
    {
        "transpose": "Write e.T.",
        "bmat concatenate": "Use gs.hstack and gs.vstack.",
        "scalar_product vdot": "Write a @ x, or gs.sum(gs.multiply(A, X)) for real matrices.",
        "conv convolve kron": "Multiply by the map's matrix, or write gs.operator(op) @ x.",
        "log log1p entr kl_div rel_entr inv_pos geo_mean log_det lambda_max lambda_min "
        "sigma_max matrix_frac sum_largest sum_smallest SOC PSD": _EXPORT,
        "error": "The exceptions are gs.ModelError, gs.ParameterError and gs.SolverError.",
        "DCPError": "A model outside the language raises gs.ModelError.",
        "estimators": "Import it first: import gsmodel.estimators.",
    }
)

#: Naming one of these asks for the CVXPY backend.
CVXPY_SOLVERS = [
    "CLARABEL",
    "SCS",
    "OSQP",
    "ECOS",
    "HIGHS",
    "SCIPY",
    "CVXOPT",
    "MOSEK",
    "GUROBI",
    "CPLEX",
]

#: For `problem.name`.
PROBLEM = _by_name(
    {
        "is_dpp": "There are no DPP rules: change any parameter's value and solve again.",
        "var_dict param_dict": "Use problem.variables() and problem.parameters().",
        "get_problem_data": "See problem.explain(), or export with problem.to_cvxpy().",
    }
)

#: For `expression.name`.
EXPRESSION = _by_name(
    {
        "ravel": "Write e.flatten().",
        "H": "Write gs.conj(e).T.",
        "is_convex is_dcp curvature": "Ask the whole model: problem.is_convex().",
        "support group_norms": "Only a gs.GroupVariable has it; else look at the .value.",
    }
)

_KEYWORDS = _by_name(
    {
        "neg nonpos": "Leave it out; for a variable, add the constraint x <= 0.",
        "bounds": "Add the constraints x >= lower and x <= upper.",
        "boolean integer": "Variables are continuous. To select k groups: gs.group_l0(x) <= k.",
        "symmetric": "Leave it out; for a variable, add the constraint X == X.T.",
        "PSD NSD hermitian": f"Leave it out of a parameter. For a variable: {_EXPORT}",
    }
)
_VARIABLE_KEYWORDS = _KEYWORDS | {"value": "Set x.value afterwards."}
#: For the keywords of each constructor.
KEYWORDS = {
    "Parameter": _KEYWORDS,
    "GroupVariable": _VARIABLE_KEYWORDS,
    "Variable": _VARIABLE_KEYWORDS | {"groups": "Write gs.GroupVariable(shape, groups=...)."},
}


def advising_getattr(advice: dict[str, str]) -> Callable[[Any, str], Any]:
    """A `__getattr__` method that adds the advice for a name to its AttributeError."""

    def __getattr__(self: Any, name: str) -> Any:
        if name in advice:
            raise AttributeError(f"{type(self).__name__} has no {name!r}. {advice[name]}")
        return object.__getattribute__(self, name)  # raises the original error again

    return __getattr__


def advises_on_keywords(init: F) -> F:
    """Make a constructor say what replaces CVXPY's keywords, with its signature unchanged."""
    owner = init.__qualname__.split(".")[0]

    @functools.wraps(init)
    def checked(*args: Any, **keywords: Any) -> Any:
        if "pos" in keywords:  # no solver can tell a strict sign from a weak one
            keywords["nonneg"] = keywords.pop("pos") or keywords.get("nonneg", False)
        for name in keywords:
            if advice := KEYWORDS[owner].get(name):
                raise ModelError(f"gs.{owner} does not take {name}=. {advice}")
        return init(*args, **keywords)

    return cast(F, checked)
