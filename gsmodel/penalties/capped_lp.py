"""The capped ℓp penalty."""

from dataclasses import dataclass

from gsmodel.penalties.arguments import require_above, require_exponent
from gsmodel.penalties.base import Penalty
from gsmodel.penalties.capped import Capped
from gsmodel.penalties.notation import bracket, call, number, power, ratio
from gsmodel.penalties.power import Power


@dataclass(frozen=True)
class CappedLp(Capped):
    """φ(t) = min(1, (t/ν)^q), with 0 < q ≤ 1."""

    nu: float
    q: float

    def __post_init__(self) -> None:
        require_above(self, "nu")
        require_exponent(self)

    def formula(self, arg: str, latex: bool = False) -> str:
        scaled = bracket(ratio(arg, number(self.nu, latex), latex), latex)
        return call("min", latex, "1", power(scaled, self.q, latex))

    def _uncapped(self) -> Penalty:
        return Power(self.q)
