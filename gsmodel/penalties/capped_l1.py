"""The capped ℓ1 penalty."""

from dataclasses import dataclass

from gsmodel.penalties.arguments import require_above
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.capped import Capped
from gsmodel.penalties.linear import Linear
from gsmodel.penalties.notation import call, number, ratio


@dataclass(frozen=True)
class CappedL1(Capped):
    """φ(t) = min(1, t/ν)."""

    nu: float

    def __post_init__(self) -> None:
        require_above(self, "nu")

    def formula(self, arg: str, latex: bool = False) -> str:
        return call("min", latex, "1", ratio(arg, number(self.nu, latex), latex))

    def _uncapped(self) -> Penalty:
        return Linear()
