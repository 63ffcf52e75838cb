"""The built-in φ as numbers for the compiled loops: scale·ψ(min(t, cap); a, b)."""

import math
from collections.abc import Callable
from typing import Any

from gsmodel import penalties
from gsmodel.penalties import Penalty
from gsmodel.penalties.capped import Capped

#: The kinds of ψ. A spline has slope 1 up to a, falling linearly to 0 at b.
SPLINE, POWER, LOG, EXP, FRACTION, SHRINKAGE = range(6)
INF = math.inf

#: The kind, the scale, the cap, a and b.
Curve = tuple[float, float, float, float, float]

_CURVES: dict[type, Callable[[Any], Curve]] = {
    penalties.Mcp: lambda phi: (SPLINE, phi.lam, phi.flat_from, 0, phi.flat_from),
    penalties.Scad: lambda phi: (SPLINE, phi.lam, phi.flat_from, phi.lam, phi.flat_from),
    penalties.Linear: lambda _: (SPLINE, 1, INF, INF, INF),
    penalties.Power: lambda phi: (POWER, 1, INF, phi.q, 0),
    penalties.L0: lambda _: (POWER, 1, INF, 0, 0),
    penalties.LogSum: lambda phi: (LOG, 1, INF, phi.gamma, 0),
    penalties.Logarithm: lambda phi: (LOG, 1 / math.log1p(phi.gamma), INF, 1 / phi.gamma, 0),
    penalties.Laplace: lambda phi: (EXP, 1, INF, phi.gamma, 0),
    penalties.Etp: lambda phi: (EXP, phi.supremum, INF, 1 / phi.gamma, 0),
    penalties.Geman: lambda phi: (FRACTION, 1, INF, phi.gamma, 0),
    penalties.PShrinkage: lambda phi: (SHRINKAGE, 1, INF, phi.threshold, phi.q),
}
_CAPPED = penalties.CappedL1, penalties.CappedLp, penalties.CappedMcp, penalties.CappedFraction


def curve(phi: Penalty) -> Curve | None:
    """None for a φ of the user's own, even a subclass of one of ours."""
    if type(phi) in _CAPPED:
        assert isinstance(phi, Capped)
        kind, scale, _, a, b = curve(phi._psi) or ()  # type: ignore[misc]
        return kind, scale / phi._height, phi.nu, a, b
    if type(phi) not in _CURVES:
        return None
    if phi.convex and type(phi) is not penalties.Linear:
        return SPLINE, float(phi.derivative(0.0)), INF, INF, INF
    return _CURVES[type(phi)](phi)


def most_bend(phi: Penalty) -> float:
    """A bound on −φ″; inf if none is known."""
    kind, scale, cap, a, b = curve(phi) or (None, 0, 0, 0, 0)
    if kind != SPLINE or cap != b:
        return INF
    return 0.0 if a == INF else scale / (b - a)
