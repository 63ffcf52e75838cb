"""A model whose losses are smooth and whose penalties and bounds have a joint prox."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gsmodel.arrays import Array, slices
from gsmodel.canonical import Affine, CanonicalForm, LevelConstraint, LossTerm, PenaltyTerm
from gsmodel.canonical.regulariser import Regulariser, signs_only
from gsmodel.functions import Smooth
from gsmodel.linear import Selection
from gsmodel.linear.algebra import Apply
from gsmodel.linear.tasks import task_signs
from gsmodel.losses import LogSumExp, Loss, PowerLoss
from gsmodel.losses.deviance import Deviance, SoftmaxDeviance
from gsmodel_backends.native.design import Design, search_design

_UNEVEN_CURVATURE = 1e8


def softmax_of(loss: Loss) -> LogSumExp | None:
    return loss.base if isinstance(loss, SoftmaxDeviance) else None


def _curvature(part: Smooth, z: Array) -> Array:
    """A weight for each row of one loss in a local quadratic model."""
    loss, r = part.loss, part.arg.view(z)
    if isinstance(loss, Deviance):
        return part.weight * np.maximum(loss.curvature(r), 1e-3 * abs(loss.gradient(r)))
    # A small residual must not get infinite weight, nor a linear stretch none at all.
    r = np.where(r == 0, 1e-8 * (np.abs(r).max() or 1.0), r)
    secant = np.minimum(np.abs(loss.gradient(r)) / np.abs(r), loss.max_curvature)
    steep = part.arg.complex or (loss.is_even and loss.max_curvature == np.inf)
    weights = np.maximum(loss.curvature(r), secant * (1.0 if steep else 1e-3))
    return part.arg.per_row(part.weight * weights)


def _common_units(terms: tuple[LossTerm, ...]) -> float | Array:
    """Factors for the rows that give the losses one curvature, if theirs are far apart.

    A Newton system would otherwise round away the directions that only the flatter loss sees.
    """
    unscaled = (isinstance(t.loss, PowerLoss) and not t.arg.offset.any() for t in terms)
    if len(terms) == 1 or any(unscaled):
        return 1.0
    with np.errstate(all="ignore"):
        sizes = np.array([np.median(_curvature(Smooth(t), t.arg.offset)) for t in terms])
    if not 0 < _UNEVEN_CURVATURE * sizes.min() < sizes.max() < np.inf:
        return 1.0
    return np.repeat(2.0 ** np.round(np.log2(sizes) / 2), [len(t.arg.offset) for t in terms])


class SmoothLoss:
    """The sum of the losses, as a function of a design's residual."""

    def __init__(
        self, terms: tuple[LossTerm, ...], design: Design, quadratic: bool, scales: float | Array
    ) -> None:
        """The design's rows are the terms', times `scales`."""
        #: When set, the loss is ½‖R‖²: the design holds the weights.
        self.quadratic = quadratic
        self._rows, self._scales = design.rows, scales
        self._parts, self._places = [*map(Smooth, terms)], slices(len(t.arg.offset) for t in terms)
        #: Whether the Hessian ties entries together, so that `curvature` is only a bound on it.
        self.coupled = any(softmax_of(term.loss) for term in terms)

    def _split(self, R: Array, power: int = -1) -> list[tuple[Smooth, Array]]:
        """Each term's rows, in its own units: a slope has `power` 1, and a curvature 2."""
        flat = np.empty(R.size)
        flat[self._rows] = R
        flat *= self._scales**power
        return [(part, flat[rows]) for part, rows in zip(self._parts, self._places, strict=True)]

    def value(self, R: Array) -> float:
        if self.quadratic:
            return 0.5 * float(np.vdot(R, R))
        return sum(part.value(z) for part, z in self._split(R))

    def slope(self, R: Array) -> Array:
        if self.quadratic:
            return R
        parts = [part.slope(z) for part, z in self._split(R)]
        return (np.concatenate(parts) / self._scales)[self._rows]

    def negligible_slope(self, R: Array, tol: float) -> float:
        """The slope that counts as none, beside that at R. `tol` of it is above rounding."""
        share = min(max(1e-7, 1e-14 / (tol or 1e-14)), 1e-2)
        return share * float(np.linalg.norm(self.slope(R))) or 1e-300

    def curvature(self, R: Array) -> Array | None:
        """A positive weight for each entry in a local quadratic model; None for all ones."""
        if self.quadratic:
            return None
        parts = [_curvature(part, z) for part, z in self._split(R)]
        # Each loss has units of its own, and so a floor of its own.
        largest = max(part.max() for part in parts)
        floored = [np.maximum(part, 1e-12 * (part.max() or largest) or 1.0) for part in parts]
        return (np.concatenate(floored) / self._scales**2)[self._rows]

    def hessian(self, R: Array, curvature: Array | None) -> Apply:
        """The local quadratic model's product with a change of R."""
        if curvature is None or not self.coupled:
            return lambda change: change if curvature is None else curvature * change
        bounds = self._split(curvature, 2)
        softmaxes = ((softmax_of(part.loss), z) for part, z in self._split(R))
        exact = [None if loss is None else loss.hessian(z) for loss, z in softmaxes]

        def product(change: Array) -> Array:
            parts = [
                part.weight * own(v) + 1e-6 * bound * v if own else bound * v
                for own, (_, bound), (part, v) in zip(
                    exact, bounds, self._split(change), strict=True
                )
            ]
            return (np.concatenate(parts) / self._scales)[self._rows]

        return product

    def gauge(self, dual: Array) -> float:
        """What a dual point must be divided by to be no steeper than the losses ever are."""
        return 0.0 if self.quadratic else max(part.gauge(y) for part, y in self._split(dual, 1))

    def young_gap(self, R: Array, dual: Array) -> float:
        """f(R) + f*(dual) − ⟨dual, R⟩, which is at least 0."""
        if self.quadratic:
            return 0.5 * float(np.vdot(R - dual, R - dual))
        conjugate = sum(part.conjugate(y) for part, y in self._split(dual, 1))
        return self.value(R) + conjugate - float(np.vdot(dual, R))


