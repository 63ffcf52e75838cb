"""A nonconvex model as a sequence of weighted convex ones.

A concave φ lies below its tangent, so minimising with the tangents' slopes as weights never
raises the objective. Three things keep that descent out of poor local minima: several starts, a
first phase whose slopes are smoothed (Candès, Wakin and Boyd, 2008), and trial changes of support.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.backend import Settings, Solution, Step, drive
from gsmodel.canonical import CanonicalForm, PenaltyTerm
from gsmodel.compiler.units import objective_scale, term_sizes, typical_magnitudes
from gsmodel_backends.cvxpy_backend.conic import ConicSolver
from gsmodel_backends.cvxpy_backend.moves import balanced_twin, dropped_groups, prox_gradient_point
from gsmodel_backends.cvxpy_backend.slopes import (
    outside_budget,
    smoothed_slopes,
    tangent_slopes,
)
from gsmodel_backends.cvxpy_backend.subproblem import (
    Answer,
    Masks,
    Subproblem,
    reweighted_terms,
)
from gsmodel_backends.cvxpy_backend.zeros import Sparsifier

#: Yields the relative change after each subproblem, and returns the point that it reached.
Phase = Generator[float, None, Array | None]

_ZERO = 1e-7
_ROUGH = 1e-3
_SMOOTHING = (1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4)
_MAX_DESCENT_STEPS = 300
_MAX_ROUNDS_OF_MOVES = 20


class _Proved(Exception):
    """The model is infeasible or unbounded."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution


