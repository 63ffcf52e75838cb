"""The automatic grid of a path, from the smallest weight at which the penalised groups vanish."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import (
    Affine,
    CanonicalForm,
    LossTerm,
    PenaltyTerm,
    Regulariser,
    SpectralTerm,
)
from gsmodel.canonical.likelihood import is_likelihood
from gsmodel.datasets.checks import check_count, check_real
from gsmodel.errors import ModelError, ParameterError, quietly
from gsmodel.expressions.data import read_array
from gsmodel.expressions.leaves import Parameter
from gsmodel.linear import Segments, Selection
from gsmodel.penalties import Linear
from gsmodel.penalties.inner_norm import dual_exponent
from gsmodel.problem import Problem
from gsmodel.studies.copies import check_problem, forget, form_of, private_copy
from gsmodel.studies.tracing import trace


class AlwaysZero(ModelError):
    """The penalised groups are zero at every positive weight, so no grid stands out."""


def parameter_number(problem: Problem, parameter: Any) -> int:
    """Where the parameter is among the problem's, which is how a copy or a worker finds it."""
    check_problem(problem)
    for number, own in enumerate(problem.parameters()):
        if own._stands_for(parameter):
            if own.shape or own._complex:
                raise ModelError(f"A path needs a real scalar Parameter; {own.name()} is not one.")
            return number
    names = ", ".join(own.name() for own in problem.parameters()) or "none"
    raise ModelError(f"{parameter!r:.60} is no Parameter of this problem. It has: {names}.")


def read_grid(problem: Problem, number: int, values: Any, points: int, ratio: float) -> Array:
    """The values given, checked, or else the automatic grid."""
    if values is None:
        fractions = grid_fractions(points, ratio)
        return largest_weight(problem, number) * fractions
    grid = np.array(read_array(values, "values"))
    if grid.ndim != 1 or grid.dtype.kind == "c":
        raise ModelError("values must be a list of real numbers, such as [0.1, 1, 10].")
    problem.parameters()[number]._allowed(grid.min())  # a sign fails before any solve
    return grid


def grid_fractions(points: int, ratio: float) -> Array:
    check_count("points", points)
    check_real("ratio", ratio, 1e-300, 1)
    return np.geomspace(1, ratio, points)


def threshold(holds: Callable[[float], bool], guess: float, tol: float, reach: float) -> float:
    """About the least value at which `holds`; 0 or inf if that is not within reach of the guess."""
    above, factor, near = holds(guess), 1 + tol, guess
    while True:
        far = guess / factor if above else guess * factor
        if holds(far) != above:
            break
        if factor >= reach:
            return 0.0 if above else np.inf
        near, factor = far, min(max(factor**3, 1.1), reach)
    low, high = sorted((near, far))
    while high > low * (1 + 1.5 * tol):
        middle = low * (high / low) ** 0.5
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _slope(term: LossTerm, residual: Array) -> Array:
    """A subgradient of the term in its residual; of a norm, through a short proximal step."""
    if term.smooth or is_likelihood(term):
        return as_real(term.weight * term.loss.gradient(residual))  # type: ignore[attr-defined]
    step = 1e-6 * np.abs(residual).max() or 1.0
    return as_real(term.weight * (residual - term.loss.prox(residual, step)) / step)


