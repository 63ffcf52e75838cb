"""Find all that a model says of each observation: its loss, and its share of the linear terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, CanonicalForm, LossTerm, SpectralTerm, Term, Terms
from gsmodel.compiler.slopes import multiples, slopes_along
from gsmodel.errors import ModelError, warn_of_model
from gsmodel.expressions.lowering import Lowering
from gsmodel.linear import Selection
from gsmodel.losses import Norm, PowerLoss, Squared
from gsmodel.problem import Problem


def data_losses(form: CanonicalForm) -> list[LossTerm]:
    """The losses that hold observations, as a ridge term does not; the objective's come first."""
    for terms in form.sums:
        if found := [t for t in terms.losses if t.arg.offset.any() or not t.loss.is_even]:
            return found
    return []


def _varies(values: Array) -> bool:
    return bool(np.ptp(values) > 1e-9 * np.abs(values).max())


def _keeps_apart(term: Term, owners: Array) -> bool:
    """Whether a term is a sum of costs, each of the unknowns of one observation."""
    linear = term.arg.map
    if not isinstance(linear, Selection) or isinstance(term, SpectralTerm):
        return False
    if isinstance(term, LossTerm):
        return term.smooth or term.loss == Norm(1.0)
    rows, runs = owners[linear.indices], term.row_segments
    return (term.p == 1 and term.phi.convex) or bool((runs.spread(runs.max(rows)) == rows).all())


@dataclass(frozen=True, eq=False)
class Observations:
    """The observations cost `term` of their residual r, plus `slopes`·r.

    So the language spells a quantile or hinge loss, and a logistic one with labels 0 and 1.
    """

    form: CanonicalForm
    #: The objective, or the constraint's terms, that holds them.
    terms: Terms
    term: LossTerm
    slopes: Array | None
    #: Whether `terms` has a linear part that is made of data, but not of these residuals.
    stray: bool

    @classmethod
    def of(cls, form: CanonicalForm, lowering: Lowering, purpose: str) -> "Observations":
        losses = data_losses(form)
        if len(losses) != 1:
            raise ModelError(
                f"{purpose} needs exactly one loss that holds data, such as "
                f"gs.sum_squares(A @ x - b); this model has {len(losses)}. Join several with "
                "gs.hstack."
            )
        term = losses[0]
        terms = next(terms for terms in form.sums if term in terms.losses)
        return cls(form, terms, term, *slopes_along(lowering.summands[terms], term.arg, lowering))

    @property
    def order(self) -> float | None:
        """The r for which `term` is a function of ‖residual‖_r, if there is one."""
        if isinstance(self.term.loss, Norm | PowerLoss):
            return self.term.loss.order
        return 2.0 if self.term.loss == Squared() else None

    def cost(self, residual: Array, entries: Any = slice(None)) -> float:
        """What these entries cost at their residual, in units of the loss's mean weight."""
        term = self.term
        weight = np.asarray(term.weight)[entries] if np.ndim(term.weight) else term.weight
        linear = 0.0 if self.slopes is None else float(self.slopes[entries] @ residual)
        loss = LossTerm(weight, term.loss, term.arg).at(residual)
        return (loss + linear) / float(np.mean(term.weight))

    def _repeated_by(self, other: Affine) -> bool:
        """Whether another term or constraint has a row for each observation, with its target."""
        own = self.term.arg
        if other is own or len(other.offset) != len(own.offset):
            return False
        if _varies(own.offset) and _varies(other.offset):
            offsets = np.array([own.offset, other.offset])
            if abs(np.corrcoef(offsets)[0, 1]) > 1 - 1e-12 and len(own.offset) > 2:
                return True
        if isinstance(other.map, Selection) or (factors := multiples(other, own)) is None:
            return False
        return _varies(factors) or _varies(other.offset) or not _varies(own.offset)

    def _owners(self, count: int) -> Array:
        """For each unknown, the one of `count` observations that it enters; -1 if not just one."""
        arg = self.term.arg
        number = np.arange(count).repeat(len(arg.offset) // count)
        weights = np.random.default_rng(0).uniform(1, 2, len(number))
        total, first, second = (arg.map.rmatvec(weights * number**k) for k in range(3))
        owners = first / np.where(total != 0, total, np.nan)
        single = np.isclose(owners, owners.round(), 0, 1e-7)
        single &= np.isclose(owners * first, second, 1e-12, 0)
        return np.where(single, owners.round(), -1)

    def own_variable(self, count: int) -> str | None:
        """The name of a variable that adds a separate cost to each observation, if there is one."""
        if len(self.form.blocks) == 1:
            return None
        owners = self._owners(count)
        for block in self.form.blocks:
            inside = np.zeros(self.form.size, dtype=bool)
            inside[block.entries] = True
            entered = owners[inside & (self.term.arg.map.column_squares() > 0)]
            if not len(entered) or entered.min() < 0 or len(np.unique(entered)) < count:
                continue
            readers = [
                term
                for terms in self.form.sums
                for term in terms.all
                if term is not self.term and term.arg.map.column_squares()[inside].any()
            ]
            if all(_keeps_apart(term, owners) for term in readers):
                return block.name
        return None

    def check(self, purpose: str) -> None:
        """Refuse a model that says more of its observations than was found."""
        if any(map(self._repeated_by, self.form.arguments)):
            raise ModelError(
                f"{purpose} needs the observations in one loss, but they also enter another term "
                "or a constraint. Score models of the training rows in a loop of your own."
            )
        if self.slopes is not None and isinstance(self.term.loss, Norm) and self.order != 1:
            raise ModelError(
                f"{purpose} cannot share out a linear term of the residual beside its "
                f"ℓ{self.order:g} norm, which is no sum over the observations. Use gs.lr_loss."
            )
        if self.stray:
            message = (
                f"{purpose} cannot tell how a linear term of this model divides among the "
                "observations. If it is made of them, write it on the loss's own argument: "
                "y @ (A @ x + c), not (y @ A) @ x + y.sum() * c."
            )
            # Squares need no linear term to state their data, so this one may be a true cost.
            if self.order != 2:
                raise ModelError(message)
            warn_of_model(f"{message} It is taken to hold none of them.")


def observations(problem: Problem, purpose: str) -> Observations:
    """Those of a problem, at its parameters' current values."""
    return Observations.of(*problem._compiler.form(), purpose)
