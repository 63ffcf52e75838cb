"""The certificate, and how it reads."""

from dataclasses import dataclass, replace
from typing import Literal

Level = Literal["global", "local_minimum", "stationary", "none"]

_HEADLINES = {
    "global": "Global optimum: no feasible point is better, to within the gap below.",
    "local_minimum": "Local optimum: no feasible point nearby is better. A distant one may be.",
    "stationary": "Stationary point: no feasible direction improves it to first order.",
    "none": "Not certified: the point is not shown to be optimal in any sense.",
}


@dataclass(frozen=True)
class Certificate:
    """What has been checked about a point, from the model and the point alone.

    Attributes:
        level: "global", "local_minimum", "stationary" or "none".
        stationarity: The relative error in the first-order conditions; inf if not measured.
        infeasibility: The largest relative violation of a constraint, from 0 to 1.
        lower_bound: The optimal value is at least this. None if unknown.
        upper_bound: The optimal value is at most this. When minimising, it is the objective at
            the point if that is feasible; when maximising, `lower_bound` is.
        gap: The distance between the bounds, relative to the objective without its constant.
        checks: One sentence for each check that was made, or was too costly to make.

    Examples:
        >>> x = gs.Variable()
        >>> problem = gs.Problem(gs.Minimize(gs.square(x - 3)), [x <= 1])
        >>> _ = problem.solve()
        >>> problem.certificate.level, round(problem.certificate.lower_bound, 3)
        ('global', 4.0)
    """

    level: Level
    stationarity: float
    infeasibility: float
    lower_bound: float | None
    upper_bound: float | None = None
    gap: float | None = None
    checks: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [_HEADLINES[self.level], *(f"- {check}" for check in self.checks)]
        low, high = self.lower_bound, self.upper_bound
        if low is not None and high is not None:
            lines.append(f"- The optimal value lies between {low:.9g} and {high:.9g}.")
        return "\n".join(lines)

    def _repr_pretty_(self, printer: object, cycle: bool) -> None:
        printer.text(str(self))  # type: ignore[attr-defined]


def negated(certificate: Certificate) -> Certificate:
    """The certificate of a maximisation, from that of minimising the negative."""
    low, high = (
        None if b is None else -b for b in (certificate.upper_bound, certificate.lower_bound)
    )
    return replace(certificate, lower_bound=low, upper_bound=high)
