"""Losses and constraints that the user defines."""

from functools import partial
from typing import Any

from gsmodel.errors import ModelError
from gsmodel.expressions.atom import Recipe
from gsmodel.expressions.base import Expression
from gsmodel.expressions.build import as_affine
from gsmodel.expressions.constraints import Constraint
from gsmodel.expressions.loss_atoms import EntrywiseAtom, LossAtom
from gsmodel.losses import Distance, EntrywiseLoss, Region
from gsmodel.losses.checks import check_loss, check_region


def _checked(loss: type[EntrywiseLoss], /, **arguments: Any) -> EntrywiseLoss:
    check_loss(made := loss(**arguments))
    return made


def custom_loss(e: Any, loss: type[EntrywiseLoss], **arguments: Any) -> Expression:
    """Your own loss h of each entry.

    .. math:: h(e_i)

    Args:
        e: An affine expression, which must be real unless the loss is even.
        loss: A subclass of `EntrywiseLoss`. Its methods are checked against each other.
        **arguments: Numbers or scalar Parameters, for its constructor.

    Examples:
        >>> class Quartic(gs.EntrywiseLoss):
        ...     max_curvature = np.inf
        ...     def entries(self, r): return r**4 / 4
        ...     def gradient(self, r): return r**3
        ...     def curvature(self, r): return 3 * r**2
        ...     def conjugate(self, y): return 0.75 * np.abs(y) ** (4 / 3)
        >>> gs.custom_loss([1, -2], Quartic).value.tolist()
        [0.25, 4.0]
    """
    e = as_affine(e, "custom_loss")
    if not (isinstance(loss, type) and issubclass(loss, EntrywiseLoss)):
        raise ModelError(
            "custom_loss needs a subclass of gs.EntrywiseLoss, and then its arguments by name, as "
            f"in gs.custom_loss(e, MyLoss, scale=2); got {loss!r:.60}."
        )
    if e._complex and not loss.is_even:
        raise ModelError(
            f"{loss.__name__} is not even, so it needs a real expression; use gs.real."
        )
    return EntrywiseAtom(loss.__name__, e, Recipe(partial(_checked, loss), **arguments))


def within(e: Any, region: Region) -> Constraint:
    """The constraint that an expression lies in a convex set of your own.

    Args:
        e: A real affine expression.
        region: An instance of a subclass of `Region`.

    Returns:
        A constraint, whose `violation()` is the distance to the set.

    Examples:
        >>> class Cube(gs.Region):
        ...     def project(self, v): return np.clip(v, -1, 1)
        >>> x = gs.Variable(2)
        >>> x.value = [4, 5]
        >>> gs.within(x, Cube()).violation()  # from the corner (1, 1)
        5.0
    """
    e = as_affine(e, "within")
    if not isinstance(region, Region):
        raise ModelError(
            f"within needs an instance of a subclass of gs.Region; got {region!r:.60}."
        )
    if e._complex:
        raise ModelError("within needs a real expression; stack gs.real(e) and gs.imag(e).")
    check_region(distance := Distance(region, e.shape))
    return LossAtom(e, distance) <= 0
