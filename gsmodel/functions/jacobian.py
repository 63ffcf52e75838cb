"""Generalised Jacobians of proxes. Each is a diagonal plus rank-one terms on groups."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, as_real, pair_indices
from gsmodel.linear import Segments
from gsmodel.linear.maps import Explicit
from gsmodel.losses.base import phase


def row_matrix(values: Array, indices: Array, segments: Segments, size: int) -> Explicit:
    """A matrix with one run of `values` in each row; dense where sparse would be all overhead."""
    if segments.count * size <= 10_000:
        matrix = np.zeros((segments.count, size))
        matrix[segments.owners, indices] = values
        return matrix
    pointers = np.append(segments.starts, segments.total)
    return sp.csr_array((values, indices, pointers), (segments.count, size))


@dataclass(frozen=True)
class RankOnes:
    """Σ_g coefficients[g]·u_g u_gᵀ, where the u_g have disjoint supports."""

    indices: Array
    values: Array
    segments: Segments
    coefficients: Array

    @classmethod
    def on(
        cls, groups: Array, segments: Segments, values: Array, coefficients: Array
    ) -> "RankOnes":
        """The terms of the flagged groups, from arrays over all groups."""
        chosen, indices = segments.take(np.flatnonzero(groups))
        return cls(indices, values[indices], chosen, coefficients[groups])

    def rows(self, size: int) -> Explicit:
        """The u_g as the rows of a matrix."""
        return row_matrix(self.values, self.indices, self.segments, size)


@dataclass(frozen=True)
class Jacobian:
    diagonal: Array
    levels: tuple[RankOnes, ...] = ()

    def __matmul__(self, v: Array) -> Array:
        product = self.diagonal * v
        for level in self.levels:
            inner = level.coefficients * level.segments.sum(level.values * v[level.indices])
            product[level.indices] += level.values * level.segments.spread(inner)
        return product

    def times(self, scale: Array, shift: float | Array = 0.0) -> "Jacobian":
        """diag(scale)·J + diag(shift), for a scale that is equal within each rank-one term."""
        levels = tuple(
            replace(one, coefficients=one.coefficients * scale[one.indices[one.segments.starts]])
            for one in self.levels
            if one.segments.count
        )
        return Jacobian(scale * self.diagonal + shift, levels)

    def complement(self) -> "Jacobian":
        return self.times(np.full(len(self.diagonal), -1.0), 1.0)

    def main_diagonal(self) -> Array:
        total = self.diagonal.copy()
        for level in self.levels:
            total[level.indices] += level.values**2 * level.segments.spread(level.coefficients)
        return total

    def inverse(self) -> list[tuple[Explicit, Array]]:
        """Pairs (W, c) with J⁻¹ = diag(1/diagonal) − Σ Wᵀ diag(c) W, by Sherman and Morrison.

        The supports of a level must each contain whole supports of the levels before it.
        """
        found: list[tuple[Explicit, Array]] = []
        for level in self.levels:
            summed = np.zeros(len(self.diagonal))
            summed[level.indices] = level.values
            solved = summed / self.diagonal
            for rows, factors in found:
                solved -= rows.T @ (factors * (rows @ summed))
            solved = solved[level.indices]
            pivots = 1 + level.coefficients * level.segments.sum(level.values * solved)
            factors = level.coefficients / np.maximum(pivots, 1e-15)
            found.append((replace(level, values=solved).rows(len(summed)), factors))
        return found


def lifted(radial: Jacobian, v: Array, z: Array) -> Jacobian:
    """The Jacobian of v ↦ z = phase(v)·f(|v|), real or complex, from that of f."""
    phases = phase(v)
    if not np.iscomplexobj(v):
        levels = (replace(one, values=one.values * phases[one.indices]) for one in radial.levels)
        return Jacobian(radial.diagonal, tuple(levels))
    along = radial.diagonal
    across = np.where(v == 0, along, np.abs(z) / np.where(v == 0, 1.0, np.abs(v)))
    longer = as_real(np.where(along > across, phases, 1j * phases))
    pairs = RankOnes.on(
        along != across, Segments.uniform(len(v), 2), longer, np.abs(along - across)
    )
    outer = (
        RankOnes(
            pair_indices(one.indices),
            as_real(one.values * phases[one.indices]),
            Segments(2 * one.segments.sizes),
            one.coefficients,
        )
        for one in radial.levels
    )
    return Jacobian(np.minimum(along, across).repeat(2), (pairs, *outer))


def norm_prox_jacobian(
    v: Array, z: Array, thresholds: Array, segments: Segments, p: float
) -> Jacobian:
    """At v, where the prox of Σ thresholds·‖·‖_p is z."""
    sizes, norms = np.abs(z), segments.norms(z, p)
    untouched = thresholds == 0
    active = (norms > 0) & ~untouched
    norms = np.where(active, norms, 1.0)
    diagonal: Array
    direction: Array
    coefficients: Array
    if p == 1 or segments.width == 1:
        return lifted(Jacobian(1.0 * ((sizes > 0) | segments.spread(untouched))), v, z)
    if p == 2:
        lengths = np.where(active, segments.norms(v), 1.0)
        diagonal = segments.spread(norms / lengths)
        direction, coefficients = sizes / segments.spread(norms), 1 - norms / lengths
    elif p == np.inf:
        direction = 1.0 * (sizes < np.abs(v) * (1 - 1e-15))
        diagonal, coefficients = 1 - direction, 1 / np.maximum(segments.sum(direction), 1)
    else:
        ratios = np.where(
            segments.spread(active), np.clip(sizes / segments.spread(norms), 1e-100, 1), 1
        )
        bend = np.where(active, thresholds, 0.0) * (p - 1) / norms
        diagonal = np.reciprocal(1 + segments.spread(bend) * ratios ** (p - 2))
        direction = diagonal * ratios ** (p - 1)
        coefficients = bend / segments.sum(direction * ratios)
    diagonal = np.where(segments.spread(active), diagonal, segments.spread(untouched))
    return lifted(
        Jacobian(diagonal, (RankOnes.on(active, segments, direction, coefficients),)), v, z
    )
