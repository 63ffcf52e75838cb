"""A modelling language for group-sparse optimisation, convex and nonconvex."""

import typing as _typing

from gsmodel import datasets, plot, theory
from gsmodel import habits as _habits
from gsmodel.backend import Backend
from gsmodel.certificates import Certificate
from gsmodel.compiler.dispatch import installed_solvers, register_backend
from gsmodel.errors import (
    ConvergenceWarning,
    Error,
    ModelError,
    ModelWarning,
    ParameterError,
    SolverError,
)
from gsmodel.expressions.base import Expression
from gsmodel.expressions.constraints import Constraint, Maximize, Minimize
from gsmodel.expressions.custom import custom_loss, within
from gsmodel.expressions.exponentials import exp, log_sum_exp
from gsmodel.expressions.functions import (
    conj,
    cumsum,
    diag,
    diff,
    hstack,
    imag,
    matmul,
    mean,
    multiply,
    real,
    reshape,
    sum,
    trace,
    vec,
    vstack,
)
from gsmodel.expressions.images import gradients, tv
from gsmodel.expressions.leaves import Constant, GroupVariable, Parameter, Variable, operator
from gsmodel.expressions.loss_atoms import (
    abs,
    huber,
    logistic,
    lr_loss,
    mixed_norm,
    norm,
    norm2,
    norm_inf,
    pnorm,
    quad_form,
    square,
    sum_squares,
)
from gsmodel.expressions.penalty_atoms import (
    capped_fraction,
    capped_l1,
    capped_lp,
    capped_mcp,
    custom_penalty,
    etp,
    geman,
    group_l0,
    group_lasso,
    laplace,
    log_sum,
    logarithm,
    lpq,
    mcp,
    norm1,
    norm_nuc,
    p_shrinkage,
    scad,
)
from gsmodel.expressions.piecewise import max, maximum, min, minimum, neg, pos
from gsmodel.expressions.powers import power, quad_over_lin, sqrt
from gsmodel.expressions.views import entries, grouped, singular_values
from gsmodel.importing import from_cvxpy, register_cvxpy_method
from gsmodel.linear import Groups
from gsmodel.losses import EntrywiseLoss, Region
from gsmodel.problem import Problem
from gsmodel.studies import compare, cross_validate, path, recovery_curve, tune

__version__ = "0.1.0"

# CVXPY's names.
normNuc = norm_nuc
OPTIMAL, OPTIMAL_INACCURATE, USER_LIMIT = "optimal", "optimal_inaccurate", "user_limit"
INFEASIBLE, INFEASIBLE_INACCURATE = "infeasible", "infeasible_inaccurate"
UNBOUNDED, UNBOUNDED_INACCURATE = "unbounded", "unbounded_inaccurate"
CLARABEL, ECOS, HIGHS, MOSEK, OSQP, SCS = "CLARABEL", "ECOS", "HIGHS", "MOSEK", "OSQP", "SCS"
CPLEX, CVXOPT, GUROBI, SCIPY = "CPLEX", "CVXOPT", "GUROBI", "SCIPY"

__all__ = [
    "CLARABEL",
    "CPLEX",
    "CVXOPT",
    "ECOS",
    "GUROBI",
    "HIGHS",
    "INFEASIBLE",
    "INFEASIBLE_INACCURATE",
    "MOSEK",
    "OPTIMAL",
    "OPTIMAL_INACCURATE",
    "OSQP",
    "SCIPY",
    "SCS",
    "UNBOUNDED",
    "UNBOUNDED_INACCURATE",
    "USER_LIMIT",
    "Backend",
    "Certificate",
    "Constant",
    "Constraint",
    "ConvergenceWarning",
    "EntrywiseLoss",
    "Error",
    "Expression",
    "GroupVariable",
    "Groups",
    "Maximize",
    "Minimize",
    "ModelError",
    "ModelWarning",
    "Parameter",
    "ParameterError",
    "Problem",
    "Region",
    "SolverError",
    "Variable",
    "abs",
    "capped_fraction",
    "capped_l1",
    "capped_lp",
    "capped_mcp",
    "compare",
    "conj",
    "cross_validate",
    "cumsum",
    "custom_loss",
    "custom_penalty",
    "datasets",
    "diag",
    "diff",
    "entries",
    "etp",
    "exp",
    "from_cvxpy",
    "geman",
    "gradients",
    "group_l0",
    "group_lasso",
    "grouped",
    "hstack",
    "huber",
    "imag",
    "installed_solvers",
    "laplace",
    "log_sum",
    "log_sum_exp",
    "logarithm",
    "logistic",
    "lpq",
    "lr_loss",
    "matmul",
    "max",
    "maximum",
    "mcp",
    "mean",
    "min",
    "minimum",
    "mixed_norm",
    "multiply",
    "neg",
    "norm",
    "norm1",
    "norm2",
    "normNuc",
    "norm_inf",
    "norm_nuc",
    "operator",
    "p_shrinkage",
    "path",
    "plot",
    "pnorm",
    "pos",
    "power",
    "quad_form",
    "quad_over_lin",
    "real",
    "recovery_curve",
    "register_backend",
    "register_cvxpy_method",
    "reshape",
    "scad",
    "singular_values",
    "sqrt",
    "square",
    "sum",
    "sum_squares",
    "theory",
    "trace",
    "tune",
    "tv",
    "vec",
    "vstack",
    "within",
]

if not _typing.TYPE_CHECKING:  # a type checker would otherwise accept every name

    def __getattr__(name: str) -> _typing.NoReturn:
        advice = f". {_habits.MODULE[name]}" if name in _habits.MODULE else ""
        raise AttributeError(f"module 'gsmodel' has no attribute {name!r}{advice}")
