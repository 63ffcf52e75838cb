"""The nodes of affine expressions. `build` checks their arguments; these only compute."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, Shape, as_real
from gsmodel.canonical import Affine
from gsmodel.expressions.base import Expression, Role, walk
from gsmodel.expressions.leaves import OperatorLeaf
from gsmodel.linear import (
    Kron,
    LinearMap,
    Matrix,
    Realified,
    Selection,
    add,
    dense,
    scaled,
    zero_map,
)

if TYPE_CHECKING:
    from gsmodel.expressions.printing import Printer


def _transposed(part: Affine, rows: int, columns: int) -> Affine:
    return part.take(np.arange(rows * columns).reshape(rows, columns).T.reshape(-1))


def _left_product(factor: LinearMap, is_complex: bool, part: Affine, tasks: int) -> Affine:
    """factor @ E, where `part` holds the entries of a matrix E with `tasks` columns."""
    if not is_complex:
        width = tasks * (1 + part.complex)
        return part.then(factor if width == 1 else Kron(factor, width), part.complex)
    part = part.as_complex()
    if tasks == 1:
        return part.then(Realified(factor), True)

    def swap(rows: int, middle: int, last: int) -> Selection:
        order = np.arange(rows * middle * last).reshape(rows, middle, last).swapaxes(1, 2)
        return Selection(order.reshape(-1), order.size)

    part = part.then(swap(factor.shape[1], tasks, 2), True)
    part = part.then(Kron(Realified(factor), tasks), True)
    return part.then(swap(factor.shape[0], 2, tasks), True)


def _constant_rows(value: Any, is_complex: bool) -> Array:
    return as_real(dense(value).astype(complex) if is_complex else dense(value))


class Combination(Expression):
    """Σ coefficient·arg, with real numbers as coefficients and arguments of one shape."""

    _flattens = True

    def __init__(self, coefficients: Sequence[float], args: Sequence[Expression], role: Role):
        super().__init__(args[0].shape, args, role=role)
        self._coefficients = tuple(coefficients)
        self._flattened: tuple[tuple[float, ...], tuple[Expression, ...]] | None = None
        self._precedence = int(len(args) == 1 and args[0]._precedence > 0 and coefficients[0] >= 0)

    @property
    def _flat(self) -> tuple[tuple[float, ...], tuple[Expression, ...]]:
        """Coefficients and arguments with nested combinations multiplied out, each once."""
        if self._flattened is None:
            self._flattened = self._multiplied_out()
        return self._flattened

    def _multiplied_out(self) -> tuple[tuple[float, ...], tuple[Expression, ...]]:
        args = self._args
        if len(args) == 2 and not (args[0]._flattens or args[1]._flattens or args[0] is args[1]):
            return self._coefficients, args
        nodes = list(walk([self], lambda node: node._args if node._flattens else ()))
        factors = {id(self): 1.0}
        for node in reversed(nodes):
            if isinstance(node, Combination):
                factor = factors[id(node)]
                for coefficient, arg in zip(node._coefficients, node._args, strict=True):
                    factors[id(arg)] = factors.get(id(arg), 0.0) + factor * coefficient
        leaves = tuple(node for node in nodes if not node._flattens)
        return tuple(factors[id(leaf)] for leaf in leaves), leaves

    def __reduce__(self) -> tuple[Any, ...]:
        return Combination, (*self._flat, self._role)  # flat, or a long sum overflows the stack

    def _operands(self) -> tuple[Expression, ...]:
        return self._flat[1]

    def _numeric(self, *values: Any) -> Any:
        pairs = list(zip(self._flat[0], values, strict=True))
        if all(map(sp.issparse, values)):
            return sum((c * value for c, value in pairs[1:]), pairs[0][0] * values[0])
        # A zero weight switches off a penalty, even one that is infinite here.
        return sum((c * dense(value) for c, value in pairs if c), np.zeros(self.shape, self._dtype))

    @property
    def _dtype(self) -> type:
        return complex if self._complex else float

    def _lower(self, *parts: Any) -> Affine:
        offset, maps = np.zeros(self.size * (1 + self._complex)), []
        for coefficient, part in zip(self._flat[0], parts, strict=True):
            if isinstance(part, Affine):
                part = part.as_complex() if self._complex else part
                maps.append(scaled(coefficient, part.map))
                rows = part.offset
            else:
                rows = _constant_rows(part, self._complex)
            if np.count_nonzero(rows):
                offset += coefficient * rows
        return Affine(add(maps), offset, self._complex)

    def _text(self, printer: "Printer") -> str:
        return printer.sum(*self._flat)


class Multiply(Expression):
    """An entrywise product. The first argument holds no variable, and may be a scalar."""

    _precedence = 1

    def __init__(self, factor: Expression, arg: Expression, role: Role) -> None:
        super().__init__(arg.shape, (factor, arg), role=role)

    def _numeric(self, *values: Any) -> Any:
        if sp.issparse(values[1]) and not self._args[0].shape:  # as in lam * A @ x
            return values[1] * np.asarray(values[0]).item()
        factor, value = map(dense, values)
        # A zero weight switches off a penalty, even one that is infinite here.
        return factor * (np.where(factor == 0, 0, value) if self._role else value)

    def _lower(self, *parts: Any) -> Affine:
        factor, part = dense(parts[0]), parts[1]
        if not self._args[0]._complex:
            return part.times(factor.reshape(-1) if factor.ndim else factor)
        diagonal = sp.diags_array(np.broadcast_to(factor, self.shape).reshape(-1), format="csr")
        return _left_product(Matrix(diagonal), True, part, 1)

    def _text(self, printer: "Printer") -> str:
        return printer.product(self._args[0], self._args[1], "∘" if self._args[0].shape else "·")


class MatMul(Expression):
    """A matrix product in which at most one side holds variables."""

    _precedence = 1

    def _numeric(self, *values: Any) -> Any:
        return values[0] @ values[1]

    def _lower(self, *parts: Any) -> Affine:
        left, right = self._args
        if right._has_variables:
            factor = Matrix(parts[0] if left.ndim == 2 else parts[0][None, :])
            return _left_product(factor, left._complex, parts[1], right.size // right.shape[0])
        factor = Matrix(parts[1].T if right.ndim == 2 else parts[1][None, :])
        rows = left.size // left.shape[-1]
        product = _left_product(
            factor, right._complex, _transposed(parts[0], rows, left.shape[-1]), rows
        )
        return _transposed(product, factor.shape[0], rows)

    def _text(self, printer: "Printer") -> str:
        return printer.product(self._args[0], self._args[1], " ")


class OperatorProduct(Expression):
    _precedence = 1

    def __init__(self, leaf: OperatorLeaf, arg: Expression) -> None:
        self._leaf = leaf
        is_complex = arg._complex or leaf._operator.dtype is complex
        super().__init__((leaf.shape[0], *arg.shape[1:]), (arg,), is_complex=is_complex)

    def _numeric(self, *values: Any) -> Any:
        linear, value = self._leaf._operator, dense(values[0])
        if np.iscomplexobj(value) and linear.dtype is not complex:
            return linear.matvec(value.real) + 1j * linear.matvec(value.imag)
        return linear.matvec(value)

    def _lower(self, *parts: Any) -> Affine:
        linear = self._leaf._operator
        return _left_product(linear, linear.dtype is complex, parts[0], self.size // self.shape[0])

    def _text(self, printer: "Printer") -> str:
        return f"{printer.symbol(self._leaf)} {printer.operand(self._args[0], 1)}"


class Select(Expression):
    """Entries picked by flat position: indexing, transposing, reshaping and broadcasting."""

    def __init__(self, arg: Expression, positions: Array, suffix: str) -> None:
        super().__init__(positions.shape, (arg,), role=arg._role)
        self._picked = positions.flatten()
        self._suffix = suffix
        if not suffix:
            self._precedence = arg._precedence

    def _numeric(self, *values: Any) -> Any:
        return np.asarray(dense(values[0])).reshape(-1)[self._picked].reshape(self.shape)

    def _lower(self, *parts: Any) -> Affine:
        return parts[0].take(self._picked)

    def _text(self, printer: "Printer") -> str:
        return printer.suffixed(self._args[0], self._suffix)


class Alias(Select):
    """An expression that prints as the call that built it."""

    def __init__(self, name: str, shown: Sequence[Expression], body: Expression) -> None:
        super().__init__(body, body._positions, name)
        self._shown = tuple(shown)

    def _text(self, printer: "Printer") -> str:
        return printer.call(self._suffix, self._shown)


class Transpose(Expression):
    """The transpose of data: a view, where `Select` would index every entry."""

    def _numeric(self, *values: Any) -> Any:
        return values[0].T

    def _text(self, printer: "Printer") -> str:
        return printer.suffixed(self._args[0], "ᵀ")


class Total(Expression):
    """The sum of all entries, or along one axis."""

    _precedence = 1

    def __init__(self, arg: Expression, axis: int | None) -> None:
        shape = () if axis is None else arg.shape[:axis] + arg.shape[axis + 1 :]
        super().__init__(shape, (arg,), role=arg._role)
        self._axis = axis

    def _spread(self, values: Array) -> Array:
        """Give each entry of the argument the value of the sum that it goes into."""
        values = np.broadcast_to(values, self.shape)
        kept = values if self._axis is None else np.expand_dims(values, self._axis)
        return np.broadcast_to(kept, self._args[0].shape)

    def _numeric(self, *values: Any) -> Any:
        return np.asarray(np.sum(dense(values[0]), axis=self._axis))

    def _lower(self, *parts: Any) -> Affine:
        if not self.shape and parts[0].size <= 1000:  # far quicker to build than a sparse row
            return _left_product(Matrix(np.ones((1, parts[0].size))), False, parts[0], 1)
        rows = self._spread(self._positions).reshape(-1)
        adder = sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))
        return _left_product(Matrix(adder), False, parts[0], 1)

    def _text(self, printer: "Printer") -> str:
        return printer.call("sum", self._args)


class Concatenate(Expression):
    """The arguments' entries, flattened and joined."""

    def __init__(self, args: Sequence[Expression]) -> None:
        role = next((arg._role for arg in args if arg._role), Role.AFFINE)
        super().__init__((sum(arg.size for arg in args),), args, role=role)

    def _numeric(self, *values: Any) -> Any:
        return np.concatenate([np.reshape(dense(value), -1) for value in values])

    def _lower(self, *parts: Any) -> Affine:
        width = next(part.map.shape[1] for part in parts if isinstance(part, Affine))

        def lifted(part: Any) -> Affine:
            if isinstance(part, Affine):
                return part
            rows = _constant_rows(part, self._complex)
            return Affine(zero_map(len(rows), width), rows, self._complex)

        return Affine.stack([lifted(part) for part in parts])

    def _text(self, printer: "Printer") -> str:
        return printer.call("stack", self._args)