class _Search:
    def __init__(self, problem: Problem, number: int) -> None:
        self._problem, self._number = private_copy(problem), number
        self._parameter: Parameter = self._problem.parameters()[number]
        self._advice = f"Give the values of {self._parameter.name()} with values=."
        self._form = self._at(1.0)
        self._moving = self._moving_groups()
        #: The unknowns that the parameter drives to zero, where they are plain unknowns.
        self._held = np.zeros(self._form.size, dtype=bool)
        self._plain = True
        for term in self._driven(self._form):
            if isinstance(term, PenaltyTerm) and term.arg.unknowns is not None:
                self._held[term.arg.unknowns] = True
            else:
                self._plain = False

    def _at(self, value: float) -> CanonicalForm:
        self._parameter.value = value
        return form_of(self._problem)

    def _moving_groups(self) -> list[Array]:
        """For each penalty, the groups whose cost grows with the parameter."""
        weak, moving = self._form.objective, []
        with suppress(ParameterError, ValueError):
            strong = self._at(2.0).objective
            pairs = zip(weak.all[len(weak.losses) :], strong.all[len(strong.losses) :], strict=True)
            for one, two in pairs:
                assert not isinstance(one, LossTerm)
                assert not isinstance(two, LossTerm)
                low, high = (t.weights * t.phi.value(1e-6) for t in (one, two))
                moving.append(np.flatnonzero(high > low))
        if not any(map(len, moving)):
            raise ModelError(
                "The automatic grid needs a parameter that makes a penalty of the objective "
                f"stronger as it grows. {self._advice}"
            )
        return moving

    def _driven(self, form: CanonicalForm) -> list[PenaltyTerm | SpectralTerm]:
        terms: list[Any] = [*form.objective.penalties, *form.objective.spectral]
        return [
            term if isinstance(term, SpectralTerm) else term.take(groups)
            for term, groups in zip(terms, self._moving, strict=False)
            if len(groups)
        ]

    def _pinned(self, form: CanonicalForm) -> CanonicalForm:
        """The model with the held unknowns fixed at zero."""
        held = np.flatnonzero(self._held)
        arg = Affine(Selection(held, form.size), np.zeros(len(held)))
        segments = Segments.uniform(len(held), 1)
        terms = [PenaltyTerm(np.full(len(held), np.inf), Linear(), 2.0, segments, arg)]
        for term in form.objective.penalties:
            if term.arg.unknowns is None:
                terms.append(term)
            elif len(left := np.flatnonzero(term.row_segments.max(~self._held[term.arg.unknowns]))):
                terms.append(term.take(left))
        return form.with_penalties(terms)

    def _null_point(self) -> Array:
        """The best point without the driven groups: intercepts and free groups are fitted."""
        x = np.zeros(self._form.size)
        if self._plain and not (self._held.all() and self._form.infeasibility(x) == 0):
            self._parameter.value = 1.0
            null = private_copy(self._problem, lambda form, _: self._pinned(form))
            null.solve(tol=1e-10)
            if null._solution is None or null._solution.x is None:
                raise ModelError(
                    f"With the groups at zero the model is {null.status}. {self._advice}"
                )
            return null._solution.x
        return x

    def _estimate(self) -> tuple[float, bool]:
        """The weight from first-order conditions at the null point, and whether it is exact."""
        form, x = self._form, self._null_point()
        losses, linear = form.objective.losses, form.objective.linear
        residuals = [term.arg(x) for term in losses]
        pull = np.zeros(form.size) if linear is None else -linear
        for loss, residual in zip(losses, residuals, strict=True):
            pull = pull - loss.arg.map.rmatvec(_slope(loss, residual))
        proximal = self._plain and not Regulariser.of(form).refusal
        exact = proximal and form.convex and not form.general_constraints
        exact = (
            exact
            and all(t.smooth or is_likelihood(t) for t in losses)
            and not form.objective.spectral
        )
        direction, guess, driven = pull, 1.0, self._driven(form)[-1]
        if proximal:
            assert isinstance(driven, PenaltyTerm)
            pull = np.clip(pull * self._held, *form.box) * self._held
            norms = driven.segments.norms(driven.arg(pull), dual_exponent(driven.p))
            strongest = int(np.argmax(norms / driven.weights))
            guess = float(norms[strongest] / driven.weights[strongest]) * (1 + 5e-10) or 1.0
            direction = np.zeros(form.size)
            unknowns = driven.take(np.array([strongest])).arg.unknowns
            direction[unknowns] = pull[unknowns]
        if not pull.any():
            return 0.0 if exact else 1.0, exact
        step, gain = (1.0, 0.0) if exact else self._line_search(residuals, direction)

        def stays(value: float) -> bool:
            at = self._at(value)
            if proximal:
                return not Regulariser.of(at).prox(step * pull, step)[self._held].any()
            return sum(term.value(x + step * direction) for term in self._driven(at)) >= gain

        return threshold(stays, guess, 1e-9 if exact else 1e-3, 1e100), exact

    def _line_search(self, residuals: list[Array], direction: Array) -> tuple[float, float]:
        """The best step for the losses along their steepest descent, and what it gains."""
        losses = self._form.objective.losses
        moves = [term.arg.view(term.arg.map.matvec(direction)) for term in losses]

        def cost(step: float) -> float:
            parts = zip(losses, residuals, moves, strict=True)
            return sum(term.at(residual + step * move) for term, residual, move in parts)

        steps = (cost(0.0) or 1.0) / (direction @ direction or 1.0) * np.geomspace(1e-4, 4, 60)
        best = float(min(steps, key=cost))
        return best, cost(0.0) - cost(best)

    def _solves_to_zero(self, value: float) -> bool:
        form = self._at(value)
        forget(self._problem)
        self._problem.solve()
        solution = self._problem._solution
        if solution is None or (x := solution.x) is None:
            return False
        if self._plain:
            return not x[self._held].any()
        cost = sum(term.value(x) for term in self._driven(form))
        return cost <= 1e-5 * abs(form.objective.value(x) - form.objective.constant)

    def _path_leaves_zero_at(self, weight: float) -> bool:
        """Under a φ of finite slope the estimate is mostly right, and one short path shows it."""
        terms, values = self._form.objective.penalties, weight * np.array([1, 1 / 1.01])
        gentle = all(term.phi.derivative(0.0) < np.inf for term in terms)
        if self._form.convex or not (gentle and self._plain and 0 < weight < np.inf):
            return False
        ends = (point.x for point in trace(self._problem, self._number, values, {}, False))
        return [x if x is None else x[self._held].any() for x in ends] == [False, True]

    def run(self, rough: bool) -> float:
        weight, exact = self._estimate()
        if not (exact or (rough and 0 < weight < np.inf) or self._path_leaves_zero_at(weight)):
            guess = weight if 0 < weight < np.inf else 1.0
            tol = 1e-3 if self._form.convex else 1e-2
            weight = threshold(self._solves_to_zero, guess, tol, 1e8)
        if weight == 0:
            raise AlwaysZero(f"The penalised groups are zero at every weight. {self._advice}")
        if weight == np.inf:
            raise ModelError(f"No weight makes all the penalised groups zero. {self._advice}")
        return weight


def largest_weight(problem: Problem, number: int, rough: bool = False) -> float:
    """The smallest value of the parameter at which the groups that it penalises are zero.

    It is exact for a convex model with smooth losses and a prox. Otherwise, as under a steep
    penalty, where zero is always a local minimum, it is where the default solver leaves zero;
    or, if `rough`, an estimate of that which takes no solves.
    """
    with quietly():
        try:
            return _Search(problem, number).run(rough)
        except ParameterError as error:
            raise ParameterError(f"{error} No automatic grid was found; try values=.") from None
