"""A bound on one norm."""

from gsmodel.arrays import Array, as_real
from gsmodel.canonical import Ball
from gsmodel.functions.base import Function, Steps
from gsmodel.functions.jacobian import Jacobian, norm_prox_jacobian
from gsmodel.functions.norms import Norms
from gsmodel.penalties.inner_norm import dual_exponent, project_ball


class NormBall(Function):
    """The constraint ‖z‖ ≤ radius."""

    is_constraint = True

    def __init__(self, ball: Ball) -> None:
        self.arg, self.radius, self._slope = ball.arg, ball.radius, ball.slope
        self.norm = Norms.whole(ball.arg, 1.0, ball.order)

    def normal(self, z: Array) -> Array:
        """The gradient of the constraint as written."""
        return self._slope * self.norm.slope(z)

    def prox(self, v: Array, steps: Steps) -> Array:
        return as_real(project_ball(self.arg.view(v), self.radius, self.norm.segments, self.norm.p))

    def jacobian(self, v: Array, z: Array, steps: Array) -> Jacobian:
        view, norm = self.arg.view, self.norm
        # By Moreau's identity, v − z is the prox of the dual norm.
        radius, p = self.radius * norm.weights, dual_exponent(norm.p)
        return norm_prox_jacobian(view(v), view(v - z), radius, norm.segments, p).complement()

    def conjugate(self, y: Array) -> float:
        return self.radius * self.norm.gauge(y)

    def support(self, y: Array) -> tuple[Array, float]:
        return y, self.conjugate(y)

    def dual_value(self, y: Array) -> float | None:
        return self.norm.gauge(y) / self._slope if self._slope else None

    def extent(self) -> float:
        return self.radius
