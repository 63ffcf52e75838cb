"""Try one parameter's values until the best is inside them and settled."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.compiler.dispatch import choose
from gsmodel.errors import SolverError
from gsmodel.problem import Problem
from gsmodel.studies import criteria
from gsmodel.studies.copies import forget, form_of, private_copy, translated
from gsmodel.studies.folds import mean_errors
from gsmodel.studies.measures import active_groups
from gsmodel.studies.observations import observations
from gsmodel.studies.ranges import Counts, Radii, Weights
from gsmodel.studies.tracing import Point, trace
from gsmodel.studies.validation import chosen_point, fold_errors, simplest_first, summarise

#: Shrinkage of this share of least squares' squared error adds 2% to the error.
_NEGLIGIBLE = 0.04
#: The furthest step, since the next solve starts from this one.
_LEAP = 100.0


class Trials(ABC):
    """The values tried, from the simplest model, each with its point and its score."""

    def __init__(
        self, problem: Problem, number: int, options: dict[str, Any], tick: Callable[[int], Any]
    ) -> None:
        self._problem, self._number, self._tick = private_copy(problem), number, tick
        self._options = translated(options, problem, self._problem)
        self.values: list[float] = []
        self.points: list[Point] = []
        self._marks: list[Any] = []

    @abstractmethod
    def _tried(self, values: Array, start: Array | None) -> tuple[list[Point], Sequence[Any]]:
        """The points, and what they are judged by."""

    @property
    @abstractmethod
    def scores(self) -> Array:
        """The lower the better; NaN where there is no solution."""

    @abstractmethod
    def best(self) -> int: ...

    @abstractmethod
    def _ratios(self, span: Weights) -> list[float]:
        """Between the next few values; none if no further value is likely to be better."""

    def merit(self) -> tuple[float, float]:
        """Orders the choices of several runs, best first."""
        return float(self.scores[self.best()]), 0.0

    def _worth_splitting(self, span: Weights, best: int, other: int) -> bool:
        return True

    def insert(self, place: int, values: Sequence[float], beside: int | None = None) -> None:
        start = None if beside is None else self.points[beside].x
        points, marks = self._tried(np.array(values), start)
        self.values[place:place], self.points[place:place] = values, points
        self._marks[place:place] = marks
        self._tick(len(values))

    def try_all(self, values: Array) -> None:
        self.insert(0, values.tolist())
        xs = [point.x for point in self.points]
        order = simplest_first(self._problem, self._number, values, xs)
        for column in (self.values, self.points, self._marks):
            column[:] = [column[index] for index in order]

    def _form(self, value: float) -> Any:
        self._problem.parameters()[self._number].value = value
        return form_of(self._problem)

    def _is_open_at_the_start(self) -> bool:
        x, later = self.points[0].x, self.points[min(1, len(self.points) - 1)].x
        if x is None or (len(self.points) > 1 and later is not None and np.array_equal(x, later)):
            return False
        if not active_groups(self._problem, self._form(self.values[0]), x):
            return False
        return self.best() == 0 or self._lacks_the_empty_model()

    def _lacks_the_empty_model(self) -> bool:
        return False

    def explore(self, span: Weights) -> None:
        self.insert(0, [span.first])
        while self.points[-1].x is not None or np.isnan(self.scores).all():
            values: list[float] = []
            for ratio in self._ratios(span):
                if (value := span.after((values or self.values)[-1], ratio)) is not None:
                    values.append(value)
            if not values or self.points[-1].status in ("infeasible", "unbounded"):
                break
            self.insert(len(self.values), values, -1)
        while self._is_open_at_the_start() and (value := span.before(self.values[0])):
            self.insert(0, [value])
        while self._refine(span, 1) or self._refine(span, -1):
            pass

    def _refine(self, span: Weights, side: int) -> bool:
        best = self.best()
        if not 0 <= (other := best + side) < len(self.values):
            return False
        value = span.between(self.values[best], self.values[other])
        if value is None or not self._worth_splitting(span, best, other):
            return False
        self.insert(max(best, other), [value], best)
        return True


class ByCriterion(Trials):
    """Each value costs a whole solve, so they are few, and far apart while nothing changes."""

    def __init__(self, *arguments: Any, name: str, noise: float | None) -> None:
        super().__init__(*arguments)
        self._name, self._noise = name, noise
        self._criterion: criteria.Criterion | None = None
        #: Whether the effort is ours to choose.
        self._may_descend = False

    def explore(self, span: Weights) -> None:
        """Descents alone find a support that stands out, at a fraction of a search's cost."""
        options, form = self._options, self._form(span.first)
        free = options.get("solver") is None and "effort" not in options
        if free and self._name == "evidence" and not form.convex and choose(form).name == "NATIVE":
            self._options, self._may_descend = options | {"effort": 0}, True
            with suppress(SolverError):
                super().explore(span)
                self._options = options
                if self._stands_out(span) and self._survives_a_search():
                    return
            self._options, self.values, self.points, self._marks = options, [], [], []
        super().explore(span)

    def _survives_a_search(self) -> bool:
        """Among nearly parallel columns, descents can settle for a true group's neighbour."""
        best = self.best()
        found = self._tried(np.array([self.values[best]]), self.points[best].x)[1][0]
        return bool(found is None or found.value >= self._marks[best].value)

    def _plateau(self, index: int) -> float:
        """The ratio between the first and the last value that give this point's support."""
        own = self._marks[index]
        pairs = zip(self.values, self._marks, strict=True)
        alike = [value for value, mark in pairs if mark and mark.value == own.value]
        return max(alike) / min(alike) if own.active and own.value < np.inf else 1.0

    def _stands_out(self, span: Weights) -> bool:
        best = self.best()
        if not isinstance(span, Counts):
            return self._plateau(best) >= 0.99 * span.coarse**2
        own, simpler = self._marks[best], self._marks[max(best - 1, 0)]
        return bool(simpler and simpler.active == own.active - 1 and simpler.least > 3 * own.least)

    def _is_past_a_good_fit(self) -> bool:
        """Whether the last point is worse than one that explains most of the data."""
        if self._name != "evidence" or np.isnan(self.scores).all():
            return False
        best = self._marks[self.best()]
        return bool(best and best.value < -best.rows and self.scores[-1] > best.value)

    def _tried(self, values: Array, start: Array | None) -> tuple[list[Point], Sequence[Any]]:
        # Past a good fit the supports fill with noise, where a search is costliest.
        beyond = self._may_descend and self._is_past_a_good_fit() and start is self.points[-1].x
        options = self._options | ({"effort": 0} if beyond else {})
        problem, form = self._problem, self._form(values.max())
        if self._criterion is None:
            observed = observations(problem, criteria.PURPOSE)
            self._criterion = criteria.Criterion(self._name, self._noise, observed)
        forget(problem)
        for variable, block in zip(problem.variables(), form.blocks, strict=True):
            variable._value = None if start is None else block.read(start)
        try:
            points = trace(problem, self._number, values, options, False)
        except SolverError:
            if not self.points:
                raise
            points = [Point("failed", np.nan, 0.0, None)] * len(values)
        self._options.pop("initial", None)
        scores = []
        for value, point in zip(values, points, strict=True):
            problem.parameters()[self._number].value = value
            observed = observations(problem, criteria.PURPOSE)
            scores.append(None if point.x is None else self._criterion.score(observed, point.x))
        return points, scores

    @property
    def scores(self) -> Array:
        return np.array([np.nan if mark is None else mark.value for mark in self._marks])

    def best(self) -> int:
        assert self._criterion
        if np.isnan(self.scores).all():
            raise SolverError(f"No value gives a solution; the first is {self.points[0].status}.")
        return self._criterion.best(self._marks) if (self.scores < np.inf).any() else 0

    def merit(self) -> tuple[float, float]:
        mark = self._marks[self.best()]
        score = float(f"{mark.value:.8g}")  # one support has one score, but for rounding
        return score, mark.deviance

    def _lacks_the_empty_model(self) -> bool:
        return self._name == "evidence" and np.nanmin(self.scores) > -criteria.STRONG

    def _ratios(self, span: Weights) -> list[float]:
        if np.isnan(self.scores).all():
            return [span.coarse] * (len(self.values) < 3)
        assert self._criterion
        last, best = self._marks[-1], self._marks[self.best()]
        full = last.active == self._criterion.sparsity.groups
        if last.value > best.value:
            # Many equal groups look like noise until most are in, so a worse score proves nothing.
            share = 0.5 if self._stands_out(span) else 0.75
            crowded = last.freedom >= share * last.rows and last.active > best.active
            if full or crowded or (best.active and last.active >= 3 * best.active + 20):
                return []
            scouting = self._may_descend and "effort" in self._options
            if scouting and self._is_past_a_good_fit() and not self._stands_out(span):
                return []
            settled = self._stands_out(span) or self._is_past_a_good_fit()
            if settled and self._marks[-2].value > best.value:
                return []
            return [span.coarse ** (1 + self._stands_out(span))]
        unbiased = last.shrinkage <= _NEGLIGIBLE
        exact = last.least <= 1e-20 * self._marks[0].least
        earlier = self._marks[max(len(self._marks) - 3, 0)]
        flat = len(self._marks) > 2 and earlier and abs(earlier.value - last.value) < 0.01
        if (full or exact) and (unbiased or (flat and np.isnan(last.least))):
            return []
        if exact and last.deviance <= 1e-20 * self._marks[0].least:
            return []
        if not last.active or np.isnan(last.least):
            return [span.coarse]
        # Straight to where the shrinkage should be negligible; a missing group inflates `least`.
        wanted = last.deviance / last.least if isinstance(span, Radii) else last.shrinkage / 0.5
        # The longer the support has stood, the longer the stride.
        least = (
            span.coarse if isinstance(span, Radii) else max(span.coarse, self._plateau(-1) ** 0.7)
        )
        return [float(min(max(np.sqrt(max(wanted, 0.0)), least), _LEAP))]

    def _worth_splitting(self, span: Weights, best: int, other: int) -> bool:
        own, near = self._marks[best], self._marks[other]
        if own.shrinkage <= _NEGLIGIBLE and self._stands_out(span):
            # A sliver of weights is left, beside all those that give this support.
            wide = self.values[best] > span.coarse * 1.01 * self.values[other]
            return other > best and wide and (near is None or near.active > own.active + 1)
        if near is None or abs(near.active - own.active) > 1 or np.isnan(own.least):
            return True
        return other > best and own.active > 0 and own.shrinkage > _NEGLIGIBLE


