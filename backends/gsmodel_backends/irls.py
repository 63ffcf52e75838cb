"""Iteratively reweighted least squares for the ℓ2,q model (Feng, Yan and Wu, 2020).

Here the model is ½‖Ax − b‖² + Σ_g α_g‖x_g‖^q, so the paper's α/2 is α_g.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.backend import Backend, Settings, Solution, Step, drive
from gsmodel.canonical import CanonicalForm
from gsmodel.linear.algebra import spectral_norm
from gsmodel.linear.normal import NormalEquations
from gsmodel.penalties import Power
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.options import require_between, require_count, require_flag
from gsmodel_backends.power_model import (
    group_change,
    keep_groups,
    per_unknown,
    power_refusal,
    pruned,
    uniform_start,
)

TOL = 1e-6
MAX_ITER = 5000


@dataclass(frozen=True)
class ThresholdingOptions:
    #: Groups of smaller norm are set to zero for good. None: the lower bound of Theorem 3.1.
    tau: float | None = None
    #: At convergence, drop any group whose removal lowers the objective, and go on.
    prune: bool = True

    def __post_init__(self) -> None:
        require_between(self, "tau")
        require_flag(self, "prune")


@dataclass(frozen=True)
class SmoothingOptions:
    #: An estimate s of the number of nonzero groups. None: as many as the rows of A can fit.
    sparsity: int | None = None
    #: ε is kept at most `beta` times the (s+1)th largest group norm.
    beta: float = 0.7
    #: The first ε, in the units of x. None: the size of a typical group.
    epsilon: float | None = None
    prune: bool = True

    def __post_init__(self) -> None:
        require_count(self, "sparsity", least=0)
        require_between(self, "beta", high=1)
        require_between(self, "epsilon")
        require_flag(self, "prune")


class _Model:
    def __init__(self, form: CanonicalForm, settings: Settings) -> None:
        residual, term = form.objective.least_squares(), form.objective.penalties[0]
        assert residual is not None and isinstance(term.phi, Power)
        self.form, self.residual, self.term, self.q = form, residual, term, term.phi.q
        self.normal, self.ones = NormalEquations(residual.map), uniform_start(residual, term)
        self._stop = lambda: settings.out_of_time
        #: The relative residual that conjugate gradients left in the last system.
        self.error = 0.0

    def ridge_fit(self, ridges: Array) -> Array:
        """The minimiser of ‖Ax − b‖² + Σ ridges·x²."""
        b, self.error = -self.residual.offset, 0.0
        if solve := self.normal.factorise(ridges):
            return solve(np.zeros(len(ridges)), b)
        x, self.error = self.normal.iterate(ridges, self.residual.map.rmatvec(b), stop=self._stop)
        return x

    def lower_bound(self) -> Array:
        """Theorem 3.1: no local minimiser has a nonzero group of smaller norm."""
        A, q = self.residual.map, self.q
        norm = self.form.cache.get(A, "rough spectral norm", lambda: spectral_norm(A, 1e-3))
        return (self.term.weights * q * (1 - q) / (norm**2 or 1.0)) ** (1 / (2 - q))

    def reweighted(self, norms: Array) -> Array:
        """Equations (48) and (50), with weights q·norms^(q−2). A norm of 0 leaves its group out."""
        with np.errstate(divide="ignore", over="ignore"):
            ridges = self.q * self.term.weights * norms ** (self.q - 2)
        return self.ridge_fit(per_unknown(self.term, ridges, 0.0))


def _thresholding(
    model: _Model, x: Array, options: ThresholdingOptions, tol: float
) -> Iterator[Step]:
    """Algorithm 2."""
    term = model.term
    tau = model.lower_bound() if options.tau is None else options.tau
    while True:
        new = model.reweighted(term.norms(x))
        new = keep_groups(term, new, term.norms(new) >= tau)
        change, x = group_change(term, x, new), new
        if change <= tol and options.prune and (better := pruned(model.form, x)) is not None:
            change, x = 1.0, better
        yield Step(x, max(change, model.error))


def _smoothing(model: _Model, x: Array, options: SmoothingOptions, tol: float) -> Iterator[Step]:
    """Algorithm 1, with ε a length, so that its square is added to the squared norms."""
    term, bound = model.term, model.lower_bound()
    size = term.row_segments.sizes.mean()
    s = int(len(model.residual.offset) / size) if options.sparsity is None else options.sparsity
    epsilon = options.epsilon or term.norms(model.ones).max()
    # Smoothing leaves no group at exactly 0, so those under the lower bound are reported as 0.
    sparse, floor = x, 1e-9 * min(bound.min(), epsilon)
    while True:
        x = model.reweighted(np.hypot(term.norms(x), epsilon))
        norms = term.norms(x)
        last, sparse = sparse, keep_groups(term, x, norms >= bound)
        change = group_change(term, last, sparse)
        smoothing = float(np.max(epsilon / np.maximum(norms, bound)))
        outside = np.sort(norms)[-s - 1] if s < len(norms) else 0.0
        # With more than s nonzero groups the rule alone stalls, at a minimum of the smoothed model.
        stalled = change <= max(tol, 1e-4)
        epsilon = max(min(epsilon / 10 if stalled else epsilon, options.beta * outside), floor)
        change = max(change, smoothing)
        if change <= tol and options.prune and (better := pruned(model.form, sparse)) is not None:
            change, x, sparse = 1.0, better, better
        yield Step(sparse, max(change, model.error))


class _Irls(Backend):
    def refusal(self, form: CanonicalForm) -> str | None:
        if reason := power_refusal(form):
            return reason
        term = form.objective.penalties[0]
        if term.p != 2 and term.segments.width != 1:
            return "it needs the Euclidean norm inside groups, p = 2"
        if form.objective.least_squares() is None:
            return "it needs a least-squares fidelity, gs.sum_squares"
        return None


class IrlsThresholding(_Irls):
    """IRLS with thresholding: small groups leave, so the systems shrink."""

    name = "IRLS_TH"
    Options = ThresholdingOptions

    @conditioned
    def solve(
        self, form: CanonicalForm, settings: Settings, options: ThresholdingOptions
    ) -> Solution:
        model, x = _Model(form, settings), settings.initial
        if x is None:
            x = model.ones
        steps = _thresholding(model, x, options, TOL if settings.tol is None else settings.tol)
        return drive(steps, form, settings, tol=TOL, max_iter=MAX_ITER)


class IrlsSmoothing(_Irls):
    """IRLS with smoothing: every group stays in every system."""

    name = "IRLS_SM"
    Options = SmoothingOptions

    @conditioned
    def solve(self, form: CanonicalForm, settings: Settings, options: SmoothingOptions) -> Solution:
        model, x = _Model(form, settings), settings.initial
        if x is None:  # the least-norm solution of Ax = b
            slight = 1e-10 * (model.normal.column_squares.sum() or 1.0)
            x = model.ridge_fit(np.full(form.size, slight))
        steps = _smoothing(model, x, options, TOL if settings.tol is None else settings.tol)
        return drive(steps, form, settings, tol=TOL, max_iter=MAX_ITER)
