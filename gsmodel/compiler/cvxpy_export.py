"""A convex model as a CVXPY problem of the user's own."""

import math
from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from gsmodel.arrays import Shape
from gsmodel.canonical import AffineConstraint, Block, CanonicalForm, Constraint
from gsmodel.compiler.cvxpy_lowering import CvxpyLowering, Expr
from gsmodel.errors import ModelError


def _flattened(variable: Expr, block: Block) -> Expr:
    flat = cp.reshape(variable, (-1,), "C")
    if not block.complex:
        return flat
    return cp.reshape(cp.vstack([cp.real(flat), cp.imag(flat)]), (-1,), "F")


def _shaped(lowering: CvxpyLowering, constraint: Constraint, shape: Shape) -> Any:
    """The constraint in the shape and field that it was written in, which its dual then has."""
    if not isinstance(constraint, AffineConstraint):
        return lowering.constraint(constraint).cvxpy
    rows = lowering.affine(constraint.arg)
    shape = shape if constraint.arg.size == math.prod(shape) else (-1,)  # norms bounded by 0
    left = cp.reshape(rows[::2] + 1j * rows[1::2] if constraint.arg.complex else rows, shape, "C")
    return left == 0 if constraint.equality else left <= 0


def export(form: CanonicalForm, sign: float, shapes: Sequence[Shape]) -> tuple[Any, dict[Any, Any]]:
    """The problem and its variables. `shapes` are those of the user's constraints, which lead."""
    if not form.convex:
        raise ModelError(
            "to_cvxpy needs a convex model. Export its group-lasso counterpart with "
            'problem.relax().to_cvxpy(), or solve it through CVXPY with solve(solver="CVXPY").'
        )
    variables = {b.key: cp.Variable(b.shape, name=b.name, complex=b.complex) for b in form.blocks}
    if not variables:
        raise ModelError("to_cvxpy needs a model with at least one variable.")
    x = cp.hstack([_flattened(variables[block.key], block) for block in form.blocks])
    lowering = CvxpyLowering(form, variable=x)
    cost = lowering.terms(form.objective)
    constraints = [_shaped(lowering, *pair) for pair in zip(form.constraints, shapes, strict=False)]
    constraints += [lowering.constraint(c).cvxpy for c in form.constraints[len(shapes) :]]
    objective = cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost)
    return cp.Problem(objective, constraints + lowering.auxiliary), variables
