"""The terms that tie a model to its data, as a function of many residuals at once."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.canonical import (
    Affine,
    AffineConstraint,
    CanonicalForm,
    Constraint,
    LevelConstraint,
    LossTerm,
)
from gsmodel.linear import Selection
from gsmodel.linear.tasks import task_signs
from gsmodel.losses import EntrywiseLoss, Huber, Loss, Norm, PowerLoss, Squared
from gsmodel.losses.deviance import Deviance


def is_ridge(term: LossTerm) -> bool:
    """A loss on the unknowns themselves regularises; it says nothing of the support."""
    return isinstance(term.arg.map, Selection) and not term.arg.offset.any()


class Overshoot(Squared):
    """Σ max(r, 0)², which is zero where r ≤ 0 holds. Only what a refit needs is adapted."""

    is_even = False

    def entries(self, residual: Array) -> Array:
        return np.maximum(residual, 0.0) ** 2

    def gradient(self, residual: Array) -> Array:
        return 2 * np.maximum(residual, 0.0)

    def curvature(self, residual: Array) -> Array:
        return np.where(residual > 0, 2.0, 2e-3)


def _band(first: Affine, second: Affine) -> Affine | None:
    """r such that ‖r‖∞ ≤ 1 says that both are at most 0, if their maps seem to be opposite."""
    if first.map.shape != second.map.shape:
        return None
    probe = np.random.default_rng(0).standard_normal(first.map.shape[1])
    image, widths = first.map.matvec(probe), -(first.offset + second.offset) / 2
    if largest(image + second.map.matvec(probe)) > 1e-12 * largest(image) or widths.min() <= 0:
        return None
    even = np.ptp(widths) <= 1e-6 * widths.max()
    return replace(first, offset=first.offset + widths).times(
        1 / (widths.max() if even else widths)
    )


def _norms(sizes: Array, order: float) -> Array:
    peaks = sizes.max(axis=1, keepdims=True) + 1e-300
    if order == np.inf:
        return peaks
    return peaks * ((sizes / peaks) ** order).sum(axis=1, keepdims=True) ** (1 / order) + 1e-300


def _is_robust(loss: Loss) -> bool:
    if isinstance(loss, Norm | PowerLoss):
        return loss.order < 2
    return isinstance(loss, EntrywiseLoss) and loss.is_even and loss.slopes[1] < np.inf


def _newton_step(loss: Loss) -> float | Array:
    """How far below 0 the loss's quadratic model there is least: 2 for the logistic."""
    if isinstance(loss, Deviance):
        return -loss.response
    if loss.is_even or not isinstance(loss, EntrywiseLoss):
        return 0.0
    return float(loss.gradient(np.zeros(1))[0] / (loss.curvature(np.zeros(1))[0] or np.inf))


def _expansion(loss: Loss, r: Array, sharpness: float) -> tuple[Array, Array]:
    """The slope and a curvature at each row of residuals; a secant where that is the safer."""
    if isinstance(loss, EntrywiseLoss) and not loss.is_even:
        return loss.gradient(r), loss.curvature(r)
    sizes = np.abs(r)
    if isinstance(loss, Huber):
        secant = 2 * loss.M / np.maximum(sizes, loss.M)
        return secant * r, secant
    least = np.maximum(np.median(sizes, axis=1) / sharpness, 1e-9 * sizes.max(axis=1))
    floored = np.maximum(sizes, np.where(least > 0, least, 1.0)[:, None])
    if isinstance(loss, EntrywiseLoss):
        secant = loss.gradient(floored) / floored
        return loss.gradient(r), np.maximum(loss.curvature(floored), secant)
    assert isinstance(loss, Norm)
    order = min(loss.order, 2 * sharpness)
    norms = np.maximum(_norms(sizes, order), floored.max(axis=1, keepdims=True))
    secant = ((floored if order < 2 else sizes) / norms) ** (order - 2) / norms
    return secant * r, max(order - 1, 1) * secant


