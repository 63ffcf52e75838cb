"""Anderson acceleration of a fixed-point iteration."""

import numpy as np
from scipy.linalg.lapack import dposv

from gsmodel.arrays import Array


class Anderson:
    """Mixes the last few images of an iteration so that their residuals nearly cancel.

    It has no safeguard: a caller that sees the residual grow calls `forget`.
    """

    def __init__(self, size: int, memory: int = 14) -> None:
        memory = int(np.clip(2e7 // max(size, 1), 3, memory))
        self._images, self._residuals = np.empty((2, memory, size))
        self._overlaps = np.empty((memory, memory))
        self.forget()

    def forget(self) -> None:
        #: How many differences have been recorded since.
        self.count = 0
        #: The latest image and residual.
        self.last: tuple[Array, Array] | None = None

    def __call__(self, image: Array, residual: Array) -> Array:
        """The next point, given the map's value here and its residual in the caller's metric."""
        last, self.last = self.last, (image, residual)
        if last is None:
            return image
        slot, self.count = self.count % len(self._overlaps), self.count + 1
        used = min(self.count, len(self._overlaps))
        residuals, overlaps = self._residuals[:used], self._overlaps[:used, :used]
        np.subtract(image, last[0], out=self._images[slot])
        np.subtract(residual, last[1], out=residuals[slot])
        overlaps[slot] = overlaps[:, slot] = residuals @ residuals[slot]
        # The second term stops a leap where the residual hardly changes.
        overlaps[slot, slot] += 1e-8 * overlaps[slot, slot] + 1e-8 * (residual @ residual)
        _, mixture, failed = dposv(overlaps, residuals @ residual)
        if failed:
            self.forget()
            return image
        return image - mixture @ self._images[:used]
