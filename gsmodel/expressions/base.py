"""The immutable expression tree, and the operators that build it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.arrays import Array, Shape
from gsmodel.errors import ModelError
from gsmodel.habits import EXPRESSION, advising_getattr
from gsmodel.limits import MAX_EXPRESSION_DEPTH

if TYPE_CHECKING:
    from gsmodel.canonical import Affine
    from gsmodel.expressions.constraints import Constraint
    from gsmodel.expressions.leaves import Parameter, Variable
    from gsmodel.expressions.printing import Printer


class Role(IntEnum):
    """How an expression depends on the variables."""

    NEGATED_COST = -1
    AFFINE = 0
    COST = 1


class Expression:
    """A node of a model: a variable, data, or an operation on other nodes.

    Build expressions with `+`, `-`, `*`, `/`, `@`, `**`, indexing and the functions of gsmodel.
    Comparing two with `<=`, `>=` or `==` gives a `Constraint`.

    Attributes:
        shape: As in NumPy, with at most two dimensions.

    Examples:
        >>> x = gs.Variable(2)
        >>> e = np.array([[1, 2], [3, 4]]) @ x - 1
        >>> x.value = [1, 1]
        >>> e.shape, e.value.tolist()
        ((2,), [2.0, 6.0])
    """

    # NumPy and pandas hand their binary operators over to the reflected methods below.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    #: Binding strength when printed: 0 for a sum, 1 for a product, 2 for anything tighter.
    _precedence = 2
    #: Whether nested nodes of this type are multiplied out, so that they add no depth.
    _flattens = False

    if not TYPE_CHECKING:
        __getattr__ = advising_getattr(EXPRESSION)

    def __init__(
        self,
        shape: Shape,
        args: Sequence[Expression] = (),
        *,
        is_complex: bool | None = None,
        role: Role = Role.AFFINE,
    ) -> None:
        self.shape = shape
        self._args = tuple(args)
        self._role = role
        # One plain loop: a Python sum of many small terms spends much of its time here.
        any_complex = variables = parameters = False
        depth = 1
        for arg in args:
            any_complex |= arg._complex
            variables |= arg._has_variables
            parameters |= arg._has_parameters
            if arg._depth >= depth:
                depth = arg._depth + (not (self._flattens and arg._flattens))
        self._complex: bool = any_complex if is_complex is None else is_complex
        self._has_variables: bool = variables
        self._has_parameters: bool = parameters
        self._depth: int = depth
        if depth > MAX_EXPRESSION_DEPTH:
            raise ModelError(
                f"The expression nests more than {MAX_EXPRESSION_DEPTH} operations. "
                "Build one matrix for the repeated step, or add variables and constraints."
            )

    def _operands(self) -> tuple[Expression, ...]:
        """The nodes whose values `_numeric` and `_lower` receive."""
        return self._args

    def _numeric(self, *values: Any) -> Any:
        """The node's value from those of its operands."""
        raise NotImplementedError

    def _lower(self, *parts: Any) -> Affine:
        """The node as an affine function. Operands that hold no variable come as values."""
        raise NotImplementedError

    def _text(self, printer: Printer) -> str:
        raise NotImplementedError

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def ndim(self) -> int:
        """0 for a scalar, 1 for a vector, 2 for a matrix."""
        return len(self.shape)

    @property
    def value(self) -> Any:
        """The value at the current variables and parameters; None while one has no value."""
        value = evaluate(self, {})
        return np.asarray(value).item() if value is not None and not self.shape else value

    @property
    def T(self) -> Expression:
        """The transpose, without conjugation."""
        return _build().transpose(self)

    def sum(self, axis: int | None = None, keepdims: bool = False) -> Expression:
        """The sum of all entries, or along an axis.

        Args:
            axis: None for all entries, 0 for each column, 1 for each row.
            keepdims: Whether the reduced axes stay, with length 1.
        """
        return _functions().sum(self, axis, keepdims)

    def mean(self, axis: int | None = None, keepdims: bool = False) -> Expression:
        """The mean of all entries, or along an axis.

        Args:
            axis: None for all entries, 0 for each column, 1 for each row.
            keepdims: Whether the reduced axes stay, with length 1.
        """
        return _functions().mean(self, axis, keepdims)

    def reshape(self, shape: int | Shape, order: str = "F") -> Expression:
        """The same entries in another shape, column by column by default, unlike `gs.reshape`.

        Args:
            shape: At most two sides, of which one may be -1 for whatever fits.
            order: `"F"` goes column by column, as CVXPY does, and `"C"` row by row.
        """
        return _functions().reshape(self, shape, order)

    def flatten(self, order: str = "F") -> Expression:
        """The entries as a vector, column by column by default.

        Args:
            order: `"F"` goes column by column, as CVXPY does, and `"C"` row by row.
        """
        return self.reshape(-1, order)

    def variables(self) -> list[Variable]:
        """The variables in the expression, in order of appearance."""
        from gsmodel.expressions.leaves import Variable

        return [node for node in walk([self]) if isinstance(node, Variable)]

    def parameters(self) -> list[Parameter]:
        """The parameters in the expression, in order of appearance."""
        from gsmodel.expressions.leaves import Parameter

        return [node for node in walk([self]) if isinstance(node, Parameter)]

    @cached_property
    def _positions(self) -> Array:
        # Kept, so that taking many small slices costs no more than the slices.
        return np.arange(self.size).reshape(self.shape)

    def __getitem__(self, key: Any) -> Expression:
        return _build().index(self, key)

    def __iter__(self) -> Iterator[Expression]:
        if not self.shape:
            raise TypeError("A scalar expression is not iterable.")
        return (self[row] for row in range(self.shape[0]))

    def __add__(self, other: Any) -> Expression:
        return _build().combine(self, other, 1.0)

    def __radd__(self, other: Any) -> Expression:
        return _build().combine(other, self, 1.0)

    def __sub__(self, other: Any) -> Expression:
        return _build().combine(self, other, -1.0)

    def __rsub__(self, other: Any) -> Expression:
        return _build().combine(other, self, -1.0)

    def __neg__(self) -> Expression:
        return _build().scalar_product(-1.0, self)

    def __pos__(self) -> Expression:
        return self

    def __mul__(self, other: Any) -> Expression:
        return _build().scalar_product(other, self)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Expression:
        return _build().divide(self, other)

    def __rtruediv__(self, other: Any) -> Expression:
        return _build().divide(other, self)

    def __matmul__(self, other: Any) -> Expression:
        return _build().matmul(self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        return _build().matmul(other, self)

    def __pow__(self, exponent: Any) -> Expression:
        from gsmodel.expressions.powers import power

        return power(self, exponent)

    def __abs__(self) -> Expression:
        from gsmodel.expressions.loss_atoms import abs as magnitudes

        return magnitudes(self)

    def _compare(self, relation: str, other: Any) -> Constraint:
        from gsmodel.expressions.constraints import Constraint

        return Constraint(self, relation, other)

    def __le__(self, other: Any) -> Constraint:
        return self._compare("<=", other)

    def __ge__(self, other: Any) -> Constraint:
        return self._compare(">=", other)

    def __eq__(self, other: Any) -> Constraint:  # type: ignore[override]
        return self._compare("==", other)

    def __lt__(self, other: Any) -> Constraint:
        raise ModelError("Strict inequalities are not supported; write <= or >= instead.")

    __gt__ = __lt__

    def __ne__(self, other: Any) -> Constraint:  # type: ignore[override]
        raise ModelError("!= is not a constraint; write <=, >= or ==.")

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        raise ModelError("An expression is neither true nor false; use its .value.")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        from gsmodel.expressions.foreign import as_object_array

        return as_object_array(self)

    def __str__(self) -> str:
        from gsmodel.expressions.printing import Printer

        return Printer().text(self)

    def __repr__(self) -> str:
        return f"Expression({self}, shape={self.shape})"

    def _repr_latex_(self) -> str:
        from gsmodel.expressions.printing import Printer

        return f"${Printer(latex=True).text(self)}$"


@cache
def _build() -> Any:
    from gsmodel.expressions import build  # it subclasses Expression, so it loads later

    return build


def _functions() -> Any:
    from gsmodel.expressions import functions

    return functions


def walk(
    roots: Iterable[Expression],
    operands: Callable[[Expression], Sequence[Expression]] = lambda node: node._operands(),
) -> Iterator[Expression]:
    """Each node once, operands first. Iterative, so depth costs no stack."""
    seen: set[int] = set()
    # None lies above a node whose operands have been queued.
    pending: list[Any] = list(roots)[::-1]
    while pending:
        node = pending.pop()
        if node is None:
            yield pending.pop()
        elif id(node) not in seen:
            seen.add(id(node))
            if below := operands(node):
                pending += (node, None, *below[::-1])
            else:
                yield node


def evaluate(root: Expression, known: dict[int, Any]) -> Any:
    """The value of `root`, or None. `known` holds the values found so far, by node id."""
    for node in walk([root], lambda node: () if id(node) in known else node._operands()):
        if id(node) not in known:
            values = [known[id(operand)] for operand in node._operands()]
            missing = any(value is None for value in values)
            known[id(node)] = None if missing else node._numeric(*values)
    return known[id(root)]
