"""A model with log Σ exp(r), restated exactly: that is the least of t − 1 + Σ exp(r − t)."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical.affine import Affine
from gsmodel.canonical.constraints import LevelConstraint
from gsmodel.canonical.form import Block, CanonicalForm
from gsmodel.canonical.terms import LossTerm, Terms
from gsmodel.linear import Selection, add, compose
from gsmodel.losses import Exponential, LogSumExp

Point = TypeVar("Point", Array, Array | None)


def _softmaxes(terms: Terms) -> list[tuple[LossTerm, LogSumExp]]:
    return [(term, term.loss) for term in terms.losses if isinstance(term.loss, LogSumExp)]


def with_levels(form: CanonicalForm, x: Point) -> Point:
    """x, followed by the best t for each run."""
    if x is None:
        return x
    levels: list[Array] = [
        loss.levels(term.arg(x)) for terms in form.sums for term, loss in _softmaxes(terms)
    ]
    return np.concatenate([x, *levels]) if levels else x


def as_exponentials(form: CanonicalForm) -> CanonicalForm:
    """The model with each t as a further unknown; the form itself if it needs none."""
    found = [pair for terms in form.sums for pair in _softmaxes(terms)]
    if not found:
        return form
    size = form.size + sum(term.arg.size // loss.width for term, loss in found)
    own, used = Selection(np.arange(form.size), size), form.size
    wide = form.restated(lambda arg: replace(arg, map=compose(arg.map, own)))

    def restated(terms: Terms) -> Terms:
        nonlocal used
        linear = np.zeros(size) if terms.linear is None else own.rmatvec(terms.linear)
        losses, constant = list(terms.losses), terms.constant
        for term, loss in _softmaxes(terms):
            levels = used + np.arange(term.arg.size // loss.width)
            less = Selection(levels.repeat(loss.width), size, -1.0)
            arg = Affine(add([term.arg.map, less]), term.arg.offset)
            losses[losses.index(term)] = LossTerm(term.weight, Exponential(), arg)
            linear[levels] = np.broadcast_to(term.weight, term.arg.size)[:: loss.width]
            used, constant = used + len(levels), constant - float(linear[levels].sum())
        sloped = linear if linear.any() else None
        return replace(terms, losses=tuple(losses), linear=sloped, constant=constant)

    objective = restated(wide.objective)
    constraints = tuple(
        LevelConstraint(restated(c.terms)) if isinstance(c, LevelConstraint) else c
        for c in wide.constraints
    )
    levels = Block("levels", "levels", (size - form.size,), False, slice(form.size, size))
    return replace(
        form, size=size, blocks=(*form.blocks, levels), objective=objective, constraints=constraints
    )
