"""Meeting a bound on the number of groups, or on the residual."""

import itertools
from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel_backends.native.coherence import top
from gsmodel_backends.native.search.descents import Descents

_MAX_ENUMERATED = 300


def within_counts(descents: Descents, x: Array) -> Array:
    """x, refitted on fewer and fewer groups while it has more than a bound allows."""
    supports = descents.supports
    # Where a merged group holds several counted groups, descent chooses among them instead.
    while supports and descents.counts and all(supports.design.sees(t) for t, _ in descents.counts):
        excess = max((term.value(x) - k) / term.weights.max() for term, k in descents.counts)
        if excess <= 1e-12 or supports.stop():
            break
        fit = supports.fit_to(x)
        costs = fit.optional_costs()
        if not np.isfinite(costs).any():
            break
        kept = np.argsort(costs, kind="stable")[max(int(excess) // 3, 1) :]
        x = supports(fit.groups[kept]).fit(fit.matrix()).unknowns()
    return x


def within_ball(descents: Descents, x: Array) -> Array:
    """x, or where its support cannot meet the noise ball, the fit on one grown until it does.

    Descent would find no point from there under a steep φ, and a dense one under any other.
    """
    supports, fidelity = descents.supports, descents.surrogate and descents.surrogate.fidelity
    if not (supports and fidelity and fidelity.quadratic and fidelity.bound) or descents.counts:
        return x
    fit = first = supports.fit_to(x)
    while (excess := fit.error - 2 * fidelity.bound) > 0 and fit.dof > 0 and not supports.stop():
        ranked = top(fit.add_gains, len(fit.groups) // 4 + 1)
        if not len(ranked):
            return x
        ranked = ranked[: np.searchsorted(np.cumsum(fit.add_gains[ranked]), excess) + 1]
        fit = supports(np.r_[fit.groups, ranked]).fit(fit.matrix())
    return x if fit is first or excess > 0 else fit.unknowns()


def meet_counts(descents: Descents) -> Iterator[None]:
    """The last resort, when no point within a bound on a count has been found."""
    if descents.feasible or not descents.counts:
        return
    descents.respect("zero", np.clip(np.zeros(descents.form.size), *descents.form.box))
    if not descents.feasible:
        yield from _try_every_support(descents)
    yield


def _try_every_support(descents: Descents) -> Iterator[None]:
    """With no feasible point known: find one, or prove there is none, if supports are few."""
    form, (term, bound) = descents.form, descents.counts[0]
    bound *= 1 + 1e-12
    if (
        term.arg.unknowns is not None
        and term.value(np.clip(np.zeros(form.size), *form.box)) > bound
    ):
        descents.verdict = "infeasible"
        return
    count = term.segments.count
    largest = min(int(bound / term.weights.min()), count)
    sizes = [largest] if np.ptp(term.weights) == 0 else range(largest + 1)
    every = itertools.chain.from_iterable(itertools.combinations(range(count), k) for k in sizes)
    subsets = [list(subset) for subset in itertools.islice(every, _MAX_ENUMERATED + 1)]
    if len(subsets) > _MAX_ENUMERATED:
        return
    proved = True
    others = [np.zeros(other.segments.count) for other, _ in descents.counts[1:]]
    for subset in (s for s in subsets if term.weights[s].sum() <= bound):
        held = np.full(count, np.inf)
        held[subset] = 0
        weights = [*(t.weights for t in form.objective.penalties), held, *others]
        step = descents.weighted.solve(weights, None, descents.tol)
        proved &= descents.weighted.verdict == "infeasible"
        if step:
            descents.descend("enumeration", step.x)
        yield
    if proved:
        descents.verdict = "infeasible"
