"""What a recipe means, in NumPy alone."""

from functools import partial

import numpy as np
from scipy.optimize import brentq


def _p_shrinkage(t, threshold, q):
    def one(t):
        pull = threshold ** (2 - q)
        s = brentq(lambda s: s - pull * s ** (q - 1) - t, threshold / 2, 2 * (t + threshold))
        return pull * (s**q - threshold**q) / q + (threshold**2 - (pull * s ** (q - 1)) ** 2) / 2

    return np.array([one(size) if size else 0.0 for size in t])


def _scad(t, lam, gamma):
    s = np.clip(t, lam, gamma * lam)
    return np.where(t <= lam, lam * t, (2 * gamma * lam * s - s * s - lam**2) / (2 * gamma - 2))


PHI = {
    "group_lasso": lambda t: t,
    "lpq": lambda t, q: t**q,
    "group_l0": lambda t: 1.0 * (t > 0),
    "capped_l1": lambda t, nu: np.minimum(1, t / nu),
    "capped_lp": lambda t, nu, q: np.minimum(1, (t / nu) ** q),
    "capped_fraction": lambda t, nu, alpha: np.minimum(
        1, (1 + alpha * nu) * t / (nu * (1 + alpha * t))
    ),
    "capped_mcp": lambda t, nu, alpha: np.where(
        t < nu, t * (2 * alpha - t) / (nu * (2 * alpha - nu)), 1
    ),
    "mcp": lambda t, lam, gamma: np.where(
        t < gamma * lam, lam * t - t * t / (2 * gamma), gamma * lam**2 / 2
    ),
    "scad": _scad,
    "geman": lambda t, gamma: t / (t + gamma),
    "laplace": lambda t, gamma: -np.expm1(-t / gamma),
    "log_sum": lambda t, gamma: np.log1p(t / gamma),
    "logarithm": lambda t, gamma: np.log1p(gamma * t) / np.log1p(gamma),
    "etp": lambda t, gamma: np.expm1(-gamma * t) / np.expm1(-gamma),
    "p_shrinkage": _p_shrinkage,
    "custom_penalty": np.arctan,
}

OPERATIONS = {
    "left": lambda e, data: data[0] @ e,
    "right": lambda e, data: e @ data[0],
    "shift": lambda e, data: e - data[0],
    "times": lambda e, factor: factor * e,
    "index": lambda e, key: e[key],
    "transpose": lambda e, _: e.T,
    "sum": lambda e, axis: e.sum(axis=axis),
    "reshape": lambda e, how: e.reshape(how[0], order=how[1]),
    "diff": lambda e, axis: np.diff(e, axis=axis),
    "real": lambda e, _: e.real,
    "imag": lambda e, _: e.imag,
    "conj": lambda e, _: e.conj(),
}
JOINS = {"add": sum, "hstack": np.hstack, "vstack": np.vstack}


def affine(node, point):
    operation, operand, argument = node
    if operation == "unknown":
        return np.asarray(point[operand])
    if operation in JOINS:
        return np.asarray(JOINS[operation]([affine(part, point) for part in operand]))
    return np.asarray(OPERATIONS[operation](affine(operand, point), argument))


def unknowns_in(node):
    if node[0] == "unknown":
        return {node[1]}
    return set().union(*map(unknowns_in, node[1] if node[0] in JOINS else [node[1]]))


def outliers_stay_out(recipe, point):
    """Whether the losses are linear at their outliers, so that moving those changes nothing."""
    robust = (term for term in recipe.terms if term.outliers is not None)
    return all((affine(t.arg, point) * t.outliers < -2)[t.outliers != 0].all() for t in robust)


def is_convex(term):
    return term.name not in PHI or term.name == "group_lasso"


