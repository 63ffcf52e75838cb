"""Draw a recipe from a seed."""

import numpy as np

from fuzz.numpy_oracle import PHI, affine, term_value
from fuzz.recipes import Condition, Recipe, Term, Unknown

ORDERS = [2] * 12 + [1, 1, 1, np.inf, np.inf, np.inf, 1.5, 3]
SHAPES = {
    "lpq": {"q": [0.5, 0.5, 2 / 3, 0.2, 0.9]},
    "capped_l1": {"nu": [0.1, 1.0]},
    "capped_lp": {"nu": [0.1, 1.0], "q": [0.5, 0.3]},
    "capped_fraction": {"nu": [0.1, 1.0], "alpha": [0.5, 4.0]},
    "capped_mcp": {"nu": [0.1, 1.0], "alpha": [1.5, 4.0]},
    "mcp": {"lam": [0.2, 1.0], "gamma": [0.5, 3.0]},
    "scad": {"lam": [0.2, 1.0], "gamma": [2.5, 3.7]},
    "p_shrinkage": {"threshold": [0.2, 1.0], "q": [0.5, -0.5]},
    "huber": {"M": [0.1, 1.0]},
} | {name: {"gamma": [0.3, 2.0]} for name in ("geman", "laplace", "log_sum", "logarithm", "etp")}
LOSSES = ["sum_squares"] * 8 + ["norm"] * 3
LOSSES += ["lr_loss", "huber", "logistic", "quad_form", "square", "abs", "column_norms"]
NONCONVEX = [name for name in PHI if name != "group_lasso"] + ["lpq"] * 3 + ["capped_l1"]


