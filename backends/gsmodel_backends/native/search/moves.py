"""Local search around the best point: groups added, dropped or swapped, then larger kicks."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import LevelConstraint
from gsmodel_backends.native.search.beam import best_supports, is_small_enough
from gsmodel_backends.native.search.counts import within_counts
from gsmodel_backends.native.search.descents import Descents
from gsmodel_backends.native.support import Support, Supports

# The steps that moves may spend at effort 1.
_STEPS = 800


def _top(scores: Array, count: int) -> Array:
    ranked = np.argsort(-scores, kind="stable")[:count]
    return ranked[scores[ranked] > 0]


def _neighbours(supports: Supports, fit: Support, breadth: int) -> Iterator[Support]:
    """Refitted supports next to `fit`, `breadth` of each kind, by their effect on the error."""
    guess = fit.matrix()
    for unit in _top(fit.add_gains, breadth):
        yield supports(np.append(fit.units, unit)).fit(guess)
    for place in _top(1 / (fit.optional_costs() + 1e-300), breadth):
        smaller = supports(np.delete(fit.units, place)).fit(guess)
        yield smaller
        gains = smaller.add_gains.copy()
        gains[fit.units[place]] = 0
        for unit in _top(gains, 1 + breadth // 4):
            yield supports(np.append(smaller.units, unit)).fit(guess)


def all_worth_keeping(descents: Descents) -> bool:
    """Whether no unit of the best point is anywhere near being dropped."""
    assert descents.best
    assert descents.supports
    form, x, design = descents.form, descents.best.x, descents.supports.design
    fit = descents.supports.fit_to(x)
    costs = fit.optional_costs()
    if descents.smooth and descents.own_fit:
        return bool((0.5 * costs > 2 * descents.smooth.unit_penalties(x)[fit.units]).all())
    if not form.objective.losses:
        balls = [c.ball for c in form.constraints if isinstance(c, LevelConstraint) and c.ball]
        room = max((ball.radius**2 for ball in balls), default=0.0)
        return all(ball.order == 2 for ball in balls) and bool((fit.error + costs > room).all())
    fewer = (x * (design.unit_of != fit.units[np.argmin(costs)]), x * design.free[design.unit_of])
    return all(form.merit(point) > form.merit(x) for point in fewer)


class Moves:
    def __init__(self, descents: Descents, effort: float, seed: int) -> None:
        self._descents, self._effort = descents, effort
        self._rng = np.random.default_rng(seed)
        self._tried: set[bytes] = set()
        # Starts that all agree say little where zero groups cannot move, as under a steep φ.
        steep = any(term.steep for term in descents.weighted.terms)
        self._thorough = descents.small and (steep or descents.votes + 1 < descents.count)

    def _share(self, thorough: float, usual: float) -> int:
        return int(np.ceil(self._effort * (thorough if self._thorough else usual)))

    def run(self) -> Iterator[None]:
        """Yields after each descent; starts afresh from each new best point."""
        yield from self._beam()
        kicks = self._share(10 if self._descents.smooth else 6, 0) + 2 * int(self._effort - 1)
        budget = self._descents.work + self._effort * _STEPS
        for _ in range(self._share(20, 4)):
            for improved in self._round(kicks):
                yield
                if self._descents.work > budget:
                    return
                if improved:
                    break
            else:
                return

    def _beam(self) -> Iterator[None]:
        """On a small design, descend from the best of the supports that fit best for their size."""
        descents, supports = self._descents, self._descents.supports
        if not (descents.small and supports and is_small_enough(supports.design)):
            return
        beam = int(
            np.clip(self._effort * 3e5 / supports.design.width**2, 10, 150 * self._effort + 10)
        )
        ranked, best = [], descents.best
        for units in best_supports(supports.design, beam, each=self._share(4, 2)):
            fit = supports(units).fit()
            ranked.append(((descents.form.merit(fit.unknowns()), fit.error), fit))
        ranked.sort(key=lambda entry: entry[0])
        for _, fit in ranked[: self._share(8 if descents.smooth else 4, 3)]:
            self._tried.add(fit.units.tobytes())
            descents.descend("beam", within_counts(descents, fit.unknowns()))
            yield
        self._thorough |= bool(descents.best and descents.best.beats(best, 1e-7))

    def _round(self, kicks: int) -> Iterator[bool]:
        descents = self._descents
        if not descents.best:
            return
        x, supports = descents.best.x, descents.supports
        if supports:
            yield from self._steps(supports, supports.fit_to(x))
        if not descents.smooth and (descents.small or not supports):
            yield from self._flips(x)
        if supports:
            yield from self._kicks(supports, supports.fit_to(x), kicks)

    def _steps(self, supports: Supports, fit: Support) -> Iterator[bool]:
        """Descend from the neighbours whose refits look best."""
        descents, ranked = self._descents, []
        for near in _neighbours(supports, fit, 12 if self._thorough else self._share(0, 2)):
            if (key := near.units.tobytes()) not in self._tried:
                point = within_counts(descents, near.unknowns())
                ranked.append(((descents.form.merit(point), near.error), key, point))
        if not descents.small and self._effort <= 1:  # descents are dear: it must look better
            bar = descents.form.merit(fit.unknowns()), fit.error
            ranked = [entry for entry in ranked if entry[0] < bar]
        ranked.sort(key=lambda entry: entry[0])
        for _, key, point in ranked[: self._share(10 if descents.smooth else 4, 2)]:
            self._tried.add(key)
            yield descents.descend("move", point)

    def _kicks(self, supports: Supports, fit: Support, count: int) -> Iterator[bool]:
        """Replace a few units at random, greedily, and descend from the best such supports."""
        descents, ranked = self._descents, []
        optional = fit.units[~supports.design.free[fit.units]]
        for _ in range(3 * count if len(optional) else 0):
            size = min(len(optional), int(self._rng.integers(2, 5)))
            banned = self._rng.choice(optional, size, replace=False)
            near = supports(np.setdiff1d(fit.units, banned)).fit()
            for _ in range(size + int(self._rng.integers(-1, 2))):
                gains = near.add_gains * self._rng.uniform(0.3, 1, len(near.add_gains))
                gains[banned[: (size + 1) // 2]] = 0
                near = supports(np.append(near.units, _top(gains, 1))).fit()
            if (key := near.units.tobytes()) not in self._tried:
                self._tried.add(key)
                point = within_counts(descents, near.unknowns())
                ranked.append(((descents.form.merit(point), near.error), point))
        for _, point in sorted(ranked, key=lambda entry: entry[0])[:count]:
            yield descents.descend("move", point)

    def _flips(self, x: Array) -> Iterator[bool]:
        """Linearise as if one group, or a pair, were switched on or off.

        This needs no least-squares stand-in, so it serves any loss, constraint or grouping.
        """
        descents, limit = self._descents, self._share(16, 6 if self._descents.small else 2)
        norms, terms = descents.weighted.norms(x), descents.weighted.terms
        flat, cuts = np.concatenate(norms), np.cumsum([len(t) for t in norms])[:-1]
        usable = np.concatenate([np.isfinite(t.weights) & (not t.phi.convex) for t in terms])
        large = 10 * (flat.max() or float(np.abs(x).max()) or 1.0)
        live = usable & (flat > 1e-9 * flat.max())
        on = np.flatnonzero(live)[np.argsort(flat[live], kind="stable")]
        off = self._rng.permutation(np.flatnonzero(usable & ~live))
        moves: list[tuple[list[int], list[int]]] = [([g], []) for g in on[: limit // 2 + 1]]
        moves += [([], [g]) for g in off[: limit // 2]]
        moves += [([g], [h]) for g in on[:limit] for h in off[:limit]]
        for dropped, added in moves[:limit]:
            changed = flat.copy()
            changed[dropped], changed[added] = 0.0, large
            yield descents.descend("move", x, np.split(changed, cuts))
