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
from gsmodel.expressions.functions import (
    conj,
    diff,
    hstack,
    imag,
    multiply,
    real,
    reshape,
    sum,
    vstack,
)
from gsmodel.expressions.images import gradients, tv
from gsmodel.expressions.leaves import Constant, GroupVariable, Parameter, Variable, operator
from gsmodel.expressions.loss_atoms import (
    abs,
    huber,
    logistic,
    lr_loss,
    norm,
    norm2,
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
from gsmodel.expressions.views import entries, grouped, singular_values
from gsmodel.linear import Groups
from gsmodel.losses import EntrywiseLoss, Region
from gsmodel.problem import Problem
from gsmodel.studies import compare, cross_validate, path, recovery_curve

__version__ = "0.1.0"

__all__ = [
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
    "custom_loss",
    "custom_penalty",
    "datasets",
    "diff",
    "entries",
    "etp",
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
    "logarithm",
    "logistic",
    "lpq",
    "lr_loss",
    "mcp",
    "multiply",
    "norm",
    "norm1",
    "norm2",
    "norm_nuc",
    "operator",
    "p_shrinkage",
    "path",
    "plot",
    "pnorm",
    "quad_form",
    "real",
    "recovery_curve",
    "register_backend",
    "reshape",
    "scad",
    "singular_values",
    "square",
    "sum",
    "sum_squares",
    "theory",
    "tv",
    "vstack",
    "within",
]

if not _typing.TYPE_CHECKING:  # a type checker would otherwise accept every name

    def __getattr__(name: str) -> _typing.NoReturn:
        advice = f". {_habits.MODULE[name]}" if name in _habits.MODULE else ""
        raise AttributeError(f"module 'gsmodel' has no attribute {name!r}{advice}")