class ComplexPart(Expression):
    """The real part, imaginary part or conjugate of a complex expression."""

    def __init__(self, arg: Expression, part: str) -> None:
        super().__init__(arg.shape, (arg,), is_complex=part == "conj")
        self._part = part

    def _numeric(self, *values: Any) -> Any:
        return getattr(np, self._part)(dense(values[0]))

    def _lower(self, *parts: Any) -> Affine:
        rows = 2 * self.size
        if self._complex:
            return parts[0].then(Selection.diagonal(rows, np.tile([1.0, -1.0], self.size)), True)
        return parts[0].then(Selection(np.arange(self._part == "imag", rows, 2), rows), False)

    def _text(self, printer: "Printer") -> str:
        return printer.call(self._part, self._args)


class Function(Expression):
    """A NumPy function of expressions that hold no variable, such as 1/λ or σ²."""

    def __init__(self, function: Callable[..., Any], shape: Shape, args: Sequence[Expression]):
        super().__init__(shape, args)
        self._function = function

    def _numeric(self, *values: Any) -> Any:
        with np.errstate(all="ignore"):  # lowering reports a result that is not finite
            return np.asarray(self._function(*map(dense, values)))

    def _text(self, printer: "Printer") -> str:
        return printer.call(self._function.__name__, self._args)
