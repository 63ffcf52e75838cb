"""Restarted FISTA on a quadratic model, in a diagonal metric."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from gsmodel.arrays import Array
from gsmodel.linear import Segments

Apply = Callable[[Array], Array]


class Prox(Protocol):
    def __call__(self, steps: Array) -> Apply:
        """The prox with one step for each entry."""


def lipschitz(hessian: Apply, metric: Array) -> float:
    """The Hessian's largest eigenvalue in the metric, with a margin, by a few Lanczos steps."""
    root = metric**-0.5
    vector = np.sin(np.arange(1.0, len(metric) + 1) ** 2)
    vector /= np.sqrt(vector @ vector)
    previous, beta = vector, 0.0
    tridiagonal = np.zeros((7, 7))
    for i in range(6):
        image = root * hessian(root * vector) - beta * previous
        tridiagonal[i, i] = image @ vector
        image -= tridiagonal[i, i] * vector
        beta = np.sqrt(image @ image)
        if beta <= 1e-5 * tridiagonal[0, 0]:
            break
        tridiagonal[i + 1, i] = beta
        previous, vector = vector, image / beta
    return max(1.03 * float(np.linalg.eigvalsh(tridiagonal[:6, :6])[-1]), 1e-3)


def group_shrinkage(weights: Array, segments: Segments) -> Prox:
    """The group-lasso prox, without the overhead of the general one. Steps are per group."""

    def with_steps(steps: Array) -> Apply:
        thresholds = weights * steps[segments.starts]

        def prox(v: Array) -> Array:
            norms = np.maximum(np.sqrt(segments.sum(v * v)), thresholds)
            return v * segments.spread(1 - thresholds / norms)

        return prox

    return with_steps


def uneven_group_shrinkage(weights: Array, segments: Segments, start: Array) -> Prox:
    """The group-lasso prox when steps differ inside a group.

    It is v·t/(t + weight·step), where t is its own norm. FISTA's points move little from one call
    to the next, so one Newton step a call keeps t current.
    """

    def with_steps(steps: Array) -> Apply:
        thresholds = segments.spread(weights) * steps
        norms = segments.norms(start)
        spread = segments.spread(norms)
        rounds = 3

        def prox(v: Array) -> Array:
            nonlocal norms, spread, rounds
            for _ in range(rounds):
                shifted = spread + thresholds
                ratios = np.square(v / shifted)
                total = segments.sum(ratios)
                slope = segments.sum(ratios / shifted) + 1e-300
                norms = np.maximum(norms + (np.sqrt(total) - 1) * total / slope, 0.0)
                spread = segments.spread(norms)
            rounds = 1
            return v * spread / (spread + thresholds)

        return prox

    return with_steps


def fista(
    hessian: Apply,
    gradient: Array,
    start: Array,
    metric: Array,
    prox_with: Prox,
    error: Callable[[Array], float],
    target: float,
    max_iter: int,
    out_of_time: Callable[[], bool],
) -> tuple[Array, int]:
    """Minimise ⟨gradient, δ⟩ + ½⟨δ, Hδ⟩ + penalty(start + δ), until error(residual) ≤ target.

    The Hessian multiplies only δ, so its precision limits the step and not the answer.
    """
    steps = 1 / (lipschitz(hessian, metric) * metric)
    prox = prox_with(steps)
    x = y = start
    momentum, least = 1.0, np.inf
    for iteration in range(1, max_iter + 1):
        new = prox(y - steps * (gradient + hessian(y - start)))
        move, back = new - x, (y - new) / steps
        if iteration % 3 == 0:
            current = error(back)
            if current <= target or out_of_time():
                return new, iteration
            least = min(least, current)
            if not current < 1e3 * least:  # the step was too long after all
                steps = steps / 2
                prox, x, y, momentum, least = prox_with(steps), start, start, 1.0, np.inf
                continue
        if back @ move > 0:
            momentum = 1.0
        following = 0.5 + (0.25 + momentum**2) ** 0.5
        x, y, momentum = new, new + (momentum - 1) / following * move, following
    return x, max_iter
