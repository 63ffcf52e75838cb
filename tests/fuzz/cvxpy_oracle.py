"""A convex recipe in CVXPY, over one real vector, with matrices read off the NumPy oracle."""

import warnings

import cvxpy as cp
import numpy as np

from fuzz.numpy_oracle import affine


def _point(recipe, z):
    point = []
    for unknown in recipe.unknowns:
        size = int(np.prod(unknown.shape))
        value, z = z[:size], z[size:]
        if unknown.complex:
            value, z = value + 1j * z[:size], z[size:]
        point.append(value.reshape(unknown.shape))
    return point


class _Writer:
    def __init__(self, recipe):
        size = sum(int(np.prod(u.shape)) * (1 + u.complex) for u in recipe.unknowns)
        self.z = cp.Variable(size)
        self._probes = [_point(recipe, z) for z in np.eye(size + 1, size)]
        self.constraints = []
        self._equations = [np.zeros((1, size + 1))]

    def rows(self, node):
        """The matrix whose last column is the offset, and the expression's shape."""
        images = np.array([affine(node, probe) for probe in self._probes])
        rows = images.reshape(len(images), -1).T.copy()
        rows[:, :-1] -= rows[:, -1:]
        return rows, images.shape[1:]

    def real(self, rows):
        return rows[:, :-1].real @ self.z + rows[:, -1].real

    def parts(self, rows):
        return self.real(np.vstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows)

    def equation(self, rows):
        self._equations += [rows.real, rows.imag]
        return self.parts(rows) == 0

    def answer(self):
        """The nearest point that meets the equations: under a large multiplier, missing one by a
        solver's tolerance gains more than an error that is to be found."""
        rows, z = np.vstack(self._equations), self.z.value
        return z - np.linalg.lstsq(rows[:, :-1], rows[:, :-1] @ z + rows[:, -1], rcond=1e-13)[0]

    def moduli(self, rows):
        if not np.iscomplexobj(rows):
            return cp.abs(self.real(rows))
        return cp.norm(cp.vstack([self.real(rows), self.real(rows.imag)]), 2, axis=0)

    def norm(self, rows, order):
        return cp.norm(self.parts(rows), 2) if order == 2 else cp.norm(self.moduli(rows), order)

    def nuclear(self, rows, shape):
        re, im = (cp.reshape(self.real(part), shape, order="C") for part in (rows, rows.imag))
        if np.iscomplexobj(rows):  # the real form has each singular value twice
            return cp.normNuc(cp.bmat([[re, -im], [im, re]])) / 2
        return cp.normNuc(re)

    def penalty(self, term, rows):
        weights = np.ones(len(term.groups)) if term.weights is None else term.weights
        total = cp.Constant(0)
        for weight, group in zip(weights, term.groups, strict=True):
            if weight == np.inf:
                self.constraints.append(self.equation(rows[group]))
            else:
                total += weight * self.norm(rows[group], term.order)
        return total

    def term(self, term):
        rows, shape = self.rows(term.arg)
        w = np.ones(len(rows)) if term.weights is None else term.weights
        formula = {
            "group_lasso": lambda: (
                self.nuclear(rows, shape) if term.groups is None else self.penalty(term, rows)
            ),
            "linear": lambda: cp.sum(self.real(rows)),
            "sum_squares": lambda: cp.sum_squares(self.parts(rows)),
            "square": lambda: cp.sum_squares(self.parts(np.sqrt(w)[:, None] * rows)),
            "abs": lambda: w @ self.moduli(rows),
            "huber": lambda: w @ cp.huber(self.moduli(rows), term.shape["M"]),
            "logistic": lambda: w @ cp.logistic(self.real(rows)),
            "norm": lambda: self.norm(rows, term.order),
            "column_norms": lambda: sum(
                self.norm(rows[j :: shape[1]], term.order) for j in range(shape[1])
            ),
            "lr_loss": lambda: cp.sum(cp.power(self.moduli(rows), term.order)) / term.order,
            "quad_form": lambda: cp.sum_squares(self.parts(w @ rows)),
        }
        return term.weight * formula[term.name]()

    def condition(self, c):
        if c.terms:
            return sum(self.term(term) for term in c.terms) <= c.bound
        rows, shape = self.rows(c.arg)
        rows[:, -1] -= np.broadcast_to(c.bound, shape).reshape(-1)
        if c.relation == "==":
            return self.equation(rows)
        return self.parts(rows) <= 0 if c.relation == "<=" else self.parts(rows) >= 0


def condition_of_equations(recipe):
    """The ratio of the largest to the least singular value of the equations, ignoring zeros."""
    equations = [c.arg for c in recipe.conditions if not c.terms and c.relation == "=="]
    if not equations:
        return 1.0
    writer = _Writer(recipe)
    values = np.linalg.svd(np.vstack([writer.rows(arg)[0][:, :-1] for arg in equations]))[1]
    return values[0] / values[values >= 1e-13 * values[0]][-1] if values[0] else 1.0


def solve(recipe):
    """CVXPY's status, and its point if there is one."""
    writer = _Writer(recipe)
    cost = sum(writer.term(term) for term in recipe.terms) + 0 * cp.sum(writer.z)
    constraints = [writer.condition(c) for c in recipe.conditions] + writer.constraints
    for number, unknown in enumerate(recipe.unknowns):
        if unknown.nonneg:
            constraints.append(writer.real(writer.rows(("unknown", number, None))[0]) >= 0)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem.solve(solver="CLARABEL")
    except cp.SolverError:
        return "failed", None
    if writer.z.value is None:
        return problem.status, None
    # Beside a huge column, even 1e-11 below zero would fit data.
    pairs = zip(recipe.unknowns, _point(recipe, writer.answer()), strict=True)
    return problem.status, [np.maximum(value, 0) if u.nonneg else value for u, value in pairs]
