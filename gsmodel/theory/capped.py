"""When a capped penalty counts groups exactly, from Pan and Chen (2021).

The feasible set is Ω = {x: ‖Ax − b‖₂ ≤ σ, Bx ≤ h}, and k is the fewest nonzero groups in it.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gsmodel.arrays import Array
from gsmodel.errors import ModelError, SolverError
from gsmodel.theory import inputs

#: A distance below this fraction of dist(0, Ω) counts as 0.
_TOUCHING = 1e-6


@dataclass(frozen=True)
class _FeasibleSet:
    A: Array
    b: Array
    sigma: float
    B: Array
    h: Array

    @classmethod
    def read(cls, A: Any, b: Any, sigma: float, B: Any, h: Any) -> "_FeasibleSet":
        if (B is None) != (h is None):
            raise ModelError("Give both B and h, or neither.")
        A, b = inputs.array("A", A, 2), inputs.array("b", b, 1)
        B = np.zeros((0, A.shape[1])) if B is None else inputs.array("B", B, 2)
        h = np.zeros(0) if h is None else inputs.array("h", h, 1)
        if len(b) != len(A) or B.shape != (len(h), A.shape[1]):
            raise ModelError(
                f"Shapes do not agree: A {A.shape}, b {b.shape}, B {B.shape}, h {h.shape}."
            )
        if any(np.iscomplexobj(data) for data in (A, b, B, h)):
            raise ModelError("Pan and Chen's conditions are for real data.")
        sigma = inputs.number("sigma", sigma, 0, closed=True)
        if np.linalg.norm(b) <= sigma and (h >= 0).all():
            raise ModelError("x = 0 is feasible, so the fewest groups is 0 and ν̄ is not defined.")
        return cls(A, b, sigma, B, h)

    def distances(self) -> Callable[[Array], float]:
        """A function giving the distance from Ω to the points that vanish on a mask."""
        import cvxpy as cp

        # The conic solver's tolerances are absolute, so it works in units that make x about 1.
        gain = np.linalg.norm(self.A, 2) or 1.0
        lengths = np.linalg.norm(self.B, axis=1)
        lengths[lengths == 0] = 1.0
        unit = max([(np.linalg.norm(self.b) - self.sigma) / gain, *(-self.h / lengths)])
        x, mask = cp.Variable(self.A.shape[1]), cp.Parameter(self.A.shape[1])
        misfit = self.A / gain @ x - self.b / (gain * unit)
        inside = [cp.norm(misfit) <= self.sigma / (gain * unit) if self.sigma else misfit == 0]
        if len(self.h):
            inside.append(self.B / lengths[:, None] @ x <= self.h / (lengths * unit))
        problem = cp.Problem(cp.Minimize(cp.norm(cp.multiply(mask, x))), inside)

        def distance(vanishing: Array) -> float:
            mask.value = vanishing
            problem.solve(solver="CLARABEL")
            if "infeasible" in problem.status:
                raise ModelError("No x meets the constraints, so ν̄ is not defined.")
            if "optimal" not in problem.status:
                raise SolverError(f"A distance to the feasible set ended {problem.status}.")
            return float(unit * problem.value)

        return distance

    def sparsest(self, groups: Any, max_supports: int) -> tuple[int, float]:
        """k and ν̄."""
        parts = inputs.partition(groups, self.A.shape[1])
        left, distance = inputs.count("max_supports", max_supports), self.distances()
        owners = parts.segments.owners[np.argsort(parts.indices)]
        gaps: list[float] = []
        for size in range(len(parts)):
            left -= math.comb(len(parts), size)
            if left < 0:
                raise ModelError(
                    f"ν̄ needs every support of up to {size} of {len(parts)} groups or more, which "
                    f"passes max_supports = {max_supports}. It is for small problems."
                )
            nearest = np.inf
            for support in itertools.combinations(range(len(parts)), size):
                nearest = min(nearest, distance(1.0 - np.isin(owners, support)))
                if gaps and nearest <= _TOUCHING * gaps[0]:
                    break
            else:
                gaps.append(nearest)
                continue
            break
        return len(gaps), min(gap / (len(gaps) - size) for size, gap in enumerate(gaps))


def nu_bar(
    A: Any,
    b: Any,
    sigma: float,
    groups: Any,
    *,
    B: Any = None,
    h: Any = None,
    max_supports: int = 5000,
) -> float:
    """ν̄ of definition (2.1): the least dist(Ω, points of k − K groups) / K, over K = 1, …, k.

    For any cap ν < ν̄, a capped penalty and the count of groups have the same minimisers on Ω
    (Theorem 2.1). It costs one small cone programme for each support of at most k groups.

    Args:
        A, b, sigma: The ellipsoid ‖Ax − b‖₂ ≤ σ of Ω, with real data.
        groups: As for `GroupVariable`; they must partition the columns.
        B, h: The polyhedron Bx ≤ h of Ω, if it has one.
        max_supports: A problem that needs more supports than this is refused.

    Examples:
        >>> from gsmodel.theory import nu_bar
        >>> round(nu_bar([[1, 0], [0, 1]], [3, 0], sigma=1, groups=1), 4)
        2.0
    """
    return _FeasibleSet.read(A, b, sigma, B, h).sparsest(groups, max_supports)[1]


@dataclass(frozen=True)
class ExactPenalty:
    r"""The constants of condition (3.5), under which Pan and Chen's penalised problem is exact.

    .. math:: \sum_g \varphi(\|x_g\|_2)
        + \lambda \big( (\|Ax - b\|_2^2 - \sigma^2)_+ + \|(Bx - h)_+\|_1 \big)

    A global minimum of this then has the fewest groups in Ω, if its ‖Ax − b‖ is at most `upsilon`
    (Theorem 3.3). `exact_penalty` returns one.

    Args:
        sparsity: k, the fewest nonzero groups in Ω.
        nu_bar: ν̄ of definition (2.1).
        beta: The distance to Ω is at most this times the violation that λ multiplies.
        upsilon: The largest residual considered.
        lipschitz: :math:`2 \|A\|_F \, \upsilon + \sqrt{m} \, \|B\|_F`, where B has m rows.

    Examples:
        >>> from gsmodel.theory import exact_penalty
        >>> constants = exact_penalty([[1, 0], [0, 1]], [3, 0], sigma=1, groups=1)
        >>> constants.holds(lam=1, nu=0.1), constants.holds(lam=1, nu=0.2)
        (True, False)
    """

    sparsity: int
    nu_bar: float
    beta: float
    upsilon: float
    lipschitz: float

    @property
    def min_lambda(self) -> float:
        """λ must exceed this, which is β/ν̄."""
        return self.beta / self.nu_bar

    def max_nu(self, lam: float) -> float:
        """For capped ℓ1, ν must be below this. The other capped penalties need less.

        Args:
            lam: The weight λ of the violation.
        """
        return min(self.nu_bar, 1 / (inputs.number("lam", lam, 0) * self.lipschitz))

    def holds(self, lam: float, nu: float, slope: float | None = None) -> bool:
        """Whether (3.5) and ν < ν̄ hold.

        Args:
            lam: The weight λ of the violation.
            nu: The cap ν.
            slope: φ′ just below ν. By default 1/ν, that of capped ℓ1.
        """
        lam, nu = inputs.number("lam", lam, 0), inputs.number("nu", nu, 0)
        slope = 1 / nu if slope is None else inputs.number("slope", slope, 0, closed=True)
        return nu < self.nu_bar and lam > self.min_lambda and slope > lam * self.lipschitz


def exact_penalty(
    A: Any,
    b: Any,
    sigma: float,
    groups: Any,
    *,
    B: Any = None,
    h: Any = None,
    beta: float | None = None,
    upsilon: float | None = None,
    max_supports: int = 5000,
) -> ExactPenalty:
    """The constants of the exact-penalty condition (3.5), for a small problem.

    Args:
        A, b, sigma, groups, B, h, max_supports: As for `nu_bar`; sigma must be positive.
        beta: The error-bound constant of (3.4). It is ‖A⁺‖₂/σ for A of full row rank and no B.
            With B, no formula is known and it must be given.
        upsilon: The largest residual considered, above σ. By default ‖b‖₂, that of x = 0.

    Examples:
        >>> from gsmodel.theory import exact_penalty
        >>> constants = exact_penalty([[1, 0], [0, 1]], [3, 0], sigma=1, groups=1)
        >>> constants.sparsity, round(constants.min_lambda, 4), round(constants.max_nu(1), 4)
        (1, 0.5, 0.1179)
    """
    omega = _FeasibleSet.read(A, b, inputs.number("sigma", sigma, 0), B, h)
    if beta is None:
        if len(omega.h):
            raise ModelError(
                "With Bx ≤ h there is no formula for the constant of (3.4); pass beta=."
            )
        if np.linalg.matrix_rank(omega.A) < len(omega.A):
            raise ModelError("A must have full row rank, or else pass beta=.")
        beta = 1 / (np.linalg.norm(omega.A, -2) * sigma)
    reach = np.linalg.norm(omega.b) if upsilon is None else upsilon
    beta, upsilon = inputs.number("beta", beta, 0), inputs.number("upsilon", reach, sigma)
    slope = 2 * np.linalg.norm(omega.A) * upsilon + len(omega.h) ** 0.5 * np.linalg.norm(omega.B)
    return ExactPenalty(*omega.sparsest(groups, max_supports), beta, upsilon, float(slope))
