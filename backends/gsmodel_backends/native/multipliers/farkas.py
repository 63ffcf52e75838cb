"""Whether the multipliers run off along a proof that the constraints have no common point."""

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, lsmr

from gsmodel.arrays import Array, largest
from gsmodel.certificates.rays import uncancelled
from gsmodel.split import Scales, Split


class _Ray:
    """At any feasible x, margin + ⟨force, x⟩ ≤ 0, summed over the `open` unknowns."""

    def __init__(self, split: Split, y: Array) -> None:
        reaches = [block.support(y[at]) for block, at in split]
        self.y = np.concatenate([part for part, _ in reaches])
        self.force, self.open, self.margin = np.zeros(0), np.zeros(0, dtype=bool), 0.0
        if not self.y.any():
            return
        self.force = split.transposed_times(self.y)
        bounds = np.where(self.force > 0, *split.own.domain())
        self.open = np.isinf(bounds)
        self.margin = self.y @ split.offset + self.force[~self.open] @ bounds[~self.open]
        self.margin -= sum(r for _, r in reaches) + 1e-8 * np.abs(self.y) @ np.abs(split.offset)


def _polished(split: Split, scales: Scales, ray: _Ray, slight: float) -> _Ray:
    """The ray without its slight rows, and with the others changed so that their forces cancel."""
    sizes = np.abs(ray.y / scales.rows)
    y = ray.y * (sizes > slight * largest(sizes))
    forces = scales.columns * ray.force
    # A force that is next to zero may change sides, and so lose the bound that takes it.
    columns = scales.columns * (ray.open | (np.abs(forces) < 1e-7 * largest(sizes)))
    shares = LinearOperator(
        (len(columns), len(y)),
        lambda share: columns * split.transposed_times(y * share),
        lambda v: y * split.times(columns * v),
        dtype=float,
    )
    left = shares @ np.ones(len(y))
    change = lsmr(shares, left, atol=1e-9, btol=1e-9, conlim=1e10, maxiter=200)[0]
    return _Ray(split, y * (1 - change))


def refutes(split: Split, scales: Scales, move: Array, size: float, first_size: float) -> bool:
    """Whether this move of the multipliers is, but for noise, a Farkas ray."""

    def is_promising(ray: _Ray) -> bool:
        if not ray.margin > 1e-9 * norm(ray.y / scales.rows) * first_size:
            return False
        return bool(ray.margin > 1e9 * size * norm((ray.force * scales.columns)[ray.open]))

    def is_proof(ray: _Ray) -> bool:
        parts = [(block.arg.map, ray.y[at]) for block, at in split]
        return is_promising(ray) and not (uncancelled(parts) & ray.open).any()

    if not is_promising(ray := _Ray(split, move)):
        return False
    polished = (_polished(split, scales, ray, slight) for slight in (1e-6, 1e-10))
    return is_proof(ray) or any(map(is_proof, polished))
