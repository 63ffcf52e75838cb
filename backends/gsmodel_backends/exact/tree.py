"""The branch-and-bound tree, as flat arrays that become the proof."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.certificates.box_bounds import plain_bounds
from gsmodel.certificates.lifted import Boxes, Lifted
from gsmodel.certificates.proof import Proof, node_boxes


def _stored(array: Array, start: int, values: Array) -> Array:
    """The array with `values` written from `start`, doubled in length if need be."""
    stop = start + len(values)
    if stop > len(array):
        grown = np.empty((2 * stop, *array.shape[1:]), array.dtype)
        grown[:start] = array[:start]
        array = grown
    array[start:stop] = values
    return array


class Tree:
    """Nodes are numbered as in `Proof`. A leaf is waiting, closed, or in a search's hands."""

    def __init__(self, model: Lifted) -> None:
        self.model = model
        self._splits = self._kept = 0
        self._parents, self._groups = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._points = np.zeros(0)
        #: Rows of multipliers, each followed by the point z that came with them.
        self._evidence = np.zeros((0, sum(model.matrix.shape)))
        self._witnesses = np.full(1, -1, np.int64)
        self._waiting = np.zeros(1, np.int64)
        self._closed_bound = np.inf
        self.bounds = plain_bounds(model, self.boxes(self._waiting))

    @property
    def size(self) -> int:
        return 2 * self._splits + 1

    @property
    def bytes(self) -> int:
        return 40 * self.size + 8 * self._kept * self._evidence.shape[1]

    @property
    def lower_bound(self) -> float:
        return float(self.bounds[self._waiting].min(initial=self._closed_bound))

    def boxes(self, nodes: Array) -> Boxes:
        return node_boxes(self.model, self._parents, self._groups, self._points, nodes)

    def evidence(self, nodes: Array) -> Array:
        """The multipliers and points behind these nodes' bounds, as columns; else zeros."""
        columns = np.zeros((self._evidence.shape[1], len(nodes)))
        backed = self._witnesses[nodes] >= 0
        columns[:, backed] = self._evidence[self._witnesses[nodes[backed]]].T
        return columns

    def take(self, count: int, cutoff: float) -> Array:
        """Hand out the waiting nodes with the lowest bounds, among those below the cutoff."""
        nodes, self._waiting = self._waiting, self._waiting[:0]
        self.wait(nodes, cutoff)
        order = np.arange(len(self._waiting))
        if len(order) > count:
            order = np.argpartition(self.bounds[self._waiting], count)
        nodes, self._waiting = self._waiting[order[:count]], self._waiting[order[count:]]
        return nodes

    def wait(self, nodes: Array, cutoff: float) -> None:
        """Queue these nodes, but close those whose bounds reach the cutoff."""
        done = self.bounds[nodes] >= cutoff
        self.close(nodes[done])
        self._waiting = np.concatenate([self._waiting, nodes[~done]])

    def close(self, nodes: Array) -> None:
        self._closed_bound = self.bounds[nodes].min(initial=self._closed_bound)

    def raise_bounds(self, nodes: Array, bounds: Array, evidence: Array | None = None) -> None:
        """Keep each bound that is an improvement, with the multipliers that prove it."""
        better = bounds > self.bounds[nodes]
        self.bounds[nodes[better]] = bounds[better]
        if evidence is not None:
            self._evidence = _stored(self._evidence, self._kept, evidence.T[better])
            self._witnesses[nodes[better]] = self._kept + np.arange(better.sum())
            self._kept += int(better.sum())

    def split(self, nodes: Array, groups: Array, points: Array) -> tuple[Array, Array]:
        """The children below and above the points. They inherit their parents' bounds."""
        below: Array = self.size + 2 * np.arange(len(nodes))
        self.bounds = _stored(self.bounds, self.size, self.bounds[nodes].repeat(2))
        self._witnesses = _stored(self._witnesses, self.size, self._witnesses[nodes].repeat(2))
        self._parents = _stored(self._parents, self._splits, nodes)
        self._groups = _stored(self._groups, self._splits, groups)
        self._points = _stored(self._points, self._splits, points)
        self._splits += len(nodes)
        return below, below + 1

    def proof(self) -> Proof:
        made = slice(self._splits)
        parents, groups = self._parents[made].copy(), self._groups[made].copy()
        points = self._points[made].copy()
        witnesses: Array = self._witnesses[: self.size].copy()
        witnesses[parents] = -1
        backed = witnesses >= 0
        used, witnesses[backed] = np.unique(witnesses[backed], return_inverse=True)
        return Proof(
            parents, groups, points, witnesses, self._evidence[used, : len(self.model.matrix)]
        )
