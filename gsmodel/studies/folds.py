"""Split a model's observations into those it is fitted on and those it is scored on."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm, LevelConstraint, LossTerm, Terms
from gsmodel.canonical.gram import gram, shared_gram
from gsmodel.errors import ModelError
from gsmodel.expressions.atom import Atom
from gsmodel.expressions.lowering import Lowering
from gsmodel.expressions.penalty_node import PenaltyAtom
from gsmodel.linear import Kron, LinearMap, Selection, add, compose
from gsmodel.linear.composite import Product, Sum
from gsmodel.losses import Norm, PowerLoss
from gsmodel.problem import Problem
from gsmodel.studies.observations import Observations, observations

PURPOSE = "Cross-validation"


def count_observations(problem: Problem) -> int:
    """The entries of a vector residual, or the rows of a matrix one, if they can be split."""
    observed = observations(problem, PURPOSE)
    observed.check(PURPOSE)
    size = observed.term.arg.size
    atoms = (node for node in problem._compiler.nodes if isinstance(node, Atom) and node._role)
    # Losses first; gs.norm1 of a residual is a penalty in the tree, but a loss in the form.
    args = [atom._args[0] for atom in sorted(atoms, key=lambda a: isinstance(a, PenaltyAtom))]
    shapes = (arg.shape for arg in args if arg.size == size and arg._args and arg.shape)
    count = next(shapes, (size,))[0]
    if name := observed.own_variable(count):
        raise ModelError(
            f"{PURPOSE} cannot score held-out observations, since each has its own entries of "
            f"{name}, which the others say nothing about. Put that cost into the loss, as "
            "gs.huber does for an ℓ1 penalty on outliers, or choose by path.select()."
        )
    return count


def read_folds(folds: Any, count: int, seed: int) -> list[tuple[Array, Array]]:
    """`folds=` as pairs of training and held-out observations."""
    everything = np.arange(count)
    if isinstance(folds, Integral):
        if not 2 <= int(folds) <= count:
            raise ModelError(f"folds must be from 2 to the {count} observations; got {folds}.")
        parts = np.array_split(np.random.default_rng(seed).permutation(count), int(folds))
        return [(np.delete(everything, part), np.sort(part)) for part in parts]
    try:
        pairs = folds.split(everything[:, None]) if hasattr(folds, "get_n_splits") else folds
        splits = [(everything[np.asarray(a)], everything[np.asarray(b)]) for a, b in pairs]
    except (TypeError, ValueError, IndexError) as error:
        raise ModelError(
            "folds must be a number, a scikit-learn splitter, or pairs of training and held-out "
            f"indices below {count}: {error}."
        ) from None
    if not splits or not all(part.ndim == 1 and len(part) for pair in splits for part in pair):
        raise ModelError("Each fold needs a list of training and a list of held-out observations.")
    if any(np.isin(*pair, kind="table").any() for pair in splits):
        raise ModelError("A fold holds out observations that it also trains on.")
    return splits


def _take_rows(linear: LinearMap, rows: Array) -> LinearMap:
    """These rows of a map, uncopied, and with A @ X still one matrix applied to many columns."""
    if isinstance(linear, Sum):
        return add([_take_rows(part, rows) for part in linear.parts])
    if isinstance(linear, Product):
        outer, inner = linear.outer, linear.inner
        if not isinstance(outer, Selection):
            return compose(_take_rows(outer, rows), inner)
        if outer.is_diagonal:
            scale = Selection.diagonal(len(rows), outer.take(rows).scale)
            return compose(scale, _take_rows(inner, rows))
        if outer.injective:  # as where complex entries are paired up again after the product
            taken = outer.take(rows)
            needed, places = np.unique(taken.indices, return_inverse=True)
            return compose(Selection(places, len(needed), taken.scale), _take_rows(inner, needed))
    if isinstance(linear, Kron):
        whole = rows[:: linear.tasks] // linear.tasks
        if np.array_equal(rows, (whole[:, None] * linear.tasks + np.arange(linear.tasks)).ravel()):
            return Kron(_take_rows(linear.factor, whole), linear.tasks)
    return compose(Selection(rows, linear.shape[0]), linear)


def _entries(term: LossTerm, chosen: Array, count: int) -> Array:
    width = term.arg.size // count
    return (chosen[:, None] * width + np.arange(width)).reshape(-1)


def _on(term: LossTerm, entries: Array) -> LossTerm:
    rows = term.arg.rows(entries)
    arg = Affine(_take_rows(term.arg.map, rows), term.arg.offset[rows], term.arg.complex)
    weight = np.asarray(term.weight)[entries] if np.ndim(term.weight) else term.weight
    return LossTerm(weight, term.loss, arg)


def _training_gram(whole: LossTerm, entries: Array, gram_of_all: Array) -> Array:
    """The whole table's less that of the other rows, unless they are many or carry its digits."""
    uses = np.bincount(entries, minlength=whole.arg.size)
    if uses.max() == 1 and 0.5 < uses.mean() < 1:
        left = gram_of_all - gram(_on(whole, np.flatnonzero(uses == 0)).arg)
        if (left.diagonal() >= 0.2 * gram_of_all.diagonal()).all():
            return left
    return gram(_on(whole, entries).arg)


