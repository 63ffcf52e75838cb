"""Random small problems whose optima are found without gsmodel: by enumeration or on a grid."""

import itertools
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import gsmodel as gs


def _scad(t):
    return np.where(t <= 0.5, 0.5 * t, np.where(t < 1.85, (3.7 * t - t**2 - 0.25) / 5.4, 0.5875))


def _custom(x, **keywords):
    import sympy

    t = sympy.Symbol("t")
    return gs.custom_penalty(x, sympy.atan(3 * t) + t / 10, **keywords)


def _atom(name, **shape):
    return lambda x, **keywords: getattr(gs, name)(x, **shape, **keywords)


#: Each atom, beside its φ written out again.
PENALTIES = {
    "lpq": (_atom("lpq", q=0.5), np.sqrt),
    "lpq_steep": (_atom("lpq", q=0.1), lambda t: t**0.1),
    "group_l0": (_atom("group_l0"), lambda t: 1.0 * (t > 0)),
    "capped_l1": (_atom("capped_l1", nu=0.7), lambda t: np.minimum(1, t / 0.7)),
    "capped_lp": (_atom("capped_lp", nu=0.9), lambda t: np.minimum(1, np.sqrt(t / 0.9))),
    "capped_fraction": (
        _atom("capped_fraction", nu=1, alpha=2),
        lambda t: np.minimum(1, 3 * t / (1 + 2 * t)),
    ),
    "capped_mcp": (
        _atom("capped_mcp", nu=1, alpha=2),
        lambda t: np.where(t < 1, t * (4 - t) / 3, 1),
    ),
    "mcp": (_atom("mcp", lam=1, gamma=1.5), lambda t: np.where(t < 1.5, t - t**2 / 3, 0.75)),
    "scad": (_atom("scad", lam=0.5), _scad),
    "geman": (_atom("geman", gamma=0.4), lambda t: t / (t + 0.4)),
    "laplace": (_atom("laplace", gamma=0.5), lambda t: 1 - np.exp(-2 * t)),
    "log_sum": (_atom("log_sum", gamma=0.3), lambda t: np.log1p(t / 0.3)),
    "logarithm": (_atom("logarithm", gamma=10), lambda t: np.log1p(10 * t) / np.log(11)),
    "etp": (_atom("etp", gamma=3), lambda t: np.expm1(-3 * t) / np.expm1(-3)),
    "custom": (_custom, lambda t: np.arctan(3 * t) + t / 10),
}

#: Each loss in gsmodel, in CVXPY, and in NumPy along the first axis.
LOSSES = {
    "squares": (gs.sum_squares, cp.sum_squares, lambda r: (r**2).sum(0)),
    "norm2": (gs.norm, cp.norm, lambda r: np.linalg.norm(r, axis=0)),
    "norm1": (lambda r: gs.norm(r, 1), cp.norm1, lambda r: abs(r).sum(0)),
    "norm_inf": (lambda r: gs.norm(r, np.inf), cp.norm_inf, lambda r: abs(r).max(0)),
    "power": (
        lambda r: gs.lr_loss(r, 1.5),
        lambda r: cp.sum(cp.abs(r) ** 1.5) / 1.5,
        lambda r: (abs(r) ** 1.5).sum(0) / 1.5,
    ),
    "huber": (
        lambda r: gs.sum(gs.huber(r, 0.5)),
        lambda r: cp.sum(cp.huber(r, 0.5)),
        lambda r: np.where(abs(r) < 0.5, r**2, abs(r) - 0.25).sum(0),
    ),
    "logistic": (
        lambda r: gs.sum(gs.logistic(3 * r)) + 0.1 * gs.sum_squares(r),
        lambda r: cp.sum(cp.logistic(3 * r)) + 0.1 * cp.sum_squares(r),
        lambda r: (np.logaddexp(0, 3 * r) + 0.1 * r**2).sum(0),
    ),
}
CONSTRAINTS = ("none", "nonneg", "box", "halfspaces", "equality", "ball", "compound", "fit")


@dataclass
class Case:
    name: str
    problem: gs.Problem
    #: The value at the best point that the reference found, so never below the optimum.
    optimum: float
    #: How far above the optimum that may be, relatively.
    resolution: float = 1e-5


def _pick(options, rng):
    return list(options)[rng.integers(len(options))]


def _data(rng, rows, groups, width):
    A = rng.standard_normal((rows, groups * width)) + 0.7 * rng.standard_normal((rows, 1))
    A /= np.sqrt(rows)
    signal = rng.standard_normal(groups * width) * (rng.random(groups) < 0.5).repeat(width)
    return A, A @ (1.5 * signal) + 0.3 * rng.standard_normal(rows), 1.5 * signal


def _subsets(groups):
    return np.array(list(itertools.product([0.0, 1.0], repeat=groups)))


