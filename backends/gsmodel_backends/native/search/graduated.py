"""Accelerated proximal gradient steps for a large operator whose unknowns are not plainly sparse.

Wavelet coefficients of a picture only decay, so no support stands out for a search to find, and
Newton steps on thousands of them are dear.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Step
from gsmodel.canonical.tangent import chord_slopes, linearised
from gsmodel.linear.algebra import largest_eigenvalue
from gsmodel.losses import EntrywiseLoss
from gsmodel_backends.first_order.solve import Patience
from gsmodel_backends.native.smooth.regression import Regression

# Below this many unknowns the whole search takes about a second.
_LARGE = 5000
# For this many steps each φ is a chord past the current norms, by a floor that shrinks each step.
_GRADUATED, _SHRINK = 200, 0.95
# The steps between two sets of chords, and between two reports.
_ROUND, _REPORT = 4, 20


class Graduated:
    @staticmethod
    def accepts(model: Regression) -> bool:
        losses = (term.loss for term in model.form.objective.losses)
        bounded = all(isinstance(f, EntrywiseLoss) and f.max_curvature < np.inf for f in losses)
        large = not model.design.factor.gatherable and model.design.size >= _LARGE
        return large and bounded and model.regulariser.exact and not model.count

    def __init__(self, model: Regression) -> None:
        self._form, self._whole = model.form, model.regulariser
        self._losses = model.form.objective.losses
        self._step = 1 / (1.03 * largest_eigenvalue(self._bound, self._form.size, 1e-3) or 1.0)

    def _bound(self, v: Array) -> Array:
        image = np.zeros(len(v))
        for term in self._losses:
            assert isinstance(term.loss, EntrywiseLoss)
            weights = term.arg.per_row(np.asarray(term.weight * term.loss.max_curvature))
            image += term.arg.map.rmatvec(weights * term.arg.map.matvec(v))
        return image

    def _moved(self, x: Array) -> Array:
        return x - self._step * sum(term.gradient(x) for term in self._losses)

    def steps(self, start: Array | None, tol: float) -> Iterator[Step]:
        """From a start it takes the model's own prox at once."""
        whole, patience = self._whole, Patience(2000)
        x = ahead = np.zeros(self._form.size) if start is None else start
        reaches = [float(term.norms(self._moved(x)).max()) or 1.0 for term in whole.terms]
        run, regulariser = 0, whole
        for count in itertools.count(0 if start is None else _GRADUATED):
            if count == _GRADUATED:
                run, regulariser = 0, whole
            elif count < _GRADUATED and count % _ROUND == 0:
                terms = [
                    linearised(term, chord_slopes(term, term.norms(x) + reach * _SHRINK**count))
                    for term, reach in zip(whole.terms, reaches, strict=True)
                ]
                regulariser = whole.like(terms, whole.lower, whole.upper)
            moved = self._moved(ahead)
            new = regulariser.prox(moved, self._step)
            correction, move = ahead - new, new - x
            run = 0 if correction @ move > 0 else run + 1
            x, ahead = new, new + run / (run + 3) * move
            if count % _REPORT == _REPORT - 1:
                force = max(np.linalg.norm(moved - new), 1e-9 * np.linalg.norm(new)) or 1.0
                residual = float(np.linalg.norm(correction) / force)
                yield Step(x, residual if count >= _GRADUATED else np.inf)
                if count >= _GRADUATED and (residual <= tol or patience.is_over(count, residual)):
                    return