class ByValidation(Trials):
    """A stretch of values is one path for each fold."""

    def __init__(self, *arguments: Any, folds: Any, rule: str, n_jobs: int | None) -> None:
        super().__init__(*arguments)
        self._folds, self._rule, self._n_jobs = folds, rule, n_jobs

    def _tried(self, values: Array, start: Array | None) -> tuple[list[Point], Sequence[Any]]:
        points, errors = fold_errors(
            self._problem, self._number, values, self._folds, self._options, self._n_jobs, False
        )
        return points, list(errors.T)

    @property
    def scores(self) -> Array:
        return np.mean(self._marks, axis=1)

    def best(self) -> int:
        return chosen_point(np.transpose(self._marks), self._rule)

    def _ratios(self, span: Weights) -> list[float]:
        if len(self.values) == 1:
            return [span.fine] * (15 if type(span) is Weights else 6)
        mean, spread = summarise(np.transpose(self._marks))
        if np.isnan(mean[-1]) or mean[-1] <= 1e-20 * np.nanmax(mean):
            return []
        least, x = int(np.nanargmin(mean)), self.points[-1].x
        assert x is not None
        risen = least < len(mean) - 3 and mean[-1] > mean[least] + spread[least]
        rows = len(observations(self._problem, "").term.arg.offset)
        # A flat stretch may end where a weak group enters, unless none is left, fits or is needed.
        full = np.count_nonzero(x) >= min(len(x), 0.7 * rows)
        fit = mean_errors(observations(self._problem, criteria.PURPOSE), [x])[0]
        full = full or abs(fit) <= 1e-5 * np.nanmin(mean)
        level = least < len(mean) - 5 or mean[-1] > (1 - 1e-3) * mean[-5:].max()
        return [] if risen or (full and level) else [span.fine] * 5
