"""CVXPY's variables and parameters as ours."""

from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError, ParameterError
from gsmodel.expressions.constraints import Constraint
from gsmodel.expressions.leaves import Parameter, Variable
from gsmodel.linear import dense

_REFUSED = ("boolean", "integer", "PSD", "NSD", "hermitian", "imag", "diag", "sparsity")


class LinkedParameter(Parameter):
    """Its value is that of a CVXPY Parameter. A copy or a pickle holds the value instead."""

    _source: Any = None

    def __init__(self, source: Any) -> None:
        super().__init__(
            source.shape, name=source.name(), nonneg=source.is_nonneg(), complex=source.is_complex()
        )
        self._source = source

    @property
    def _value(self) -> Array | None:
        value = self._source.value
        return None if value is None else self._checked(dense(value))

    @_value.setter
    def _value(self, value: Array | None) -> None:
        if self._source is not None:
            try:
                self._source.value = value
            except ValueError as error:
                raise ParameterError(f"{self._name}: {error}") from None

    def _stands_for(self, parameter: Any) -> bool:
        return parameter is self or parameter is self._source

    def __reduce__(self) -> tuple[Any, ...]:
        blank, (stamp, _), state = super().__reduce__()
        del state["_source"]
        return blank, (stamp, Parameter), {**state, "_value": self._value}


def variable_like(source: Any) -> tuple[Variable, list[Constraint]]:
    """The variable, and the constraints that its attributes stand for."""
    attributes = source.attributes
    for name in _REFUSED:
        if (value := attributes.get(name)) is not None and value is not False:
            raise ModelError(
                f"gsmodel cannot take the variable {source.name()}, which is declared {name}. Its "
                "variables are continuous; to select k groups write gs.group_l0(x) <= k."
            )
    nonneg = bool(attributes["nonneg"] or attributes["pos"])
    own = Variable(source.shape, name=source.name(), nonneg=nonneg, complex=source.is_complex())
    if source.value is not None and np.isfinite(source.value).all():
        own._value = own._checked(source.value)
    constraints = [own <= 0] if attributes["nonpos"] or attributes["neg"] else []
    if attributes["symmetric"] and own.size > 1:
        rows, columns = np.triu_indices(own.shape[0], 1)
        constraints.append(own[rows, columns] == own[columns, rows])
    return own, constraints
