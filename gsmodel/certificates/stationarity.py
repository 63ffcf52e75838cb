"""How far a point is from meeting a convex model's optimality conditions."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.certificates.model import Model, Multipliers
from gsmodel.functions import Function, Interval, Norms, Smooth


@dataclass(frozen=True)
class Balance:
    """Subgradients of every function, at arguments near the point's, and how well they cancel."""

    #: The larger of the relative residual and the relative complementarity.
    error: float
    multipliers: Multipliers
    #: Where the multipliers are exact subgradients.
    arguments: list[Array]
    residual: Array
    #: In the model's units, the size below which a multiplier cannot be told from 0.
    noise: float


def _turn(function: Function) -> int:
    """Bounds answer first, then entries, then groups: the order in which their proxes compose."""
    return (
        0 if isinstance(function, Interval) else 1 if getattr(function, "entrywise", False) else 2
    )


def _share(part: float, whole: float) -> float:
    return 0.0 if part <= 0 else part / max(whole, part)


class Conditions:
    """The optimality conditions at x. `objective` is the size of the objective there."""

    def __init__(self, model: Model, x: Array, objective: float) -> None:
        self.model, self.objective = model, objective
        # Feasibility is judged elsewhere; here a constraint's argument is moved onto its set.
        self.zs = [
            function.prox(z, 1 / weights) if function.is_constraint else z
            for function, z, weights in zip(model.functions, model.at(x), model.metric, strict=True)
        ]
        self.length = model.length(self.zs)
        self.value = sum(p.value(z) for p, z in zip(model.functions, self.zs, strict=True))
        penalties = [norms for norms, _ in model.norms.values()]
        nudge = x * np.where(model.penalised, 0.1, 1e-4)
        slopes, drift = model.zeros(), np.zeros(model.size)
        for k, (function, z) in enumerate(zip(model.functions, self.zs, strict=True)):
            if model.smooth[k] or (isinstance(function, Norms) and function not in penalties):
                slopes[k] = function.slope(z)
            if model.smooth[k]:
                nudged = function.slope(z + function.arg.map.matvec(nudge))
                drift += function.arg.map.rmatvec(nudged - slopes[k])
        self.slopes = slopes
        # At a close fit the gradient is small however wrong it is, so it is also compared with
        # its own change when x grows a little. An intercept may be huge, and counts for less.
        self.least_force = self._norm(drift) + self._norm(model.magnitudes(slopes))
        if sum(model.smooth) < sum(isinstance(function, Smooth) for function in model.functions):
            # An uneven loss adds nothing to that. A force that could gain little stands in.
            self.least_force += objective / self.length
        nonsmooth = [k for k, smooth in enumerate(model.smooth) if not smooth]
        self.coupled = [k for k in nonsmooth if not model.functions[k].local]
        self.local = sorted(
            set(nonsmooth) - set(self.coupled), key=lambda k: _turn(model.functions[k])
        )

    def _norm(self, force: Array) -> float:
        return float(np.linalg.norm(self.model.units * force))

    def _forces(self, ys: Multipliers) -> tuple[Array, float]:
        forces = list(self.model.forces(ys))
        return sum(forces[1:], forces[0]), sum(map(self._norm, forces))

    def balance(self, candidate: Multipliers, sweeps: int = 2) -> Balance:
        """Turn the candidate into subgradients, let local functions adjust, measure the rest."""
        model, near = self.model, list(self.zs)
        ys = [self.slopes[k] if model.smooth[k] else y for k, y in enumerate(candidate)]
        residual, force = self._forces(ys)
        floor = self.least_force + self.value / self.length
        if force + floor == 0:
            return Balance(0.0, ys, near, residual, 0.0)
        floor = floor or 1e-12 * force  # at an objective of 0, the forces may yet settle at 0

        def settle(k: int, wanted: Array) -> None:
            steps = self.length / (force + floor) / model.metric[k]
            v = self.zs[k] + steps * wanted
            near[k] = model.functions[k].prox(v, steps)
            ys[k] = (v - near[k]) / steps

        if self.coupled:
            for k in self.coupled:
                settle(k, ys[k])
            residual, force = self._forces(ys)
        for sweep in range(sweeps if self.local else 0):
            for k in self.local:
                linear, old, squares = model.functions[k].arg.map, ys[k], model.column_squares[k]
                settle(k, old - linear.matvec(residual / np.where(squares > 0, squares, 1.0)))
                residual = residual + linear.rmatvec(ys[k] - old) * model.movable
            if sweep in (0, sweeps - 1):
                residual, force = self._forces(ys)
        slack = 0.0
        for k in (*self.coupled, *self.local):
            function, z = model.functions[k], self.zs[k]
            slack += max(function.value(z) - function.value(near[k]) - ys[k] @ (z - near[k]), 0.0)
        unmet, scale = self._norm(residual), force + floor
        energy = scale * self.length
        slack = _share(10 * (slack - 1e-14 * energy), min(self.objective, energy))
        return Balance(
            max(_share(unmet, scale), slack), ys, near, residual, 10 * unmet + 1e-7 * force
        )