def _constraints(kind, lib, x, A, b, signal, C):
    return {
        "none": lambda: [],
        "nonneg": lambda: [x >= 0],
        "box": lambda: [x >= -0.6, x <= 1.1],
        "halfspaces": lambda: [C @ x <= C @ signal - 0.5],
        "equality": lambda: [C @ x == C @ signal + 0.5],
        "ball": lambda: [lib.norm(x - 0.2, 1) <= 0.25 * len(signal)],
        "compound": lambda: [lib.sum_squares(C @ x) + lib.norm(x) <= 2 + C[0] @ x],
        "fit": lambda: [lib.norm(A @ x - b) <= 1.1 * np.linalg.norm(A @ signal - b)],
    }[kind]()


def convex_pieces(rng, largest):
    """Counts and capped ℓ1 are the least of 2^groups convex problems, which CVXPY solves."""
    groups, width = int(rng.integers(2, min(largest, 7) + 1)), int(rng.integers(1, 4))
    loss, kind = _pick(LOSSES, rng), _pick(CONSTRAINTS, rng)
    penalty, p = _pick(["group_l0", "count", "capped_l1"], rng), _pick([1, 2, 2, 3, np.inf], rng)
    A, b, signal = _data(rng, max(3, int(groups * width * rng.uniform(0.6, 2))), groups, width)
    C, weights = rng.standard_normal((2, len(signal))), rng.uniform(0.1, 0.8, groups)
    share, most = float(kind != "fit" or penalty == "count"), groups // 2
    x, y = gs.GroupVariable(len(signal), width), cp.Variable(len(signal))
    ours, theirs = share * LOSSES[loss][0](A @ x - b), share * LOSSES[loss][1](A @ y - b)
    listed, mirrored = (_constraints(kind, *pair, A, b, signal, C) for pair in ((gs, x), (cp, y)))
    small = cp.Parameter(groups, nonneg=True)
    members = [y[g * width : (g + 1) * width] for g in range(groups)]
    if penalty == "capped_l1":
        theirs += sum(small[g] * weights[g] / 0.7 * cp.norm(m, p) for g, m in enumerate(members))
    else:
        mirrored += [small[g] * m == 0 for g, m in enumerate(members)]
    if penalty == "count":
        listed.append(gs.group_l0(x) <= most)
    else:
        ours += PENALTIES[penalty][0](x, weights=weights, p=p)
    piece, optimum = cp.Problem(cp.Minimize(theirs), mirrored), np.inf
    for large in _subsets(groups):
        price = 0.0 if penalty == "count" else large @ weights
        if price < optimum and (penalty != "count" or large.sum() == most):
            small.value = 1 - large
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    value = piece.solve(solver="CLARABEL")
                except cp.SolverError:
                    value = piece.solve(solver="SCS", eps=1e-9)
            optimum = min(optimum, value + price)
    name = f"{penalty} p={p} {loss} {kind} {groups}x{width}"
    return Case(name, gs.Problem(gs.Minimize(ours), listed), optimum)


def supports(rng, largest):
    """Real or complex least squares with a price or a limit on the groups: every support."""
    groups, width = int(rng.integers(4, largest + 1)), int(rng.integers(1, 4))
    A, b, _ = _data(rng, int(groups * width * rng.uniform(0.6, 2)), groups, width)
    is_complex = bool(rng.random() < 0.3)
    if is_complex:
        A, b = A + 0.2j * rng.standard_normal(A.shape), b + 0.5j * rng.standard_normal(len(b))
    prices = rng.uniform(0.05, 0.5, groups) * (rng.random() < 0.7)
    sizes = rng.integers(1, 3, groups) ** rng.integers(2)
    budget = groups // 3 + 1 if rng.random() < 0.3 or not prices.any() else np.inf
    optimum = np.inf
    for chosen in _subsets(groups):
        if chosen @ sizes <= budget:
            columns = A[:, chosen.repeat(width) > 0]
            residual = b - columns @ np.linalg.lstsq(columns, b, rcond=None)[0]
            optimum = min(optimum, np.linalg.norm(residual) ** 2 + chosen @ prices)
    x = gs.GroupVariable(groups * width, width, complex=is_complex)
    objective = gs.sum_squares(A @ x - b) + gs.group_l0(x, weights=prices)
    limit = [gs.group_l0(x, weights=sizes) <= budget] if budget < np.inf else []
    name = f"group_l0 budget={budget} complex={is_complex} {groups}x{width}"
    return Case(name, gs.Problem(gs.Minimize(objective), limit), optimum)


