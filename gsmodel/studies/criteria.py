"""Choose a point of a path without more solves: information criteria, or a known noise level."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gsmodel.arrays import Array
from gsmodel.errors import ModelError
from gsmodel.losses import Logistic, Norm, Squared
from gsmodel.studies.observations import Observations

CRITERIA = ("aic", "bic", "ebic")
#: Twice the log of a Bayes factor that leaves no doubt.
_DECISIVE = 20.0


def _residual(observed: Observations, x: Array) -> Array:
    """The residual; beside squares, a linear term only moves the targets."""
    term = observed.term
    if observed.slopes is not None and term.loss == Squared():
        return term.arg(x) + observed.slopes / (2 * term.weight)
    return term.arg(x)


def _deviance(observed: Observations, x: Array, noise: float | None) -> float:
    """−2 log likelihood, up to a constant, under the noise law that the loss stands for."""
    term, order = observed.term, observed.order
    if term.loss == Logistic() and noise is None:
        return 2 * observed.cost(term.arg(x))
    if order is None or (noise is not None and order != 2):
        raise ModelError(
            "Information criteria need a squared, ℓr or logistic loss, and take noise= only with "
            "a squared one. Use gs.cross_validate."
        )
    if observed.slopes is None or term.loss == Squared():
        size = Norm(order).value(_residual(observed, x))
    elif order == 1 and np.abs(observed.slopes).max() <= term.weight * (1 + 1e-9):
        size = observed.cost(term.arg(x))  # the asymmetric Laplace law
    else:
        raise ModelError(
            "Information criteria know no noise law for this loss with its linear term. "
            "Use gs.cross_validate."
        )
    if noise is not None:
        return (1 + term.arg.complex) * (size / noise) ** 2
    return 2 * len(term.arg.offset) * float(np.log(max(size, np.finfo(float).tiny)))


@dataclass(frozen=True)
class Score:
    """What the criteria need to know of a point."""

    deviance: float
    #: One degree of freedom for each nonzero unknown.
    freedom: int
    rows: int
    #: The logarithm of the number of supports of this size.
    supports: float
    #: Whether the noise level is estimated from the residual.
    estimated: bool

    @classmethod
    def of(
        cls, observed: Observations, x: Array, noise: float | None, active: int, groups: int
    ) -> "Score":
        form, term = observed.form, observed.term
        if form.has_spectral or any(t.arg.unknowns is None for t in form.objective.penalties):
            raise ModelError(
                "Information criteria count nonzero unknowns, so the penalties must be on "
                "variables themselves. Use gs.cross_validate, or select(noise=...)."
            )
        supports = gammaln(groups + 1) - gammaln(active + 1) - gammaln(groups - active + 1)
        return cls(
            _deviance(observed, x, noise),
            int(np.count_nonzero(x)),
            len(term.arg.offset),
            float(supports) if groups else 0.0,
            noise is None and term.loss != Logistic(),
        )

    def value(self, criterion: str) -> float:
        rows, freedom = self.rows, float(self.freedom)
        if self.estimated:
            # Hurvich and Tsai's correction. Without it, a model that interpolates would always win.
            if freedom >= rows - 2:
                return np.inf
            freedom = (freedom + 1) * rows / (rows - freedom - 2)
        score = self.deviance + freedom * (2 if criterion == "aic" else np.log(rows))
        return float(score + 2 * self.supports * (criterion == "ebic"))

    def evidence_over(self, smaller: "Score") -> float:
        """Twice the log odds of this point against a smaller one, under Zellner's g-prior."""
        added, left = self.freedom - smaller.freedom, self.rows - smaller.freedom
        if added <= 0 or self.deviance >= smaller.deviance:
            return -np.inf
        share = max(np.exp((self.deviance - smaller.deviance) / self.rows), 1e-30)
        g = max((1 - share) / added / (share / (left - added)) - 1, 0.0)
        gain = (left - added) * np.log1p(g) - left * np.log1p(g * share)
        return float(gain - 2 * max(self.supports - smaller.supports, 0.0))


def best_point(scores: dict[int, Score], criterion: str) -> int:
    """The point of least criterion, unless a large model is decisively more probable."""
    values = {index: score.value(criterion) for index, score in scores.items()}
    finite = [index for index in scores if values[index] < np.inf]
    if not finite:
        raise ModelError("No point has fewer nonzero unknowns than observations; give noise=.")
    least = min(finite, key=values.__getitem__)
    # Past half the observations the correction outgrows any fit, however exact.
    evidence = {
        index: score.evidence_over(scores[least])
        for index in finite
        if (score := scores[index]).estimated and 2 * score.freedom > score.rows
    }
    decisive = [index for index in evidence if evidence[index] > _DECISIVE]
    return max(decisive, key=evidence.__getitem__, default=least)


def residual_deviation(observed: Observations, x: Array) -> float:
    """The root mean square of the data's residual."""
    if observed.term.loss == Logistic():
        raise ModelError('A logistic loss has no noise level; use select("bic").')
    return float(np.linalg.norm(_residual(observed, x)) / observed.term.arg.size**0.5)
