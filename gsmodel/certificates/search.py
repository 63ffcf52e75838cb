"""Find multipliers for a point, by the cheapest means that suffice."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Duals
from gsmodel.certificates.douglas_rachford import improve
from gsmodel.certificates.duality import bound_from, corrected, spread_out
from gsmodel.certificates.model import Model, Multipliers
from gsmodel.certificates.stationarity import Balance, Conditions
from gsmodel.functions import Interval, Level, NormBall, Norms
from gsmodel.linear.deadline import Overdue, check_deadline

#: A search stops once it has shown a tenth of what the certificate asks.
_GOOD_BALANCE = 1e-5
#: Multipliers that balance this well are worth a least-squares repair, as is each tenfold gain.
_NEAR_BALANCE = 1e-3
_MARGIN = 1e-7


@dataclass(frozen=True)
class Findings:
    balance: Balance
    bound: float
    #: False if the search ran out of budget, so that better multipliers may exist.
    complete: bool
    #: Whether the conditions split by group, leaving no multiplier to choose.
    unique: bool
    #: An unchecked estimate of the least objective, good only for withholding a claim; or inf.
    optimum: float


def _fitted(conditions: Conditions, ys: Multipliers) -> Multipliers | None:
    """The constraints' multipliers by least squares, at the unknowns where all else is smooth."""
    model, zs = conditions.model, conditions.zs
    smooth = model.movable.copy()
    normals: dict[int, Array] = {}
    rooms: dict[int, Array] = {}
    for k, (function, z) in enumerate(zip(model.functions, zs, strict=True)):
        if isinstance(function, NormBall | Level):
            normals[k] = function.normal(z)
        elif isinstance(function, Interval):
            nearness = (
                0.0 if function.local else 1e-6 * conditions.length / np.sqrt(model.metric[k])
            )
            active = np.minimum(z - function.lower, function.upper - z) <= nearness
            if function.local:
                smooth &= function.arg.map.rmatvec(1.0 * active) == 0
            else:
                rooms[k] = active * np.sqrt(model.metric[k])
        elif isinstance(function, Norms) and function.local:
            zero = (
                z == 0
                if function.entrywise
                else function.row_segments.spread(function.norms(z) == 0)
            )
            smooth &= function.arg.map.rmatvec(1.0 * zero) == 0
    columns, ys = np.flatnonzero(smooth), list(ys)
    if not len(columns) or not (normals or rooms):
        return None
    for k, normal in normals.items():
        push = (model.units * model.functions[k].arg.map.rmatvec(normal))[columns]
        if push.any():
            ys[k] = 0 * normal
            unmet = (model.units * model.residual(ys))[columns]
            ys[k] = max(-(push @ unmet) / (push @ push), 0.0) * normal
    return corrected(model, ys, model.residual(ys), columns, rooms) or ys


def _guesses(conditions: Conditions, x: Array, duals: Duals | None) -> Iterator[Multipliers]:
    model = conditions.model
    plain = model.guess(x)
    if duals is not None and model.constrained:
        yield model.guess(x, duals)
    yield plain
    if fitted := _fitted(conditions, plain):
        yield fitted
    if conditions.coupled:
        yield model.zeros()


def search(
    model: Model,
    x: Array,
    duals: Duals | None,
    size: float,
    wanted: float | None = None,
    quick: bool = False,
) -> Findings:
    """The best balance found at x and, if a bound as high as `wanted` is sought, the best bound."""
    conditions = Conditions(model, x, size)
    best: Balance | None = None
    bound = -np.inf if wanted is None else bound_from(model, model.zeros())

    repaired_at = 10 * _NEAR_BALANCE

    def proves(ys: Multipliers, near: bool) -> bool:
        nonlocal bound
        assert wanted is not None
        if bound < wanted:
            bound = max(bound, bound_from(model, ys, x))
        if bound < wanted and near:
            bound = max(bound, bound_from(model, spread_out(model, ys), x))
        return bound >= wanted

    def suffices(ys: Multipliers, sweeps: int, raw: bool = False) -> bool:
        nonlocal best, repaired_at
        check_deadline()
        balance = conditions.balance(ys, sweeps)
        if best is None or balance.error < best.error:
            best = balance
        if wanted is None:
            return best.error <= _GOOD_BALANCE
        if near := balance.error <= repaired_at / 10:
            repaired_at = balance.error
        return proves(ys if raw else balance.multipliers, near)

    done = False
    if model.hints:
        hinted = model.hinted(model.guess(x, duals))
        done = suffices(hinted, 2)
        # A solver's multipliers can be right even where the point's own slopes are far off.
        done = done or (wanted is not None and proves(hinted, True))
    done = done or any(suffices(ys, 2) for ys in _guesses(conditions, x, duals))
    assert best is not None
    if not done and conditions.local and not _separable(conditions):
        done = best.error < 0.1 and suffices(best.multipliers, 30)
    # With nothing to choose but one subgradient for each unknown, the first answer is the best.
    unique = not conditions.coupled and _separable(conditions)
    done = done or (wanted is None and unique)
    optimum = np.inf
    if not (done or quick):
        start = best.multipliers if best.error < 0.1 else model.hinted(model.guess(x))
        factor = 1 + _MARGIN * (wanted is not None and model.tilted)
        with suppress(Overdue):  # like the end of the budget
            for candidate in improve(model.steeper(factor), x, start):
                done = suffices(model.flattened(candidate.multipliers, factor), 2, raw=True)
                # A shortfall this far above the iteration's own movement will not be made up.
                short = best.error if wanted is None else (wanted - bound) / (size or np.inf)
                done = done or candidate.movement <= (1e-5 * min(short, 1) if short < np.inf else 0)
                if done:
                    optimum = candidate.value
                    break
    return Findings(best, bound, done, unique, optimum)


def _separable(conditions: Conditions) -> bool:
    """Whether no unknown is in two groups of the local functions."""
    functions = [conditions.model.functions[k] for k in conditions.local]
    grouped = [p for p in functions if not isinstance(p, Interval)]
    read = [p.arg.map.indices for p in grouped]  # type: ignore[attr-defined]
    return not read or np.bincount(np.concatenate(read)).max() <= 1
