"""The search itself: which starts to descend from, when to stop, and which moves to try."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Status, Step
from gsmodel.canonical import CanonicalForm
from gsmodel.errors import SolverError
from gsmodel.linear.algebra import conjugate_gradients
from gsmodel_backends.native.candidate import Candidate
from gsmodel_backends.native.design import Design
from gsmodel_backends.native.reweighting import Reweighting, Weights, count_constraints
from gsmodel_backends.native.search.data import surrogate
from gsmodel_backends.native.search.moves import flips, neighbours
from gsmodel_backends.native.search.starts import DataStarts, Start
from gsmodel_backends.native.smooth.descent import SmoothDescent
from gsmodel_backends.native.smooth.duals import regression_duals
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.support import Supports


class Search:
    def __init__(self, form: CanonicalForm, settings: Settings, tol: float, effort: float) -> None:
        self._form, self._settings, self._tol, self._effort = form, settings, tol, effort
        self._rng = np.random.default_rng(settings.seed)
        self._model = model = Regression.of(form)
        self._counts = count_constraints(form)
        terms = [*form.objective.penalties, *(term for term, _ in self._counts)]
        self._data = surrogate(form)
        self._supports: Supports | None = None
        if model and model.loss.quadratic:
            self._supports = Supports(model.design)
        elif self._data and all(term.arg.unknowns is not None for term in terms):
            self._supports = Supports(Design(self._data, terms))
        self._general = Reweighting(form, self._supports, settings, tol)
        self._smooth: SmoothDescent | None = None
        if model and SmoothDescent.accepts(model):
            shared = self._supports if model.loss.quadratic else None
            self._smooth = SmoothDescent(model, shared or Supports(model.design), settings, tol)
        self._groups = sum(term.segments.count for term in terms if not term.phi.convex)
        stored = sum(arg.map.stored for arg in form.arguments)
        #: On a small model a descent costs so little that everything is tried.
        self._small = self._groups <= 40 and stored <= 20_000 and effort > 0
        self.best: Candidate | None = None
        self.best_start = ""
        self.descents = 0
        self.verdict: Status | None = None
        self._agreed = self._settled = False
        self._tried: set[bytes] = set()

    def _descend(self, name: str, x: Array, norms: Weights | None = None) -> bool:
        """Descend from x, and say whether that gave a new best."""
        self.descents += 1
        if self._smooth and norms is None:
            found: Candidate | None = self._smooth.descend(x)
        else:
            feasible = self.best and not self.best.merit[0]
            found = self._general.descend(
                x, norms, self.best.merit[1] if self.best and feasible else np.inf
            )
            if self._general.verdict == "unbounded":
                self.verdict = "unbounded"
        if found is None:
            return False
        best = self.best
        if best and found.ties(best) and not found.merit[0]:
            self._agreed = True
            if best.residual > self._tol >= found.residual:
                self.best = found
        if improved := found.beats(best):
            self._agreed = bool(best and found.ties(best))
            self.best, self.best_start = found, name
        return improved

    def _progress(self) -> Iterator[Step]:
        if self.best:
            yield Step(self.best.x, np.inf, self.best.merit[1] + self._form.objective.constant)

    def steps(self) -> Iterator[Step]:
        """The best point so far after each descent, and last the answer with its residual."""
        for _ in itertools.chain(self._starts(), self._moves()):
            if self.verdict:
                return
            yield from self._progress()
        if self.verdict:
            return
        if self.best is None or (self.best.merit[0] and self._counts):
            yield from self._enumerate()
        if best := self.best:
            if self._smooth and self._model:
                best = replace(best, duals=regression_duals(self._model, best.x))
            yield Step(
                best.x, best.residual, best.merit[1] + self._form.objective.constant, best.duals
            )

    def _from(self, start: Start) -> None:
        self._descend(start.name, self._within_counts(start.x))
        self._settled = start.decisive and self._keeps_support(start.x)
        # The other starts look at the same data, and would only find this support again.
        self._agreed |= start.decisive and bool(self._smooth)

    def _keeps_support(self, x: Array) -> bool:
        if not self.best or self.best.merit[0] or not self._supports:
            return False
        design = self._supports.design
        differs = design.any_in_unit(x != 0) != design.any_in_unit(self.best.x != 0)
        return not differs[~design.free].any()

    def _finished(self) -> bool:
        """Whether more starts are unlikely to help."""
        if self._small or self.best is None or self.best.merit[0]:
            return False
        return self._effort == 0 or self._settled or (self._agreed and self._effort <= 1)

    def _starts(self) -> Iterator[None]:
        settings = self._settings
        given = {"initial": settings.initial, "warm start": settings.warm}
        for name, x in given.items():
            if x is not None:
                self._descend(name, x)
                self._keep_if_better(name, x)
                yield
        if self._supports:
            starts = DataStarts(
                self._form, self._supports, self._effort, lambda: settings.out_of_time
            )
            if settings.warm is not None:
                starts.remember()
            waiting = []
            for start in starts.cheap():
                waiting.append(start)
                if start.decisive or self._effort == 0:
                    break
            for start in itertools.chain(waiting[::-1], starts.costly()):
                self._from(start)
                yield
                if self._finished():
                    return
        yield from self._relaxation()
        if self._smooth or self._small:
            self._descend("zero", np.zeros(self._form.size))
            yield

    def _keep_if_better(self, name: str, x: Array) -> None:
        """A start that the user gave is never beaten by a worse answer."""
        infeasibility, value = self._form.merit(x)
        given = Candidate(x, (infeasibility, value - self._form.objective.constant), 1.0)
        if not infeasibility and given.beats(self.best, 1e-7):
            self.best, self.best_start = given, name

    def _relaxation(self) -> Iterator[None]:
        """The group lasso, reweighted step by step towards the model."""
        guess = np.clip(np.zeros(self._form.size), *self._form.box)
        if data := self._data:
            linear = data.map
            guess = conjugate_gradients(
                lambda v: linear.rmatvec(linear.matvec(v)),
                -linear.rmatvec(data.offset),
                tol=1e-3,
                max_iter=20,
            )
        last = None
        for round_, last in enumerate(self._general.annealed(guess, 4 if self._smooth else 10)):
            if round_ == 0 and (self._small or self.best is None):
                self._descend("group lasso", last[0], None if self._smooth else last[1])
            yield
        if last:
            self._descend("reweighting", last[0], None if self._smooth else last[1])
            yield
        elif self._general.verdict == "infeasible":  # with every group free to be nonzero
            self.verdict = "infeasible"
            yield

    def _within_counts(self, x: Array) -> Array:
        """x, refitted on fewer and fewer units while it has more groups than a bound allows."""
        while self._supports:
            excess = max(
                (
                    np.ceil((term.value(x) - bound) / term.weights.max())
                    for term, bound in self._counts
                ),
                default=0,
            )
            if excess <= 0:
                break
            design = self._supports.design
            fit = self._supports.of(x[design.entries]).fit(x[design.entries])
            costs = np.where(design.free[fit.units], np.inf, fit.drop_costs)
            if not np.isfinite(costs).any():
                break
            kept = np.argsort(costs, kind="stable")[max(int(excess) // 3, 1) :]
            x = design.unknowns(self._supports(fit.units[kept]).fit(fit.matrix()).matrix())
        return x

    def _moves(self) -> Iterator[None]:
        if self._effort == 0 or (self._settled and not self._small and self._no_cheap_move()):
            return
        for _ in range(int(np.ceil((20 if self._small else 4) * self._effort))):
            improved = False
            for improved in self._neighbourhood():
                yield
                if improved:
                    break
            if not improved:
                return

    def _neighbourhood(self) -> Iterator[bool]:
        """Descend from the most promising neighbours of the best point."""
        if self.best is None:
            return
        x, effort = self.best.x, self._effort
        if self._supports:
            design = self._supports.design
            fit = self._supports.of(x[design.entries]).fit(x[design.entries])
            ranked = []
            for near in neighbours(
                self._supports, fit, 12 if self._small else int(np.ceil(2 * effort))
            ):
                if (key := near.units.tobytes()) not in self._tried:
                    point = self._within_counts(design.unknowns(near.matrix()))
                    ranked.append((self._form.merit(point), near.error, len(ranked), key, point))
            tries = int(np.ceil(effort * ((10 if self._smooth else 4) if self._small else 2)))
            # On a large model, only a neighbour that looks better before its descent gets one.
            bar = self._form.merit(design.unknowns(fit.matrix())), fit.error
            ranked = [entry for entry in ranked if self._small or effort > 1 or entry[:2] < bar]
            for _, _, _, key, point in sorted(ranked)[:tries]:
                self._tried.add(key)
                yield self._descend("move", point)
        if not self._smooth and (self._small or not self._supports):
            limit = int(np.ceil((16 if self._small else 2) * effort))
            for norms in flips(self._general, x, limit, self._rng):
                yield self._descend("move", x, norms)

    def _no_cheap_move(self) -> bool:
        """Whether every unit of a decisive support is plainly worth keeping."""
        assert self.best
        assert self._supports
        form, x, design = self._form, self.best.x, self._supports.design
        fit = self._supports.of(x[design.entries]).fit(x[design.entries])
        chosen = ~design.free[fit.units]
        if self._model and self._model.loss.quadratic and self._smooth:
            saved = self._smooth.unit_penalties(x)[fit.units]
            return bool((0.5 * fit.drop_costs > 2 * saved)[chosen].all())
        if not form.objective.losses:
            balls = [ball for c in form.general_constraints if (ball := getattr(c, "ball", None))]
            room = max((ball.radius**2 for ball in balls), default=0.0)
            euclidean = all(ball.order == 2 for ball in balls)
            return euclidean and bool((fit.error + fit.drop_costs > room)[chosen].all())
        weakest = fit.units[chosen][np.argmin(fit.drop_costs[chosen])]
        fewer = (x * (design.unit_of != weakest), x * design.free[design.unit_of])
        return all(form.merit(point) > form.merit(x) for point in fewer)

    def _enumerate(self) -> Iterator[Step]:
        """No feasible point is known: try every support that a count allows, if they are few."""
        if len(self._counts) == 1:
            term, bound = self._counts[0]
            count = term.segments.count
            size = min(int(bound * (1 + 1e-12) / term.weights.min()), count)
            even = term.weights.min() == term.weights.max()
            sizes = [size] if even else range(size + 1)
            subsets = itertools.chain.from_iterable(
                itertools.combinations(range(count), k) for k in sizes
            )
            listed = list(itertools.islice(subsets, 301))
            lower, upper = self._form.box
            needed = (
                term.value(np.clip(np.zeros(self._form.size), lower, upper)) if term.direct else 0
            )
            proved = needed > bound or len(listed) <= 300
            for subset in listed if len(listed) <= 300 and needed <= bound else ():
                if term.weights[list(subset)].sum() <= bound * (1 + 1e-12):
                    held = np.full(count, np.inf)
                    held[list(subset)] = 0
                    weights = [t.weights for t in self._form.objective.penalties]
                    step = self._general.solve([*weights, held], None, self._tol)
                    proved &= self._general.verdict == "infeasible"
                    if step:
                        self._descend("enumeration", step.x)
                        yield from self._progress()
            if proved:
                self.verdict, self.best = "infeasible", None
                return
        if (
            self._counts
            and (self.best is None or self.best.merit[0])
            and not self._settings.out_of_time
        ):
            raise SolverError(
                "NATIVE found no point that meets the constraints with so few groups, and cannot "
                'prove that there is none. Raise k or effort, or decide it with solver="EXACT".'
            )