class _Search:
    """Keeps the best point seen, which is what every step reports."""

    def __init__(
        self, form: CanonicalForm, settings: Settings, solver: ConicSolver, units: Array
    ) -> None:
        self._form, self._solver, self._units = form, solver, units
        self._sparsifier = Sparsifier(form, self._units)
        self._terms, self._counts = reweighted_terms(form), form.counts
        self._penalties = self._terms[: len(self._terms) - len(self._counts)]
        self._whole = Subproblem(form, solver, self._units)
        self._scale = objective_scale(form, self._units)
        self._starts = [x for x in (settings.initial, settings.warm) if x is not None]
        self._zero = np.clip(np.zeros(form.size), *form.box)
        self._best = min([*self._starts, self._zero], key=form.merit)
        self._merit = form.merit(self._best)
        self._converged = self._solved_any = False

    def steps(self) -> Iterator[Step]:
        for change in self._search():
            # Only the last step may tell the driver that the search is over.
            yield Step(self._best, max(change, 2 * self._solver.tol, 1e-300), self._merit[1])
        if not self._solved_any:
            raise self._solver.error()
        done = self._converged and self._merit[0] == 0
        yield Step(self._best, 0.0 if done else np.inf, self._merit[1])

    def _search(self) -> Generator[float, None, None]:
        if twin := balanced_twin(self._form, self._units):
            rehearsal = _Search(twin, Settings(), self._solver, self._units)
            with suppress(_Proved):  # it proves nothing about this model
                yield from rehearsal._explore()
            self._starts.append(rehearsal._best)
            self._offer(self._sparsifier.cleared(rehearsal._best, self._zeros(rehearsal._best)))
        yield from self._explore()
        yield from self._descend(self._best, self._solver.tol)

    def _explore(self) -> Generator[float, None, None]:
        for start in self._starts:
            yield from self._descend(start, _ROUGH)
        for shrinkage in (1e-3, 1.0):
            if (x := (yield from self._convex_start(shrinkage))) is not None:
                yield from self._descend(x, _ROUGH)
                yield from self._descend((yield from self._anneal(x)), _ROUGH)
        for _ in range(_MAX_ROUNDS_OF_MOVES):
            if not (yield from self._try_moves()):
                break

    def _offer(self, x: Array) -> tuple[float, float]:
        if (merit := self._form.merit(x)) <= self._merit:
            self._best, self._merit = x, merit
        return merit

    def _solve(self, subproblem: Subproblem, slopes: Sequence[Array], near: Array) -> Answer:
        scale = max(subproblem.size_at(near, slopes), 1e-6 * self._scale)
        answer = subproblem.solve(scale, slopes)
        self._solved_any |= answer.x is not None or answer.status == "user_limit"
        if answer.status == "infeasible" and subproblem is self._whole:
            raise _Proved(Solution("infeasible"))
        # Slopes are never below φ's at infinity, so a ray that descends here descends there.
        if answer.status == "unbounded" and not (self._counts and subproblem is self._whole):
            raise _Proved(Solution("unbounded"))
        return answer

    def _convex_start(self, shrinkage: float) -> Phase:
        """A group lasso, with slopes those of φ at the groups' typical sizes times `shrinkage`."""
        sizes = [self._sparsifier.sizes(term) for term in self._terms]
        slopes = [
            np.maximum(shrinkage * smoothed_slopes(t, 0.1 * size), tangent_slopes(t, 1e3 * size))
            for t, size in zip(self._penalties, sizes, strict=False)
        ]
        slopes += [0.1 * shrinkage * self._scale / size for size in sizes[len(slopes) :]]
        typical = self._units * ~self._form.forced_to_zero / np.sqrt(self._form.size)
        x = self._solve(self._whole, slopes, typical).x
        if x is not None:
            self._offer(x)
            self._offer(self._sparsifier.cleared(x, self._zeros(x)))
        yield 1.0
        return x

    def _anneal(self, x: Array) -> Generator[float, None, Array]:
        """Reweight while φ is seen from less and less far away; every group may come or go."""
        for smoothing in _SMOOTHING:
            slopes = [
                smoothed_slopes(term, self._blurred(term, x, smoothing)) for term in self._penalties
            ]
            size = max(self._whole.size_at(x, slopes + self._unweighted()), 1e-3 * self._scale)
            for term, bound in self._counts:
                surplus = np.where(outside_budget(term, self._strengths(term, x), bound), 1, 1e-3)
                slopes.append(
                    surplus * 0.1 * size / max(bound, 1) / self._blurred(term, x, smoothing)
                )
            if (new := self._solve(self._whole, slopes, x).x) is None:
                break
            change, x = self._change(x, new), new
            yield change
            if change < 1e-5:
                break
        return x

    def _unweighted(self) -> list[Array]:
        return [np.zeros(term.segments.count) for term, _ in self._counts]

    def _strengths(self, term: PenaltyTerm, x: Array) -> Array:
        return term.norms(x) / self._sparsifier.sizes(term)

    def _blurred(self, term: PenaltyTerm, x: Array, smoothing: float) -> Array:
        strengths = self._strengths(term, x)
        blur = smoothing * max(0.3 * largest(strengths), _ZERO)
        return (strengths + blur) * self._sparsifier.sizes(term)

    def _change(self, old: Array, new: Array) -> float:
        return largest((new - old) / self._units) / max(largest(new / self._units), _ZERO)

    def _zeros(self, x: Array) -> Masks:
        """The groups that are negligible at x, or that a count has no room for."""
        zeros = self._sparsifier.small(x, _ZERO)
        for term, bound in self._counts:
            zeros[term] |= outside_budget(term, self._strengths(term, x), bound)
        return zeros

    def _descend(self, x: Array, tol: float, dropped: Masks | None = None) -> Phase:
        """Tangent steps from x. A group under a steep φ, once zero, leaves the problem."""
        held: Masks = {}
        subproblem, last = self._whole, (np.inf, np.inf)
        self._converged = False
        for _ in range(_MAX_DESCENT_STEPS):
            zeros = self._zeros(x)
            zeros = {term: zeros[term] for term in self._terms if term.steep}
            for term, mask in chain((dropped or {}).items(), held.items()):
                zeros[term] = zeros.get(term, False) | mask
            if subproblem is self._whole or _total(zeros) > _total(held):
                held, subproblem = zeros, Subproblem(self._form, self._solver, self._units, zeros)
            slopes = [tangent_slopes(term, term.norms(x)) for term in self._penalties]
            answer = self._solve(subproblem, slopes + self._unweighted(), x)
            if answer.x is None:
                yield 1.0
                return None
            new = self._sparsifier.cleared(answer.x, self._zeros(answer.x))
            if self._form.excess_infeasibility(new):
                new = self._sparsifier.cleared(answer.x, held)
            merit, change = self._offer(new), self._change(x, new)
            noise = 1e-6 * tol * term_sizes(self._form.objective, new)
            stalled = merit >= (last[0], last[1] - noise)
            x, last = new, merit
            yield change
            if change <= tol or stalled:
                self._converged = answer.status == "optimal"
                break
        return x

    def _try_moves(self) -> Generator[float, None, bool]:
        """Descend from changed supports of the best point, until one is clearly better."""
        x, (excess, value) = self._best, self._merit
        target = (excess, value - 1e-6 * term_sizes(self._form.objective, x))
        if (moved := prox_gradient_point(self._form, x)) is not None and self._offer(
            moved
        ) < target:
            yield from self._descend(moved, _ROUGH)
            return True
        for term in self._penalties:
            for mask in dropped_groups(self._strengths(term, x)):
                yield from self._descend(x, 0.1, {term: mask})
                if self._merit < target:
                    return True
        for term, _ in self._counts:
            for mask in dropped_groups(self._strengths(term, x))[:3]:
                yield from self._exchange(x, term, mask)
                if self._merit < target:
                    return True
        return False

    def _exchange(self, x: Array, term: PenaltyTerm, mask: Array) -> Generator[float, None, None]:
        """Push these groups out of a count, so that the most useful of the others come in."""
        slopes = [smoothed_slopes(t, self._blurred(t, x, 1e-2)) for t in self._penalties]
        size = max(term_sizes(self._form.objective, x), 1e-6 * self._scale)
        for counted, _ in self._counts:
            strengths = self._strengths(counted, x)
            factor = np.where(mask if counted is term else False, 1e3, 0.1 * (strengths == 0))
            slopes.append(factor * size / self._blurred(counted, x, 1.0))
        new = self._solve(self._whole, slopes, x).x
        yield 1.0
        if new is not None:
            yield from self._descend(new, _ROUGH)


def _total(masks: Masks) -> int:
    return sum(int(mask.sum()) for mask in masks.values())


def solve_reweighted(form: CanonicalForm, settings: Settings, solver: ConicSolver) -> Solution:
    search = _Search(form, settings, solver, typical_magnitudes(form))
    try:
        return drive(search.steps(), form, settings, tol=solver.tol, max_iter=10**6)
    except _Proved as proved:
        return replace(proved.solution, iterations=solver.calls)
