"""What every loss provides. Residuals are flat, real or complex."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from gsmodel.arrays import Array


class Loss(ABC):
    """A convex function f of a residual. A `step` is one number, or one for each entry."""

    #: Whether it depends on the moduli of the residuals alone, and so is least, at 0, where they
    #: vanish. Any other loss takes real arguments, which are pure numbers such as log odds.
    is_even = True

    @abstractmethod
    def value(self, residual: Array) -> float:
        """f of the whole residual."""

    @abstractmethod
    def prox(self, v: Array, step: float | Array) -> Array:
        """The minimiser of ½‖r − v‖² + step·f(r)."""

    @abstractmethod
    def formula(self, arg: str, latex: bool = False) -> str:
        """How f prints, of an argument that prints as `arg`."""


class EntrywiseLoss(Loss):
    """A convex, differentiable loss Σ h(rᵢ) with h ≥ 0, to subclass for `gs.custom_loss`.

    Give `entries`, `gradient`, `curvature`, `conjugate` and `max_curvature`. Set `is_even` to
    False unless h(r) = h(−r) and h(0) = 0. An even loss takes the modulus of a complex entry.

    Examples:
        >>> class Quartic(gs.EntrywiseLoss):
        ...     max_curvature = np.inf
        ...     def entries(self, r): return r**4 / 4
        ...     def gradient(self, r): return r**3
        ...     def curvature(self, r): return 3 * r**2
        ...     def conjugate(self, y): return 0.75 * np.abs(y) ** (4 / 3)
        >>> Quartic().prox(np.array([2.0, 10.0]), step=1).round(6).tolist()  # r + r³ = v
        [1.0, 2.0]
    """

    #: The largest h″, which is the Lipschitz constant of the gradient; inf if there is none.
    max_curvature: float

    @property
    def slopes(self) -> tuple[float, float]:
        """The limits of h′ at −∞ and +∞, between which the conjugate is finite."""
        return -np.inf, np.inf

    @abstractmethod
    def entries(self, residual: Array) -> Array:
        """h at each entry.

        Args:
            residual: The entries of the loss's argument.
        """

    @abstractmethod
    def gradient(self, residual: Array) -> Array:
        """h′ at each entry.

        Args:
            residual: The entries of the loss's argument.
        """

    @abstractmethod
    def curvature(self, residual: Array) -> Array:
        """h″ at each entry.

        Args:
            residual: The entries of the loss's argument.
        """

    @abstractmethod
    def conjugate(self, dual: Array) -> Array:
        """The convex conjugate h* at each entry; inf outside its domain.

        Args:
            dual: The slopes at which to take it.
        """

    def value(self, residual: Array) -> float:
        """The sum of h over all entries.

        Args:
            residual: The entries of the loss's argument.
        """
        return float(np.sum(self.entries(residual)))

    def prox(self, v: Array, step: float | Array) -> Array:
        """The minimiser of ½‖r − v‖² + step·Σ h(rᵢ), by a safeguarded Newton's method.

        Args:
            v: The point, a flat array.
            step: One number, or one for each entry.
        """
        size = np.abs(v) if self.is_even else v
        with np.errstate(over="ignore", invalid="ignore"):
            # The answer lies between v and a gradient step from it, and stops at the prox of 0.
            origin = -step * self.gradient(np.zeros(1))
            low, high = (side(size, 0) + side(origin, 0) for side in (np.minimum, np.maximum))
            far = np.clip(size - step * self.gradient(size), low, high)
            root = self._increasing_root(size, step, np.minimum(far, size), np.maximum(far, size))
        return phase(v) * root if self.is_even else root

    def formula(self, arg: str, latex: bool = False) -> str:
        """How the loss prints; by default, under the name of its class.

        Args:
            arg: How its argument prints.
            latex: Whether to write LaTeX.
        """
        name = type(self).__name__
        return rf"\sum \mathrm{{{name}}}\left({arg}\right)" if latex else f"Σ {name}({arg})"

    def in_cvxpy(self, cp: Any, entries: Any, size: float) -> Any:
        """h(size·entries) in CVXPY; None if it cannot be written.

        Args:
            cp: The `cvxpy` module.
            entries: A CVXPY expression of real entries or moduli.
            size: The scale by which they are to be multiplied.
        """
        return None

    def _increasing_root(self, v: Array, step: float | Array, low: Array, high: Array) -> Array:
        """Solve r + step·h′(r) = v in [low, high] by Newton's method, safeguarded by bisection."""
        r = _middle(low, high)
        last_move = high - low
        for _ in range(200):
            excess = r + step * self.gradient(r) - v
            low, high = np.where(excess < 0, r, low), np.where(excess > 0, r, high)
            move = excess / (1 + step * self.curvature(r))
            move = np.where(np.isfinite(move), move, np.inf)  # an overflow asks for bisection
            settled = np.abs(move) <= 1e-14 * np.abs(r) + 1e-16 * np.abs(v)
            inside = (low <= r - move) & (r - move <= high)
            newton = settled | (inside & (np.abs(move) <= 0.6 * last_move))
            better = r - move if newton.all() else np.where(newton, r - move, _middle(low, high))
            r, last_move = better, np.abs(better - r)
            if settled.all():
                break
        return r


def _middle(low: Array, high: Array) -> Array:
    """Of a wide bracket the middle in decades, since a huge step can make it span a hundred."""
    wide = high - low > 30 * np.maximum(np.maximum(low, -high), 1)
    return np.where(wide, np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2), (low + high) / 2)


def phase(values: Array) -> Array:
    """values / |values|, and 0 at 0."""
    if not np.iscomplexobj(values):
        return np.sign(values)
    magnitudes = np.abs(values)
    magnitudes = np.where(magnitudes > 0, magnitudes, 1.0)
    # Complex division overflows on a subnormal number.
    return values.real / magnitudes + 1j * (values.imag / magnitudes)


def norm_formula(arg: str, order: float, latex: bool) -> str:
    if latex:
        subscript = r"\infty" if order == np.inf else f"{order:g}"
        return rf"\left\|{arg}\right\|_{{{subscript}}}"
    subscript = {1: "₁", 2: "₂", np.inf: "∞"}.get(order, f"_{order:g}")
    return f"‖{arg}‖{subscript}"
