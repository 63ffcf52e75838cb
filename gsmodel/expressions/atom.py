"""What losses and penalties have in common as nodes of the tree."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from gsmodel.arrays import Array, Shape
from gsmodel.canonical import Affine, Term
from gsmodel.errors import ModelError, ParameterError
from gsmodel.expressions.base import Expression, Role
from gsmodel.expressions.data import read_number

T = TypeVar("T")


class Atom(Expression):
    """A loss or penalty of its first argument. Any other arguments hold no variable."""

    def __init__(self, shape: Shape, args: Sequence[Expression]) -> None:
        role = Role.COST if args[0]._has_variables else Role.AFFINE
        super().__init__(shape, args, is_complex=False, role=role)

    def _terms(self, weight: Array, arg: Affine, *settings: Any) -> list[Term]:
        """weight·self as canonical terms, given the values of the other arguments."""
        raise NotImplementedError


class Recipe(Generic[T]):
    """A function object, such as a φ, whose shape arguments may be parameters."""

    def __init__(self, factory: Callable[..., T], **arguments: Any) -> None:
        self.factory = factory
        self.fixed: dict[str, Any] = {}
        self.varying: dict[str, Expression] = {}
        for name, argument in arguments.items():
            if not isinstance(argument, Expression):
                self.fixed[name] = read_number(argument, name)
            elif argument._has_variables or argument._complex or argument.size != 1:
                raise ModelError(f"{name} must be a real number or a scalar Parameter.")
            else:
                self.varying[name] = argument
        self._made = None if self.varying else factory(**self.fixed)

    def make(self, values: Sequence[Any]) -> T:
        """The object, given the values of `varying`."""
        if self._made is not None:
            return self._made
        try:
            current = {n: read_number(v, n) for n, v in zip(self.varying, values, strict=True)}
            return self.factory(**self.fixed, **current)
        except ModelError as error:
            names = ", ".join(str(argument) for argument in self.varying.values())
            raise ParameterError(f"The value of {names} is not allowed here. {error}") from None