class Fidelity:
    """The losses; else a constraint on one; else the equalities; else the inequalities.

    Residuals are those of `data`, shaped (candidates, tasks, rows). A norm with kinks is smoothed,
    the less the greater the `sharpness`; at 1, an order above 2 counts as 2.
    """

    def __init__(
        self, terms: list[LossTerm], bound: float | None = None, covered: Sequence[Constraint] = ()
    ) -> None:
        self.terms = terms
        #: The constraints that the terms stand for.
        self.covered = covered
        #: Where the terms are a constraint's: the most that they may come to.
        self.bound = bound
        #: Whether the terms add up to ½‖data‖².
        self.quadratic = all(term.loss == Squared() for term in terms)
        self.smooth = all(term.smooth for term in terms)
        self.expects_outliers = any(_is_robust(t.loss) for t in terms)
        self.feels_only_peaks = any(isinstance(t.loss, Norm) and t.loss.order >= 2 for t in terms)
        weighted = self.quadratic or len(terms) > 1
        self._scales = [np.sqrt(2 * t.weight) if weighted else 1.0 for t in terms]
        if len(terms) == 1 and not (self.quadratic or terms[0].arg.complex):
            self._scales = [task_signs(terms[0].arg.map)]
        self._shifts = [_newton_step(t.loss) for t in terms]
        parts = zip(terms, self._scales, self._shifts, strict=True)
        #: A residual that is small where the model fits its data.
        self.data: Affine = Affine.stack_rows(
            [replace(t.arg, offset=t.arg.offset + shift).times(scale) for t, scale, shift in parts]
        )
        self._rows = self._places = np.zeros(0, dtype=np.intp)

    @classmethod
    def of(cls, form: CanonicalForm) -> "Fidelity | None":
        if losses := form.objective.losses:
            return cls([term for term in losses if not is_ridge(term)] or list(losses))
        general = form.general_constraints
        levels = [c for c in general if isinstance(c, LevelConstraint) and c.terms.losses]
        levels = [level for level in levels if not level.region]
        affine = [c for c in general if isinstance(c, AffineConstraint)]
        if levels:
            level = min(levels, key=lambda c: is_ridge(c.terms.losses[0]))
            if (ball := level.ball) and ball.order == 2:
                return cls([LossTerm(0.5, Squared(), ball.arg)], ball.radius**2 / 2, [level])
            return cls([level.terms.losses[0]], level.bound, [level])
        if equalities := [c for c in affine if c.equality]:
            return cls([LossTerm(0.5, Squared(), c.arg) for c in equalities], 0.0, equalities)
        if not any((c.arg.offset > 0).any() for c in affine):
            return None
        for pair in itertools.combinations(affine[:6], 2):
            if band := _band(pair[0].arg, pair[1].arg):
                return cls([LossTerm(1.0, Norm(np.inf), band)], 1.0, pair)
        return cls([LossTerm(1.0, Overshoot(), c.arg) for c in affine], 0.0, affine)

    def arrange(self, rows: Array) -> None:
        """Say where each entry of a design's residual is among the rows of `data`."""
        self._rows = rows.T.reshape(-1)
        self._places = np.argsort(self._rows)

    def _entries(self, R: Array) -> Iterator[tuple[LossTerm, Array, float | Array]]:
        flat, start = R.reshape(len(R), -1)[:, self._places], 0
        for term, scale, shift in zip(self.terms, self._scales, self._shifts, strict=True):
            own = flat[:, start : (start := start + len(term.arg.offset))]
            own = np.ascontiguousarray(own).view(complex) if term.arg.complex else own
            yield term, own / scale - shift, scale

    def value(self, R: Array, sharpness: float = np.inf) -> Array:
        if self.quadratic:
            return 0.5 * np.einsum("ntm,ntm->n", R, R)
        total = np.zeros(len(R))
        for term, r, _ in self._entries(R):
            if isinstance(term.loss, Norm):
                total += term.weight * _norms(np.abs(r), min(term.loss.order, 2 * sharpness))[:, 0]
            else:
                assert isinstance(term.loss, EntrywiseLoss)
                with np.errstate(over="ignore"):
                    total += (term.weight * term.loss.entries(r)).sum(axis=1)
        return total

    def model(self, R: Array, sharpness: float) -> tuple[Array, Array]:
        """The slope, and a positive curvature for each entry."""
        slopes, curvatures = [], []
        for term, r, scale in self._entries(R):
            slope, curvature = _expansion(term.loss, r, sharpness)
            curvature = np.maximum(curvature, 1e-6 * curvature.max(axis=1, keepdims=True) + 1e-200)
            slope, curvature = slope * (term.weight / scale), curvature * (term.weight / scale**2)
            slopes.append(np.ascontiguousarray(slope).view(float))
            curvatures.append(curvature.repeat(1 + term.arg.complex, axis=1))
        slope, curvature = (np.hstack(parts)[:, self._rows] for parts in (slopes, curvatures))
        return slope.reshape(R.shape), curvature.reshape(R.shape)
