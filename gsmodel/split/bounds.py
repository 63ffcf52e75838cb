"""Multipliers of the bounds on single unknowns."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import AffineConstraint, CanonicalForm
from gsmodel.linear import Selection


def bound_duals(form: CanonicalForm, x: Array, forces: Array) -> Duals:
    """Share the force on each unknown, positive at an upper bound, among the bounds it touches."""
    forces = forces.copy()
    found: list[Array | None] = []
    for constraint in form.constraints:
        linear = (
            constraint.arg.map
            if isinstance(constraint, AffineConstraint) and constraint.is_box
            else None
        )
        if not isinstance(linear, Selection) or not isinstance(constraint, AffineConstraint):
            found.append(None)
            continue
        duals = forces[linear.indices] / linear.scale
        if not constraint.equality:
            slack = -(linear.matvec(x) + constraint.arg.offset)
            duals = np.where(
                slack <= 1e-12 * np.abs(constraint.arg.offset), np.maximum(duals, 0.0), 0.0
            )
        if not linear.injective:
            duals = duals / np.maximum(np.bincount(linear.indices, duals != 0)[linear.indices], 1)
        forces[linear.indices[duals != 0]] = 0.0
        found.append(duals)
    return found
