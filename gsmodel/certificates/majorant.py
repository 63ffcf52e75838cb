"""The convex models that touch a nonconvex one at a point, with the same directional derivatives.

A concave φ is replaced by its tangent. At a kink it has two, and the point is directionally
stationary (Pan and Chen, 2021) when it minimises the model for every choice between them.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import (
    AffineConstraint,
    CanonicalForm,
    Constraint,
    LevelConstraint,
    PenaltyTerm,
    SpectralTerm,
)
from gsmodel.canonical.tangent import linearised, sloped
from gsmodel.certificates.model import Model
from gsmodel.functions import Function
from gsmodel.functions.base import Steps
from gsmodel.penalties import Penalty

#: With more groups at a kink than this, the choices are too many to try.
MAX_KINKS = 5


def slopes(phi: Penalty, t: Array) -> tuple[Array, Array]:
    """φ′ from the right and from the left. Within rounding error of a kink counts as at it."""
    for kink in phi.kinks:
        t = np.where(np.abs(t - kink) <= 1e-10 * kink, kink, t)
    right = phi.derivative(t)
    return right, np.where(np.isin(t, phi.kinks), phi.left_derivative(t), right)


class SpectralTangent(Function):
    """Linear along a matrix's nonzero singular values, and a nuclear norm on the rest."""

    def __init__(self, term: SpectralTerm, x: Array) -> None:
        self.arg, self.shape = term.arg, term.shape
        values = term.singular_values(x)
        if np.isfinite(term.phi.derivative(0.0)):
            values = np.where(values > 1e-7 * values[0], values, 0.0)
        rank = np.count_nonzero(values)
        left, _, right = np.linalg.svd(term.arg(x).reshape(term.shape), full_matrices=False)
        self.left, self.right = left[:, :rank], right[:rank]
        after, before = slopes(term.phi, values)
        rates = term.weights * np.where(term.weights > 0, after, 0.0)
        self.gradient = (self.left * rates[:rank]) @ self.right
        self.weight = float(rates[rank:].min(initial=np.inf))
        tied = -np.diff(values[:rank]) <= 1e-10 * values[0]
        #: Whether the term has a concave kink here, which this one tangent does not describe.
        self.kinked = bool(
            (after != before).any() or (np.diff(term.weights[:rank])[tied] > 0).any()
        )

    def _rest(self, matrix: Array) -> Array:
        matrix = matrix - self.left @ (self.left.conj().T @ matrix)
        return matrix - (matrix @ self.right.conj().T) @ self.right

    def value(self, z: Array) -> float:
        matrix = self.arg.view(z).reshape(self.shape)
        value = float(np.vdot(self.gradient, matrix).real)
        if self.weight < np.inf:
            value += self.weight * float(np.linalg.norm(self._rest(matrix), "nuc"))
        return value

    def slope(self, z: Array) -> Array:
        return as_real(self.gradient.astype(self.arg.view(z).dtype))

    def prox(self, v: Array, steps: Steps) -> Array:
        step = np.ravel(steps)[0]
        matrix = self.arg.view(v).reshape(self.shape) - step * self.gradient
        left, values, right = np.linalg.svd(self._rest(matrix), full_matrices=False)
        return as_real(matrix - (left * np.minimum(values, step * self.weight)) @ right)


def _held_at_zero(term: PenaltyTerm, groups: Array) -> list[Constraint]:
    if not groups.any():
        return []
    arg = term.take(np.flatnonzero(groups)).arg
    return [AffineConstraint(replace(arg, complex=False), equality=True)]


class Majorants:
    """The convex models of a form at x. Their penalties are the form's, in order."""

    def __init__(self, form: CanonicalForm, x: Array) -> None:
        self.form, objective = form, form.objective
        self._slopes = [slopes(term.phi, term.norms(x)) for term in objective.penalties]
        self.kinks = sum(int(np.sum(right != left)) for right, left in self._slopes)
        convex = [term.convex for term in objective.spectral]
        pairs = list(zip(objective.spectral, convex, strict=True))
        self._nuclear = tuple(term for term, is_convex in pairs if is_convex)
        self.tangents = [SpectralTangent(term, x) for term, is_convex in pairs if not is_convex]
        #: The numbers of the form's constraints that the models keep, in order.
        self.kept: list[int] = []
        self._zeros: list[Constraint] = []
        for number, constraint in enumerate(form.constraints):
            if isinstance(constraint, LevelConstraint) and (count := constraint.count):
                # Nearby points keep every nonzero group, and may add one only where it fits.
                slack = constraint.bound * (1 + 1e-12) - count.value(x)
                self._zeros += _held_at_zero(count, (count.norms(x) == 0) & (count.weights > slack))
            else:
                self.kept.append(number)

    def __iter__(self) -> Iterator[Model]:
        """One model for each choice of slopes; past `MAX_KINKS`, just the two extremes."""
        few = self.kinks <= MAX_KINKS
        extremes = [(False,) * self.kinks, (True,) * self.kinks]
        for choice in itertools.product((False, True), repeat=self.kinks) if few else extremes:
            yield self._model(np.array(choice, dtype=bool))

    def _model(self, from_left: Array) -> Model:
        constraints = [self.form.constraints[number] for number in self.kept] + self._zeros
        penalties = []
        for term, (right, left) in zip(self.form.objective.penalties, self._slopes, strict=True):
            kinked, slope = np.flatnonzero(right != left), right.copy()
            chosen, from_left = kinked[from_left[: len(kinked)]], from_left[len(kinked) :]
            slope[chosen] = left[chosen]
            weights = sloped(term, slope)
            if term.arg.unknowns is None:
                constraints += _held_at_zero(term, np.isinf(weights))
                weights = np.where(np.isinf(weights), 0.0, weights)
            penalties.append(linearised(term, weights))
        objective = replace(self.form.objective, penalties=tuple(penalties), spectral=self._nuclear)
        convex = replace(self.form, objective=objective, constraints=tuple(constraints))
        return Model(convex, self.tangents)
