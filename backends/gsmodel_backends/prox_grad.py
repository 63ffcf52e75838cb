"""Proximal gradient (Zhang et al., 2023, §3.4), with FISTA's momentum and PGM-GSO's rule for λ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gsmodel.arrays import Array, slices
from gsmodel.backend import Backend, Settings, Solution, Step, drive
from gsmodel.canonical import Affine, CanonicalForm, Regulariser
from gsmodel.canonical.regulariser import group_steps
from gsmodel.errors import SolverError
from gsmodel.functions import Smooth
from gsmodel.linear import Selection, compose, zero_map
from gsmodel.linear.algebra import spectral_norm
from gsmodel.penalties import L0, Power
from gsmodel.split.scaling import checked_squares, group_metric
from gsmodel_backends.conditioning import conditioned
from gsmodel_backends.options import require_between, require_count, require_flag
from gsmodel_backends.stationarity import GRADIENT_FLOOR, TOL, Stationarity

PLAIN_ITERATIONS = 2000


@dataclass(frozen=True)
class ProxGradOptions:
    #: FISTA's momentum, restarted whenever it would raise the objective. None: only for a run
    #: that has not converged in `PLAIN_ITERATIONS`.
    accelerate: bool | None = None
    #: PGM-GSO: rescale the penalty at each iteration so that this many groups survive.
    target_groups: int | None = None
    #: The step 1/ξ. None: just under the inverse of the gradient's Lipschitz constant.
    step: float | None = None

    def __post_init__(self) -> None:
        require_flag(self, "accelerate")
        require_count(self, "target_groups")
        require_between(self, "step")


class _Smooth:
    """The losses and the linear term, as a function of their stacked residual."""

    def __init__(self, form: CanonicalForm) -> None:
        self.terms = terms = form.objective
        args = [term.arg for term in terms.losses] or [Affine(zero_map(1, form.size), np.zeros(1))]
        self.residual = Affine.stack_rows(args)
        self.linear = np.zeros(form.size) if terms.linear is None else terms.linear
        places = slices(len(arg.offset) for arg in args)
        self._pieces = list(zip(map(Smooth, terms.losses), places, strict=False))
        curvatures, self.lipschitz = np.ones(self.residual.size), True
        for function, rows in self._pieces:
            term, loss = function.term, function.loss
            bounded = np.isfinite(loss.max_curvature)
            self.lipschitz &= bool(bounded)
            typical = np.abs(term.arg.offset).max() or 1.0
            bend = loss.max_curvature if bounded else loss.curvature(np.array(typical))
            curvatures[rows] = term.arg.per_row(np.asarray(term.weight * bend))
        #: H with HᵀH above the Hessian, if the gradient is Lipschitz; else a first guess.
        self.root = self.residual.times(np.sqrt(curvatures))

    def value(self, x: Array, r: Array) -> float:
        losses = sum(function.value(r[rows]) for function, rows in self._pieces)
        return losses + float(self.linear @ x) + self.terms.constant

    def slopes(self, r: Array) -> Array:
        slopes = np.zeros(len(r))
        for function, rows in self._pieces:
            slopes[rows] = function.slope(r[rows])
        return slopes

    def gradient(self, r: Array) -> Array:
        return self.residual.map.rmatvec(self.slopes(r)) + self.linear


def _scale_for_target(g: Regulariser, v: Array, steps: Array, target: int) -> float:
    """The least multiple of the penalty whose prox at v leaves at most `target` groups."""
    term = g.terms[0]
    if term.p == 2 and (term.phi.convex or isinstance(term.phi, Power | L0)):
        # A norm t goes to 0 once step·φ(u) ≥ u(t − u/2) for every u; the worst u is known.
        t = term.norms(g.clip(v))
        if term.phi.convex:
            needed = t / term.phi.derivative(0.0)
        else:
            q = term.phi.q if isinstance(term.phi, Power) else 0.0
            needed = (2 * (1 - q) / (2 - q) * t) ** (1 - q) * t / (2 - q)
        needed = np.sort(needed / (group_steps(term, steps) * term.weights))
        return max((1 + 1e-12) * needed[-target - 1] if target < len(t) else 0.0, 1e-100)
    low, high = -100.0, 100.0
    while high - low > 1e-10:
        middle = (low + high) / 2
        crowded = np.count_nonzero(term.norms(g.prox(v, 10**middle * steps))) > target
        low, high = (middle, high) if crowded else (low, middle)
    return 10**high


def _iterate(
    form: CanonicalForm, x: Array, tol: float, options: ProxGradOptions, extra: dict[str, float]
) -> Iterator[Step]:
    f, g = _Smooth(form), Regulariser.whole(form)
    squares = checked_squares(f.root)
    if options.step is None:
        metric = group_metric(squares, g.terms, g.spectral)
        H = compose(f.root.map, Selection.diagonal(form.size, metric**-0.5))
        xi = 1.01 * form.cache.get(H, "spectral norm", lambda: spectral_norm(H)) ** 2 or 1.0
    else:
        metric, xi = np.ones(form.size), 1 / options.step
    search = options.step is None and not f.lipschitz

    def size(gradient: Array) -> float:
        return float(np.sqrt(gradient @ (gradient / metric)))

    r = f.residual(x)
    floor = GRADIENT_FLOOR * (size(f.gradient(f.residual.offset)) or size(f.gradient(r)))
    stationarity = Stationarity(form.objective.losses, size, floor, tol)
    y, r_y, t, objective, scale = x, r, 1.0, np.inf, 1.0
    accelerate = options.accelerate
    for iteration in count(1):
        if accelerate is None and iteration > PLAIN_ITERATIONS and not options.target_groups:
            accelerate, extra["accelerated_from"] = True, iteration
        gradient = f.gradient(r_y)
        xi *= 0.9 if search else 1.0
        while True:
            steps = 1 / (xi * metric)
            v = y - steps * gradient
            if options.target_groups:
                scale = _scale_for_target(g, v, steps, options.target_groups)
                extra["penalty_scale"] = float(scale)
            new = g.prox(v, scale * steps)  # equation (20)
            r_new, pull = f.residual(new), (new - y) / steps
            # By convexity this test implies the descent lemma, and it is free of cancellation.
            if not search or not (f.slopes(r_new) - f.slopes(r_y)) @ (r_new - r_y) > (
                pull @ (new - y) / 2 if pull.any() else np.inf
            ):
                break
            xi *= 2
        value = f.value(new, r_new) + g.value(new)
        if t > 1 and not options.target_groups and value > objective + 1e-14 * abs(objective):
            y, r_y, t = x, r, 1.0
            continue
        yield Step(new, stationarity(new, size(pull), size(gradient)), value)
        keep_going = accelerate and pull @ (new - x) > 0
        t_next = (1 + np.sqrt(1 + 4 * t * t)) / 2 if keep_going else 1.0
        momentum = (t - 1) / t_next if keep_going else 0.0
        y, r_y = new + momentum * (new - x), r_new + momentum * (r_new - r)
        x, r, t, objective = new, r_new, t_next, value


class ProxGrad(Backend):
    """Any smooth loss with any penalty that has a prox."""

    name = "PROX_GRAD"
    Options = ProxGradOptions

    def refusal(self, form: CanonicalForm) -> str | None:
        if not all(term.smooth for term in form.objective.losses):
            return "it needs a differentiable loss, and a norm is not one"
        regulariser = Regulariser.whole(form)
        inexact = "these penalties on the same entries have no exact joint prox"
        return regulariser.refusal or (None if regulariser.exact else inexact)

    @conditioned
    def solve(self, form: CanonicalForm, settings: Settings, options: ProxGradOptions) -> Solution:
        if options.target_groups and (
            form.objective.spectral or len(form.objective.penalties) != 1
        ):
            raise SolverError("target_groups needs a model with exactly one penalty on groups.")
        x = np.zeros(form.size) if settings.initial is None else settings.initial
        extra: dict[str, float] = {}
        # A step that the user chose may diverge; the driver then stops at the first overflow.
        with np.errstate(over="ignore", invalid="ignore"):
            steps = _iterate(form, x, TOL if settings.tol is None else settings.tol, options, extra)
            solution = drive(steps, form, settings, tol=TOL, max_iter=20_000)
        return replace(solution, extra=dict(extra))
