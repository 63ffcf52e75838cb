"""Write a recipe in gsmodel, perhaps in other units or with its entries and groups reordered."""

import operator

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import gsmodel as gs
from fuzz.numpy_oracle import JOINS, PHI, affine, unknowns_in

RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
OPERATIONS = {
    "times": lambda e, factor: gs.multiply(factor, e) if np.ndim(factor) else factor * e,
    "index": lambda e, key: e[key],
    "transpose": lambda e, _: e.T,
    "sum": gs.sum,
    "reshape": lambda e, how: gs.reshape(e, *how),
    "diff": lambda e, axis: gs.diff(e, axis=axis),
    "real": lambda e, _: gs.real(e),
    "imag": lambda e, _: gs.imag(e),
    "conj": lambda e, _: gs.conj(e),
}
#: The power of the argument's unit that each shape argument carries.
DIMENSIONS = {"nu": 1, "lam": 1, "threshold": 1, "M": 1}
DIMENSIONS |= {(name, "gamma"): 1 for name in ("geman", "laplace", "log_sum")}
DIMENSIONS |= {("capped_fraction", "alpha"): -1, ("capped_mcp", "alpha"): 1}
#: The same for the term's value, where it is neither 0 nor a shape argument.
DEGREES = dict.fromkeys(["linear", "abs", "norm", "column_norms", "group_lasso"], 1)
DEGREES |= dict.fromkeys(
    ["sum_squares", "square", "huber", "quad_form", "mcp", "scad", "p_shrinkage"], 2
)
DIMENSIONLESS = ("logistic", "logarithm", "etp", "custom_penalty")


