"""A model as own(x) + Σ block(K·x + d), where `own` and every block have a prox."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, slices
from gsmodel.backend import Duals, Subgradients
from gsmodel.canonical import Affine, AffineConstraint, CanonicalForm, PenaltyTerm
from gsmodel.canonical.regulariser import signs_only
from gsmodel.functions import Function, Interval, Norms, Smooth, Spectral, of_constraint, of_term
from gsmodel.functions.base import Steps, steps_at
from gsmodel.linear import Selection, zero_map
from gsmodel.split.bounds import bound_duals
from gsmodel.split.own import Own

# Up to this many affine constraints keep their own matrices.
_FEW = 6
_LOOSE = 1e8


class Split:
    """The form itself or, given `weighted` terms, its tangent model.

    That has their norms, with weights that can be set, in place of its penalties and counts.
    `own` takes all that it can, unless `separate` gives every function a block.
    """

    def __init__(
        self,
        form: CanonicalForm,
        weighted: Sequence[PenaltyTerm] | None = None,
        separate: bool = False,
    ) -> None:
        self.form, self.own, self._separate = form, Own(form.size), separate
        objective = form.objective
        self.linear = np.zeros(form.size) if objective.linear is None else objective.linear
        self.blocks: list[Function] = [of_term(term) for term in objective.losses]
        for function in map(Spectral, objective.spectral):
            free = function.arg.unknowns is not None and not any(
                np.isfinite(end[function.arg.key]).any() for end in form.box
            )
            if separate or not (free and self.own.adopt(function)):
                self.blocks.append(function)
        self.norms: list[Norms] = []
        if weighted is None:
            self.blocks += [of_term(term) for term in objective.penalties if not term.phi.convex]
        self._add_norms(
            [t for t in objective.penalties if t.phi.convex] if weighted is None else weighted
        )
        #: For the number of each general constraint, its block and its rows in that.
        self.places: dict[int, tuple[Function, slice]] = {}
        self._add_constraints(with_counts=weighted is None)
        #: The block of the bounds that `own` does not hold.
        self.bounds = self._add_bounds()
        self._own_bounds = self.own.lower, self.own.upper
        if not self.blocks:
            self.blocks.append(Interval(Affine(zero_map(1, form.size), np.zeros(1)), 0.0, 0.0))
        self.rows = slices(len(block.arg.offset) for block in self.blocks)
        self.offset = np.concatenate([block.arg.offset for block in self.blocks])

    def __iter__(self) -> Iterator[tuple[Function, slice]]:
        """Each block, and where its rows are."""
        return zip(self.blocks, self.rows, strict=True)

    def _add_norms(self, terms: Sequence[PenaltyTerm]) -> None:
        by_groups: dict[Hashable, Norms] = {}
        for term in terms:
            if norms := by_groups.get(key := _groups_key(term)):
                norms.weights = norms.weights + term.weights
            else:
                norms = by_groups[key] = Norms(term.arg, term.weights, term.segments, term.p)
                if self._separate or not self.own.adopt(norms):
                    self.blocks.append(norms)
            self.norms.append(norms)

    @cached_property
    def _least_datum(self) -> float:
        data = np.concatenate([arg.offset for arg in self.form.arguments])
        return float(np.abs(data[data != 0]).min(initial=np.inf))

    def _add_constraints(self, with_counts: bool) -> None:
        general = set(self.form.general_constraints)
        numbered = {n: c for n, c in enumerate(self.form.constraints) if c in general}
        affine = {n: c for n, c in numbered.items() if isinstance(c, AffineConstraint)}
        for batch in [affine] if len(affine) > _FEW else [{n: c} for n, c in affine.items()]:
            lower = [
                np.full(len(c.arg.offset), 0.0 if c.equality else -np.inf) for c in batch.values()
            ]
            arg = Affine.stack_rows(c.arg for c in batch.values())
            lowest = np.concatenate(lower)
            # A bound like 1e15 stays out of the argument, which it would round to nothing.
            loose = np.isinf(lowest) & (-arg.offset > _LOOSE * self._least_datum)
            upper = np.where(loose, -arg.offset, 0.0)
            self.blocks.append(Interval(Affine(arg.map, arg.offset + upper), lowest, upper))
            for number, rows in zip(batch, slices(map(len, lower)), strict=True):
                self.places[number] = self.blocks[-1], rows
        for number, level in numbered.items():
            if not isinstance(level, AffineConstraint) and (with_counts or not level.count):
                self.blocks.append(of_constraint(level))
                self.places[number] = self.blocks[-1], slice(None)

    def _add_bounds(self) -> Interval | None:
        """Bounds go to `own`, except inside a group, where only signs commute with its norm."""
        lower, upper = self.form.box
        if len(self.form.general_constraints) == len(self.form.constraints):
            return None
        finite = np.isfinite(lower) | np.isfinite(upper)
        awkward = finite if self._separate else self.own.in_group & ~signs_only(lower, upper)
        for norms in self.own.grouped:
            if norms.arg.complex and norms.p != 2:
                awkward[norms.arg.key] |= finite[norms.arg.key]
        self.own.set_bounds(np.where(awkward, -np.inf, lower), np.where(awkward, np.inf, upper))
        if not len(at := np.flatnonzero(awkward)):
            return None
        arg = Affine(Selection(at, len(lower)), np.zeros(len(at)))
        self.blocks.append(bounds := Interval(arg, lower[at], upper[at]))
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
        self.own.set_bounds(lower, upper)

    def is_slack(self, block: Function) -> bool:
        """Whether the block's copy is a variable of the model, so that it must equal the rows."""
        return False

    def times(self, x: Array) -> Array:
        return np.concatenate([block.arg.map.matvec(x) for block in self.blocks])

    def transposed_times(self, y: Array) -> Array:
        return sum((block.arg.map.rmatvec(y[at]) for block, at in self), np.zeros(self.form.size))

    def prox(self, v: Array, steps: Steps) -> Array:
        return np.concatenate([block.prox(v[at], steps_at(steps, at)) for block, at in self])

    def row_cost(self, z: Array) -> float:
        return sum(block.value(z[at]) for block, at in self)

    def cleaned(self, x: Array, z: Array) -> Array:
        """x inside its bounds, with exact zeros where a block's copy of a group is zero."""
        x = x.copy()
        for block, rows in self:
            if not isinstance(linear := block.arg.map, Selection):
                continue
            if block is self.bounds:
                pinned = (z[rows] == block.lower) | (z[rows] == block.upper)
                pinned &= x[linear.indices] != 0
                x[linear.indices[pinned]] = z[rows][pinned]
            elif not isinstance(block, Interval | Smooth | Spectral):
                zero = (z[rows] == 0) & (linear.scales != 0)
                if isinstance(block, Norms) and block.p > 1:
                    zero &= block.row_segments.spread(block.norms(z[rows]) == 0)
                x[linear.indices[zero]] = -block.arg.offset[zero] / linear.scales[zero]
        x = np.clip(x, *self.form.box)
        for block, rows in self:
            if isinstance(block, Spectral) and (at := block.arg.unknowns) is not None:
                # Clipping raises the rank: a completion keeps its own, and so does a nonconvex φ.
                lower, upper = (end[at] for end in self.form.box)
                kept = (lower == upper) | (not block.term.phi.convex)
                ranked = np.where(kept, z[rows], np.clip(z[rows], lower, upper))
                x[at] = ranked * ((x[at] != 0) | (lower == 0) | (upper == 0))
        return x

    def cost(self, x: Array) -> float:
        """The objective, whatever the constraints."""
        rows = self.row_cost(self.times(x) + self.offset)
        return rows + self.own.value(x) + float(self.linear @ x)

    def without_dust(self, x: Array, z: Array, dust: Array) -> Array:
        """x with zero for the flagged unknowns that enter a group whose copy in z is zero.

        So ‖A_g·x_g‖ = 0 gives x_g = 0. If the objective would feel that, x is left as it is.
        """
        inside = np.zeros(len(x), dtype=bool)
        for block, rows in self:
            if isinstance(block, Norms) and not block.arg.offset.any():
                zero = block.row_segments.spread(block.norms(z[rows]) == 0)
                inside |= block.arg.map.rmatvec(zero * np.linspace(1, 2, len(zero))) != 0
        if not (inside & dust & (x != 0)).any():
            return x
        swept, before = np.clip(x * ~(inside & dust), *self.form.box), self.cost(x)
        return swept if self.cost(swept) <= before + 1e-9 * abs(before) else x

    def subgradients(self, y: Array) -> Subgradients:
        """Of the terms that have a block, given the multipliers of the rows."""
        by_argument = {block.arg: y[rows] for block, rows in self}
        return [by_argument.get(term.arg) for terms in self.form.sums for term in terms.all]

    def duals(self, x: Array, y: Array) -> Duals:
        """The constraints' multipliers, given those of the rows."""
        if not self.form.constraints:
            return ()
        bound_forces = self.own.bound_forces(x, -self.transposed_times(y) - self.linear)
        by_block = {id(block): y[rows] for block, rows in self}
        if self.bounds:
            bound_forces[self.bounds.arg.unknowns] = by_block[id(self.bounds)]
        found = list(bound_duals(self.form, x, bound_forces))
        for number, (block, rows) in self.places.items():
            dual = block.dual_value(by_block[id(block)])
            if isinstance(dual, np.ndarray):  # of which a ball of radius 0 has no use
                affine = isinstance(self.form.constraints[number], AffineConstraint)
                dual = dual[rows] if affine else None
            found[number] = dual
        return found


def _groups_key(term: PenaltyTerm) -> Hashable:
    """Equal for terms that take the same norms of the same unknowns, and can share a block."""
    if term.arg.unknowns is None:
        return id(term)
    return term.p, term.arg.complex, term.arg.unknowns.tobytes(), term.row_segments.sizes.tobytes()
