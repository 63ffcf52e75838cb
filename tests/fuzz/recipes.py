"""Random small models as plain data, which knows nothing of gsmodel.

An affine expression is a tuple `(operation, operand, argument)`. Every constraint holds at a
planted point, unless the recipe says that it is contradictory.
"""

from dataclasses import dataclass, field


@dataclass
class Unknown:
    shape: tuple
    complex: bool
    nonneg: bool
    planted: object


@dataclass
class Term:
    """weight · name(arg). A penalty has `groups` (index lists), or None for singular values."""

    name: str
    arg: tuple
    weight: float = 1.0
    shape: dict = field(default_factory=dict)
    order: float = 2
    groups: list | None = None
    #: How the groups are written: "size", "labels", "indices", "rows", "columns" or "entries".
    spelling: str = ""
    #: One for each group or entry, or the matrix F of a quadratic form in FᴴF.
    weights: object = None
    parameter: bool = False
    #: Of a robust loss: ±1 where the data is far off, and 0 elsewhere.
    outliers: object = None


@dataclass
class Condition:
    """`arg relation bound` for an affine `arg`, or `sum(terms) <= bound`."""

    relation: str
    bound: object
    arg: tuple | None = None
    terms: list = field(default_factory=list)


@dataclass
class Recipe:
    seed: int
    unknowns: list
    terms: list
    conditions: list
    constant: float = 0.0
    maximise: bool = False
    contradictory: bool = False
    #: "rows" or "columns" if those of the data differ by up to 18 decades; "outliers"; or "".
    flaw: str = ""

    @property
    def all_terms(self):
        return self.terms + [term for c in self.conditions for term in c.terms]

    @property
    def planted(self):
        return [unknown.planted for unknown in self.unknowns]
