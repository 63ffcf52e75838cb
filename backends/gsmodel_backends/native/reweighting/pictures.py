"""Nonconvex penalties on whole pictures: new tangents every few first-order steps.

Each keeps the last multipliers. The first rounds take chords that reach well past the current
norms, so that no edge is lost or fixed before the picture has taken shape.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Step
from gsmodel.canonical import FEASIBILITY_TOL, Affine, CanonicalForm
from gsmodel.canonical.tangent import Weights, chord_slopes, sloped
from gsmodel.canonical.terms import weighted_sum
from gsmodel.split import Split
from gsmodel_backends.first_order.engine import Engine
from gsmodel_backends.first_order.solve import Patience
from gsmodel_backends.native.candidate import Candidate
from gsmodel_backends.native.reweighting.pinning import pinned
from gsmodel_backends.native.reweighting.relaxation import first_reaches

#: The default gap. Single edges go on coming and going long after the picture has settled.
PICTURE_TOL = 1e-4
# For so many rounds each φ is a chord past the norms, by a floor that shrinks each round. After
# that, a steep φ holds a group at zero only if it is below this share of the largest.
_CHORD_ROUNDS, _SHRINK, _FLAT = 8, 0.4, 1e-3
# A round of chords lasts until the gap is this small, or for this many steps.
_ROUGH, _LONGEST = 0.02, 100


class _Descent:
    def __init__(
        self, form: CanonicalForm, data: Affine | None, start: Array | None, tol: float
    ) -> None:
        """From a start it takes tangents at once."""
        self._form, self._start, self._tol = form, start, tol
        self._terms = form.objective.penalties
        self._split = Split(form, self._terms)
        self._reaches = first_reaches(form, self._terms, data)

    def _chords(self, norms: Weights, round_: int) -> Weights:
        spans = (t + _SHRINK**round_ * reach for t, reach in zip(norms, self._reaches, strict=True))
        return list(map(chord_slopes, self._terms, spans))

    def _tangents(self, norms: Weights, of_copies: Weights) -> Weights:
        """A copy may be zero only because its multiplier is still on its way to a large weight."""
        weights = []
        for term, t, copy, reach in zip(self._terms, norms, of_copies, self._reaches, strict=True):
            weights.append(sloped(term, term.phi.derivative(copy)))
            if term.steep:
                lagging = (copy == 0) & (t > _FLAT * reach)
                weights[-1][lagging] = chord_slopes(term, np.where(lagging, t, 1.0))[lagging]
        return weights

    def steps(self, settings: Settings) -> Iterator[Step]:
        form, split, start, tol = self._form, self._split, self._start, self._tol
        norms = [0 * term.weights if start is None else term.norms(start) for term in self._terms]
        weights = self._chords(norms, 0) if start is None else self._tangents(norms, norms)
        split.set_weights(weights)
        engine, patience, last = Engine(split, start, settings), Patience(3000), np.inf
        for round_ in itertools.count(1 if start is None else _CHORD_ROUNDS):
            gap, until = engine.advance(), engine.count + _LONGEST
            while (
                round_ <= _CHORD_ROUNDS and gap.primal + gap.dual > _ROUGH and engine.count < until
            ):
                if settings.out_of_time:
                    break
                engine.adapt(gap)
                gap = engine.advance()
            x, point = engine.answer(), engine.point
            rows = dict(
                zip(engine.method.blocks, zip(point.images, point.zs, strict=True), strict=True)
            )
            pairs = [rows.get(f) or (f.at(x),) * 2 for f in split.norms]
            norms, copies = (
                [f.norms(p[k]) for f, p in zip(split.norms, pairs, strict=True)] for k in (0, 1)
            )
            value = gap.objective + sum(
                weighted_sum(term.weights, term.phi.value(copy)) - np.where(np.isinf(w), 0, w) @ t
                for term, w, t, copy in zip(self._terms, weights, norms, copies, strict=True)
            )
            residual, last = max(gap.total, gap.violation, abs(last - value) / gap.size), value
            graduating = round_ < _CHORD_ROUNDS
            weights = self._chords(norms, round_) if graduating else self._tangents(norms, copies)
            stalled = round_ > _CHORD_ROUNDS and patience.is_over(engine.count, residual)
            if stalled or (round_ > _CHORD_ROUNDS and residual <= tol):
                x = min(pinned(form, self._terms, weights, x), x, key=form.merit)
                if stalled or (violation := form.infeasibility(x)) <= FEASIBILITY_TOL:
                    yield Step(x, residual, duals=split.duals(x, engine.rows()[1]))
                    return
                gap = replace(gap, violation=max(gap.violation, min(violation, 100 * tol)))
            yield Step(x, np.inf, value)
            split.set_weights(weights)
            engine.adapt(gap, now=True)


def picture_steps(
    form: CanonicalForm, data: Affine | None, settings: Settings, tol: float
) -> Iterator[Step]:
    """Descents from the user's starts and from its own. The last step is the best of their ends."""
    best = None
    for start in (*(x for x in (settings.initial, settings.warm) if x is not None), None):
        for step in _Descent(form, data, start, tol).steps(settings):
            if step.objective is not None:
                yield step
        found = Candidate.at(form, step.x, step.residual, step.duals)
        if start is not None and (given := Candidate.at(form, start, step.residual)).beats(found):
            found = given if not form.infeasibility(start) else found
        best = found if found.beats(best) else best
    assert best
    yield Step(best.x, best.residual, best.merit[1] + form.objective.constant, best.duals)
