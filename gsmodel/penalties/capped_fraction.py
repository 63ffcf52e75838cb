"""The capped fraction penalty."""

from dataclasses import dataclass

from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.capped import Capped
from gsmodel.penalties.geman import Geman
from gsmodel.penalties.notation import named


@dataclass(frozen=True)
class CappedFraction(Capped):
    """φ(t) = min(1, (1 + αν)t / (ν(1 + αt)))."""

    nu: float
    alpha: float

    def __post_init__(self) -> None:
        require_above(self, "nu")
        require_above(self, "alpha", advice="For alpha = 0, write gs.capped_l1(x, nu).")

    def formula(self, arg: str, latex: bool = False) -> str:
        return named("CappedFraction", arg, latex, nu=self.nu, alpha=self.alpha)

    def _uncapped(self) -> Penalty:
        return Geman(1 / self.alpha)
