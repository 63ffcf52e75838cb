"""One small model of every class, in any units, with a penalty of the caller's choice."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

import gsmodel as gs

ROWS, SIZE, WIDTH = 20, 30, 3


def _data(seed, a_unit, x_unit, penalty, complex_data):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        values = rng.standard_normal(shape)
        return values + 1j * rng.standard_normal(shape) if complex_data else values

    A, signal = draw(ROWS, SIZE) / np.sqrt(ROWS), np.zeros(SIZE, complex if complex_data else float)
    signal[3:6], signal[12:15] = 2 + draw(3) / 2, 2 * draw(3)
    x = gs.GroupVariable(SIZE, WIDTH, complex=complex_data)
    A, b, unit = a_unit * A, a_unit * x_unit * (A @ signal + 0.05 * draw(ROWS)), a_unit * x_unit
    return SimpleNamespace(
        rng=rng,
        A=A,
        b=b,
        x=x,
        r=A @ x - b,
        unit=unit,
        x_unit=x_unit,
        signal=x_unit * signal,
        fit=gs.sum_squares(A @ x - b),
        lam=0.3 * unit**2,
        pen=lambda e=x, **options: penalty(e, x_unit, **options),
    )


def _logistic(d):
    labels = np.sign(d.b + d.unit * d.rng.standard_normal(ROWS) / 2)
    margins = gs.multiply(-labels, d.A @ d.x / d.unit + gs.Variable())
    return gs.sum(gs.logistic(margins)) + 0.2 * d.pen(), []


def _polyhedron(d):
    B = d.rng.standard_normal((6, SIZE))
    h = B @ d.signal + d.x_unit * np.array([-0.05, -0.05, 0, 1, 1, 1])
    return d.pen(), [gs.norm(d.r) <= 0.5 * d.unit, B @ d.x <= h]


def _multitask(d):
    X, shift = gs.GroupVariable((SIZE, 2), "rows"), gs.Variable((1, 2))
    return gs.sum_squares(d.A @ X + shift - np.c_[d.b, d.b[::-1]]) + d.lam * d.pen(X), []


def _linear(d):
    tilt = 0.01 * d.lam / d.x_unit * d.rng.standard_normal(SIZE)
    ridge = 0.1 * d.lam / d.x_unit**2 * gs.sum_squares(d.x)
    return d.fit + d.lam * d.pen() + ridge + tilt @ d.x, []


def _likelihood(d):
    scores = d.A @ d.x / d.unit + gs.Variable()
    return gs.sum(gs.logistic(scores)) - 1.0 * (d.b > 0) @ scores + 0.5 * d.pen(), []


def _epigraph(d):
    top = gs.Variable()
    return top + d.unit * d.pen(), [gs.norm(d.r, 1) <= top]


def _matrix(d):
    X = gs.Variable((5, 6))
    fit = gs.sum_squares(d.A @ gs.reshape(X, (SIZE,), order="C") - d.b)
    return fit + d.lam * d.pen(gs.singular_values(X)), []


_OVERLAP = gs.Groups.from_indices([range(start, start + 6) for start in range(0, 25, 3)])
_WEIGHTS = [0, 1, np.inf, 1, 2, 0.5, 1, 1, 1, 1]

MODELS = {
    "least squares": lambda d: (d.fit + d.lam * d.pen(), []),
    "constant": lambda d: (d.fit + d.lam * d.pen() + 1e6 * d.lam, []),
    "intercept": lambda d: (gs.sum_squares(d.r + gs.Variable()) + d.lam * d.pen(), []),
    "weights": lambda d: (d.fit + d.lam * d.pen(weights=_WEIGHTS), []),
    "sparse group": lambda d: (d.fit + d.lam * (d.pen() + gs.norm1(d.x) / d.x_unit / 4), []),
    "nonnegative": lambda d: (d.fit + d.lam * d.pen(), [d.x >= 0]),
    "free nonnegative": lambda d: (d.fit + d.lam * d.pen(weights=_WEIGHTS), [d.x >= 0]),
    "box": lambda d: (d.fit + d.lam * d.pen(), [d.x >= -d.x_unit, d.x <= 1.5 * d.x_unit]),
    "linear": _linear,
    "ellipsoid": lambda d: (d.pen(), [gs.norm(d.r) <= 0.4 * d.unit]),
    "squared ellipsoid": lambda d: (d.pen(), [d.fit <= 0.16 * d.unit**2]),
    "l1 ball": lambda d: (d.pen(), [gs.norm(d.r, 1) <= 1.5 * d.unit]),
    "max ball": lambda d: (d.pen(), [gs.norm(d.r, np.inf) <= 0.2 * d.unit]),
    "equality": lambda d: (d.pen(), [d.A @ d.x == d.A @ d.signal]),
    "polyhedron": _polyhedron,
    "huber level": lambda d: (d.pen(), [gs.sum(gs.huber(d.r, 0.05 * d.unit)) <= 0.1 * d.unit**2]),
    "budget": lambda d: (d.fit + d.lam * d.pen(), [gs.group_lasso(d.x) <= 3 * d.x_unit]),
    "l1 loss": lambda d: (gs.norm(d.r, 1) + d.unit * d.pen(), []),
    "l2 loss": lambda d: (gs.norm(d.r) + 0.4 * d.unit * d.pen(), []),
    "max loss": lambda d: (gs.norm(d.r, np.inf) + 0.1 * d.unit * d.pen(), []),
    "l1.5 loss": lambda d: (gs.lr_loss(d.r, 1.5) + 0.3 * d.unit**1.5 * d.pen(), []),
    "l3 loss": lambda d: (gs.lr_loss(d.r, 3) + 0.05 * d.unit**3 * d.pen(), []),
    "huber": lambda d: (gs.sum(gs.huber(d.r, 0.1 * d.unit)) + d.lam / 2 * d.pen(), []),
    "logistic": _logistic,
    "likelihood": _likelihood,
    "epigraph": _epigraph,
    "inner 1": lambda d: (d.fit + d.lam * d.pen(p=1), []),
    "inner 1.5": lambda d: (d.fit + d.lam * d.pen(p=1.5), []),
    "inner 3": lambda d: (d.fit + d.lam * d.pen(p=3), []),
    "inner max": lambda d: (d.fit + d.lam * d.pen(p=np.inf), []),
    "overlap": lambda d: (d.fit + d.lam * d.pen(gs.grouped(d.x, _OVERLAP)), []),
    "differences": lambda d: (d.fit + d.lam * d.pen(gs.entries(d.x[1:] - d.x[:-1])), []),
    "complex": lambda d: (d.fit + d.lam * d.pen(), []),
    "complex l1": lambda d: (gs.norm(d.r, 1) + d.unit * d.pen(p=1), []),
    "sparse": lambda d: (gs.sum_squares(sp.csr_array(d.A) @ d.x - d.b) + d.lam * d.pen(), []),
    "operator": lambda d: (gs.sum_squares(gs.operator(d.A) @ d.x - d.b) + d.lam * d.pen(), []),
    "operator ball": lambda d: (d.pen(), [gs.norm(gs.operator(d.A) @ d.x - d.b) <= 0.4 * d.unit]),
    "multitask": _multitask,
    "spectral": _matrix,
}

PENALTIES = {
    "lasso": lambda e, unit, **options: gs.lpq(e, q=1, **options) / unit,
    "lpq": lambda e, unit, **options: gs.lpq(e, q=0.5, **options) / unit**0.5,
    "mcp": lambda e, unit, **options: gs.mcp(e, unit, 5, **options) / unit**2,
    "log": lambda e, unit, **options: gs.log_sum(e, unit, **options),
    "capped": lambda e, unit, **options: gs.capped_l1(e, 0.5 * unit, **options),
    "l0": lambda e, unit, **options: gs.group_l0(e, **options),
}


def build(model, penalty="lasso", seed=0, a_unit=1.0, x_unit=1.0):
    data = _data(seed, a_unit, x_unit, PENALTIES[penalty], model.startswith("complex"))
    objective, constraints = MODELS[model](data)
    return gs.Problem(gs.Minimize(objective), constraints)


def perturb(problem, size, seed=0, support_only=False):
    """Move every variable by about `size` of its largest entry."""
    rng = np.random.default_rng(seed)
    for variable in problem.variables():
        value = variable.value
        noise = size * np.abs(value).max() * rng.standard_normal(np.shape(value))
        variable.value = value + noise * ((value != 0) if support_only else 1)
