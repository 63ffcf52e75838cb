"""Linear algebra on maps: the spectral norm, conjugate gradients, and reuse between solves."""

import hashlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh_tridiagonal

from gsmodel.arrays import Array, fill_zeros
from gsmodel.errors import ModelError
from gsmodel.limits import MAX_DENSE_ORDER
from gsmodel.linear.maps import Explicit, LinearMap, dense

T = TypeVar("T")
Apply = Callable[[Array], Array]


def largest_eigenvalue(apply: Apply, size: int, tol: float = 1e-4, max_iter: int = 60) -> float:
    """Lanczos estimate, from below, for a positive semidefinite operator."""
    if size == 0:
        return 0.0
    vector = np.random.default_rng(0).standard_normal(size)
    vector /= np.linalg.norm(vector)
    previous = np.zeros(size)
    diagonal: list[float] = []
    coupling: list[float] = []
    estimate = beta = 0.0
    for _ in range(max_iter):
        image = apply(vector) - beta * previous
        diagonal.append(float(image @ vector))
        image = image - diagonal[-1] * vector
        last = estimate
        estimate = float(eigvalsh_tridiagonal(diagonal, coupling)[-1]) if coupling else diagonal[0]
        beta = float(np.linalg.norm(image))
        if beta <= 1e-12 * estimate or abs(estimate - last) <= tol * estimate:
            break
        coupling.append(beta)
        previous, vector = vector, image / beta
    return max(estimate, 0.0)


def spectral_norm(linear: LinearMap, tol: float = 1e-6) -> float:
    """‖A‖₂, from below; leave a margin when it sets a step size."""
    square = largest_eigenvalue(lambda x: linear.rmatvec(linear.matvec(x)), linear.shape[1], tol)
    return float(np.sqrt(square))


def conjugate_gradients(
    apply: Apply,
    rhs: Array,
    *,
    tol: float,
    max_iter: int,
    start: Array | None = None,
    precondition: Apply | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Array:
    """Solve a positive definite system, stopping early at a direction of no curvature or when told.

    SciPy's `cg` has no such stop, and takes no matrix of unknowns.
    """
    x = np.zeros_like(rhs) if start is None else start.copy()
    residual = rhs.copy() if start is None else rhs - apply(x)
    target = tol**2 * np.vdot(rhs, rhs)
    direction, last = np.zeros_like(rhs), 1.0
    for _ in range(max_iter):
        if np.vdot(residual, residual) <= target or stop():
            break
        search = precondition(residual) if precondition else residual
        energy = float(np.vdot(residual, search))
        direction = search + energy / last * direction
        image = apply(direction)
        curvature = float(np.vdot(direction, image))
        if not (curvature > 0 and energy > 0):
            break
        x += energy / curvature * direction
        residual -= energy / curvature * image
        last = energy
    return x


def least_squares(
    linear: LinearMap,
    residual: Array,
    squares: Array,
    *,
    tol: float,
    floor: float,
    stop: Callable[[], bool],
) -> tuple[Array, Array]:
    """The X that minimises ‖A·X + residual‖, and what it leaves, by CGLS.

    `squares` are about A's squared column norms. It ends once what is left to gain is under `tol`
    times the residual plus `floor`, which the normal equations alone could not tell.
    """
    x = np.zeros((linear.shape[1], residual.shape[1]))
    direction, last = np.zeros_like(x), 1.0
    for _ in range(200):
        pull = linear.rmatvec(residual)
        search = pull / squares[:, None]
        energy = float(np.vdot(pull, search))
        if energy**0.5 <= tol * np.linalg.norm(residual) + floor or stop():
            break
        direction, last = energy / last * direction - search, energy
        image = linear.matvec(direction)
        length = energy / float(np.vdot(image, image))
        x += length * direction
        residual = residual + length * image
    return x, residual


def solve_each(systems: Array, rhs: Array) -> Array:
    """`np.linalg.solve` for stacked positive definite systems, which rounding may make singular."""
    try:
        return np.linalg.solve(systems, rhs)
    except np.linalg.LinAlgError:
        systems = np.nan_to_num(systems)
        units = fill_zeros(np.sqrt(np.abs(np.einsum("...ii->...i", systems))))[..., None]
        even = systems / units / units.swapaxes(-1, -2)
        return np.linalg.pinv(even, hermitian=True) @ (rhs / units) / units


class FactorCache:
    """Factorisations kept from one solve of a problem to the next.

    An entry is found by what its map does to a probe vector, so that a changed parameter, or
    data edited in place, never meets a stale factor.
    """

    def __init__(self) -> None:
        self._current: dict[Hashable, Any] = {}
        self._previous: dict[Hashable, Any] = {}

    def get(self, linear: LinearMap, label: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, or its stored result for an equal map and label. Costs one product."""
        probe = np.random.default_rng(1).standard_normal(linear.shape[1])
        key = (label, linear.shape, hashlib.blake2b(linear.matvec(probe).tobytes()).digest())
        if key not in self._current:
            self._current[key] = self._previous.pop(key) if key in self._previous else compute()
        return self._current[key]

    def next_solve(self) -> None:
        """Drop whatever the last solve did not use."""
        self._previous, self._current = self._current, {}


def semidefinite_factor(matrix: Explicit) -> Explicit:
    """F with FᴴF equal to a Hermitian positive semidefinite matrix, and as few rows as can be."""
    size, diagonal = matrix.shape[0], matrix.diagonal().real
    if abs(matrix - matrix.conj().T).max() > 1e-8 * abs(matrix).max():
        raise ModelError("P must be symmetric; pass (P + P.T) / 2.")
    nonzeros = matrix.count_nonzero() if sp.issparse(matrix) else np.count_nonzero(matrix)
    if nonzeros == np.count_nonzero(diagonal) and diagonal.min() >= 0:
        return sp.diags_array(np.sqrt(diagonal), format="csr")
    if size > MAX_DENSE_ORDER:
        raise ModelError(
            f"Factorising this {size}×{size} P needs {8 * size**2 / 1e9:.1f} GB, past the limit of "
            f"order {MAX_DENSE_ORDER}. If P = FᵀF, write gs.sum_squares(F @ e)."
        )
    # Equilibrated first, so that small eigenvalues owed to units are not taken for rounding.
    units = np.sqrt(np.where(diagonal > 0, diagonal, np.abs(diagonal).max() or 1.0))
    values, vectors = np.linalg.eigh(dense(matrix) / np.outer(units, units))
    if values[0] < -1e-8 * abs(values[-1]):
        raise ModelError("P must be positive semidefinite, but it has a negative eigenvalue.")
    kept = values > size * np.finfo(float).eps * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).conj().T * units
