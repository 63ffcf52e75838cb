"""Run the engine on a form, with every function taken through its own prox."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Settings, Step
from gsmodel.canonical import FEASIBILITY_TOL, CanonicalForm
from gsmodel.functions import Spectral
from gsmodel.split import Split
from gsmodel_backends.first_order.engine import Engine
from gsmodel_backends.first_order.model import flattened
from gsmodel_backends.first_order.slack import SlackSplit, find_slack


class Patience:
    """A run is over once it diverges, or is four times as long as when its residual last halved."""

    def __init__(self, least: int) -> None:
        self._least, self._best, self._when = least, np.inf, 0

    def is_over(self, count: int, residual: float) -> bool:
        if residual <= self._best / 2:
            self._best, self._when = residual, count
        return count > max(4 * self._when, self._least) or not residual <= 1e20 * self._best


def first_order_steps(
    form: CanonicalForm, start: Array | None, settings: Settings, tol: float, firmness: float = 1.0
) -> Iterator[Step]:
    """It ends early if it stalls, as on a model with no solution."""
    if settings.out_of_time:
        yield Step(np.clip(np.zeros(form.size) if start is None else start, *form.box), np.inf)
        return
    slack = find_slack(form)
    split = SlackSplit(form, slack) if slack else Split(flattened(form))
    if isinstance(split, SlackSplit) and start is not None:
        start = start[split.kept]
    engine, patience, enough = Engine(split, start, settings, firmness), Patience(2000), 0.0
    # The gap takes these blocks at their copies, which the point must be seen to bear out.
    unseen = any(isinstance(block, Spectral) or not block.convex for block in split.blocks)
    while True:
        gap, x = engine.advance(), engine.answer()
        objective, violation = gap.objective, gap.violation
        # A nonconvex model has no gap of its own, so there `tol` bounds the stationarity.
        residual = gap.total if form.convex else max(gap.total, gap.stationarity)
        if residual <= tol:
            # Rows of small numbers take longer to hold, which on a small model costs little.
            enough = enough or 1.5 * engine.count + 20 + min(1e7 / form.size, 1000)
            if slack and engine.count > enough:
                x = slack.met(x)
            violation = form.infeasibility(x) * max(1.0, 2 * tol / FEASIBILITY_TOL)
            if violation <= tol and (unseen or (slack and engine.count > enough)):
                objective = form.objective.value(x)
                violation = max(violation, abs(objective - gap.objective) / gap.size)
        step = Step(x, max(residual, violation), objective)
        if step.residual <= tol:
            y = engine.rows()[1]
            step = replace(step, duals=split.duals(x, y), subgradients=split.subgradients(y))
        yield step
        if patience.is_over(engine.count, step.residual):
            return
        engine.adapt(replace(gap, violation=max(gap.violation, min(violation, 100 * tol))))
