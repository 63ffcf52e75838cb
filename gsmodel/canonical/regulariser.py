"""The prox of a model's penalties and bounds, taken together."""

import copy
from collections.abc import Sequence

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical.form import CanonicalForm
from gsmodel.canonical.spectral import has_prox, spectral_prox
from gsmodel.canonical.terms import PenaltyTerm, SpectralTerm
from gsmodel.linear import Segments
from gsmodel.penalties.group_prox import group_prox


def term_prox(term: PenaltyTerm, v: Array, step: float | Array) -> Array:
    """The global prox of step·term at v, for a direct term. Other unknowns pass through.

    `step` is one number, or one for each unknown, equal within a group unless its norm is ℓ1.
    """
    weights, segments = term.weights, term.segments
    if np.ndim(step):
        if segments.width != 1 and _entrywise(term):  # each entry has a step of its own
            weights, segments = segments.spread(weights), Segments.uniform(segments.total, 1)
        step = np.asarray(step)[term.arg.unknowns][segments.starts * (1 + term.arg.complex)]
    shrunk = group_prox(term.phi, term.arg(v), step * weights, segments, term.p)
    x = v.copy()
    x[term.arg.unknowns] = as_real(shrunk)
    return x


def group_steps(term: PenaltyTerm, steps: Array) -> Array:
    """One step for each group, from one for each unknown."""
    assert term.arg.unknowns is not None
    return steps[term.arg.unknowns[term.row_segments.starts]]


def signs_only(lower: Array, upper: Array) -> Array:
    """Where the bounds fix at most a sign."""
    return ((lower == 0) | (lower == -np.inf)) & ((upper == 0) | (upper == np.inf))


def _entrywise(term: PenaltyTerm) -> bool:
    return term.segments.width == 1 or (term.p == 1 and term.phi.convex)


def _layer(term: PenaltyTerm) -> tuple[int, bool]:
    """Proxes compose from the inside out: real entries, complex entries, then groups."""
    return int(term.arg.complex) if _entrywise(term) else 2, not term.phi.convex


def _splits_entries(upper: PenaltyTerm, lower: PenaltyTerm) -> bool:
    """Whether one term's prox may turn the phase of a complex entry that the other has shrunk."""
    if not lower.arg.complex:
        return False
    # A prox scales each Euclidean group, and under any other norm each entry, by one factor.
    factors = np.full(upper.arg.map.shape[1], -1)
    factors[upper.arg.key] = upper.arg.per_row(
        upper.segments.owners if upper.p == 2 else np.arange(upper.arg.size)
    )
    parts = factors[lower.arg.key]
    return bool((parts[::2] != parts[1::2]).any())


