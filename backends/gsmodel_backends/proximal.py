"""The nonsmooth part of a model, for the splitting methods: penalties and bounds with a prox."""

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import CanonicalForm, PenaltyTerm, Regulariser, SpectralTerm
from gsmodel.canonical.spectral import has_prox, spectral_prox
from gsmodel_backends.metric import group_metric


def prox_refusal(form: CanonicalForm) -> str | None:
    """Why the penalties and constraints have no prox that `Proximal` can take, if so."""
    if form.general_constraints:
        return "it takes no constraints other than bounds on single entries"
    if reason := Regulariser.of(form).refusal:
        return reason
    taken = np.isfinite(form.box).any(axis=0).astype(int)
    for penalty in form.objective.penalties:
        taken[penalty.arg.unknowns] = 1
    for term in form.objective.spectral:
        if term.arg.unknowns is None:
            return "a penalty acts on the singular values of an affine expression"
        np.add.at(taken, term.arg.unknowns, 1)
        if taken.max() > 1:
            return "a matrix with penalised singular values has bounds or another penalty"
        if not has_prox(term):
            return "the weights of singular values must not fall from the largest to the smallest"
    return None


def group_steps(term: PenaltyTerm, steps: Array) -> Array:
    """One step for each group, from one for each unknown."""
    assert term.arg.unknowns is not None
    return steps[term.arg.unknowns[term.row_segments.starts]]


class Proximal:
    """The prox of a `Regulariser` and spectral terms, with a step for each unknown."""

    def __init__(self, regulariser: Regulariser, spectral: tuple[SpectralTerm, ...] = ()) -> None:
        self.regulariser, self.spectral = regulariser, spectral

    @classmethod
    def of(cls, form: CanonicalForm) -> "Proximal":
        return cls(Regulariser.of(form), form.objective.spectral)

    def metric(self, column_squares: Array) -> Array:
        return group_metric(column_squares, [*self.regulariser.terms, *self.spectral])

    def value(self, x: Array) -> float:
        return self.regulariser.value(x) + sum(term.value(x) for term in self.spectral)

    def clip(self, v: Array) -> Array:
        return np.clip(v, self.regulariser.lower, self.regulariser.upper)

    def __call__(self, v: Array, steps: Array) -> Array:
        x = self.regulariser.prox(v, steps)
        for term in self.spectral:
            unknowns = term.arg.unknowns
            assert unknowns is not None
            x = x.copy()
            x[unknowns] = as_real(spectral_prox(term, term.arg(x), steps[unknowns[0]]))
        return x