def training_form(
    form: CanonicalForm, lowering: Lowering, chosen: Array, count: int, gram_of_all: Array | None
) -> CanonicalForm:
    """The model of these observations, their cost scaled up to stand for all of them."""
    observed = Observations.of(form, lowering, PURPOSE)
    whole, terms, scale = observed.term, observed.terms, count / len(chosen)
    entries = _entries(whole, chosen, count)
    part = _on(whole, entries)
    if gram_of_all is not None:
        shared_gram(form, part.arg, lambda: _training_gram(whole, entries, gram_of_all))
    power = 1 / whole.loss.order if isinstance(whole.loss, Norm) else 1.0
    tilt = None if whole.tilt is None else scale * whole.tilt[entries]
    part = replace(part, weight=part.weight * scale**power, tilt=tilt)
    terms = replace(terms, losses=tuple(part if t is whole else t for t in terms.losses))
    if observed.slopes is not None:
        change = observed.slopes * (scale * np.bincount(entries, minlength=whole.arg.size) - 1)
        linear = whole.arg.map.rmatvec(change) + (0.0 if terms.linear is None else terms.linear)
        constant = terms.constant + float(change @ whole.arg.offset)
        terms = replace(terms, linear=linear, constant=constant)

    def swapped(old: Terms) -> Terms:
        return terms if old is observed.terms else old

    constraints = tuple(
        LevelConstraint(swapped(c.terms)) if isinstance(c, LevelConstraint) else c
        for c in form.constraints
    )
    return replace(form, objective=swapped(form.objective), constraints=constraints)


def mean_errors(
    observed: Observations, points: Sequence[Array], chosen: Array | None = None, count: int = 0
) -> Array:
    """At each point, the mean cost of an entry of these observations, or of all.

    Under an ℓr loss it is the mean of |e|^r.
    """
    term, order = observed.term, observed.order
    entries = np.arange(term.arg.size) if chosen is None else _entries(term, chosen, count)
    arg = term.arg if chosen is None else _on(term, entries).arg
    rows = np.ascontiguousarray(_images(arg.map, np.array(points).T).T + arg.offset)
    residuals = rows.view(complex) if arg.complex else rows
    if order is None or observed.slopes is not None:
        factor = term.loss.order if isinstance(term.loss, PowerLoss) else 1.0
        return factor * np.array([observed.cost(r, entries) for r in residuals]) / len(entries)
    sizes = np.abs(residuals)
    return sizes.max(axis=1) if order == np.inf else np.mean(sizes**order, axis=1)


def _images(linear: LinearMap, columns: Array) -> Array:
    """A few at a time, since some rows of a map may be taken from its whole product."""
    return np.hstack(
        [linear.matvec(columns[:, i : i + 25]) for i in range(0, columns.shape[1], 25)]
    )