class _Draw:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.complex = self.chance(0.15)
        self.convex = self.chance(0.6)
        self.matrix_free = self.chance(0.1)
        #: Plain models are what most users write, and what the named algorithms accept.
        self.plain = self.chance(0.35)
        #: Decided by the seed and not by a draw, so that the other seeds keep their models.
        self.coherent = seed % 7 in (2, 6)
        self.flaw = {2: "rows", 9: "columns", 11: "outliers", 12: "outliers"}.get(seed % 13, "")
        count = 1 if self.plain else self.pick([1, 1, 2, 2, 3])
        self.unknowns = [self.unknown(first=number == 0) for number in range(count)]
        if self.flaw == "columns":
            first = self.unknowns[0]
            self.columns = self.scales(first.shape[0])
            first.planted = (first.planted.T / np.maximum(self.columns, 1)).T
        self.point = [unknown.planted for unknown in self.unknowns]

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def numbers(self, shape, is_complex=False):
        real = self.rng.standard_normal(shape)
        return real + 1j * self.rng.standard_normal(shape) if is_complex else real

    def scales(self, count):
        decades = self.pick([3, 6, 9])
        return 10 ** self.rng.uniform(-decades, decades, count)

    def unknown(self, first):
        shapes = [(1,), (2,), (4,), (6,), (6,), (8,), (3, 2), (2, 3), (4, 2), (1, 3), (3, 1)]
        shapes += [(12,), (12,), (16,), (8, 2), (8, 3), (12, 2)] * self.coherent
        shape = self.pick(shapes if first else [(), (), (1,), (3,), (2, 2)])
        is_complex = self.complex and self.chance(0.8)
        nonneg = not is_complex and self.chance(0.12)
        planted = self.numbers(shape, is_complex) * (self.rng.random(shape) < 0.6)
        return Unknown(shape, is_complex, nonneg, np.abs(planted) if nonneg else planted)

    def matrix(self, rows, columns, kinds):
        A = self.numbers((rows, columns), self.complex and self.chance(0.7))
        flaw = self.rng.integers(16)
        if self.coherent and flaw > 1:
            return self.nearly_parallel(A), self.pick(kinds)
        if flaw == 0:
            A[:, -1] = A[:, 0]
        elif flaw == 1:
            A[:, self.rng.integers(columns)] = 0
        elif flaw == 2:
            A[-1] = A[0] * self.pick([0, 1])
        elif flaw == 3:
            A = np.outer(A[:, 0], A[0])
        elif flaw == 4:
            A = np.round(A)
        elif flaw == 5:
            A = np.eye(rows, columns)
        kind = self.pick(kinds)
        return (A * (self.rng.random(A.shape) < 0.6) if kind in ("csr", "coo") else A), kind

    def nearly_parallel(self, A):
        """A matrix of A's shape whose neighbouring columns differ little."""
        rows, columns = A.shape
        grid = np.linspace(0, 1, columns)
        family = self.pick(["blur", "steering", "duplicates"])
        if family == "blur":
            offsets = (np.linspace(0, 1, rows)[:, None] - grid) / self.pick([0.2, 0.5])
            return np.exp(-(offsets**2) / 2) * (1 - offsets**2 * self.chance(0.3))
        if family == "steering":
            angles = 0.3 + grid * self.pick([0.3, 1.0]) * columns / rows
            waves = np.exp(1j * np.outer(np.arange(rows), angles))
            return waves if np.iscomplexobj(A) else waves.real
        copies = self.pick([2, 3, columns])
        return A[:, np.arange(columns) // copies * copies] + self.pick([1e-1, 1e-2, 1e-4]) * A

    def product(self, node, rows):
        value = affine(node, self.point)
        if value.ndim == 0:
            return "times", node, self.numbers(rows)
        kinds = ["dense"] * 5 + ["csr", "coo", "parameter"] + ["operator"] * 8 * self.matrix_free
        A, kind = self.matrix(rows, len(value), kinds)
        uneven = self.flaw == "columns" and node[0] == "unknown" and node[1] == 0
        return "left", node, (A * self.columns if uneven else A, kind)

    def rearranged(self, node):
        value = affine(node, self.point)
        options = [("times", self.pick([-1.0, 0.5, 3.0])), ("times", self.numbers(value.shape))]
        if value.ndim:
            n = len(value)
            keys = [slice(None, None, -1), slice(n // 2, None), slice(None, None, 2), -1]
            options += [("index", self.pick(keys)), ("index", self.rng.integers(n, size=3))]
            options += [("diff", 0)] * (n > 1) + [("sum", self.pick([None, 0]))]
        if value.ndim == 1 and value.size % 2 == 0:
            options.append(("reshape", ((2, -1), self.pick("CF"))))
        if value.ndim == 2:
            options += [("transpose", None), ("reshape", ((-1,), self.pick("CF")))]
            options += [("index", (slice(None), 0))]
            options += [("right", self.matrix(value.shape[1], 2, ["dense", "csr"]))]
        if np.iscomplexobj(value):
            options += [(self.pick(["real", "imag", "conj"]), None), ("times", 0.6 + 0.8j)]
        if self.chance(0.08):
            return self.pick(["hstack", "vstack"]), [node, ("times", node, -2.0)], None
        operation, argument = self.pick(options)
        return operation, node, argument

    def view(self, number):
        node = ("unknown", number, None)
        while not self.plain and self.chance(0.3):
            node = self.rearranged(node)
        return node

    def any_view(self):
        return self.view(self.rng.integers(len(self.unknowns)))

    def mixture(self, rows):
        """A product with the first unknown, plus something of each of the others."""
        node = self.product(self.view(0), rows)
        shape = affine(node, self.point).shape
        for number in range(1, len(self.unknowns)):
            other = self.view(number)
            if affine(other, self.point).shape not in ((), shape):
                other = self.product(("reshape", other, ((-1,), "C")), int(np.prod(shape)))
                other = ("reshape", other, (shape, "C"))
            node = ("add", [node, other], None)
        return node

    def residual(self):
        rows = self.pick([1, 2, 3, 5, 5, 8, 8, 12])
        node = self.mixture(rows) if self.chance(0.88) else self.view(0)
        value = affine(node, self.point)
        if self.flaw == "rows" and value.ndim:
            node = "left", node, (np.diag(self.scales(len(value))), "dense")
            value = affine(node, self.point)
        noise = self.pick([0, 0.05, 0.05, 1]) * self.numbers(value.shape, np.iscomplexobj(value))
        return "shift", node, (value + noise, self.pick(["dense"] * 5 + ["parameter"]))

    def real(self, node):
        return ("real", node, None) if np.iscomplexobj(affine(node, self.point)) else node

    def term(self, name, arg, weights):
        shape = {key: self.pick(values) for key, values in SHAPES.get(name, {}).items()}
        return Term(name, arg, self.pick(weights), shape, parameter=self.chance(0.15))

    def loss(self, names=LOSSES):
        term = self.term(self.pick(names), self.residual(), [1.0, 1.0, 0.5, 4.0])
        value = affine(term.arg, self.point)
        if term.name == "column_norms" and value.ndim < 2:
            term.name = "norm"
        if term.name in ("norm", "column_norms"):
            term.order = self.pick(ORDERS[6:])
        elif term.name == "lr_loss":
            term.order = self.pick([1, 1.5, 2, 3])
        elif term.name == "quad_form":
            term.weights = self.numbers((self.pick([1, 3, 12]), value.size), self.complex) / 2
        elif term.name == "logistic":
            term.arg = ("times", self.real(term.arg), self.rng.choice([-1.0, 1.0], value.shape))
        if term.name in ("huber", "logistic", "square", "abs") and self.chance(0.4):
            term.weights = self.rng.choice([0, 0.5, 1, 2], value.size)
        return term

    def fidelity(self):
        if self.flaw != "outliers":
            return self.loss()
        term = self.loss(["abs", "huber"])
        _, node, (data, kind) = term.arg
        if data.size >= 5 and not np.iscomplexobj(data):
            term.outliers = np.zeros(data.shape)
            term.outliers.flat[self.rng.choice(data.size, data.size // 5)] = self.pick([-1, 1])
            term.arg = "shift", node, (data + 300 * term.outliers, kind)
        return term

    def grouping(self, shape):
        size = int(np.prod(shape))
        spellings = ["size", "size", "labels", "entries"] + ["indices"] * (not self.plain)
        spelling = self.pick(spellings + ["rows", "rows", "columns"] * (len(shape) == 2))
        positions = np.arange(size)
        if spelling == "size":
            length = self.pick([k for k in (1, 2, 2, 3, 4, size) if size % k == 0])
            return spelling, list(positions.reshape(-1, length))
        if spelling == "labels":
            labels = self.rng.integers(3, size=size)
            return spelling, [positions[labels == label] for label in np.unique(labels)]
        if spelling == "indices":
            lengths = self.rng.integers(1, min(size, 3) + 1, size=self.pick([1, 2, 4]))
            return spelling, [self.rng.choice(size, k, replace=False) for k in lengths]
        table = positions.reshape((-1, 1) if spelling == "entries" else shape)
        return spelling, list(table.T if spelling == "columns" else table)

    def penalty(self, name, arg, spectral=0.0):
        term = self.term(name, arg, [0.01, 0.1, 0.3, 1.0, 1.0, 5.0])
        shape = affine(arg, self.point).shape
        if len(shape) == 2 and self.chance(spectral):
            return term
        term.spelling, term.groups = self.grouping(shape)
        term.order = self.pick(ORDERS)
        if self.chance(0.25):
            term.weights = self.rng.choice([0, 0.5, 1, 2, 3], len(term.groups))
        return term

    def cost(self, first):
        convex = self.convex or (not first and self.chance(0.5))
        arg = self.view(0) if first else self.residual() if self.chance(0.1) else self.any_view()
        term = self.penalty("group_lasso" if convex else self.pick(NONCONVEX), arg, spectral=0.15)
        if term.weights is not None and arg[0] == "unknown":  # forbid a group that is not planted
            unused = [not self.point[arg[1]].reshape(-1)[group].any() for group in term.groups]
            term.weights[np.array(unused) & (self.rng.random(len(unused)) < 0.5)] = np.inf
        return term

    def level(self, terms, slack):
        bound = sum(term_value(term, self.point, 1e-12) for term in terms)
        return Condition("<=", bound + slack * abs(bound), terms=terms)

    def condition(self, kind):
        if kind == "ball":
            return self.level([self.loss(["norm"] * 5 + LOSSES[6:])], self.pick([0.05, 0.5]))
        if kind == "count":
            term = self.penalty("group_l0", self.view(0))
            term.weight = 1.0
            return self.level([term], 0)
        if kind == "budget":
            terms = [self.penalty("group_lasso", self.any_view(), spectral=0.15)]
            if self.chance(0.3):
                terms.append(self.loss() if self.chance(0.5) else self.linear())
            return self.level(terms, 0.1)
        arg = self.any_view() if kind == "box" else self.mixture(self.pick([1, 2, 3]))
        if kind == "equality":
            return Condition("==", affine(arg, self.point), arg)
        arg, sign = self.real(arg), self.pick([1, -1])
        value = sign * affine(arg, self.point)
        bound = value + self.rng.choice([0, 0.3, 1], value.shape)
        bound = bound.max() if kind == "box" and self.chance(0.5) else bound
        return Condition("<=" if sign > 0 else ">=", sign * bound, arg)

    def linear(self):
        arg = self.real(self.any_view())
        return Term("linear", ("times", arg, self.numbers(affine(arg, self.point).shape)), 0.3)


def draw(seed):
    d = _Draw(seed)
    terms = [d.cost(first=True)] if d.chance(0.93) else []
    while not d.plain and len(terms) < 3 and d.chance(0.3):
        terms.append(d.cost(first=False))
    kinds = ["ball", "box", "rows", "equality", "budget"] + ["count"] * 2 * (not d.convex)
    kinds = [d.pick(kinds) for _ in range(d.pick([0, 0, 0, 1] if d.plain else [0, 0, 1, 1, 2]))]
    if terms and d.chance(0.22):
        kinds.append(d.pick(["ball", "ball", "equality"]))
    else:
        terms += [d.fidelity() for _ in range(1 if d.plain else d.pick([1, 1, 2]))]
    if not d.plain and d.chance(0.15):
        terms.append(d.linear())
        if not d.convex or d.chance(0.5):  # only a convex recipe may be unbounded
            terms += [Term("sum_squares", ("unknown", k, None), 0.1) for k in range(len(d.point))]
    conditions = [d.condition(kind) for kind in kinds]
    contradictory = d.chance(0.02)
    if contradictory:
        arg = d.real(d.mixture(2))
        value = affine(arg, d.point)
        near = Term("norm", ("shift", arg, (value, "dense")))
        upper = d.pick([Condition("<=", value, arg), Condition("<=", 0.5, terms=[near])])
        conditions += [upper, Condition(">=", value + 1, arg)]
    constant = d.pick([0.0, 0.0, 0.0, -2.5])
    maximise = d.chance(0.1)
    return Recipe(seed, d.unknowns, terms, conditions, constant, maximise, contradictory, d.flaw)
