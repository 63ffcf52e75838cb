"""A convex model as a CVXPY problem of the user's own."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.canonical import AffineConstraint, Block, CanonicalForm, Constraint
from gsmodel.canonical.softmax import as_exponentials
from gsmodel.compiler.cvxpy_lowering import CvxpyLowering, Expr
from gsmodel.errors import ModelError


def _flattened(variable: Expr, block: Block) -> Expr:
    flat = cp.reshape(variable, (-1,), "C")
    if not block.complex:
        return flat
    return cp.reshape(cp.vstack([cp.real(flat), cp.imag(flat)]), (-1,), "F")


def _shaped(lowering: CvxpyLowering, constraint: Constraint | None, bounded: Array) -> Any:
    """The constraint in the shape and field that it was written in, which its dual then has.

    An entry with no bound reads −1 <= 0, since not every conic solver takes inf.
    """
    if constraint is None:
        return cp.Constant(-np.ones(bounded.shape)) <= 0
    if not isinstance(constraint, AffineConstraint):
        return lowering.constraint(constraint).cvxpy
    rows = lowering.affine(constraint.arg)
    shape = bounded.shape
    if not bounded.all() and constraint.arg.size == bounded.sum():
        flat = bounded.reshape(-1)
        rows = sp.eye_array(len(flat), format="csc")[:, np.flatnonzero(flat)] @ rows - 1.0 * ~flat
    elif constraint.arg.size != bounded.size:  # norms bounded by 0
        shape = (-1,)
    left = cp.reshape(rows[::2] + 1j * rows[1::2] if constraint.arg.complex else rows, shape, "C")
    return left == 0 if constraint.equality else left <= 0


def export(
    form: CanonicalForm, sign: float, masks: Sequence[Array], counts: Sequence[int]
) -> tuple[Any, dict[Any, Any]]:
    """The problem and its variables.

    For each of the user's constraints, `masks` mark its bounded entries and `counts` says how many
    canonical constraints it became.
    """
    if not form.convex:
        raise ModelError(
            "to_cvxpy needs a convex model. Export its group-lasso counterpart with "
            'problem.relax().to_cvxpy(), or solve it through CVXPY with solve(solver="CVXPY").'
        )
    variables = {b.key: cp.Variable(b.shape, name=b.name, complex=b.complex) for b in form.blocks}
    if not variables:
        raise ModelError("to_cvxpy needs a model with at least one variable.")
    flat, size = [_flattened(variables[block.key], block) for block in form.blocks], form.size
    form = as_exponentials(form)
    x = cp.hstack(flat + ([cp.Variable(form.size - size)] if form.size > size else []))
    lowering = CvxpyLowering(form, variable=x)
    cost = lowering.terms(form.objective)
    pending = iter(form.constraints)
    constraints, later = [], []
    for mask, count in zip(masks, counts, strict=True):
        own = [next(pending) for _ in range(count)]
        constraints.append(_shaped(lowering, own[0] if own else None, mask))
        later += own[1:]
    constraints += [lowering.constraint(c).cvxpy for c in (*later, *pending) if c]
    objective = cp.Minimize(cost) if sign > 0 else cp.Maximize(-cost)
    return cp.Problem(objective, constraints + lowering.auxiliary), variables
