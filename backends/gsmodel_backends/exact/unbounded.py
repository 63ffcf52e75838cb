"""Turn an interior-point method's hint of a ray into a proof that the model is unbounded."""

from gsmodel.arrays import Array
from gsmodel.certificates.lifted import Lifted
from gsmodel.certificates.rays import has_falling_ray


class UnboundedError(Exception):
    """The objective falls without limit on a feasible ray."""


def raise_if_unbounded(model: Lifted, points: list[Array], ray: Array) -> None:
    """Raise if the model itself bears out the ray, from one of these points x."""
    if has_falling_ray(model.form, points, ray * model.scale, model.scale):
        raise UnboundedError
