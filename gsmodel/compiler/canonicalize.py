"""Turn an objective and constraints into the canonical form."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import (
    Affine,
    AffineConstraint,
    CanonicalForm,
    LevelConstraint,
    PenaltyTerm,
    SpectralTerm,
    Term,
    Terms,
)
from gsmodel.canonical import Constraint as CanonicalConstraint
from gsmodel.compiler.parts import Parts, parts_of
from gsmodel.compiler.simplify import as_affine_constraint, simplify
from gsmodel.compiler.slopes import passed_down, slopes_along
from gsmodel.errors import ModelError, ParameterError
from gsmodel.expressions.atom import Atom
from gsmodel.expressions.base import Expression, walk
from gsmodel.expressions.constraints import Constraint, Objective
from gsmodel.expressions.leaves import Parameter, Variable
from gsmodel.expressions.loss_atoms import NormsAtom
from gsmodel.expressions.lowering import Lowering
from gsmodel.expressions.penalty_node import PenaltyAtom
from gsmodel.expressions.piecewise import Maximum
from gsmodel.expressions.rewriting import cost_operands, same
from gsmodel.linear import Matrix, compose, dense, stack
from gsmodel.linear.algebra import FactorCache


class Compiler:
    """A model's structure, analysed once. `form` reads the parameters' current values into it."""

    def __init__(self, objective: Objective, constraints: Sequence[Constraint]) -> None:
        self._objective, self.constraints = objective, constraints
        roots = [objective.expr, *(c._excess for c in constraints)]
        self.nodes = list(walk(roots))
        self.maxima = [node for node in self.nodes if isinstance(node, Maximum) and node._role]
        #: The user's constraints, then those that hold each maximum above its pieces.
        self._stated = [*constraints, *(c for node in self.maxima for c in node._bounds)]
        if self.maxima:
            self.nodes = list(walk([*roots, *(c._excess for c in self._stated)]))
        self.variables = [node for node in self.nodes if isinstance(node, Variable)]
        self.parameters = [node for node in self.nodes if isinstance(node, Parameter)]
        self._orders: dict[int, list[Expression]] = {}
        self._parts: dict[tuple[int, bytes], Parts] = {}
        self.cache = FactorCache()

    def parts(self, constraint: Constraint, bounded: Array) -> Parts | None:
        """None for a constraint that is one canonical constraint."""
        if not (constraint._excess._role and bounded.size > 1):
            return None
        if (key := (id(constraint), bounded.tobytes())) not in self._parts or not bounded.all():
            self._parts[key] = parts_of(constraint, bounded)
        return self._parts[key]

    def is_convex(self) -> bool:
        if all(parameter.value is not None for parameter in self.parameters):
            return self.form()[0].convex
        # With a value missing, the model must be convex whatever it turns out to be.
        atoms = (
            node for node in self.nodes if isinstance(node, PenaltyAtom | NormsAtom) and node._role
        )
        return all(not a._recipe.varying and a._recipe.make(()).convex for a in atoms)

    def form(self) -> tuple[CanonicalForm, Lowering]:
        lowering = Lowering(self.variables)
        implied: list[CanonicalConstraint] = []
        objective = self._terms(self._objective.expr, self._objective._sign, lowering, implied)
        constraints = [
            canonical
            for constraint in self._stated
            if np.count_nonzero(bounded := constraint._bounded())
            for canonical in self._constraints(constraint, bounded, lowering, implied)
        ]
        implied += [
            AffineConstraint(lowering.affine(variable).times(-1.0), equality=False)
            for variable in self.variables
            if variable._nonneg
        ]
        form = CanonicalForm(
            lowering.size, lowering.blocks, objective, (*constraints, *implied), self.cache
        )
        return form, lowering

    def _constraints(
        self,
        constraint: Constraint,
        bounded: Array,
        lowering: Lowering,
        implied: list[CanonicalConstraint],
    ) -> list[CanonicalConstraint]:
        excesses = [constraint._excess]
        if found := self.parts(constraint, bounded):
            self._terms(found.excess, 1.0, lowering, [])  # for its check of the weights' signs
            excesses = found.parts
        elif np.count_nonzero(bounded) < bounded.size:
            return [AffineConstraint(_bounded_rows(constraint, bounded, lowering), equality=False)]
        return [self._constraint(constraint, excess, lowering, implied) for excess in excesses]

    def _constraint(
        self,
        constraint: Constraint,
        excess: Expression,
        lowering: Lowering,
        implied: list[CanonicalConstraint],
    ) -> CanonicalConstraint:
        if not excess._role:
            return AffineConstraint(lowering.affine(excess), constraint._relation == "==")
        level = LevelConstraint(self._terms(excess, 1.0, lowering, implied, in_constraint=True))
        if not level.terms.convex and level.count is None:
            raise ModelError(
                f"The constraint {constraint!s:.120} is not convex. The only nonconvex constraint "
                "is gs.group_l0(x) <= k; move any other penalty into the objective."
            )
        return as_affine_constraint(level, lowering.size) or level

    def _terms(
        self,
        root: Expression,
        sign: float,
        lowering: Lowering,
        implied: list[CanonicalConstraint],
        in_constraint: bool = False,
    ) -> Terms:
        weights: dict[int, Any] = {id(root): sign}  # numbers, or arrays over the entries
        terms: list[Term] = []
        rows, summands, constant = [], [], 0.0
        magnitudes: dict[int, tuple[Atom, Any]] = {}
        if id(root) not in self._orders:  # the list keeps the root alive, and so its id
            self._orders[id(root)] = list(walk([root], cost_operands))[::-1]
        for node in self._orders[id(root)]:
            weight = weights.pop(id(node))
            if node._role and isinstance(node, Atom):
                if (weight if isinstance(weight, float) else np.min(weight)) < 0:
                    raise ParameterError(
                        f"At the parameters' current values {node!s:.80} has the negative weight "
                        f"{np.min(weight):g}. Weights of losses and penalties must be at least 0."
                    )
                node = node._args[0] if isinstance(node, Maximum) else node
            if not node._role:
                flat = np.full(node.shape, weight).reshape(1, -1)
                part = lowering.affine(node)
                constant += float(flat[0] @ part.offset)
                if node._has_variables:
                    rows.append(compose(Matrix(flat), part.map))
                    summands.append((node, weight))
            elif isinstance(node, NormsAtom) and node.is_abs:  # pos(e) and neg(e) share one term
                recent = [*itertools.islice(reversed(magnitudes.items()), 3)]
                twins = (key for key, (atom, _) in recent if same(atom._args[0], node._args[0]))
                key = next(twins, id(node._args[0]))
                first, earlier = magnitudes.get(key, (node, 0.0))
                magnitudes[key] = first, earlier + weight
            elif isinstance(node, Atom):
                settings = map(lowering.constant, node._args[1:])
                terms += node._terms(weight, lowering.affine(node._args[0]), *settings)
            else:
                passed = passed_down(node, weight, lowering)
                for operand, share in zip(cost_operands(node), passed, strict=True):
                    weights[id(operand)] = weights.get(id(operand), 0.0) + share
        for atom, weight in magnitudes.values():
            terms += atom._terms(weight, lowering.affine(atom._args[0]))
        linear = stack(rows).rmatvec(np.ones(len(rows))) if rows else np.zeros(0)
        terms = [
            kept for term in terms[::-1] for kept in _split_forced(term, implied, in_constraint)
        ]
        total = Terms.of(
            simplify(terms, in_constraint), linear if rows and linear.any() else None, constant
        )
        if (
            total.linear is not None
            and len(odd := [t for t in total.losses if not t.loss.is_even]) == 1
        ):
            tilted = replace(odd[0], tilt=slopes_along(summands, odd[0].arg, lowering)[0])
            total = replace(total, losses=tuple(tilted if t is odd[0] else t for t in total.losses))
        lowering.summands[total] = summands
        return total


def _bounded_rows(constraint: Constraint, bounded: Array, lowering: Lowering) -> Affine:
    """An inequality's excess at the entries that have a bound, so that no backend sees inf."""
    side = constraint._left
    bound = np.broadcast_to(dense(constraint._right.value), bounded.shape)[bounded]
    if np.isnan(bound).any():
        raise ModelError(f"The bound in {constraint!s:.80} has come to hold NaN.")
    rows = lowering.affine(side).take(np.broadcast_to(side._positions, bounded.shape)[bounded])
    excess = replace(rows, offset=rows.offset - bound)
    return excess if constraint._relation == "<=" else excess.times(-1.0)


def _split_forced(term: Term, implied: list[CanonicalConstraint], always: bool) -> list[Term]:
    """Restate infinite weights as a constraint, unless they sit on the unknowns themselves."""
    if isinstance(term, SpectralTerm) and np.isinf(term.weights).any():
        raise ModelError("Weights of singular values must be finite; use a large weight instead.")
    if not isinstance(term, PenaltyTerm) or not (forced := np.isinf(term.weights)).any():
        return [term]
    if term.direct and not always:
        return [term]
    arg: Affine = term.take(np.flatnonzero(forced)).arg
    implied.append(AffineConstraint(replace(arg, complex=False), equality=True))
    return [] if forced.all() else [term.take(np.flatnonzero(~forced))]
