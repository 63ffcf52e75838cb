"""Branching for any model, after Falk and Soland (1969): split where a chord is furthest off."""

from functools import cached_property

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings
from gsmodel.certificates.box_bounds import box_bounds, plain_bounds
from gsmodel.certificates.lifted import Boxes
from gsmodel.certificates.perspective import Perspective
from gsmodel_backends.exact.admm import BatchedAdmm, Envelopes
from gsmodel_backends.exact.incumbent import Incumbent
from gsmodel_backends.exact.interior import Interior
from gsmodel_backends.exact.repair import repaired
from gsmodel_backends.exact.tree import Tree
from gsmodel_backends.exact.unbounded import raise_if_unbounded

#: ADMM iterations between attempts to settle a box. What is left goes to the interior method.
_STAGES = (25, 60, 150)


class ChordSearch:
    def __init__(self, tree: Tree, best: Incumbent, settings: Settings) -> None:
        self.tree, self.best, self.settings, self.model = tree, best, settings, tree.model
        model = self.model
        most = 512 if BatchedAdmm.suits(model) else 64
        self.batch = int(np.clip(2e6 / model.matrix.size, 1, most))
        self._perspective = Perspective(model)
        self._flat_from = np.zeros(len(model.weights))
        for part in model.norms:
            self._flat_from[part.groups] = part.term.phi.flat_from
        self._counted = np.zeros((len(model.weights), 1), dtype=bool)
        for weights, _ in model.counts:
            self._counted[: model.branching, 0] |= weights > 0

    @cached_property
    def _interior(self) -> Interior:
        model, x = self.model, self.best.x
        centre = np.zeros(model.form.size) if x is None else x / model.scale
        return Interior(model, centre, self.settings)

    @cached_property
    def _admm(self) -> BatchedAdmm:
        return BatchedAdmm(self.model, self._perspective, self.best.size)

    def expand(self, nodes: Array) -> None:
        tree, model = self.tree, self.model
        boxes = tree.boxes(nodes)
        tree.raise_bounds(nodes, plain_bounds(model, boxes))
        live = tree.bounds[nodes] < self.best.cutoff
        tree.close(nodes[~live])
        nodes, boxes = nodes[live], boxes.take(live)
        worthwhile = len(nodes) > (0 if self._perspective.curvature.any() else 4)
        if worthwhile and self.best.size and BatchedAdmm.suits(model):
            nodes, boxes = self._solve_roughly(nodes, boxes)
        self._solve_accurately(nodes, boxes)

    def _bound(self, nodes: Array, boxes: Boxes, duals: Array, z: Array) -> Array:
        duals = repaired(self.model, boxes, duals, self._perspective.curvature > 0)
        bounds = box_bounds(self._perspective, boxes, duals)
        self.tree.raise_bounds(nodes, bounds, np.vstack([duals, z]))
        return self.tree.bounds[nodes]

    def _branch(self, nodes: Array, groups: Array, points: Array) -> None:
        self.tree.wait(np.concatenate(self.tree.split(nodes, groups, points)), self.best.cutoff)

    def _solve_roughly(self, nodes: Array, boxes: Boxes) -> tuple[Array, Boxes]:
        """Close or split the boxes that ADMM can decide, and return the others."""
        tree, best, admm = self.tree, self.best, self._admm
        duals, z = np.split(tree.evidence(nodes), [len(self.model.matrix)])
        rho, under = np.ones(len(nodes)), admm.envelopes(boxes)
        for steps in _STAGES:
            last = steps == _STAGES[-1]
            with np.errstate(all="ignore"):
                at = admm.run(boxes, under, z, duals, rho, steps)
                bounds = self._bound(nodes, boxes, at.duals, at.z)
                groups, points, errors = self._choose(boxes, under, admm.curvature, at.t)
                crowded = np.isinf(errors)
                relaxed = at.value - np.where(crowded, 0.0, errors)
                doubt = np.abs(relaxed - bounds)
            values = np.where(crowded | np.isnan(at.value), np.inf, at.value)
            floor = np.maximum(doubt, 0.1 * best.allowance)
            decided = (floor < np.minimum(errors, best.size)) & ((relaxed < best.cutoff) | last)
            if steps != _STAGES[0] and admm.curvature.any() and not self.model.counts:
                rest = np.flatnonzero(~decided & (bounds < best.cutoff))
                groups[rest], points[rest], gaps = self._rivals(
                    boxes.take(rest), at.duals[:, rest], at.t[:, rest]
                )
                decided[rest] = floor[rest] < 2 * np.minimum(gaps, best.size)
            if values[first := values.argmin()] < best.cutoff:
                before = best.value
                best.offer_relaxed(at.z[:, first], at.t[:, first] == 0)
                # A rough point may miss the constraints; an accurate one will not.
                decided[first] &= best.value < before or not self.model.form.constraints
            closed = bounds >= best.cutoff
            tree.close(nodes[closed])
            self._branch(*(array[decided & ~closed] for array in (nodes, groups, points)))
            left = ~(decided | closed)
            nodes, boxes = nodes[left], boxes.take(left)
            if len(nodes) <= (0 if admm.curvature.any() else 2) or self.settings.out_of_time:
                break
            under = Envelopes(under.slope[:, left], under.reach[:, left])
            z, duals, rho = at.z[:, left], at.duals[:, left], at.rho[left]
        return nodes, boxes

    def _solve_accurately(self, nodes: Array, boxes: Boxes) -> None:
        tree, best, model = self.tree, self.best, self.model
        results = []
        for box in range(len(nodes)):
            if self.settings.out_of_time:
                break
            unit = best.size + 1e6 * best.rounding or self._interior.natural_unit()
            results.append(self._interior.solve(boxes, box, unit))
            undecided = self._counted[:, 0] & (boxes.lower[:, box] == 0) & (boxes.upper[:, box] > 0)
            if results[-1].ray is not None:  # a tiny unit inflates costs until they look unbounded
                results[-1] = self._interior.solve(boxes, box, self._interior.natural_unit())
            can_fall = model.form.objective.linear is not None
            if (ray := results[-1].ray) is not None and can_fall and not undecided.any():
                results[-1] = self._interior.solve(boxes, box, np.inf)
                known = [] if best.x is None else [best.x]
                if (start := results[-1].z) is not None:
                    known.append(best.snapped(start, boxes.upper[:, box] == 0))
                raise_if_unbounded(model, known, ray)
        tree.wait(nodes[len(results) :], best.cutoff)
        if not results:
            return
        nodes, boxes = nodes[: len(results)], boxes.take(np.arange(len(results)))
        # A box without a minimiser is split as if every group in it were large.
        anywhere = np.cos(np.arange(model.form.size))
        z = np.column_stack([anywhere if result.z is None else result.z for result in results])
        bounds = self._bound(nodes, boxes, np.column_stack([r.duals for r in results]), z)
        live = np.flatnonzero(bounds < best.cutoff)
        chords, t = Envelopes(boxes.slope, boxes.upper), model.group_norms(model.rows_at(z))
        # A steep φ magnifies the solver's noise, so norms that are barely there come last.
        widths = np.nan_to_num(boxes.upper - boxes.lower, posinf=0.0)
        clear, faint = (
            self._choose(boxes, chords, 0.0, t * (t > noise * widths)) for noise in (1e-5, 1e-9)
        )
        enough = clear[2] > 0.1 * best.allowance
        groups, points, errors = (
            np.where(enough, *pair) for pair in zip(clear, faint, strict=True)
        )
        promising = live[np.nan_to_num(bounds[live]) + errors[live] < best.value]
        settled = errors <= 0.1 * best.allowance if best.size else errors == 0
        for box in {*promising[:4], *live[settled[live]], *live[np.argsort(errors[live])[:1]]}:
            best.offer_relaxed(z[:, box], boxes.upper[:, box] == 0)
        # Splitting cannot raise the bound of a box whose chords are already exact.
        done = settled | (bounds >= best.cutoff)
        tree.close(nodes[done])
        self._branch(nodes[~done], groups[~done], points[~done])

    def _rivals(self, boxes: Boxes, duals: Array, t: Array) -> tuple[Array, Array, Array]:
        """As `_choose`, where a φ has a bend that its envelope misses: part a group's norm from
        another that would cost less at the same multipliers."""
        if not t.size:
            return t[0], t[0], t[0]
        d, each = self._perspective.curvature, np.arange(t.shape[1])
        t = np.clip(t, boxes.lower, boxes.upper)
        with np.errstate(all="ignore"):
            pull = self._perspective.pulls(duals)[1]
            least, rival = self._perspective.minimise(boxes, pull, t)
            gaps = self.model.costs(t) + (0.5 * d * t - pull) * t - least
            gaps = np.where((d > 0) & (np.abs(rival - t) > 1e-3 * t), np.nan_to_num(gaps), 0.0)
        groups = gaps.argmax(axis=0)
        return groups, (t + rival)[groups, each] / 2, gaps.sum(axis=0)

    def _choose(
        self, boxes: Boxes, under: Envelopes, curvature: Array | float, t: Array
    ) -> tuple[Array, Array, Array]:
        """For each box: the group to split, where, and how far the envelopes fall short at t."""
        model, each, lower = self.model, np.arange(t.shape[1]), boxes.lower
        if not model.branching:
            return each, np.zeros(len(each)), np.zeros(len(each))
        t = np.clip(t, lower, boxes.upper)
        line = (under.slope - 0.5 * curvature * (t + lower)) * (t - lower)
        errors = np.maximum(model.costs(t) - boxes.base - line, 0.0) * (t < under.reach)
        errors[model.branching :] = 0.0
        sizes = t / model.group_scale
        # Among equal errors, as under a cap, the largest group goes first.
        scores = errors * (1e-30 + sizes) ** 0.1
        crowded = ~model.fits(t[: model.branching] > 0)[0]
        groups = np.where(crowded, sizes * (self._counted & (lower == 0)), scores).argmax(axis=0)
        lower, reach, t = (array[groups, each] for array in (lower, under.reach, t))
        flat_from, endless = self._flat_from[groups], np.isinf(reach)
        width = np.where(endless, 0.0, reach - lower)
        points = np.where(endless, 2 * t, np.clip(t, lower + 0.1 * width, lower + 0.9 * width))
        points = np.where((lower <= flat_from) & (flat_from < reach), flat_from, points)
        divisible = points < np.minimum(reach, 1e100)
        errors = np.where(crowded, np.inf, errors.sum(axis=0))
        return groups, points, np.where(divisible, errors, 0.0)
