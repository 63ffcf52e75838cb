"""Branching for least squares with counts of groups, after Furnival and Wilson (1974)."""

from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.certificates.subsets import Fits, Subsets
from gsmodel_backends.exact.incumbent import Incumbent
from gsmodel_backends.exact.tree import Tree


class SubsetSearch:
    """One inverse ranks a node's undecided groups, and bounds a whole chain of children.

    The children are: without the first group; with it but without the second; and so on.
    """

    def __init__(self, tree: Tree, best: Incumbent) -> None:
        self.tree, self.best, self.subsets = tree, best, Subsets(tree.model)
        members, size = self.subsets.members, tree.model.form.size
        self.batch = int(np.clip(3e8 / size**3, 8, 512))
        # Each group's unknowns, padded with one past the last.
        listed = np.sort(np.where(members > 0, np.arange(size), size), axis=1)
        self._unknowns = listed[:, : int(members.sum(axis=1).max())]

    def _widest(self, zero: Array) -> tuple[Fits, Array]:
        """The fit on all groups that may be nonzero, and what dropping each would add to it."""
        subsets = self.subsets
        size, width = len(subsets.gram), self._unknowns.shape[1]
        z, drops = np.zeros((size + 1, zero.shape[1])), np.zeros(zero.shape)
        for chosen, columns in subsets.batches(zero):
            grams, each = subsets.grams(columns), np.arange(len(chosen))[:, None]
            if not subsets.regular:  # then the drops only rank the groups
                grams += 1e-6 * np.eye(columns.shape[1])
            inverse = np.linalg.inv(grams)
            z[columns, chosen[:, None]] = (inverse @ subsets.moment[columns][..., None])[..., 0]
            place = np.full((len(chosen), size + 1), -1)
            place[each, columns] = np.arange(columns.shape[1])
            node, group = np.nonzero(~zero.T[chosen])
            at = place[node[:, None], self._unknowns[group]]
            blocks = inverse[node[:, None, None], at[:, :, None], at[:, None, :]]
            blocks = np.where((at[:, :, None] < 0) | (at[:, None, :] < 0), np.eye(width), blocks)
            own = z[self._unknowns[group], chosen[node, None]][..., None]
            drops[group, chosen[node]] = 0.5 * np.sum(own * np.linalg.solve(blocks, own), (1, 2))
        return subsets.fitted(z[:-1]) if subsets.regular else subsets.fit(zero), drops

    def _narrowest(self, nonzero: Array) -> Array:
        """The objective with every undecided group at zero; the best such point is offered."""
        model, fits = self.tree.model, self.subsets.fit(~nonzero)
        values = fits.values + model.weights[:, 0] @ nonzero
        if values.min() < self.best.value:
            self.best.offer(fits.z[:, values.argmin()] / self.subsets.lengths * model.scale)
        return values

    def expand(self, nodes: Array) -> None:
        tree, subsets, prices = self.tree, self.subsets, self.tree.model.weights
        boxes = tree.boxes(nodes)
        widest, drops = self._widest(boxes.upper == 0)
        children = [nodes[:0]]
        while len(nodes):
            narrowest = self._narrowest(boxes.lower > 0)
            beyond = subsets.beyond(boxes, widest)
            tree.raise_bounds(nodes, np.minimum(narrowest, beyond))
            live = beyond < self.best.cutoff
            tree.close(nodes[~live])
            nodes, boxes, drops = nodes[live], boxes.take(live), drops[:, live]
            widest = replace(widest, values=widest.values[live], z=widest.z[:, live])
            undecided = (boxes.lower == 0) & (boxes.upper > 0)
            groups = np.where(undecided, drops, -np.inf).argmax(axis=0)
            at = groups, np.arange(len(nodes))
            without, nodes = tree.split(nodes, groups, np.zeros(len(nodes)))
            undecided[at] = False
            paid = boxes.base.sum(axis=0) + np.where(undecided, prices, np.inf).min(axis=0)
            fit = widest.values + drops[at] * (1 - 1e-7) * subsets.regular
            tree.raise_bounds(without, np.minimum(narrowest[live], fit + paid))
            children.append(without)
            boxes.lower[at] = np.nextafter(0, 1)
            boxes = tree.model.boxes(boxes.lower, boxes.upper)
        tree.wait(np.concatenate(children), self.best.cutoff)