class Model:
    """`variant` is "plain", or one of these, none of which changes the answer.

    units: each unknown, term and constraint has a unit from 1e-12 to 1e12.
    permuted: entries and groups are in another order.
    uneven: each row of a constraint has a unit from 1e-9 to 1e9, and matrices are stored as tables
        are: in DataFrames with a shuffled index, or sparse with each entry in two halves.
    columns: each group or free entry has a unit from 1e-9 to 1e9, where weights can make up for it.
    offsets: each unpenalised unknown is moved by 1e-9 to 1e9, and outliers out by up to 1e9.
    """

    def __init__(self, recipe, variant="plain"):
        self.recipe, self._variant = recipe, variant
        self._rng = np.random.default_rng([recipe.seed, 1])
        self._data = []
        common = self._unit(9)
        self._units = [common * self._unit(3) for _ in recipe.unknowns]
        self._orders = [self._order(u.shape[0]) if u.shape else () for u in recipe.unknowns]
        self._owners = {t.arg[1]: t for t in recipe.terms if t.arg[0] == "unknown" and t.groups}
        self._shuffles = {id(t): self._order(len(t.groups)) for t in recipe.all_terms if t.groups}
        self._variables = [self._variable(k) for k in range(len(recipe.unknowns))]
        self._columns = [self._column_units(k) for k in range(len(recipe.unknowns))]
        self._origins = [self._origin(k) for k in range(len(recipe.unknowns))]
        #: How much further out the outliers are, and what that adds to the objective.
        self.push, self.surplus = 10 ** self._rng.uniform(3, 9) if variant == "offsets" else 0, 0.0
        self._scale = self._unit(12)
        cost = sum(self._term(t, self._scale) for t in recipe.terms) + self._scale * recipe.constant
        self.problem = gs.Problem(
            gs.Maximize(-cost) if recipe.maximise else gs.Minimize(cost),
            [self._condition(c) for c in recipe.conditions],
        )

    def point(self):
        """The variables' values, in the recipe's units and order."""
        return [
            np.zeros(v.shape)
            if v.value is None
            else (self._restored(np.asarray(v.value), k) - self._origins[k])
            / (self._units[k] * self._columns[k])
            for k, v in enumerate(self._variables)
        ]

    @property
    def rounding(self):
        """How much of the recipe's numbers is lost in writing them beside the offsets."""
        return 1e-15 * max(np.abs(self._origins).max(), self.surplus)

    def start(self, point):
        """A recipe's point as `initial=`."""
        used = {id(variable) for variable in self.problem.variables()}
        parts = zip(self._variables, point, self._orders, self._units, strict=True)
        return {v: np.asarray(x)[order] * unit for v, x, order, unit in parts if id(v) in used}

    def cost(self, value):
        """A value of the objective, as the NumPy oracle would give it."""
        value = -value if self.recipe.maximise else value
        return value / self._scale - self.recipe.constant - self.surplus

    def untouched(self):
        return all(np.array_equal(given, copy) for given, copy in self._data)

    def _unit(self, decades):
        return 10 ** self._rng.uniform(-decades, decades) if self._variant == "units" else 1.0

    def _penalties_on(self, number):
        return [t for t in self.recipe.all_terms if t.name in PHI and number in unknowns_in(t.arg)]

    def _column_units(self, number):
        shape, terms = self.recipe.unknowns[number].shape, self._penalties_on(number)
        if self._variant != "columns" or not shape or len(terms) > 1:
            return 1.0
        units = 10 ** self._rng.uniform(-9, 9, shape)
        for term in terms:
            homogeneous = term.name in ("group_lasso", "lpq", "group_l0")
            if not homogeneous or self._owners.get(number) is not term:
                return 1.0
            if term.spelling == "indices":
                return 1.0
            for group in term.groups:
                units.flat[group] = units.flat[group[0]]
        return units

    def _origin(self, number):
        if self._variant != "offsets" or self._penalties_on(number):
            return 0.0
        return 0.0 if self.recipe.unknowns[number].nonneg else 10 ** self._rng.uniform(-9, 9)

    def _order(self, n):
        return self._rng.permutation(n) if self._variant == "permuted" else np.arange(n)

    def _restored(self, e, number):
        moved = self._variant == "permuted" and e.shape
        return e[np.argsort(self._orders[number])] if moved else e

    def _watched(self, array):
        array = np.array(array)
        self._data.append((array, array.copy()))
        return array

    def _given(self, array, kind):
        if kind in ("csr", "coo"):
            matrix = sp.csr_array(array) if kind == "csr" else sp.coo_matrix(array)
            if self._variant == "uneven" and kind == "csr":
                halves = matrix.data.repeat(2) / 2, matrix.indices.repeat(2), 2 * matrix.indptr
                matrix = sp.csr_array(halves, matrix.shape)
            self._data.append((matrix.data, matrix.data.copy()))
            return matrix
        array = self._watched(array)
        if self._variant == "uneven" and kind == "dense" and array.ndim:
            table = pd.DataFrame if array.ndim == 2 else pd.Series
            return table(array, index=self._rng.permutation(len(array)))
        if kind == "parameter":
            return gs.Parameter(array.shape, value=array)
        return gs.operator(aslinearoperator(array)) if kind == "operator" else array

    def _variable(self, number):
        unknown = self.recipe.unknowns[number]
        options = {"nonneg": unknown.nonneg, "complex": unknown.complex, "name": "xyz"[number]}
        if number in self._owners:
            return gs.GroupVariable(unknown.shape, self._groups(self._owners[number]), **options)
        return gs.Variable(unknown.shape, **options)

    def _groups(self, term):
        groups, spelling = [term.groups[g] for g in self._shuffles[id(term)]], term.spelling
        if self._variant == "permuted":
            spelling = "indices" if spelling == "indices" else "labels"
            if term.arg[0] == "unknown":
                shape = self.recipe.unknowns[term.arg[1]].shape
                places = self._restored(np.arange(int(np.prod(shape))).reshape(shape), term.arg[1])
                groups = [places.reshape(-1)[group] for group in groups]
        if spelling == "indices":
            return gs.Groups.from_indices(groups)
        if spelling == "labels":
            owner = {int(i): f"g{g:03}" for g, group in enumerate(groups) for i in group}
            return [owner[i] for i in sorted(owner)]
        if spelling in ("rows", "columns"):
            return spelling
        size, shape = len(groups[0]), affine(term.arg, self.recipe.planted).shape
        cuts_rows = len(shape) == 2 and size % shape[1]  # which a bare size warns of
        return gs.Groups.from_sizes([size] * len(groups)) if cuts_rows else size

    def _natural_unit(self, node):
        """That of the unknown, unless a matrix lies between, which can have any."""
        while node[0] not in ("unknown", "left", "right", *JOINS):
            node = node[1]
        return self._units[node[1]] if node[0] == "unknown" else self._unit(12)

    def _affine(self, node, unit):
        operation, operand, argument = node
        if operation == "unknown":
            e, factor = self._restored(self._variables[operand], operand), self._units[operand]
            e = e - self._origins[operand] if self._origins[operand] else e
            if np.ndim(self._columns[operand]):
                e = gs.multiply(1 / self._columns[operand], e)
            return e if factor == unit else e / (factor / unit)
        if operation in JOINS:
            join = sum if operation == "add" else getattr(gs, operation)
            return join([self._affine(part, unit) for part in operand])
        if operation == "shift":
            return self._affine(operand, unit) - self._given(unit * argument[0], argument[1])
        if operation in ("left", "right"):
            inner = self._natural_unit(operand)
            A, kind = argument[0] * (unit / inner), argument[1]
            if operation == "right":
                return self._affine(operand, inner) @ self._given(A, kind)
            if operand[0] == "unknown" and np.ndim(self._columns[operand[1]]) < 2:
                if origin := self._origins[operand[1]]:
                    e = self._given(A, kind) @ self._variables[operand[1]]
                    return e - A @ np.full(self.recipe.unknowns[operand[1]].shape, origin)
                A = A / self._columns[operand[1]]
                columns = self._orders[operand[1]]
                return self._given(A[:, columns], kind) @ self._variables[operand[1]]
            return self._given(A, kind) @ self._affine(operand, inner)
        return OPERATIONS[operation](self._affine(operand, unit), argument)

    def _penalty(self, term, unit, shape):
        if term.name == "custom_penalty":
            import sympy

            shape = {"phi": sympy.atan(sympy.Symbol("t") / unit)}
        penalty = getattr(gs, term.name)
        if term.groups is None:
            return penalty(gs.singular_values(self._affine(term.arg, unit)), **shape)
        if term.arg[0] == "unknown":
            e = self._variables[term.arg[1]]
            e = e if unit == self._units[term.arg[1]] else e * (unit / self._units[term.arg[1]])
        else:
            e = self._affine(term.arg, unit)
        if term.spelling == "entries" and self._variant != "permuted":
            e = gs.entries(e)
        elif not (isinstance(e, gs.GroupVariable) and self._owners[term.arg[1]] is term):
            e = gs.grouped(e, self._groups(term))
        weights = term.weights
        if term.arg[0] == "unknown" and np.ndim(units := self._columns[term.arg[1]]):
            degree = term.shape.get("q", term.name == "group_lasso")
            factors = units.flat[[group[0] for group in term.groups]] ** -float(degree)
            weights = factors if weights is None else factors * weights
        if weights is not None:
            shape["weights"] = self._watched(weights[self._shuffles[id(term)]])
        return penalty(e, p=term.order, **shape)

    def _loss(self, term, e, shape):
        if term.outliers is not None and self.push:
            e = e - self.push * term.outliers
            slopes = term.weight * (1 if term.weights is None else term.weights)
            slopes = slopes * 2 * term.shape.get("M", 0.5) * np.abs(term.outliers).reshape(-1)
            self.surplus += self.push * slopes.sum()
        if term.name in ("huber", "logistic", "square", "abs"):
            costs = getattr(gs, term.name)(e, **shape)
            if term.weights is not None:
                costs = gs.multiply(self._watched(term.weights.reshape(e.shape)), costs)
            return gs.sum(costs)
        flat = e if e.ndim == 1 else gs.reshape(e, -1, order="C")
        return {
            "linear": lambda: gs.sum(e),
            "sum_squares": lambda: gs.sum_squares(e),
            "norm": lambda: gs.norm(flat, term.order),
            "column_norms": lambda: gs.sum(gs.norm(e, term.order, axis=0)),
            "lr_loss": lambda: gs.lr_loss(e, term.order),
            "quad_form": lambda: gs.quad_form(
                flat, self._watched(term.weights.conj().T @ term.weights)
            ),
        }[term.name]()

    def _term(self, term, scale):
        name = term.name
        unit = 1.0 if name in DIMENSIONLESS else self._natural_unit(term.arg)
        shape = {}
        for key, value in term.shape.items():
            value *= unit ** DIMENSIONS.get((name, key), DIMENSIONS.get(key, 0))
            shape[key] = gs.Parameter(value=value) if term.parameter else value
        degree = {"lpq": term.shape.get("q"), "lr_loss": term.order}.get(name, DEGREES.get(name, 0))
        weight = term.weight * scale / unit**degree
        if name in PHI:
            cost = self._penalty(term, unit, shape)
        else:
            cost = self._loss(term, self._affine(term.arg, unit), shape)
        if term.parameter:
            return gs.Parameter(nonneg=True, value=weight) * cost
        return cost if weight == 1 else weight * cost

    def _condition(self, c):
        if c.terms:
            scale = 1.0 if c.terms[0].name == "group_l0" else self._unit(12)
            return sum(self._term(term, scale) for term in c.terms) <= scale * c.bound
        unit = self._natural_unit(c.arg)
        e, bound = self._affine(c.arg, unit), unit * c.bound
        if self._variant == "uneven":
            scales = 10 ** self._rng.uniform(-9, 9, e.shape)
            e, bound = OPERATIONS["times"](e, scales), scales * bound
        return RELATIONS[c.relation](e, self._watched(bound))
