"""How far an iterate is from a solution.

Each y is a subgradient at its z, so the model lies above the sum of its tangents there. The gap is
what the objective at x exceeds the least of that sum by: what each block loses because K·x + d is
not z, and what the sum's slope can gain. That is at most slope²/2h if the model has curvature h in
every unknown, which makes this the duality gap. Otherwise it is estimated, as the slope times the
distance from the `earlier` point, which is at least a third of the run ago.
"""

from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm

from gsmodel.arrays import Array
from gsmodel.functions import Spectral
from gsmodel.split import Split
from gsmodel_backends.first_order.douglas_rachford import DouglasRachford
from gsmodel_backends.first_order.model import Iterate, Natural
from gsmodel_backends.first_order.primal_dual import PrimalDual

Method = PrimalDual | DouglasRachford


@dataclass(frozen=True)
class Gap:
    objective: float
    #: What the parts below are relative to: the objective's terms, without its constant.
    size: float
    #: From the blocks' rows not being where their multipliers say, and from the slope.
    primal: float
    dual: float
    #: About the largest violation of a constraint's row, relative to that row's numbers.
    violation: float
    #: What the slope would gain over the whole size of x: a bound, but far too large a one.
    stationarity: float

    @property
    def unrest(self) -> float:
        """So a gap of 1e-6 needs a stationarity of 1e-4, which is what the certificate asks."""
        return self.stationarity**1.5

    @property
    def total(self) -> float:
        return max(self.primal + self.dual, self.unrest)


def measure(split: Split, method: Method, natural: Natural, point: Iterate, earlier: Array) -> Gap:
    own, x = split.own, point.x
    cost = sum(block.value(block.at(x)) for block in method.squares)
    cost += sum(norms.value(x[norms.arg.key]) for norms in own.entrywise + own.grouped)
    cost += sum(function.last_value() for function in own.spectral)
    lost = violation = stationarity = 0.0
    if point.fitted is not x:
        lost = sum(block.value(block.arg.map.matvec(x - point.fitted)) for block in method.squares)
    for block, z, y, image in zip(method.blocks, point.zs, point.ys, point.images, strict=True):
        error, at_z = image - z, block.value(z)
        if block.is_constraint or split.is_slack(block):
            scale = float(norm(image) + norm(block.arg.offset)) or 1.0
            violation = max(violation, float(norm(error)) / scale)
            cost, lost = cost + at_z, lost + float(np.abs(y) @ np.abs(error))
        elif isinstance(block, Spectral) or not block.convex:  # costly, or too steep, at the image
            cost, lost = cost + at_z, lost + float(norm(y) * norm(error))
        else:
            at_image = block.value(image)
            cost, lost = cost + at_image, lost + abs(at_image - at_z - float(y @ error))
    tilt = float(split.linear @ x)
    size = cost + abs(tilt)
    if method.convexity is None or not all(f.convex for f in (*split.blocks, *own.spectral)):
        size = max(size, 1e-6 * natural.sizes[0] * natural.sizes[1])  # the optimum may be 0
        slope = float(norm(point.imbalance * natural.scales.columns))
        gain = slope * float(norm((x - earlier) / natural.scales.columns))
        stationarity = slope * natural.reach(x) / size
    else:
        gain = float(point.imbalance @ (point.imbalance / method.convexity)) / 2
    size = size or 1e-300
    objective = cost + tilt + split.form.objective.constant
    return Gap(objective, size, lost / size, gain / size, violation, stationarity)
