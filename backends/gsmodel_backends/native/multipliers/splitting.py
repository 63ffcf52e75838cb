"""A model as own(x) + Σ block(K·x + d), where `own` and every block have a prox."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, LevelConstraint, PenaltyTerm
from gsmodel.canonical.regulariser import signs_only
from gsmodel.linear import Selection, zero_map
from gsmodel_backends.native.duals import bound_duals
from gsmodel_backends.native.multipliers.blocks import (
    BallBlock,
    Block,
    BoxBlock,
    LevelBlock,
    NormsBlock,
    loss_block,
)
from gsmodel_backends.native.multipliers.own import Own

# Up to this many affine constraints keep their own matrices.
_FEW = 6


def _norms_block(term: PenaltyTerm) -> NormsBlock:
    return NormsBlock(term.arg, term.segments, term.p, term.weights)


class Splitting:
    """The form with `penalties` as weighted norms in place of its own, and no count constraint."""

    def __init__(self, form: CanonicalForm, penalties: Sequence[PenaltyTerm]) -> None:
        self.form, self.own = form, Own(form.size)
        self.linear = (
            np.zeros(form.size) if form.objective.linear is None else form.objective.linear
        )
        self.blocks: list[Block] = [loss_block(term) for term in form.objective.losses]
        self.norms: list[NormsBlock] = []
        by_groups: dict[Hashable, NormsBlock] = {}
        for term in penalties:
            if twin := by_groups.get(key := _groups_key(term)):
                twin.weights = twin.weights + term.weights
            elif not self.own.adopt(term, by_groups.setdefault(key, _norms_block(term))):
                self.blocks.append(by_groups[key])
            self.norms.append(by_groups[key])
        self._places: dict[int, tuple[Block, slice]] = {}
        self._add_constraints()
        self._bounds = self._add_bounds()
        self._own_bounds = self.own.lower, self.own.upper
        if not self.blocks:
            nothing = np.zeros(1)
            self.blocks.append(BoxBlock(Affine(zero_map(1, form.size), nothing), nothing, nothing))
        ends = np.cumsum([len(block.arg.offset) for block in self.blocks])
        self.rows = [
            slice(end - len(b.arg.offset), end) for b, end in zip(self.blocks, ends, strict=True)
        ]
        self.offset = np.concatenate([block.arg.offset for block in self.blocks])

    @staticmethod
    def refusal(form: CanonicalForm) -> str | None:
        for constraint in form.constraints:
            if isinstance(constraint, LevelConstraint):
                terms = constraint.terms
                if len(terms.all) > 1 or terms.linear is not None:
                    return "a constraint bounds several terms at once, or a term by a variable"
        return None

    def _add_constraints(self) -> None:
        affine = [c for c in self.form.general_constraints if isinstance(c, AffineConstraint)]
        for batch in [affine] if len(affine) > _FEW else [[c] for c in affine]:
            arg = Affine.stack([replace(c.arg, complex=False) for c in batch])
            lower = np.concatenate(
                [np.full(len(c.arg.offset), 0.0 if c.equality else -np.inf) for c in batch]
            )
            self.blocks.append(BoxBlock(arg, lower, np.zeros(len(lower))))
            start = 0
            for c in batch:
                self._places[id(c)] = (
                    self.blocks[-1],
                    slice(start, start := start + len(c.arg.offset)),
                )
        for level in self.form.general_constraints:
            if not isinstance(level, LevelConstraint) or level.count or not level.terms.all:
                continue
            if level.ball:
                self.blocks.append(BallBlock(level.ball))
            else:
                terms = level.terms
                inner = (
                    loss_block(terms.losses[0])
                    if terms.losses
                    else _norms_block(terms.penalties[0])
                )
                self.blocks.append(LevelBlock(inner, level.bound))
            self._places[id(level)] = self.blocks[-1], slice(None)

    def _add_bounds(self) -> BoxBlock | None:
        """Bounds go to `own`, except inside a group, where only signs commute with its norm."""
        lower, upper = self.form.box
        awkward = self.own.in_group & ~signs_only(lower, upper)
        for block in self.own.grouped:
            if block.arg.complex and block.p != 2:
                at = block.arg.unknowns
                awkward[at] |= np.isfinite(lower[at]) | np.isfinite(upper[at])
        self.own.lower = np.where(awkward, -np.inf, lower)
        self.own.upper = np.where(awkward, np.inf, upper)
        if not awkward.any():
            return None
        at = np.flatnonzero(awkward)
        bounds = BoxBlock(
            Affine(Selection(at, len(lower)), np.zeros(len(at))), lower[at], upper[at]
        )
        self.blocks.append(bounds)
        return bounds

    def set_weights(self, weights: Sequence[Array]) -> None:
        """One array for each of the penalties."""
        for block in self.norms:
            block.weights = np.zeros(len(block.weights))
        for block, given in zip(self.norms, weights, strict=True):
            block.weights = block.weights + given
        # An overlapping group held at zero takes its unknowns out of the Newton systems.
        lower, upper = (bounds.copy() for bounds in self._own_bounds)
        for block in self.norms:
            if block.arg.unknowns is not None:
                held = block.arg.unknowns[block.row_segments.spread(np.isinf(block.weights))]
                held = held[(lower[held] <= 0) & (upper[held] >= 0)]
                lower[held] = upper[held] = 0.0
        self.own.lower, self.own.upper = lower, upper

    def times(self, x: Array) -> Array:
        return np.concatenate([block.arg.map.matvec(x) for block in self.blocks])

    def transposed_times(self, y: Array) -> Array:
        parts = zip(self.blocks, self.rows, strict=True)
        return sum(
            (block.arg.map.rmatvec(y[rows]) for block, rows in parts), np.zeros(self.form.size)
        )

    def prox(self, v: Array, steps: Array) -> Array:
        parts = zip(self.blocks, self.rows, strict=True)
        return np.concatenate([block.prox(v[rows], steps[rows]) for block, rows in parts])

    def row_cost(self, z: Array) -> float:
        return sum(block.cost(z[rows]) for block, rows in zip(self.blocks, self.rows, strict=True))

    def own_cost(self, x: Array) -> float:
        return sum(
            block.cost(x[block.arg.unknowns]) for block in self.own.entrywise + self.own.grouped
        )

    def cleaned(self, x: Array, z: Array) -> Array:
        """x inside its bounds, with exact zeros where a block's copy of a group is zero."""
        x = x.copy()
        for block, rows in zip(self.blocks, self.rows, strict=True):
            linear = block.arg.map
            if isinstance(block, NormsBlock | LevelBlock | BallBlock) and isinstance(
                linear, Selection
            ):
                scale = np.broadcast_to(linear.scale, linear.shape[0])
                zero = (z[rows] == 0) & (scale != 0)
                if isinstance(block, NormsBlock) and block.p > 1:
                    zero &= block.row_segments.spread(block.norms(z[rows]) == 0)
                x[linear.indices[zero]] = -block.arg.offset[zero] / scale[zero]
            elif block is self._bounds and isinstance(linear, Selection):
                pinned = (z[rows] == block.lower) | (z[rows] == block.upper)
                pinned &= x[linear.indices] != 0
                x[linear.indices[pinned]] = z[rows][pinned]
        return np.clip(x, *self.form.box)

    def cost(self, x: Array) -> float:
        """The objective, whatever the constraints."""
        rows = self.row_cost(self.times(x) + self.offset)
        return rows + self.own_cost(x) + float(self.linear @ x)

    def without_dust(self, x: Array, z: Array, dust: Array) -> Array:
        """x with zero for the flagged unknowns that enter a group whose copy in z is zero.

        So ‖A_g·x_g‖ = 0 gives x_g = 0. If the objective would feel that, x is left as it is.
        """
        inside = np.zeros(len(x), dtype=bool)
        for block, rows in zip(self.blocks, self.rows, strict=True):
            if isinstance(block, NormsBlock) and not block.arg.offset.any():
                zero = block.row_segments.spread(block.norms(z[rows]) == 0)
                inside |= block.arg.map.rmatvec(zero * np.linspace(1, 2, len(zero))) != 0
        if not (inside & dust & (x != 0)).any():
            return x
        swept, before = np.clip(x * ~(inside & dust), *self.form.box), self.cost(x)
        return swept if self.cost(swept) <= before + 1e-9 * abs(before) else x

    def duals(self, x: Array, y: Array) -> Duals:
        """The constraints' multipliers, given those of the rows."""
        if not self.form.constraints:
            return ()
        bound_forces = self.own.bound_forces(x, -self.transposed_times(y) - self.linear)
        by_block = {id(block): y[rows] for block, rows in zip(self.blocks, self.rows, strict=True)}
        if self._bounds:
            bound_forces[self._bounds.arg.unknowns] = by_block[id(self._bounds)]
        found = list(bound_duals(self.form, x, bound_forces))
        for number, constraint in enumerate(self.form.constraints):
            if id(constraint) in self._places:
                block, rows = self._places[id(constraint)]
                own = by_block[id(block)][rows]
                if isinstance(block, BallBlock | LevelBlock):
                    found[number] = block.multiplier(own)
                elif isinstance(constraint, AffineConstraint):
                    found[number] = own if constraint.equality else np.maximum(own, 0.0)
        return found


def _groups_key(term: PenaltyTerm) -> Hashable:
    """Equal for terms that take the same norms of the same unknowns, and can share a block."""
    if term.arg.unknowns is None:
        return id(term)
    return term.p, term.arg.complex, term.arg.unknowns.tobytes(), term.row_segments.sizes.tobytes()
