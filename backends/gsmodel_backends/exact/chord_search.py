"""Branching for any model, after Falk and Soland (1969): split where a chord is furthest off."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.certificates.box_bounds import box_bounds, plain_bounds
from gsmodel.certificates.lifted import Boxes
from gsmodel_backends.exact.incumbent import Incumbent
from gsmodel_backends.exact.interior import Interior
from gsmodel_backends.exact.repair import repaired
from gsmodel_backends.exact.tree import Tree


class UnboundedError(Exception):
    """The objective falls without limit on a feasible ray."""


class ChordSearch:
    def __init__(self, tree: Tree, best: Incumbent, settings: Settings) -> None:
        self.tree, self.best, self.settings, self.model = tree, best, settings, tree.model
        model = self.model
        self.batch = int(np.clip(2e6 / model.matrix.size, 1, 64))
        centre = np.zeros(model.form.size) if best.x is None else best.x / model.scale
        self._interior = Interior(model, centre)
        self._flat_from = np.zeros(len(model.weights))
        for part in model.norms:
            self._flat_from[part.groups] = part.term.phi.flat_from
        self._counted = np.zeros((len(model.weights), 1), dtype=bool)
        for weights, _ in model.counts:
            self._counted[: model.branching, 0] |= weights > 0

    def expand(self, nodes: Array) -> None:
        tree = self.tree
        boxes = tree.boxes(nodes)
        tree.raise_bounds(nodes, plain_bounds(self.model, boxes))
        live = tree.bounds[nodes] < self.best.cutoff
        tree.close(nodes[~live])
        self._solve_accurately(nodes[live], boxes.take(live))

    def _bound(self, nodes: Array, boxes: Boxes, duals: Array) -> None:
        duals = repaired(self.model, boxes, duals)
        self.tree.raise_bounds(nodes, box_bounds(self.model, boxes, duals), duals)

    def _solve_accurately(self, nodes: Array, boxes: Boxes) -> None:
        tree, best = self.tree, self.best
        unit = best.size + 1e6 * best.rounding or self._interior.natural_unit()
        results = []
        for box in range(len(nodes)):
            if self.settings.out_of_time:
                break
            results.append(self._interior.solve(boxes, box, unit))
            undecided = self._counted[:, 0] & (boxes.lower[:, box] == 0) & (boxes.upper[:, box] > 0)
            if results[-1].unbounded and not undecided.any():
                results[-1] = self._interior.solve(boxes, box, np.inf)
                if results[-1].z is not None:
                    raise UnboundedError
        tree.wait(nodes[len(results) :], best.cutoff)
        if not results:
            return
        nodes, boxes = nodes[: len(results)], boxes.take(np.arange(len(results)))
        self._bound(nodes, boxes, np.column_stack([result.duals for result in results]))
        # A box without a minimiser is split as if every group in it were large.
        anywhere = np.cos(np.arange(self.model.form.size))
        z = np.column_stack([anywhere if result.z is None else result.z for result in results])
        live = np.flatnonzero(tree.bounds[nodes] < best.cutoff)
        groups, points, errors = self._choose(boxes, z)
        promising = live[tree.bounds[nodes[live]] + errors[live] < best.value]
        settled = errors <= 0.1 * best.allowance
        for box in {*promising[:4], *live[settled[live]], *live[np.argsort(errors[live])[:1]]}:
            best.offer_relaxed(z[:, box], boxes.upper[:, box] == 0)
        # Splitting cannot raise the bound of a box whose chords are already exact.
        done = settled | (tree.bounds[nodes] >= best.cutoff)
        tree.close(nodes[done])
        children = tree.split(nodes[~done], groups[~done], points[~done])
        tree.wait(np.concatenate(children), best.cutoff)

    def _choose(self, boxes: Boxes, z: Array) -> tuple[Array, Array, Array]:
        """For each box: the group to split, where, and how far the chords fall short at z."""
        model, each = self.model, np.arange(z.shape[1])
        if not model.branching:
            return each, np.zeros(len(each)), np.zeros(len(each))
        t = np.clip(model.group_norms(model.rows_at(z)), boxes.lower, boxes.upper)
        errors = np.maximum(model.costs(t) - boxes.base - boxes.slope * (t - boxes.lower), 0.0)
        errors[model.branching :] = 0.0
        sizes = t / model.group_scale
        # Among equal errors, as under a cap, the largest group goes first.
        scores = errors * (1e-30 + sizes) ** 0.1
        crowded = ~model.fits(t[: model.branching] > 0)[0]
        undecided = self._counted & (boxes.lower == 0)
        groups = np.where(crowded, sizes * undecided, scores).argmax(axis=0)
        lower, upper, t = (array[groups, each] for array in (boxes.lower, boxes.upper, t))
        flat_from, endless = self._flat_from[groups], np.isinf(upper)
        width = np.where(endless, 0.0, upper - lower)
        inside = np.clip(t, lower + 0.1 * width, lower + 0.9 * width)
        points = np.where(endless, np.where(flat_from < np.inf, flat_from, 2 * t), inside)
        divisible = (points >= lower) & (points < np.minimum(upper, 1e100))
        return groups, points, np.where(crowded, np.inf, errors.sum(axis=0)) * divisible
