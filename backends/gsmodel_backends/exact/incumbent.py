"""The best feasible point so far, and how close a bound must come to prove it."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical.origin import moved
from gsmodel.certificates.lifted import Lifted
from gsmodel.certificates.tolerances import blur, exact_fit


class Incumbent:
    def __init__(self, model: Lifted, tol: float) -> None:
        self.model, self.tol = model, max(tol, 1e-10)
        self.x: Array | None = None
        self.value = np.inf
        #: What the gap is relative to, and the gap that is mere rounding.
        self.size = self.rounding = 0.0

    @property
    def allowance(self) -> float:
        """A node whose bound is within this of the best value is closed."""
        return 0.5 * (self.tol * self.size + self.rounding)

    @property
    def cutoff(self) -> float:
        return self.value - self.allowance

    def gap(self, bound: float) -> float:
        if self.x is None:
            return np.inf
        excess = self.value - bound - self.rounding
        return 0.0 if excess <= 0 else excess / self.size if self.size else np.inf

    def offer(self, x: Array | None, polished: bool = False) -> None:
        """Keep a feasible x that is clearly better, or that is polished and about as good."""
        if x is None:
            return
        form = moved(self.model.given, self.model.origin, x)
        objective, (infeasibility, value) = form.objective, form.merit(x)
        if infeasibility or not value < self.value + self.allowance * (0.5 if polished else -0.25):
            return
        self.x, self.value = x, value
        self.size = min(abs(value), abs(value - objective.constant))
        linear = 0.0 if objective.linear is None else float(np.abs(objective.linear) @ np.abs(x))
        self.rounding = exact_fit(form, x, 1e-9) + blur(form, x, 1e-14) + 1e-9 * linear
        self.rounding += 1e-14 * abs(objective.constant)
        if not self.size:  # nothing is relative to 0, and bounds are charged for their rounding
            self.rounding += 1e-14 * float(np.abs(self.model.matrix[0]).sum())

    def offer_relaxed(self, z: Array, forced: Array) -> None:
        """Offer a relaxation's point, after making its nearly zero groups exactly zero."""
        model = self.model
        norms = (model.group_norms(model.rows_at(z[:, None])) / model.group_scale)[:, 0]
        penalised = (model.weights[:, 0] > 0) | (np.arange(len(norms)) < model.branching)
        tried = -1
        for threshold in (1e-6, 1e-9, 0.0):
            zero = forced | (penalised & (norms <= threshold))
            if zero.sum() != tried:
                tried = zero.sum()
                self.offer(self.snapped(z, zero))

    def snapped(self, z: Array, zero: Array) -> Array:
        """The x near z at which these groups vanish and the equations hold."""
        model = self.model
        free, rows = np.ones(len(z), dtype=bool), np.zeros(len(model.matrix), dtype=bool)
        for part in model.norms:
            chosen = part.term.row_segments.spread(zero[part.groups])
            if part.term.arg.unknowns is None:
                rows[part.rows] = chosen
            else:
                free[part.term.arg.unknowns[chosen]] = False
        for own, equality in model.affine:
            rows[own] = equality
        lower, upper = (bound / model.scale for bound in model.form.box)
        z = np.where(free, np.clip(z, lower, upper), 0.0)
        if rows.any() and free.any():
            matrix, offset = (a[rows] / model.row_scale[rows] for a in (model.matrix, model.offset))
            z[free] -= np.linalg.lstsq(matrix[:, free], matrix @ z + offset[:, 0], rcond=None)[0]
            # What is left of an entry that those rows force to zero.
            z[np.abs(z) <= 1e-15 * np.abs(z).max()] = 0.0
        return np.clip(z * model.scale, *model.form.box)
