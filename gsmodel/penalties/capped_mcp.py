"""The capped minimax concave penalty."""

from dataclasses import dataclass

from gsmodel.errors import ModelError
from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.capped import Capped
from gsmodel.penalties.mcp import Mcp
from gsmodel.penalties.notation import named


@dataclass(frozen=True)
class CappedMcp(Capped):
    """φ(t) = t(2α − t) / (ν(2α − ν)) below ν, then 1, with ν < α."""

    nu: float
    alpha: float

    def __post_init__(self) -> None:
        require_above(self, "nu")
        require_above(self, "alpha")
        if self.nu >= self.alpha:
            raise ModelError(
                f"The capped MCP needs nu < alpha; got nu = {self.nu:g}, alpha = {self.alpha:g}. "
                f"Write a larger alpha, such as alpha={2 * self.nu:g}, or use gs.mcp."
            )

    def formula(self, arg: str, latex: bool = False) -> str:
        return named("CappedMCP", arg, latex, nu=self.nu, alpha=self.alpha)

    def _uncapped(self) -> Penalty:
        return Mcp(self.alpha, 1.0)
