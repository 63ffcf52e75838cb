"""Proximal alternation, (24)-(25) and (30)-(31) of Zhang et al., with safeguarded momentum."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gsmodel.arrays import Array, as_real
from gsmodel.backend import Step
from gsmodel.canonical import CanonicalForm, LossTerm, Regulariser, SpectralTerm
from gsmodel.canonical.spectral import Thresholding, shrunk_values
from gsmodel.canonical.terms import weighted_sum
from gsmodel.linear.algebra import largest_eigenvalue
from gsmodel.losses import EntrywiseLoss
from gsmodel_backends.stationarity import Stationarity


def _curvature(term: LossTerm) -> float:
    return term.loss.max_curvature if isinstance(term.loss, EntrywiseLoss) else np.inf


def separable(form: CanonicalForm) -> bool:
    """Whether the model is a smooth loss plus terms that have an exact joint prox."""
    objective, regulariser = form.objective, Regulariser.of(form)
    if form.general_constraints or regulariser.refusal or not regulariser.exact:
        return False
    if not objective.losses or any(_curvature(term) == np.inf for term in objective.losses):
        return False
    uses = (np.isfinite(form.box[0]) | np.isfinite(form.box[1])).astype(int)
    for penalty in objective.penalties:
        uses[penalty.arg.unknowns] = 1
    for term in objective.spectral:
        if term.arg.unknowns is None:
            return False
        uses += np.bincount(term.arg.unknowns, minlength=form.size)
    return bool(uses.max() <= 1)


@dataclass
class _Block:
    """Unknowns that move together, with a step of 1/lipschitz."""

    entries: slice | Array
    lipschitz: float
    regulariser: Regulariser
    spectral: list[tuple[SpectralTerm, Thresholding]]


class Descent:
    """Updates one variable after another by a proximal gradient step. The objective never rises."""

    def __init__(self, form: CanonicalForm, tol: float) -> None:
        self.form, self.tol = form, tol
        self.losses = form.objective.losses
        self.blocks = sorted(self._blocks(), key=lambda block: not block.spectral)
        at_zero = self._gradient(self._residuals(np.zeros(form.size)))
        self._stationarity = Stationarity(self.losses, self._size, 1e-7 * self._size(at_zero), tol)

    def _blocks(self) -> Iterator[_Block]:
        form, objective = self.form, self.form.objective
        owners = np.zeros(form.size, dtype=int)
        for number, variable in enumerate(form.blocks):
            owners[variable.entries] = number
        # Variables that share a group or a matrix cannot be updated apart.
        shared = [term.arg.unknowns for term in objective.spectral]
        for penalty in objective.penalties:
            of_rows, runs = owners[penalty.arg.unknowns], penalty.row_segments
            if (runs.spread(runs.max(of_rows)) != of_rows).any():
                shared.append(penalty.arg.unknowns)
        for unknowns in shared:
            owners[np.isin(owners, np.unique(owners[unknowns]))] = owners[unknowns].min()
        for number in np.unique(owners):
            inside = owners == number
            at = np.flatnonzero(inside)
            entries = slice(at[0], at[-1] + 1) if at[-1] - at[0] + 1 == len(at) else at
            penalties = []
            for term in objective.penalties:
                mine = inside[term.arg.unknowns][term.row_segments.starts]
                if mine.any():
                    penalties.append(term if mine.all() else term.take(np.flatnonzero(mine)))
            spectral = [
                (term, Thresholding(term.shape))
                for term in objective.spectral
                if inside[term.arg.unknowns].all()
            ]
            regulariser = Regulariser(penalties, *form.box)
            yield _Block(entries, self._lipschitz(entries, len(at)), regulariser, spectral)

    def _lipschitz(self, entries: slice | Array, size: int) -> float:
        def hessian_bound(direction: Array) -> Array:
            x = np.zeros(self.form.size)
            x[entries] = direction
            image = np.zeros(self.form.size)
            for term in self.losses:
                bound = term.arg.per_row(np.asarray(term.weight * _curvature(term)))
                image += term.arg.map.rmatvec(bound * term.arg.map.matvec(x))
            return image[entries]

        # The margin is the paper's proximal term η, and covers the error of the estimate.
        return 1.02 * largest_eigenvalue(hessian_bound, size)

    def _residuals(self, x: Array) -> list[Array]:
        return [term.arg(x) for term in self.losses]

    def _gradient(self, residuals: list[Array]) -> Array:
        parts = [
            term.arg.map.rmatvec(as_real(term.weight * term.loss.gradient(residual)))  # type: ignore[attr-defined]
            for term, residual in zip(self.losses, residuals, strict=True)
        ]
        return sum(parts[1:], parts[0])

    def _size(self, gradient: Array) -> float:
        """A norm of gradients that does not depend on the variables' units."""
        parts = ((gradient[block.entries], block.lipschitz) for block in self.blocks)
        return float(np.sqrt(sum(part @ part / scale for part, scale in parts if scale)))

    def _sweep(self, start: Array, exact: bool) -> Step:
        x, subgradient, value = start.copy(), np.zeros(len(start)), self.form.objective.constant
        for block in self.blocks:
            at = block.entries
            if block.lipschitz:
                moved = x.copy()
                moved[at] -= self._gradient(self._residuals(x))[at] / block.lipschitz
            else:  # no loss sees this block, so zero is best
                moved = np.zeros(len(x))
            step = 1 / (block.lipschitz or 1.0)
            x[at] = block.regulariser.prox(moved, step)[at]
            value += block.regulariser.value(x)
            for term, threshold in block.spectral:
                shrink = partial(shrunk_values, term, step=step)
                x[term.arg.unknowns] = as_real(threshold(term.arg(moved), shrink, not exact))
                value += weighted_sum(term.weights, term.phi.value(threshold.values))
            subgradient[at] = block.lipschitz * (moved[at] - x[at])
        residuals = self._residuals(x)
        value += sum(term.at(r) for term, r in zip(self.losses, residuals, strict=True))
        error = self._size(self._gradient(residuals) + subgradient)
        return Step(x, self._stationarity(x, error, max(self._size(subgradient), error)), value)

    def plain_steps(self, start: Array | None) -> Iterator[Step]:
        x = np.clip(np.zeros(self.form.size) if start is None else start, *self.form.box)
        while True:
            yield (step := self._sweep(x, exact=True))
            x = step.x

    def steps(self, start: Array | None) -> Iterator[Step]:
        current = next(self.plain_steps(start))
        previous, run = current.x, 0
        while True:
            yield current
            ahead = current.x + run / (run + 3) * (current.x - previous)
            trial, run = self._sweep(ahead, exact=False), run + 1
            assert trial.objective is not None and current.objective is not None
            if trial.objective > current.objective + 1e-14 * abs(current.objective):
                trial, run = self._sweep(current.x, exact=True), 1
            elif trial.residual <= self.tol:  # a partial decomposition proves nothing
                trial = self._sweep(trial.x, exact=True)
            elif self._overshot(ahead - trial.x, trial.x - current.x):
                run = 0
            previous, current = current.x, trial

    def _overshot(self, correction: Array, move: Array) -> bool:
        return sum(b.lipschitz * (correction[b.entries] @ move[b.entries]) for b in self.blocks) > 0