class Patch:
    """Some groups of a regression, with the regulariser on their entries alone."""

    def __init__(self, model: "Regression", groups: Array) -> None:
        self._model, self.groups = model, groups
        design = model.design
        #: The groups as runs of the patch's rows, and where those rows are in X.
        self.segments, self.positions = design.groups.take(groups)
        self.unknowns = design.entries[self.positions].reshape(-1)

    @cached_property
    def _local(self) -> tuple[Array, Array]:
        design = self._model.design
        chosen = np.zeros(design.groups.count, dtype=bool)
        chosen[self.groups] = True
        place = np.empty(design.size, dtype=np.intp)
        place[self.unknowns] = np.arange(len(self.unknowns))
        return chosen, place

    def localised(self, term: PenaltyTerm) -> PenaltyTerm | None:
        """The groups of a term that lie in the patch, indexed within it."""
        chosen, place = self._local
        unknowns = term.arg.unknowns
        assert unknowns is not None
        inside = np.flatnonzero(chosen[self._model.design.owners(term)])
        if len(inside) == 0:
            return None
        segments, entries = term.segments.take(inside)
        indices = place[unknowns[term.arg.rows(entries)]]
        arg = Affine(
            Selection(indices, len(self.unknowns)), np.zeros(len(indices)), term.arg.complex
        )
        return PenaltyTerm(term.weights[inside], term.phi, term.p, segments, arg)

    @cached_property
    def regulariser(self) -> Regulariser:
        whole = self._model.regulariser
        terms = [local for term in whole.terms if (local := self.localised(term))]
        return whole.like(terms, whole.lower[self.unknowns], whole.upper[self.unknowns])

    def group_penalties(self, u: Array) -> Array:
        """What each group is charged at these values of the patch's entries."""
        totals, tasks = np.zeros(len(self.groups)), self._model.design.tasks
        for term in self.regulariser.terms:
            assert term.arg.unknowns is not None
            owners = self.segments.owners[term.arg.unknowns[term.row_segments.starts] // tasks]
            values = term.phi.value(term.norms(u))
            totals += np.bincount(
                owners, np.where(values > 0, term.weights, 0) * values, len(totals)
            )
        return totals


class Regression:
    """loss(A·X + offset) + regulariser(X), perhaps with a bound on the number of groups."""

    def __init__(
        self, form: CanonicalForm, regulariser: Regulariser, level: LevelConstraint | None
    ):
        self.form, self.regulariser = form, regulariser
        self.count = count = level.count if level else None
        self.count_bound = level.bound if level else np.inf
        losses = form.objective.losses
        squares = form.objective.least_squares()
        data = squares or Affine.stack_rows(term.arg for term in losses)
        scales = 1.0 if squares else task_signs(data.map) * _common_units(losses)
        data = data.times(scales) if np.ndim(scales) else data
        grouped = [*regulariser.terms, *([count] if count else [])]
        self.design = Design(data, grouped) if form.convex else search_design(data, grouped)
        self.loss = SmoothLoss(losses, self.design, squares is not None, scales)
        self.bounded = regulariser.bounded

    @classmethod
    def of(cls, form: CanonicalForm) -> "Regression | None":
        """The model, if the form has this shape."""
        objective, general = form.objective, form.general_constraints
        if not objective.losses or objective.linear is not None or len(general) > 1:
            return None
        regulariser = Regulariser.of(form)
        if regulariser.refusal or not all(term.smooth for term in objective.losses):
            return None
        if not general:
            return cls(form, regulariser, None)
        level = general[0]
        if not isinstance(level, LevelConstraint) or not (count := level.count) or not count.direct:
            return None
        model = cls(form, regulariser, level)
        # No counted group may be merged with another, so that each can go to zero.
        whole = model.design.group_entries.sizes[model.design.owners(count)]
        fits = (whole == count.row_segments.sizes).all()
        signs = signs_only(regulariser.lower, regulariser.upper)
        return model if fits and signs[count.arg.unknowns].all() else None

    def with_penalties(self, terms: Iterable[PenaltyTerm]) -> "Regression":
        """On the same design, so the terms must have the same groups and exclude the same ones."""
        other, whole = copy.copy(self), self.regulariser
        for name in ("norm_weights", "entry_weights", "group_weights"):
            vars(other).pop(name, None)
        terms = tuple(terms)
        other.form = self.form.with_penalties(terms)
        places = [self.form.objective.penalties.index(term) for term in whole.terms]
        other.regulariser = whole.like([terms[i] for i in places], whole.lower, whole.upper)
        return other

    def times(self, factor: float) -> "Regression":
        """With the penalties multiplied by a positive factor."""
        terms = self.form.objective.penalties
        return self.with_penalties(replace(term, weights=factor * term.weights) for term in terms)

    def _takes_group_norms(self, term: PenaltyTerm) -> bool:
        sizes = self.design.group_entries.sizes[self.design.owners(term)]
        return term.p == 2 and bool((sizes == term.row_segments.sizes).all())

    @cached_property
    def norm_weights(self) -> Array | None:
        """The weight on each group's Euclidean norm, if `entry_weights` holds all the rest."""
        weights = np.zeros(self.design.groups.count)
        for term in self.regulariser.terms:
            if self._takes_group_norms(term):
                weights[self.design.owners(term)] += term.weights
            elif term.arg.complex or not (term.p == 1 or term.segments.width == 1):
                return None
        return weights if weights[~self.design.free].all() else None

    @cached_property
    def entry_weights(self) -> Array:
        """The weight on each unknown's absolute value, beside `norm_weights`."""
        weights = np.zeros(self.design.size)
        for term in self.regulariser.terms:
            if not self._takes_group_norms(term):
                weights[term.arg.unknowns] += term.row_segments.spread(term.weights)
        return weights

    @cached_property
    def group_weights(self) -> Array | None:
        """`norm_weights`, when the regulariser is just φ of the groups' Euclidean norms."""
        return self.norm_weights if len(self.regulariser.terms) == 1 and not self.bounded else None

    def start(self, x: Array | None) -> Array:
        """x as a matrix X that meets the bounds and the infinite weights."""
        regulariser = self.regulariser
        if x is None and not self.bounded:
            return np.zeros(self.design.entries.shape)
        x = np.zeros(self.design.size) if x is None else x
        x = np.clip(x, regulariser.lower, regulariser.upper) if self.bounded else x.copy()
        for term in regulariser.terms:
            if (forced := np.isinf(term.weights)).any():
                x[term.take(np.flatnonzero(forced)).arg.unknowns] = 0
        return self.design.rows_of(x)
