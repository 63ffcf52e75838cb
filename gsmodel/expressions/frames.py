"""`frame @ x`, for pandas objects: one product with the frame's array, counted by position.

pandas defers to `__pandas_priority__` in every operator but `@`, and offers no hook for that one.
So its `dot` is wrapped, now or when pandas is imported. Other operands pass through untouched.
"""

import functools
import operator
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.canonical import Affine
from gsmodel.expressions.base import Expression, _build
from gsmodel.expressions.foreign import as_object_array
from gsmodel.expressions.printing import Printer

_UFUNCS = {
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
    np.divide: ("__truediv__", "__rtruediv__"),
    np.power: ("__pow__",),
    np.negative: ("__neg__",),
    np.matmul: ("__matmul__", "__rmatmul__"),
    np.less_equal: ("__le__", "__ge__"),
    np.greater_equal: ("__ge__", "__le__"),
    np.equal: ("__eq__", "__eq__"),
}


def _rowwise(operation: Callable[..., Expression]) -> Any:
    """An operator whose result keeps the labels, unless an unlabelled expression joins in."""

    def method(self: "Labelled", *others: Any) -> Expression:
        result = operation(self._args[0], *others)
        joined = any(isinstance(o, Expression) and not isinstance(o, Labelled) for o in others)
        return result if joined or result.shape != self.shape else Labelled(result, self._index)

    return method


class Labelled(Expression):
    """`frame @ x`: an expression that also does what a Series or DataFrame of its entries does.

    It only wraps the product. Atoms take that out, and a pickle holds nothing of pandas.
    """

    def __init__(self, arg: Expression, index: Any) -> None:
        super().__init__(arg.shape, (arg,), role=arg._role)
        self._index, self._precedence = index, arg._precedence

    def _numeric(self, *values: Any) -> Any:
        return values[0]

    def _lower(self, *parts: Any) -> Affine:
        return parts[0]

    def _text(self, printer: Printer) -> str:
        return printer.text(self._args[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.pos, self._args

    __add__ = _rowwise(Expression.__add__)
    __radd__ = _rowwise(Expression.__radd__)
    __sub__ = _rowwise(Expression.__sub__)
    __rsub__ = _rowwise(Expression.__rsub__)
    __neg__ = _rowwise(Expression.__neg__)
    __pow__ = _rowwise(Expression.__pow__)
    __abs__ = _rowwise(Expression.__abs__)
    __truediv__ = _rowwise(Expression.__truediv__)
    __mul__ = __rmul__ = _rowwise(lambda own, other: _build().entrywise_product(other, own))

    def _compare(self, relation: str, other: Any) -> Any:
        return self._args[0]._compare(relation, other)

    @property
    def T(self) -> Expression:
        return self._args[0].T

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return iter(self._args[0])

    def __getitem__(self, key: Any) -> Expression:
        if isinstance(key, str):
            key = self._index.get_loc(key)
        elif self.ndim == 2 and isinstance(key, int | np.integer):  # a column, as in pandas
            return Labelled(self._args[0][:, key], self._index)
        return self._args[0][key]

    def _entries(self) -> Array:
        entries = (self._args[0][place] for place in np.ndindex(self.shape))
        return np.fromiter(entries, dtype=object).reshape(self.shape)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return as_object_array(self, self._entries)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:  # type: ignore[override]
        place, names = int(inputs[0] is not self), _UFUNCS.get(ufunc, ())
        if method != "__call__" or keywords or place >= len(names):
            return NotImplemented
        return getattr(self, names[place])(*inputs[:place], *inputs[place + 1 :])

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            import pandas

            kind = pandas.Series if self.ndim == 1 else pandas.DataFrame
            if hasattr(kind, name):
                return getattr(kind(self._entries(), index=self._index), name)
        return super().__getattr__(name)  # type: ignore[misc]


def _deferring(dot: Any) -> Any:
    @functools.wraps(dot)
    def deferring(self: Any, other: Any) -> Any:
        if not isinstance(other, Expression):
            return dot(self, other)
        product = _build().matmul(self, other)
        return Labelled(product, self.index) if self.ndim == 2 else product

    return deferring


def _wrap(pandas: ModuleType) -> None:
    for kind in (pandas.DataFrame, pandas.Series):
        kind.dot = _deferring(kind.dot)


class _OnImport:
    """Finds pandas as the finders after it would, and wraps it once it has loaded."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "pandas":
            return None
        finders = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (f.find_spec(name, path, target) for f in finders if hasattr(f, "find_spec"))
        spec = next(filter(None, specs), None)
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_wrap(module: ModuleType) -> None:
                load(module)
                if module.__name__ == name:  # a loader may serve other modules too
                    _wrap(module)

            spec.loader.exec_module = load_and_wrap  # type: ignore[method-assign]
        return spec


if _pandas := sys.modules.get("pandas"):
    _wrap(_pandas)
else:
    sys.meta_path.insert(0, _OnImport())
