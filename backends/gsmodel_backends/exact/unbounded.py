"""Turn an interior-point method's hint of a ray into a proof that the model is unbounded."""

from collections.abc import Iterator

import numpy as np

from gsmodel.arrays import Array, largest
from gsmodel.certificates.lifted import Lifted
from gsmodel.certificates.rays import falls_forever


class UnboundedError(Exception):
    """The objective falls without limit on a feasible ray."""


def _cleaned(model: Lifted, ray: Array) -> Iterator[Array]:
    """Directions near the ray, on which the unknowns and rows that barely move stand still."""
    sizes = np.abs(model.matrix).max(axis=1)
    sizes[model.squares] = largest(sizes[model.squares])
    matrix = (model.matrix / np.where(sizes > 0, sizes, 1.0)[:, None])[1:]
    for slight in (1e-4, 1e-7, 1e-10, 0.0):
        moving = np.abs(ray) > slight
        direction = ray * moving
        still = matrix[np.abs(matrix @ direction) <= slight][:, moving]
        if still.size:
            direction[moving] -= np.linalg.lstsq(still, still @ direction[moving], rcond=1e-13)[0]
        yield direction * (np.abs(direction) > 1e-13)


def raise_if_unbounded(model: Lifted, points: list[Array], ray: Array) -> None:
    """Raise if the model itself bears out the ray, from one of these points x."""
    if not 0 < largest(ray) < np.inf:
        return
    for direction in _cleaned(model, ray / largest(ray)):
        if any(falls_forever(model.form, x, direction * model.scale) for x in points):
            raise UnboundedError
