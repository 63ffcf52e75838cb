"""Proximal gradient steps on a quadratic model, with Anderson acceleration.

On these subproblems it needs about half the products of restarted FISTA, and no eigenvalue.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear.algebra import Apply
from gsmodel.linear.anderson import Anderson

MAX_STEPS = 1500


@dataclass(frozen=True)
class QuadraticModel:
    """⟨gradient, δ⟩ + ½⟨δ, hessian(δ)⟩ + penalty(start + δ).

    The Hessian multiplies only δ, so its precision limits the step and not the answer.
    """

    hessian: Apply
    gradient: Array
    start: Array
    #: About the Hessian's diagonal.
    metric: Array
    #: From a step for each entry to the penalty's prox.
    prox_with: Callable[[Array], Apply]
    #: The relative error that a residual of the optimality conditions stands for.
    error: Callable[[Array], float]


def _accelerated(
    model: QuadraticModel,
    y: Array,
    lipschitz: float,
    target: float,
    budget: int,
    stop: Callable[[], bool],
) -> tuple[Array, float | None, int]:
    """The best point, the next Lipschitz constant (None at the end), and the steps used."""
    steps = 1.8 / (lipschitz * model.metric)
    prox, root = model.prox_with(steps), np.sqrt(model.metric)
    mix = Anderson(len(y))
    best, least, check_at = y, np.inf, np.inf
    last_y = last_product = y
    for count in range(budget):
        delta = y - model.start
        product = model.hessian(delta) if count or delta.any() else delta
        image = prox(y - steps * (model.gradient + product))
        residual = (image - y) * root
        size = residual @ residual
        if size <= check_at:
            error = model.error((y - image) / steps)
            if error <= target or stop():
                return image, None, count + 1
            check_at = size * max(4 * (target / error) ** 2, 1e-3)
        if count in (1, 2) or not size < least:  # the steps may be too long for this curvature
            move = (y - last_y) * root
            curvature = (y - last_y) @ (product - last_product) / (move @ move + 1e-300)
            resolved = move @ move > 1e-10 * np.square(delta * root).sum()
            if curvature > 1.1 * lipschitz and resolved:
                return best, 1.25 * curvature, count + 1
        if not size < 3 * least:
            return best, lipschitz * (1.5 if count < 3 else 1.0), count + 1
        if size < least:
            best, least = (image if count > 1 else y), size
        last_y, last_product, y = y, product, mix(image, residual)
    return best, lipschitz, budget


def minimise(
    model: QuadraticModel, lipschitz: float, target: float, stop: Callable[[], bool]
) -> tuple[Array, float, int]:
    """The minimiser to an error of `target`, the Lipschitz constant learnt, and the steps taken.

    The Lipschitz constant stands for the Hessian's largest eigenvalue in the metric; it only rises.
    """
    x, taken = model.start, 0
    while taken < MAX_STEPS and not stop():
        with np.errstate(over="ignore", invalid="ignore"):  # a step that blows up is taken back
            x, raised, used = _accelerated(model, x, lipschitz, target, MAX_STEPS - taken, stop)
        taken += used
        if raised is None:
            break
        lipschitz = raised
    return x, lipschitz, taken
