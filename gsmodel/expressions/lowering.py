"""Lay variables out in one real vector, and turn affine expressions into maps of it."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import Affine, Block, Terms
from gsmodel.errors import ModelError, ParameterError
from gsmodel.expressions.affine import Function
from gsmodel.expressions.base import Expression, evaluate, walk
from gsmodel.expressions.leaves import Constant, Variable
from gsmodel.linear import Selection, dense, zero_map

_SHALLOW = 12


class Lowering:
    """One reading of expressions at the parameters' current values. Maps refer to the data."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        ends = [0, *accumulate(v.size * (1 + v._complex) for v in variables)]
        self.size = ends[-1]
        self.blocks = tuple(
            Block(v, v.name(), v.shape, v._complex, slice(start, end))
            for v, start, end in zip(variables, ends, ends[1:], strict=False)
        )
        #: For each sum of terms, the weighted expressions that its linear part adds up.
        self.summands: dict[Terms, list[tuple[Expression, Any]]] = {}
        self._known: dict[int, Any] = {}
        for block in self.blocks:
            selection = Selection(np.arange(block.entries.start, block.entries.stop), self.size)
            self._known[id(block.key)] = Affine(
                selection, np.zeros(selection.shape[0]), block.complex
            )

    def constant(self, expr: Expression) -> Any:
        """The value of an expression that holds no variable."""
        if isinstance(expr, Constant):
            return expr._data
        if id(expr) not in self._known or self._known[id(expr)] is None:
            value = evaluate(expr, self._known)
            if value is None:
                unset = next(p for p in expr.parameters() if p.value is None)
                raise ParameterError(
                    f"Parameter {unset.name()} has no value; set its .value first."
                )
            computed = any(isinstance(node, Function) for node in walk([expr]))
            if computed and not sp.issparse(value) and not np.isfinite(value).all():
                raise ParameterError(f"{expr} is NaN or inf at the parameters' current values.")
        return self._known[id(expr)]

    def affine(self, expr: Expression) -> Affine:
        if not expr._has_variables:
            rows = as_real(np.asarray(dense(self.constant(expr))))
            return Affine(zero_map(len(rows), self.size), rows, expr._complex)

        if expr._depth > _SHALLOW:  # operands first, so that `_part` never recurses far
            for node in walk([expr], self._pending):
                self._part(node)
        affine: Affine = self._part(expr)
        if np.count_nonzero(np.isfinite(affine.offset)) < len(affine.offset):
            raise ModelError(f"The data in {expr!s:.80} has come to hold NaN or inf, or overflows.")
        return affine

    def _pending(self, node: Expression) -> list[Expression]:
        operands = () if id(node) in self._known else node._operands()
        return [arg for arg in operands if arg._has_variables and id(arg) not in self._known]

    def _part(self, operand: Expression) -> Any:
        if not operand._has_variables:
            return self.constant(operand)
        if id(operand) not in self._known:
            self._known[id(operand)] = operand._lower(*map(self._part, operand._operands()))
        return self._known[id(operand)]

    def pack(self, values: Mapping[Variable, Array]) -> Array:
        """The vector of unknowns from `values`, else from the variables' own, else zeros."""
        x = np.zeros(self.size)
        for variable, block in zip(self.variables, self.blocks, strict=True):
            value = values.get(variable, variable._value)
            if value is not None:
                x[block.entries] = as_real(value)
        return x
