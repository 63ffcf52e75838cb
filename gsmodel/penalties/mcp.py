"""The minimax concave penalty."""

from dataclasses import dataclass

import numpy as np

from gsmodel.arrays import Array
from gsmodel.penalties.arguments import require_above, require_nonnegative
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.notation import named


@dataclass(frozen=True)
class Mcp(Penalty):
    """φ(t) = λt − t²/(2γ) below γλ, then γλ²/2."""

    lam: float
    gamma: float

    def __post_init__(self) -> None:
        require_nonnegative(self, "lam")
        require_above(self, "gamma")

    @property
    def convex(self) -> bool:
        return self.lam == 0

    @property
    def flat_from(self) -> float:
        return self.gamma * self.lam

    @property
    def supremum(self) -> float:
        return 0.5 * self.flat_from * self.lam

    def formula(self, arg: str, latex: bool = False) -> str:
        return named("MCP", arg, latex, lam=self.lam, gamma=self.gamma)

    def _value(self, t: Array) -> Array:
        return np.where(t >= self.flat_from, self.supremum, t * (self.lam - t / (2 * self.gamma)))

    def _derivative(self, t: Array) -> Array:
        return np.maximum(self.flat_from - t, 0.0) / self.gamma

    def _second_derivative(self, t: Array) -> Array:
        return np.where(t < self.flat_from, -1 / self.gamma, 0.0)

    def _prox(self, y: Array, step: Array) -> Array:
        firm = np.minimum(np.maximum(y - step * self.lam, 0.0) / (1 - step / self.gamma), y)
        gentle = step < self.gamma
        if gentle.all():
            return firm
        return np.where(gentle, firm, np.where(y <= self.lam * np.sqrt(step * self.gamma), 0.0, y))
