"""Signs that a search has, or has not, found the support."""

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import LevelConstraint
from gsmodel_backends.native.exchange.windows import Exchange
from gsmodel_backends.native.search.descents import Descents
from gsmodel_backends.native.search.pursuit import is_crowded, misses_a_group
from gsmodel_backends.native.search.starts import Start
from gsmodel_backends.native.support import Support

# A fit that leaves less than this share of the data is next to exact; and, less than this, too
# little for several groups together to do better than any alone suggests.
_EXACT, _CLEAR = 1e-3, 0.05
# An outsider is in doubt once it would save this share of its price.
_WORTH = 0.9
# Past this many of those, exchange costs less than a descent with each.
_MAX_DOUBTS = 6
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


def doubts(descents: Descents, support: Support, exchange: Exchange) -> Array | None:
    """The few outsiders that might pay beside a decisive support; None if more is in doubt.

    No member may have a rival or be near being dropped. Outsiders count where exchange is cheap.
    """
    supports = descents.supports
    assert supports and descents.surrogate
    if exchange.coherent or not _all_worth_keeping(descents, 1.5 if exchange.is_cheap else 1.0):
        return None
    if not exchange.is_cheap:
        return support.groups[:0]
    left, data = support.fit().error, supports(support.groups[:0]).fit().error
    exact = left <= _EXACT * data and descents.surrogate.fidelity.quadratic
    # Under a tiny weight even noise pays, and only a smooth descent lets groups in by itself.
    if exact and (descents.smooth or not descents.form.objective.losses):
        return support.groups[:0]
    assert descents.best
    R = support.design.residual(support.design.rows_of(descents.best.x))
    clear = exact or (descents.complete and np.vdot(R, R) <= _CLEAR * data)
    return _worth_adding(descents, support, R) if clear else None


def _worth_adding(descents: Descents, support: Support, R: Array) -> Array | None:
    """A group that explains a share of the residual saves about that share of what it costs."""
    best, form, design = descents.best, descents.form, support.design
    assert best and descents.surrogate
    stake = sum(term.value(best.x) for term in form.objective.losses)
    for constraint, dual in zip(form.constraints, best.duals or (), strict=False):
        if isinstance(constraint, LevelConstraint) and dual is not None:
            stake += float(dual) * abs(constraint.bound)
    stake *= 1.5 if descents.surrogate.fidelity.feels_only_peaks else 1.0
    outside = ~design.excluded
    outside[support.groups] = False
    groups = np.flatnonzero(outside)
    if not (stake and len(groups)):
        return groups if stake else None
    gains = np.maximum(
        support.exact_gains(groups), design.scores(design.transposed_times(R))[groups]
    )
    prices = descents.surrogate.price(groups, np.sqrt(gains / design.group_squares[groups]))
    groups = groups[stake * gains >= _WORTH * prices * np.vdot(R, R)]
    return groups if len(groups) <= _MAX_DOUBTS else None


def _all_worth_keeping(descents: Descents, margin: float) -> bool:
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
    # A norm rises less with each further group that goes, so several are also dropped at once.
    weakest = fit.groups[np.argsort(costs, kind="stable")[: np.count_nonzero(costs < np.inf)]]
    counts = {1, (len(weakest) + 1) // 2, max(len(weakest) - 1, 1), len(weakest)}

    def merit(point: Array) -> tuple[float, float]:
        infeasibility, value = form.merit(point)
        prices = sum(term.value(point) for term in form.objective.penalties)
        return infeasibility, value + (margin - 1) * prices

    own = merit(x)
    return all(merit(x * ~np.isin(design.group_of, weakest[:n])) > own for n in counts)
