"""One box's relaxation, solved accurately by Clarabel's interior-point method."""

from dataclasses import dataclass
from itertools import compress

import clarabel
import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.certificates.lifted import Boxes, Lifted
from gsmodel_backends.exact.cones import Cones, Sum


@dataclass(frozen=True)
class Relaxed:
    """Approximate multipliers, and the minimiser unless the box is infeasible or unbounded."""

    duals: Array
    z: Array | None = None
    #: A direction in which the relaxation seems to fall without limit.
    ray: Array | None = None


class Interior:
    """The cone program that all boxes share, in steps from the point `centre`."""

    def __init__(self, model: Lifted, centre: Array, clock: Settings) -> None:
        self.model, self.centre, self._clock = model, centre, clock
        cones = Cones(model)
        size, height, groups = len(centre), len(model.matrix), np.arange(model.branching)
        self._cones, self._cone_owners = cones.cones, np.array(cones.cone_owners, dtype=int)
        self._variable_owners = np.array([-1] * size + cones.variable_owners)
        self._heads = np.array(cones.heads, dtype=int) - height - 1 + size
        # After the cones come the rows that hold a group at zero, then each head's two limits.
        parts = [part for part in model.norms if not part.term.phi.convex]
        rows = [row for part in parts for row in range(part.rows.start, part.rows.stop)]
        owners = [g + part.groups.start for part in parts for g in part.term.row_segments.owners]
        sums: list[Sum] = [*cones.sums, *({row: 1.0} for row in rows)]
        sums += [{head: sign} for sign in (1, -1) for head in cones.heads]
        self._owners = np.array(cones.sum_owners, dtype=int), np.array(owners, dtype=int)
        self._limits = len(sums) - 2 * len(groups)
        sums.append(cones.objective)
        numbers = np.repeat(np.arange(len(sums)), [len(total) for total in sums])
        symbols = [symbol for total in sums for symbol in total]
        values = [float(value) for total in sums for value in total.values()]
        shape = len(sums), height + 1 + len(cones.variable_owners)
        table = sp.csc_array((values, (numbers, symbols)), shape)
        on_rows = table[:, :height] @ sp.diags_array(1 / model.row_scale[:, 0])
        self._to_duals = sp.csr_array(on_rows.T)[:, :-1]
        at_centre = model.rows_at(centre[:, None])[:, 0]
        linear = sp.hstack([sp.csr_array(on_rows @ model.matrix), table[:, height + 1 :]]).tocsr()
        self._cost = linear[[-1]].toarray()[0]
        self._linear = sp.csc_array(linear[:-1])
        self._constant = (on_rows @ at_centre + table[:, [height]].toarray()[:, 0])[:-1]
        design = model.matrix[model.squares]
        self._quadratic = sp.csc_array(np.triu(design.T @ design))
        self._cost[:size] += design.T @ at_centre[model.squares]
        self._entry_columns = np.repeat(np.arange(len(self._cost)), np.diff(self._linear.indptr))
        self._settings = clarabel.DefaultSettings()
        self._settings.verbose = False
        self._settings.max_threads = 1
        self._settings.tol_gap_abs = self._settings.tol_gap_rel = self._settings.tol_feas = 1e-10

    def natural_unit(self) -> float:
        """The size of the objective's terms, for when no feasible point gives one."""
        return float(max(np.abs(self._cost).max(), self._quadratic.max())) or 1.0

    def solve(self, boxes: Boxes, box: int, unit: float) -> Relaxed:
        """Minimise the objective over `unit`; with an infinite unit, find any feasible point."""
        model, size = self.model, len(self.centre)
        own = slice(model.branching), box
        lower, upper, slope = boxes.lower[own], boxes.upper[own], boxes.slope[own]
        scale = model.group_scale[: model.branching, 0]
        zero, finite = upper == 0, upper < np.inf
        held = ~zero & (finite | (slope > 0))
        present = np.append(held, True)  # the last stands for what is shared
        rows = np.concatenate(
            [present[self._owners[0]], zero[self._owners[1]], held, held & finite]
        )
        columns = present[self._variable_owners]
        # A head runs from 0 to 1 across its interval, which keeps narrow boxes well scaled.
        width = np.where(finite, upper - lower, scale)
        stretch, shift, cost = np.ones(len(columns)), np.zeros(len(columns)), self._cost.copy()
        stretch[self._heads], shift[self._heads] = width / scale, lower / scale
        cost[self._heads] = slope * width
        constant = self._constant + self._linear @ shift
        constant[self._limits :] = np.repeat([0.0, 1.0], model.branching)
        at_row, at_column = self._linear.indices, self._entry_columns
        values = -self._linear.data * np.where(at_row < self._limits, stretch[at_column], 1.0)
        kept = rows[at_row] & columns[at_column]
        count = int(columns.sum())
        starts = np.append(
            0, np.bincount(at_column[kept], minlength=len(columns))[columns].cumsum()
        )
        matrix = sp.csc_matrix(
            (values[kept], (rows.cumsum() - 1)[at_row[kept]], starts), (int(rows.sum()), count)
        )
        square = self._quadratic
        starts = np.append(square.indptr, np.full(count - size, square.nnz))
        quadratic = sp.csc_matrix((square.data / unit, square.indices, starts), (count, count))
        cones = [
            *compress(self._cones, present[self._cone_owners]),
            clarabel.ZeroConeT(int(zero[self._owners[1]].sum())),
            clarabel.NonnegativeConeT(int(rows[self._limits :].sum())),
        ]
        if self._clock.time_limit is not None:
            self._settings.time_limit = max(self._clock.time_limit - self._clock.elapsed, 0.1)
        result = clarabel.DefaultSolver(
            quadratic, cost[columns] / unit, matrix, constant[rows], cones, self._settings
        ).solve()
        status = str(result.status)
        multipliers = np.zeros(len(rows))
        multipliers[rows] = result.z
        duals, z = -(self._to_duals @ multipliers), self.centre + result.x[:size]
        if "DualInfeasible" in status or not np.isfinite(duals).all() or not np.isfinite(z).all():
            ray = np.array(result.x[:size]) if status == "DualInfeasible" else None
            return Relaxed(np.zeros(len(duals)), ray=ray)
        if "PrimalInfeasible" in status or unit == np.inf:
            return Relaxed(duals, z if status == "Solved" else None)
        duals *= unit
        duals[0] = 1.0
        duals[model.squares] = model.rows_at(z[:, None])[model.squares, 0]
        return Relaxed(duals, z)
