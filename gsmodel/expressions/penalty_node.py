"""The node behind every penalty, and the reading of its weights."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine, PenaltyTerm, SpectralTerm, Term, Terms
from gsmodel.canonical.terms import weighted_sum
from gsmodel.errors import ModelError, ParameterError
from gsmodel.expressions.atom import Atom, Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.data import read_array, read_number
from gsmodel.expressions.leaves import Variable
from gsmodel.expressions.lowering import Lowering
from gsmodel.expressions.views import View, as_view
from gsmodel.linear import dense
from gsmodel.penalties import Linear, Penalty

if TYPE_CHECKING:
    from gsmodel.expressions.printing import Printer


def _by_label(series: Any, labels: Any) -> bool:
    """Whether a Series is indexed by group. Numbers that match only in part are row numbers."""
    index = set(series.index)
    return index == set(labels) or any(isinstance(key, str) for key in index & set(labels))


def _read_weights(weights: Any, labels: Any) -> Array:
    if weights is None:
        return np.ones(len(labels))
    if hasattr(weights, "to_dict") and weights.ndim == 1 and _by_label(weights, labels):
        if weights.index.has_duplicates:
            raise ModelError("weights is a Series that names a group twice; give each one weight.")
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        if unknown := set(weights) - set(labels):
            raise ModelError(f"weights names {sorted(map(repr, unknown))[0]}, which is no group.")
        weights = [weights.get(label, 1.0) for label in labels]
    array = read_array(weights, "weights", allow_inf=True)
    if array.shape not in ((), (len(labels),)):
        raise ModelError(
            f"weights has shape {array.shape}; give one for each of {len(labels)} groups."
        )
    if array.dtype.kind == "c" or array.min() < 0:
        raise ModelError(
            "weights must be real and not negative; 0 leaves a group free, inf forces it to zero."
        )
    return np.array(np.broadcast_to(array, len(labels)))


class PenaltyAtom(Atom):
    """Σ_g w_g·φ(‖e_g‖_p)."""

    _precedence = 1

    def __init__(self, name: str, x: Any, recipe: Recipe[Penalty], weights: Any, p: Any) -> None:
        self._name, self._view, self._recipe = name, as_view(x, name), recipe
        self._p = read_number(p, "p")
        if self._p < 1:
            raise ModelError(
                f"The inner norm needs 1 ≤ p ≤ inf, got p = {self._p:g}. If you meant lpq's "
                f"exponent, write q={self._p:g}. For sparsity inside the groups use p=1, or add "
                "gs.lpq(gs.entries(x), q=...)."
            )
        args = [self._view.expr, *recipe.varying.values()]
        self._weights: Array | Expression
        if isinstance(weights, Expression):
            if weights._has_variables:
                raise ModelError("weights must be numbers or a Parameter, not variables.")
            _read_weights(np.ones(weights.shape), self._view.labels)
            self._weights = weights
            args.append(weights)
        else:
            self._weights = _read_weights(weights, self._view.labels)
        super().__init__((), args)

    def _relaxed(self) -> "PenaltyAtom":
        return PenaltyAtom("group_lasso", self._view, Recipe(Linear), self._weights, self._p)

    def _current(self, settings: tuple[Any, ...]) -> tuple[Penalty, Array]:
        phi = self._recipe.make(settings[: len(self._recipe.varying)])
        if not isinstance(self._weights, Expression):
            return phi, self._weights
        try:
            return phi, _read_weights(settings[-1], self._view.labels)
        except ModelError as error:
            raise ParameterError(f"The value of {self._weights} is not allowed: {error}") from None

    def _terms(self, weight: Array, arg: Affine, *settings: Any) -> list[Term]:
        phi, weights = self._current(settings)
        scale = float(weight)
        if phi.convex:
            phi, scale = Linear(), scale * float(phi.derivative(0.0))
        elif phi.supremum == 0:
            scale = 0.0
        weights = scale * weights if scale else np.where(np.isinf(weights), np.inf, 0.0)
        used, groups = weights.nonzero()[0], self._view.groups
        if len(used) == 0:
            return []
        if groups is None:
            rows, columns = self._view.expr.shape
            return [SpectralTerm(weights, phi, (rows, columns), arg)]
        p = 2.0 if groups.segments.width == 1 else self._p
        term = PenaltyTerm(weights, phi, p, groups.segments, arg.take(groups.indices))
        return [term if len(used) == len(weights) else term.take(used)]

    def _numeric(self, *values: Any) -> Any:
        view: View = self._view
        phi, weights = self._current(values[1:])
        if view.groups is not None and (isinstance(view.expr, Variable) or not self._role):
            norms = view.groups.norms(dense(values[0]), self._p)
            return np.asarray(weighted_sum(weights, phi.value(norms)))
        # The canonical term knows which norms are only rounding error.
        lowering = Lowering(self.variables())
        terms = self._terms(np.ones(()), lowering.affine(view.expr), *values[1:])
        return np.asarray(Terms.of(terms).value(lowering.pack({})))

    def _text(self, printer: "Printer") -> str:
        return printer.penalty(self)
