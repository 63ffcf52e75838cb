"""Choose a point of a path without more solves: information criteria, or a known noise level."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import AffineConstraint, CanonicalForm
from gsmodel.canonical.likelihood import is_likelihood
from gsmodel.errors import ModelError
from gsmodel.losses import LogSumExp, Norm, Squared
from gsmodel.studies.evidence import Refit, refit, surprise
from gsmodel.studies.observations import Observations

PURPOSE = "An information criterion"
CRITERIA = ("evidence", "aic", "bic", "ebic")
#: Twice the log of a Bayes factor that leaves no doubt.
_DECISIVE = 20.0
#: The same for very strong evidence, which noise alone seldom gives against the empty model.
STRONG = 10.0


def _residual(observed: Observations, x: Array) -> Array:
    """The residual; beside squares, a linear term only moves the targets."""
    term = observed.term
    if observed.slopes is not None and term.loss == Squared():
        return term.arg(x) + observed.slopes / (2 * term.weight)
    return term.arg(x)


def _deviance(observed: Observations, x: Array, noise: float | None) -> float:
    """−2 log likelihood, up to a constant, under the noise law that the loss stands for."""
    term, order = observed.term, observed.order
    if is_likelihood(term) and noise is None:
        return 2 * observed.cost(term.arg(x))
    if order is None or (noise is not None and order != 2):
        raise ModelError(
            "Information criteria need a squared or ℓr loss or a likelihood, and take noise= only "
            "with squares. Use gs.cross_validate."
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


class Sparsity:
    """The groups that a model's penalties and bounds choose among, each unknown's largest."""

    def __init__(self, form: CanonicalForm) -> None:
        terms = [term for terms in form.sums for term in terms.penalties]
        if form.has_spectral or any(term.arg.unknowns is None for term in terms):
            raise ModelError(
                "Information criteria count nonzero unknowns, so the penalties must be on "
                "variables themselves. Use gs.cross_validate, or select(noise=...)."
            )
        #: The unknowns that are in every model, such as an intercept.
        self.free, self._terms = np.ones(form.size, dtype=bool), []
        for term in sorted(terms, key=lambda term: -term.segments.sizes.mean()):
            new = term.row_segments.max(self.free[term.arg.unknowns]) & (term.weights < np.inf)
            self._terms += [term.take(np.flatnonzero(new))] if new.any() else []
            self.free[term.arg.unknowns] = False
        self.groups = sum(term.segments.count for term in self._terms)

    def active(self, x: Array) -> int:
        return sum(int(np.count_nonzero(t.segments.norms(t.arg(x), 1))) for t in self._terms)

    def supports(self, active: int) -> float:
        """The logarithm of the number of supports of this size."""
        total = self.groups
        return float(gammaln(total + 1) - gammaln(active + 1) - gammaln(total - active + 1))


@dataclass(frozen=True)
class Score:
    """A criterion at one point, and what else the choice among points needs."""

    value: float
    active: int
    #: One degree of freedom for each nonzero unknown, of the `rows` that the data has.
    freedom: int
    rows: int
    #: −2 log likelihood; for the evidence, the sum of squares.
    deviance: float
    #: The sum of squares that least squares on this support leaves, if that was found.
    least: float = np.nan

    @property
    def shrinkage(self) -> float:
        """The fit's squared distance from least squares, in units of that estimate's own error."""
        error = self.least * self.freedom / max(self.rows - self.freedom, 1)
        return (self.deviance - self.least) / error if error else np.nan


class Criterion:
    """Scores the points of one model. `observed` is it at a value that leaves every penalty on."""

    def __init__(self, name: str, noise: float | None, observed: Observations) -> None:
        observed.check(PURPOSE)
        if name == "evidence" and (reason := evidence_refusal(observed)):
            raise ModelError(f'The evidence needs {reason}. Use gs.tune(..., by="cv").')
        self._name, self._noise, self.sparsity = name, noise, Sparsity(observed.form)
        self._estimated = noise is None and not is_likelihood(observed.term)
        self._refits: dict[bytes, Refit] = {}

    def score(self, observed: Observations, x: Array) -> Score:
        active, freedom = self.sparsity.active(x), int(np.count_nonzero(x))
        rows, supports = len(observed.term.arg.offset), self.sparsity.supports(active)
        if self._name == "evidence":
            return self._evidence(observed, x, active)
        deviance, charged = _deviance(observed, x, self._noise), float(freedom)
        if isinstance(loss := observed.term.loss, LogSumExp):
            rows //= loss.width
        if self._estimated:
            # Hurvich and Tsai's correction. Without it, a model that interpolates would always win.
            charged = (freedom + 1) * rows / (rows - freedom - 2) if freedom < rows - 2 else np.inf
        value = deviance + charged * (2 if self._name == "aic" else np.log(rows))
        value += 2 * supports * (self._name == "ebic")
        return Score(float(value), active, freedom, rows, deviance)

    def _evidence(self, observed: Observations, x: Array, active: int) -> Score:
        arg, free, noise = observed.term.arg, self.sparsity.free, self._noise
        # A parameter may move the data, which then shows in its image of one point.
        data = arg(np.sqrt(np.arange(2.0, len(x) + 2))).tobytes()

        def fitted(point: Array) -> Refit:
            used = free | (point != 0)
            if (key := used.tobytes() + data) not in self._refits:
                self._refits[key] = refit(arg, used, as_real(_residual(observed, point)))
            return self._refits[key]

        fit, null, rows = fitted(x), fitted(x * free), len(arg.offset)
        variance = None if noise is None else noise**2 / (1 + arg.complex)
        value = surprise(fit, null, rows, variance) + 2 * self.sparsity.supports(active)
        squares = float(np.linalg.norm(_residual(observed, x)) ** 2)
        return Score(value, active, fit.rank, rows, squares, fit.left)

    def best(self, scores: Sequence[Score | None]) -> int:
        """The position of the point to choose."""
        found = {i: score for i, score in enumerate(scores) if score and score.value < np.inf}
        if not found:
            raise ModelError("No point has fewer nonzero unknowns than observations; give noise=.")
        least = min(found, key=lambda i: found[i].value)
        if self._name != "evidence":
            return self._decisively_better(found, least)
        if found[least].value > -STRONG:
            simplest = min(found, key=lambda i: found[i].active)
            return least if found[simplest].active else simplest
        alike = {i: s.deviance for i, s in found.items() if s.value == found[least].value}
        # Past negligible shrinkage a smaller weight gains nothing, and may admit noise.
        closest = min(alike.values()) * (1 + 1e-9)
        return next(i for i in alike if alike[i] <= closest or found[i].shrinkage <= 1e-3)

    def _decisively_better(self, found: dict[int, Score], least: int) -> int:
        """Past half the observations the correction outgrows any fit, however exact."""
        small, odds = found[least], {}
        for index, score in found.items():
            if self._estimated and 2 * score.freedom > score.rows:
                share = max(np.exp(min(score.deviance - small.deviance, 0) / score.rows), 1e-30)
                fits = Refit(share, score.freedom), Refit(1.0, small.freedom)
                more = self.sparsity.supports(score.active) - self.sparsity.supports(small.active)
                odds[index] = -surprise(*fits, score.rows, None) - 2 * max(more, 0.0)
        return max((i for i in odds if odds[i] > _DECISIVE), key=odds.__getitem__, default=least)


def evidence_refusal(observed: Observations) -> str | None:
    """What the evidence needs and the model lacks."""
    form = observed.form
    if observed.order != 2 or (observed.slopes is not None and observed.term.loss != Squared()):
        return "a least-squares loss"
    if form.has_spectral or any(t.arg.unknowns is None for s in form.sums for t in s.penalties):
        return "penalties on the variables themselves"
    if any(isinstance(c, AffineConstraint) for c in form.general_constraints):
        return "a model without linear constraints other than bounds"
    return None


def residual_deviation(observed: Observations, x: Array) -> float:
    """The root mean square of the data's residual."""
    if is_likelihood(observed.term):
        raise ModelError(
            'A logistic, Poisson or softmax loss has no noise level; use select("bic").'
        )
    return float(np.linalg.norm(_residual(observed, x)) / observed.term.arg.size**0.5)