def term_value(term, point, dust=0.0):
    """A group no larger than `dust` counts as zero. A negative `dust` enlarges every group."""
    e = affine(term.arg, point)
    flat, weights = e.reshape(-1), 1.0 if term.weights is None else term.weights
    size = np.abs(flat)
    if term.name in PHI:
        if term.groups is None:
            t = np.linalg.svd(e, compute_uv=False)
        else:
            t = np.array([np.linalg.norm(flat[group], term.order) for group in term.groups])
        if term.arg[0] != "unknown" or term.groups is None:
            t = np.where(t <= dust, 0, t - min(dust, 0))
        costs = PHI[term.name](t, **term.shape)
        return term.weight * float(np.sum(np.where(costs > 0, weights, 0) * costs))
    M = term.shape.get("M", 0)
    formula = {
        "linear": lambda: flat,
        "sum_squares": lambda: size**2,
        "square": lambda: weights * size**2,
        "abs": lambda: weights * size,
        "huber": lambda: weights * np.where(size <= M, size**2, 2 * M * size - M * M),
        "logistic": lambda: weights * np.logaddexp(0, flat),
        "norm": lambda: np.linalg.norm(flat, term.order),
        "column_norms": lambda: np.linalg.norm(e, term.order, axis=0),
        "lr_loss": lambda: size**term.order / term.order,
        "quad_form": lambda: np.abs(weights @ flat) ** 2,
    }
    return term.weight * float(np.sum(formula[term.name]()))


def objective(recipe, point, dust=0.0):
    """What is minimised, without the constant."""
    return sum(term_value(term, point, dust) for term in recipe.terms)


def jitter(recipe, point):
    """How far the objective moves when the last digit of each unknown does."""
    rng, value = np.random.default_rng(0), objective(recipe, point)
    moves = ([x * (1 + 1e-15 * rng.standard_normal(np.shape(x))) for x in point] for _ in range(4))
    return max(abs(objective(recipe, moved) - value) for moved in moves)


def largest(point):
    return max(float(np.abs(value).max()) for value in point)


def _row_sizes(rows, point):
    """How far each entry of an affine function moves when the unknowns move by about 1."""
    rng, data = np.random.default_rng(0), rows([0 * value for value in point])
    probes = ([rng.standard_normal(np.shape(value)) for value in point] for _ in range(8))
    return np.mean([np.abs(rows(probe) - data) for probe in probes], axis=0)


def _worst_row(term, point, size):
    """Of a loss that must vanish: the largest residual, in the units of its own row."""

    def rows(at):
        flat = affine(term.arg, at).reshape(-1)
        if term.name == "quad_form":
            return term.weights @ flat
        return flat if term.weights is None else flat * (term.weights > 0)

    scales = size * _row_sizes(rows, point) + abs(rows([0 * value for value in point]))
    return np.max(np.abs(rows(point)) / np.where(scales > 0, scales, 1))


def _excess(rows, point):
    difference = affine(rows.arg, point) - rows.bound
    return {"<=": difference, ">=": -difference, "==": np.abs(difference)}[rows.relation]


def violation(recipe, point):
    """The worst violation, relative to the planted data or the point if that is larger."""
    size = max(1.0, largest(point))
    worst = [
        -np.min(value) / size
        for unknown, value in zip(recipe.unknowns, point, strict=True)
        if unknown.nonneg
    ]
    for c in recipe.conditions:
        nonnegative = c.terms and all(term.name != "linear" for term in c.terms)
        if recipe.flaw == "rows" and nonnegative and c.bound == 0:
            worst += [
                term_value(t, point, 1e-9 * size) / size
                if t.name in PHI
                else _worst_row(t, point, size)
                for t in c.terms
            ]
        elif c.terms:
            total = sum(term_value(term, point, 1e-9 * size) for term in c.terms)
            worst.append((total - c.bound) / max(size, abs(c.bound)))
        else:
            excess = _excess(c, point)
            units = _row_sizes(partial(affine, c.arg), point) if recipe.flaw == "columns" else 1.0
            units = np.where(units > 0, np.minimum(units, 1), 1)
            worst.append(np.max(excess / np.maximum(size * units, np.abs(c.bound))))
    return max([0.0, *worst])


def breaks_a_small_bound(recipe, point):
    """Whether a row misses a bound near zero by a visible share, which `violation` would excuse."""
    for c in recipe.conditions:
        if not c.terms:
            excess = _excess(c, point)
            if np.any((excess > 1e-5 * np.abs(c.bound)) & (np.abs(c.bound) > 1e-12)):
                return True
        elif c.bound == 0 and all(t.name != "linear" for t in c.terms):
            losses = [t for t in c.terms if t.name not in PHI]
            if any(_worst_row(t, point, 1) > 1e-6 for t in losses):
                return True
    return False
