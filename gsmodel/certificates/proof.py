"""A branch-and-bound tree as evidence, and its check against the model alone."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import CanonicalForm
from gsmodel.certificates.box_bounds import box_bounds, plain_bounds
from gsmodel.certificates.lifted import Boxes, Lifted, too_large
from gsmodel.certificates.perspective import Perspective
from gsmodel.certificates.subsets import Subsets
from gsmodel.linear.deadline import check_deadline

_LEAVES_AT_ONCE = 512


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """Splits of the space of group norms, and multipliers that bound the pieces.

    Node 0 is the whole space. Split j divides node `parents[j]` into node 2j + 1, where the norm
    of group `groups[j]` is at most `points[j]`, and node 2j + 2, where it is larger. So the nodes
    that are never split cover everything. A proof states no bound: the checker works it out.
    """

    parents: Array
    groups: Array
    points: Array
    #: For each node, the row of `duals` that bounds it, or -1.
    witnesses: Array
    duals: Array

    def __repr__(self) -> str:
        return f"<Proof with {np.size(self.parents) + 1:,} leaves>"


def node_boxes(model: Lifted, parents: Array, groups: Array, points: Array, nodes: Array) -> Boxes:
    """The boxes of these nodes, from the splits on their paths to the root."""
    lower = np.zeros((model.branching, len(nodes)))
    upper = np.full_like(lower, np.inf)
    columns = np.flatnonzero(nodes)
    nodes = nodes[columns]
    while len(nodes):
        split, above = np.divmod(nodes - 1, 2)
        at, point = (groups[split], columns), points[split]
        lower[at] = np.maximum(lower[at], np.where(above, np.nextafter(point, np.inf), 0.0))
        upper[at] = np.minimum(upper[at], np.where(above, np.inf, point))
        nodes = parents[split]
        nodes, columns = nodes[nodes > 0], columns[nodes > 0]
    return model.boxes(lower, upper)


def _well_formed(model: Lifted, proof: Proof) -> bool:
    def shaped(array: object, kind: str, shape: tuple[int, ...]) -> bool:
        return type(array) is np.ndarray and array.dtype == kind and array.shape == shape

    splits, height = np.size(proof.parents), len(model.matrix)
    stored = np.size(proof.duals) // height
    return bool(
        shaped(proof.parents, "int64", (splits,))
        and shaped(proof.groups, "int64", (splits,))
        and shaped(proof.points, "float64", (splits,))
        and shaped(proof.witnesses, "int64", (2 * splits + 1,))
        and shaped(proof.duals, "float64", (stored, height))
        # A node is split only after it is made, so every path ends at the root.
        and ((proof.parents >= 0) & (proof.parents <= 2 * np.arange(splits))).all()
        and ((proof.groups >= 0) & (proof.groups < model.branching)).all()
        and ((proof.points >= 0) & (proof.points < 1e300)).all()
        and (proof.witnesses < stored).all()
    )


def verified_bound(form: CanonicalForm, proof: object) -> float | None:
    """The lower bound on the model's objective that the proof bears out, or None.

    It is inf when the model is proved infeasible. A proof that was forged, or made for other
    data, gives None or a bound that is weaker but still true.
    """
    if not isinstance(proof, Proof) or form.has_spectral or not form.size or too_large(form):
        return None
    model = Lifted(form)
    if not _well_formed(model, proof):
        return None
    subsets = Subsets(model) if Subsets.suits(model) else None
    perspective = Perspective(model)
    leaves = np.setdiff1d(np.arange(len(proof.witnesses)), proof.parents)
    least = np.inf
    for start in range(0, len(leaves), _LEAVES_AT_ONCE):
        check_deadline()
        nodes = leaves[start : start + _LEAVES_AT_ONCE]
        boxes = node_boxes(model, proof.parents, proof.groups, proof.points, nodes)
        bounds = subsets.bounds(boxes) if subsets else plain_bounds(model, boxes)
        backed = np.flatnonzero(proof.witnesses[nodes] >= 0)
        duals = proof.duals[proof.witnesses[nodes[backed]]].T
        bounds[backed] = np.maximum(
            bounds[backed], box_bounds(perspective, boxes.take(backed), duals)
        )
        least = float(np.minimum(least, bounds.min()))
    return least if least > -np.inf else None