class Regulariser:
    """Penalties on disjoint groups, at most one entrywise penalty beneath them, and bounds.

    The prox clips signs, shrinks entries, then shrinks groups. `refusal` says when a model does
    not have this shape, and `exact` whether that composition is the true prox. For convex
    penalties it always is: each step keeps the signs and phases that the earlier ones left.
    Penalties on singular values may join where nothing else touches their matrices.

    Args:
        penalties: The penalty terms, such as `form.objective.penalties`.
        lower: The lower bound of each unknown, or −inf.
        upper: The upper bound of each unknown, or inf.
        spectral: The penalties on singular values.

    Examples:
        A backend writes `Regulariser.of(form)`. With bounds alone, the prox is a projection:

        >>> from gsmodel.canonical import Regulariser
        >>> nonneg = Regulariser([], lower=np.zeros(2), upper=np.full(2, np.inf))
        >>> nonneg.refusal, nonneg.prox(np.array([3.0, -1.0]), step=1.0).tolist()
        (None, [3.0, 0.0])
    """

    def __init__(
        self,
        penalties: Sequence[PenaltyTerm],
        lower: Array,
        upper: Array,
        spectral: Sequence[SpectralTerm] = (),
    ) -> None:
        self.terms, self.spectral = sorted(penalties, key=_layer), spectral
        self.lower, self.upper = lower, upper
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        self.refusal: str | None = None
        self.exact = True
        self._check()

    @classmethod
    def of(cls, form: CanonicalForm) -> "Regulariser":
        """The penalties of the form's objective, with its bounds.

        Args:
            form: The model, as a `CanonicalForm`.
        """
        return cls(form.objective.penalties, *form.box)

    @classmethod
    def whole(cls, form: CanonicalForm) -> "Regulariser":
        """Everything but the losses and the linear term, so that it refuses other constraints.

        Args:
            form: The model, as a `CanonicalForm`.
        """
        whole = cls(form.objective.penalties, *form.box, form.objective.spectral)
        if form.general_constraints:
            whole.refusal = "it takes no constraints other than bounds on single entries"
        return whole

    def like(self, terms: list[PenaltyTerm], lower: Array, upper: Array) -> "Regulariser":
        """A regulariser known to have this one's shape, such as a part of it; it is not checked.

        Args:
            terms: Its penalties, in the order of this one's `terms`.
            lower: Its lower bounds.
            upper: Its upper bounds.
        """
        part = copy.copy(self)
        part.terms, part.lower, part.upper = terms, lower, upper
        return part

    def _check(self) -> None:
        layers = np.zeros(len(self.lower), dtype=np.int32)
        under_group = np.zeros(len(self.lower), dtype=bool)
        nonconvex = np.zeros(len(self.lower), dtype=bool)
        for number, term in enumerate(self.terms):
            if not term.direct:
                self.refusal = "a penalty has overlapping groups or acts on an affine expression"
                return
            unknowns = term.arg.key
            if (layers[unknowns] > 1).any() or under_group[unknowns].any():
                self.refusal = "several group penalties act on the same entries"
                return
            beneath = self.terms[:number] if layers[unknowns].any() else []
            if any(_splits_entries(term, lower) for lower in beneath):
                self.refusal = "a group separates the two parts of a penalised complex entry"
                return
            # Shrinking after soft thresholding is exact for the Euclidean group norm alone.
            euclidean = term.p == 2 or term.segments.width == 1 or term.phi.convex
            if nonconvex[unknowns].any() or (beneath and not euclidean):
                self.exact = False
            layers[unknowns] += 1
            under_group[unknowns] = not _entrywise(term)
            nonconvex[unknowns] = not term.phi.convex
        if self.bounded and layers[~signs_only(self.lower, self.upper)].any():
            self.refusal = "penalised entries have bounds other than a sign"
        for matrix in self.spectral:
            self.refusal = self.refusal or self._spectral_refusal(matrix, layers)

    def _spectral_refusal(self, term: SpectralTerm, layers: Array) -> str | None:
        if (at := term.arg.unknowns) is None:
            return "a penalty acts on the singular values of an affine expression"
        np.add.at(layers, at, 1)
        if layers[at].max() > 1 or np.isfinite([self.lower[at], self.upper[at]]).any():
            return "a matrix with penalised singular values has bounds or another penalty"
        if not has_prox(term):
            return "the weights of singular values must not fall from the largest to the smallest"
        return None

    def value(self, x: Array) -> float:
        """The sum of the penalties at x, whatever the bounds.

        Args:
            x: The vector of unknowns.
        """
        return sum(t.value(x) for t in self.terms) + sum(t.value(x) for t in self.spectral)

    def clip(self, v: Array) -> Array:
        return np.clip(v, self.lower, self.upper) if self.bounded else v

    def prox(self, v: Array, step: float | Array) -> Array:
        """The proximal map at v of `step` times the penalties, within the bounds.

        Args:
            v: A vector of unknowns.
            step: One number, or one for each unknown, equal within a group unless its norm is ℓ1.
        """
        x = self.clip(v)
        for term in self.terms:
            x = term_prox(term, x, step)
        for matrix in self.spectral:
            x, own = x.copy(), np.broadcast_to(step, len(x))[matrix.arg.key][0]
            x[matrix.arg.key] = as_real(spectral_prox(matrix, matrix.arg(x), own))
        return x