def descents(rng, largest):
    """Any φ on least squares: reweighted least squares from the fit on every support."""
    groups, width = int(rng.integers(4, largest + 1)), int(rng.integers(1, 3))
    A, b, _ = _data(rng, int(groups * width * rng.uniform(0.7, 2)) + 1, groups, width)
    penalty, weight = _pick(sorted(set(PENALTIES) - {"group_l0"}), rng), rng.uniform(0.1, 0.5)
    atom, phi = PENALTIES[penalty]
    gram, moment, optimum = A.T @ A, A.T @ b, np.inf
    ridges = np.where(_subsets(groups) > 0, 1e-4, 1e30)
    for step in range(600):
        matrices = gram + ridges.repeat(width, axis=1)[:, None] * np.eye(len(gram))
        points = np.linalg.solve(matrices, moment[None, :, None])[..., 0]
        t = np.linalg.norm(points.reshape(len(points), groups, width), axis=2)
        t[t < 1e-12] = 0.0
        values = ((points @ A.T - b) ** 2).sum(1) + weight * phi(t).sum(1)
        optimum = min(optimum, values.min())
        t = t[np.argsort(values)[: 1024 if step < 25 else 16]] + 1e-30
        slopes = (phi(t * (1 + 1e-6)) - phi(t * (1 - 1e-6))) / (2e-6 * t)
        ridges = np.where(t > 1e-8, weight * slopes / (2 * t) + 1e-12, 1e30)
    x = gs.GroupVariable(groups * width, width)
    problem = gs.Problem(gs.Minimize(gs.sum_squares(A @ x - b) + weight * atom(x)))
    return Case(f"{penalty} squares {groups}x{width}", problem, optimum)


def grid(rng, largest):
    """Two unknowns under two penalties, one of them on their difference or their p-norm."""
    A, b, _ = _data(rng, 4, 2, 1)
    loss, first, second = _pick(LOSSES, rng), _pick(PENALTIES, rng), _pick(PENALTIES, rng)
    kind, p = _pick(["none", "nonneg", "box", "disc"], rng), _pick([0, 0, 1, 1.5, 2, np.inf], rng)
    weights = rng.uniform(0.05, 0.5, 2)

    def objective(v):
        joint = np.linalg.norm(v, p, axis=0) if p else abs(v[0] - v[1])
        values = LOSSES[loss][2](A @ v - b[:, None])
        values += weights @ [PENALTIES[first][1](abs(v)).sum(0), PENALTIES[second][1](joint)]
        inside = {
            "none": True,
            "nonneg": (v >= 0).all(0),
            "box": ((v >= -0.5) & (v <= 1)).all(0),
            "disc": ((v - 1) ** 2).sum(0) <= 1.5,
        }
        return np.where(inside[kind], values, np.inf)

    # Steps are powers of two, so that the axes, the diagonal and the box are on every grid.
    square = np.mgrid[-256:257, -256:257].reshape(2, -1) / 16
    optimum = np.inf
    for centre in square.T[np.argsort(objective(square))[:12]]:
        for step in 2.0 ** -np.arange(6, 24, 2):
            near = centre[:, None] + step * np.mgrid[-24:25, -24:25].reshape(2, -1)
            centre = near[:, objective(near).argmin()]
        optimum = min(optimum, objective(centre[:, None])[0])
    x = gs.Variable(2)
    joint = gs.grouped(x, 2) if p else gs.entries(x[:1] - x[1:])
    total = LOSSES[loss][0](A @ x - b) + weights[0] * PENALTIES[first][0](gs.entries(x))
    total += weights[1] * PENALTIES[second][0](joint, p=p or 2)
    listed = {
        "none": [],
        "nonneg": [x >= 0],
        "box": [x >= -0.5, x <= 1],
        "disc": [gs.sum_squares(x - 1) <= 1.5],
    }
    name = f"{first} + {second} p={p} {loss} {kind}"
    return Case(name, gs.Problem(gs.Minimize(total), listed[kind]), optimum, 1e-3)


FAMILIES = (convex_pieces, supports, descents, grid)


def case(seed, number, largest=10):
    return FAMILIES[number % len(FAMILIES)](np.random.default_rng([seed, number]), largest)


def faults(case):
    """Solve with EXACT, and list the ways in which it disagrees with the reference."""
    from gsmodel.certificates.proof import verified_bound

    problem = case.problem
    value = problem.solve(solver="EXACT")
    stats = problem.solver_stats.extra_stats
    checked = verified_bound(problem._compiler.form()[0], stats["proof"])
    if case.optimum == np.inf:
        claims = {"status": problem.status == "infeasible", "proof": checked == np.inf}
    else:
        size = abs(case.optimum) + 1e-3
        claims = {
            "status": problem.status == "optimal",
            "value too high": value <= case.optimum + 2e-6 * size,
            "value too low": value >= case.optimum - case.resolution * size,
            "bound too high": max(stats["lower_bound"], checked or 0) <= case.optimum + 1e-7 * size,
            "proof": checked is not None and checked >= value - 2e-6 * size,
        }
    return [claim for claim, holds in claims.items() if not holds]
