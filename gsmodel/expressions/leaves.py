"""Variables, parameters and data."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from gsmodel.arrays import Array, Shape
from gsmodel.errors import Error, ModelError, ParameterError
from gsmodel.expressions.base import Expression
from gsmodel.expressions.data import check_shape, describe, read_array, read_data
from gsmodel.habits import advises_on_keywords
from gsmodel.linear import Groups, Operator
from gsmodel.storage import Stored

if TYPE_CHECKING:
    from gsmodel.expressions.printing import Printer

_numbers = itertools.count(1)


class Settable(Stored, Expression):
    """A named leaf whose value the user or a solve sets."""

    _error: type[Error] = ModelError
    _prefix = "x"

    def __init__(self, shape: Any, name: str | None, nonneg: bool, is_complex: bool) -> None:
        if nonneg and is_complex:
            raise ModelError("Complex entries have no sign; drop nonneg=True or complex=True.")
        if name is not None and not isinstance(name, str):
            raise ModelError(f"name must be a string; got {name!r:.60}.")
        super().__init__(check_shape(shape), is_complex=bool(is_complex))
        self._name = name or f"{self._prefix}{next(_numbers)}"
        self._named = bool(name)
        self._nonneg = bool(nonneg)
        self._value: Array | None = None

    def name(self) -> str:
        """The name given, or a generated one."""
        return self._name

    def _checked(self, value: Any) -> Array:
        what = f"The value of {self._name}"
        try:
            array = np.array(read_array(value, what))
        except ModelError as error:
            raise self._error(str(error)) from None
        if array.shape != self.shape:
            raise self._error(f"{what} must have shape {self.shape}, not {array.shape}.")
        if array.dtype.kind == "c" and not self._complex:
            raise self._error(f"{what} is complex; declare it with complex=True.")
        return array.astype(complex) if self._complex else array

    def _allowed(self, value: Any) -> Array:
        array = self._checked(value)
        if self._nonneg and (array < 0).any():
            raise self._error(
                f"{self._name} is declared nonneg, but its value has {array.min():g}."
            )
        return array

    @property
    def value(self) -> Any:
        """The current value, or None. Setting it stores a copy."""
        return self._value if self._value is None or self.shape else self._value.item()

    @value.setter
    def value(self, value: Any) -> None:
        self._value = None if value is None else self._allowed(value)

    def _numeric(self, *values: Any) -> Any:
        return self._value

    def _text(self, printer: "Printer") -> str:
        return printer.symbol(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.shape}, name={self._name!r})"


class Variable(Settable):
    """An unknown scalar, vector or matrix.

    Args:
        shape: `()` for a scalar, a length, or (rows, columns).
        name: What it prints as; by default, a generated name.
        nonneg: Whether its entries are constrained to be at least zero.
        complex: Whether its entries are complex.

    Examples:
        >>> x = gs.Variable(2, nonneg=True)
        >>> _ = gs.Problem(gs.Minimize(gs.sum_squares(x - [3, -1]))).solve()
        >>> x.value.round(3).tolist()
        [3.0, 0.0]
    """

    @advises_on_keywords
    def __init__(
        self,
        shape: int | Shape = (),
        *,
        name: str | None = None,
        nonneg: bool = False,
        complex: bool = False,
    ) -> None:
        super().__init__(shape, name, nonneg, complex)
        self._has_variables = True


class GroupVariable(Variable):
    """A variable whose entries fall into groups.

    Args:
        shape: A length, or (rows, columns).
        groups: A group size, one label per entry, one label per row, `"rows"`, `"columns"` or a
            `Groups`. A size counts entries; for three whole rows write `Groups.of_rows(3)`.
            Labelled groups are numbered in the labels' sorted order.
        name: What it prints as; by default, a generated name.
        nonneg: Whether its entries are constrained to be at least zero.
        complex: Whether its entries are complex.

    Examples:
        >>> x = gs.GroupVariable(3, groups=["age", "dose", "dose"])
        >>> x.value = [0, 3, 4]
        >>> x.groups.labels, x.group_norms.tolist(), x.support.tolist()
        (['age', 'dose'], [0.0, 5.0], [1])
    """

    @advises_on_keywords
    def __init__(
        self,
        shape: int | Shape,
        groups: Any,
        *,
        name: str | None = None,
        nonneg: bool = False,
        complex: bool = False,
    ) -> None:
        super().__init__(shape, name=name, nonneg=nonneg, complex=complex)
        self._groups = Groups.resolve(groups, self.shape)

    @property
    def groups(self) -> Groups:
        """The groups, with their `labels` and `sizes`."""
        return self._groups

    @property
    def group_norms(self) -> Array | None:
        """The Euclidean norm of each group, or None while there is no value."""
        return None if self._value is None else self._groups.norms(self._value)

    @property
    def support(self) -> Array | None:
        """The sorted numbers of the nonzero groups, or None while there is no value."""
        return None if self._value is None else np.flatnonzero(self._groups.norms(self._value, 1))


class Parameter(Settable):
    """A constant whose value may change between solves.

    It may stand for data, for a penalty's `weights`, or for a shape argument such as `nu`.

    Args:
        shape: `()` for a scalar, a length, or (rows, columns).
        name: What it prints as; by default, a generated name.
        value: Its first value. It needs one by the time of a solve.
        nonneg: Whether to refuse a value with a negative entry.
        complex: Whether it takes complex values. A complex `value` implies that.

    Examples:
        >>> x, target = gs.Variable(), gs.Parameter(value=1)
        >>> problem = gs.Problem(gs.Minimize(gs.square(x - target)))
        >>> target.value = 7
        >>> _ = problem.solve()
        >>> round(x.value, 3)
        7.0
    """

    _error = ParameterError
    _prefix = "param"

    @advises_on_keywords
    def __init__(
        self,
        shape: int | Shape = (),
        *,
        name: str | None = None,
        value: Any = None,
        nonneg: bool = False,
        complex: bool = False,
    ) -> None:
        super().__init__(shape, name, nonneg, complex or np.iscomplexobj(value))
        self._has_parameters = True
        self.value = value

    def _stands_for(self, parameter: Any) -> bool:
        return self is parameter


class Constant(Expression):
    """Data: a number, an array, a list, a sparse matrix or a pandas object.

    Operators wrap data by themselves; do it by hand to give it a `name` for printing.

    Args:
        value: Finite data of at most two dimensions. An array in double precision is referenced,
            not copied.
        name: What it prints as.

    Examples:
        >>> print(gs.Constant(np.eye(2), name="H") @ gs.Variable(2, name="x"))
        H x
    """

    _allow_inf = False

    def __init__(self, value: Any, name: str | None = None) -> None:
        what = f"The data {name!r}" if name else "The data"
        self._data = read_data(value, what, allow_inf=self._allow_inf)
        self._name = name
        super().__init__(self._data.shape, is_complex=self._data.dtype.kind == "c")

    def _numeric(self, *values: Any) -> Any:
        return self._data

    def _text(self, printer: "Printer") -> str:
        if self.shape or self._name:
            return printer.symbol(self)
        return printer.number(self._data.item())


class Bound(Constant):
    """Data that is one whole side of an inequality, where an infinite entry means no bound."""

    _allow_inf = True


class OperatorLeaf:
    """A matrix-free operator. All that it can do is multiply an expression."""

    __array_ufunc__ = None

    def __init__(self, operator: Operator, name: str | None = None) -> None:
        self._operator = operator
        self._name = name
        self.shape = operator.shape

    def __matmul__(self, other: Any) -> Expression:
        from gsmodel.expressions.build import apply_operator

        return apply_operator(self, other)

    def __rmatmul__(self, other: Any) -> Expression:
        raise ModelError("An operator multiplies from the left: write A @ (gs.operator(op) @ x).")

    def __repr__(self) -> str:
        return f"operator({describe(self.shape)})"


def operator(op: Any, name: str | None = None) -> OperatorLeaf:
    """Wrap a matrix-free operator for use as `gs.operator(op) @ x`.

    Args:
        op: Anything with `shape`, `matvec` and `rmatvec` (the conjugate transpose), as SciPy's
            and PyLops's operators have, or a Dask array. Its matrix is never formed.
        name: What it prints as.

    Returns:
        An object that multiplies an expression from the left with `@`.

    Examples:
        >>> from scipy.sparse.linalg import LinearOperator
        >>> flip = LinearOperator((3, 3), matvec=np.flipud, rmatvec=np.flipud, dtype=float)
        >>> x = gs.Variable(3)
        >>> _ = gs.Problem(gs.Minimize(gs.sum_squares(gs.operator(flip) @ x - [1, 2, 3]))).solve()
        >>> x.value.round(3).tolist()
        [3.0, 2.0, 1.0]
    """
    from gsmodel.linear.checks import checked_operator

    return op if isinstance(op, OperatorLeaf) else OperatorLeaf(checked_operator(op), name)
