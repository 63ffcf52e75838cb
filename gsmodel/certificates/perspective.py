"""Tighter bounds from the curvature of a least-squares objective.

If its Hessian is at least Σ d_g·M_gᵀM_g, group g can take d_g·t²/2 out of the loss. With that
added, φ lies much closer to a convex function than it does to its chord.
"""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.certificates.lifted import Boxes, Lifted

_MAX_CONDITION = 1e5
#: Knots of the chords under φ, as parts of an interval: from its left end, and round a point.
_FROM_LEFT = np.concatenate([[0, 1e-12, 1e-4, 1e-2], np.arange(1, 13) / 12])
_AROUND = np.outer([-1, 1], 2.0 ** -np.arange(4, 14)).reshape(-1)


class Perspective:
    def __init__(self, model: Lifted) -> None:
        self.model = model
        #: d for each group. Only nonconvex Euclidean groups with a price have any.
        self.curvature = np.zeros_like(model.weights)
        design = model.matrix[model.squares]
        if not model.branching or len(design) < model.form.size:
            return
        left, values, right = np.linalg.svd(design, full_matrices=False)
        if values[-1] * _MAX_CONDITION <= values[0]:
            return
        whitened = model.matrix @ (right.T / values)
        for part in model.norms:
            runs = part.term.row_segments
            if part.euclidean and not part.term.phi.convex:
                for group, rows in enumerate(np.split(whitened[part.rows], runs.starts[1:])):
                    spread = np.linalg.norm(rows, 2) ** 2
                    self.curvature[part.groups.start + group] = spread and 1 / spread
        self.curvature[model.weights == 0] = 0.0
        if self.curvature.any():
            taken = np.sqrt(model.per_row(self.curvature)) * whitened
            self.curvature *= (1 - 1e-6) / np.linalg.norm(taken, 2) ** 2
        self._to_rows = whitened @ left.T

    def group_bounds(self, boxes: Boxes, duals: Array) -> Array:
        """For each group, a bound on the least cost(t) − duals·v + d·‖v − v̂‖²/2, with t = ‖v‖ in
        its interval. v̂ is the group at the point where the squares have the given multipliers.
        """
        d, (t, pull) = self.curvature, self.pulls(duals)
        least = self.minimise(boxes, pull, t)[0]
        return np.where(d > 0, least + 0.5 * d * t**2 * (1 - 4e-15), -np.inf)

    def pulls(self, duals: Array) -> tuple[Array, Array]:
        """‖v̂‖ and ‖duals + d·v̂‖ for each group."""
        model = self.model
        centre = self._to_rows @ (duals - model.offset)[model.squares] + model.offset
        pulled = duals + model.per_row(self.curvature) * centre
        return model.group_norms(centre), model.group_norms(pulled)

    def minimise(self, boxes: Boxes, pull: Array, t: Array) -> tuple[Array, Array]:
        """A bound under cost + d·t²/2 − pull·t that is tightest near t, and where it is met."""
        model, d = self.model, self.curvature
        # Past pull/d, everything rises.
        lower, upper = boxes.lower, np.clip(pull / d, boxes.lower, boxes.upper)
        width = (upper - lower)[..., None]
        around = np.clip(t[..., None] + width * _AROUND, lower[..., None], upper[..., None])
        knots = np.sort(np.concatenate([lower[..., None] + width * _FROM_LEFT, around], 2), 2)
        costs = model.costs(knots.reshape(len(d), -1)).reshape(knots.shape)
        start, step, rise = knots[..., :-1], np.diff(knots), np.diff(costs)
        pull, half = pull[..., None], 0.5 * d[..., None]
        share = ((pull - 2 * half * start) * step - rise) / (2 * half * step**2)
        share = np.fmin(np.fmax(share, 0.0), 1.0)
        at = start + share * step
        values = costs[..., :-1] + share * rise + (half * at - pull) * at
        best = values.argmin(axis=2)[..., None]
        return np.take_along_axis(values, best, 2)[..., 0], np.take_along_axis(at, best, 2)[..., 0]
