"""Signs that a search has, or has not, found the support."""

import numpy as np

from gsmodel.canonical import LevelConstraint
from gsmodel_backends.native.exchange.windows import Exchange
from gsmodel_backends.native.search.descents import Descents
from gsmodel_backends.native.search.pursuit import is_crowded, misses_a_group
from gsmodel_backends.native.search.starts import Start
from gsmodel_backends.native.support import Support

# A fit that leaves less than this share of the data is next to exact.
_EXACT = 1e-3
# An outsider is in doubt once it would save this share of its price.
_WORTH = 0.9
# The columns outside a decisive start that get an exact test, when its descent casts doubt on it.
_SUSPECTS = 2000


def needs_no_more_starts(descents: Descents, last: Start, effort: float) -> bool:
    if not (descents.best and descents.supports and descents.feasible):
        return False
    supports, support = descents.supports, descents.supports.holding(descents.best.x)
    # Descents from failed starts end, and even meet, at supports wide enough to fit anything.
    wide = 10 * support.dof < support.design.height
    if effort == 0 or (last.decisive and not (wide and descents.own_fit)):
        return True
    # Among correlated columns a group can explain all that is left, yet rank low by its gradient.
    suspects = _SUSPECTS // support.design.groups.sizes.max() + 1
    if last.decisive and not misses_a_group(supports.fit_to(last.x), suspects):
        return True
    if effort > 1 or (descents.small and not descents.complete):
        return False
    return (descents.votes > 1 and not wide) or not is_crowded(support.design, support.groups)


def keeps_a_decisive_start(descents: Descents, start: Start) -> Support | None:
    """The best point's support, if it is that of this start and the start is decisive."""
    best, supports = descents.best, descents.supports
    assert best and supports
    support = supports.holding(best.x)
    same = start.decisive and np.array_equal(support.groups, supports.holding(start.x).groups)
    return support if same else None


def is_beyond_doubt(descents: Descents, support: Support, exchange: Exchange) -> bool:
    """Whether no group of a decisive support has a rival or is near being dropped.

    Where exchange is cheap, no group outside may be near being worth its price either.
    """
    supports = descents.supports
    assert supports and descents.surrogate
    if exchange.coherent or not _all_worth_keeping(descents):
        return False
    if not exchange.is_cheap:
        return True
    left, data = support.fit().error, supports(support.groups[:0]).fit().error
    if left <= _EXACT * data and descents.surrogate.fidelity.quadratic:
        return True
    return descents.complete and _none_worth_adding(descents, support)


def _none_worth_adding(descents: Descents, support: Support) -> bool:
    """A group that explains a share of the residual saves about that share of what it costs."""
    best, form, design = descents.best, descents.form, support.design
    assert best and descents.surrogate
    stake = sum(term.value(best.x) for term in form.objective.losses)
    for constraint, dual in zip(form.constraints, best.duals or (), strict=False):
        if isinstance(constraint, LevelConstraint) and dual is not None:
            stake += float(dual) * abs(constraint.bound)
    R = design.residual(design.rows_of(best.x))
    outside = ~design.excluded
    outside[support.groups] = False
    if not (stake and len(groups := np.flatnonzero(outside))):
        return bool(stake)
    gains = np.maximum(
        support.exact_gains(groups), design.scores(design.transposed_times(R))[groups]
    )
    prices = descents.surrogate.price(groups, np.sqrt(gains / design.group_squares[groups]))
    return bool((stake * gains < _WORTH * prices * np.vdot(R, R)).all())


def _all_worth_keeping(descents: Descents) -> bool:
    """Whether no group of the best point is anywhere near being dropped."""
    assert descents.best and descents.supports and descents.surrogate
    form, x, design = descents.form, descents.best.x, descents.supports.design
    fit = descents.supports.fit_to(x)
    costs = fit.optional_costs()
    if descents.smooth and descents.own_fit:
        prices = descents.surrogate.price(
            fit.groups, design.group_norms(design.rows_of(x))[fit.groups]
        )
        return bool((0.5 * costs > 2 * prices).all())
    if not form.objective.losses:
        balls = [c.ball for c in form.constraints if isinstance(c, LevelConstraint) and c.ball]
        room = max((ball.radius**2 for ball in balls), default=0.0)
        return all(ball.order == 2 for ball in balls) and bool((fit.error + costs > room).all())
    weakest = fit.groups[np.argmin(costs)]
    fewer = x * (design.group_of != weakest), x * design.free[design.group_of]
    return all(form.merit(point) > form.merit(x) for point in fewer)
