"""Random group-sparse problems."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from gsmodel.arrays import Array, Shape
from gsmodel.datasets.checks import check_choice, check_count, check_real
from gsmodel.datasets.instance import Instance, observe
from gsmodel.errors import ModelError

#: Laws of mean 0 and variance 1.
_LAWS: dict[str, Callable[[Generator, Shape], Array]] = {
    "gaussian": lambda rng, shape: rng.standard_normal(shape),
    "bernoulli": lambda rng, shape: rng.choice([-1.0, 1.0], shape),
    "uniform": lambda rng, shape: rng.uniform(-(3**0.5), 3**0.5, shape),
    "laplace": lambda rng, shape: rng.laplace(0, 0.5**0.5, shape),
}


def group_sparse(
    m: int = 256,
    n: int = 1024,
    group_size: int = 8,
    active: int = 16,
    *,
    matrix: str = "gaussian",
    normalize: str | None = "rows",
    correlation: float = 0.0,
    signal: str = "gaussian",
    nonzeros_per_group: int | None = None,
    noise: float = 1e-3,
    noise_kind: str = "gaussian",
    outliers: float = 0.0,
    seed: int | None = 0,
) -> Instance:
    """A vector with a few nonzero groups. The defaults are those of Feng, Yan and Wu (2020), §7.

    The matrix, the signal and the noise have their own random streams, so changing the options of
    one leaves the draws of the others as they were.

    Args:
        m: The number of measurements.
        n: The length of x, a multiple of `group_size`.
        group_size: The size of each consecutive group.
        active: The number of nonzero groups.
        matrix: "gaussian" or "bernoulli" (±1) entries.
        normalize: "rows" makes the rows orthonormal, "columns" gives the entries variance 1/m,
            and None leaves them with variance 1.
        correlation: Before normalising, columns i and j have correlation `correlation**|i − j|`.
        signal: "gaussian", "uniform" or "bernoulli" nonzero entries, of mean 0 and variance 1.
        nonzeros_per_group: How many entries of an active group are nonzero; by default, all.
        noise: The standard deviation of each measurement's noise, whatever its kind.
        noise_kind: "gaussian", "laplace" or "uniform".
        outliers: The fraction of b that is moved by 5 to 10 times the root mean square of A @ x.
        seed: The seed of every random draw.

    Returns:
        An `Instance`.

    Examples:
        >>> data = gs.datasets.group_sparse(m=32, n=64, group_size=4, active=2)
        >>> x = gs.GroupVariable(data.x.shape, data.groups)
        >>> cost = gs.sum_squares(data.A @ x - data.b) + 0.01 * gs.lpq(x)
        >>> _ = gs.Problem(gs.Minimize(cost)).solve()
        >>> x.support.tolist() == data.support.tolist()
        True
    """
    check_count("n", n)
    check_count("group_size", group_size)
    if n % group_size:
        raise ModelError(f"`n` must be a multiple of `group_size`; got {n} and {group_size}.")
    check_count("active", active, 0, n // group_size)
    filled = group_size if nonzeros_per_group is None else nonzeros_per_group
    check_count("nonzeros_per_group", filled, 1, group_size)
    for_matrix, for_signal, for_noise = np.random.default_rng(seed).spawn(3)
    x = np.zeros((n // group_size, group_size))
    chosen = for_signal.choice(len(x), active, replace=False)
    x[chosen] = _sparse_rows(for_signal, (active, group_size), filled, signal)
    A = _matrix(for_matrix, m, n, matrix, normalize, correlation)
    clean = A @ x.ravel()
    errors = _noise(for_noise, clean, noise, noise_kind, outliers)
    return observe(A, x.ravel(), int(group_size), clean, errors)


def multiple_measurements(
    m: int = 512,
    n: int = 2048,
    vectors: int = 64,
    active: int = 64,
    *,
    nonzeros_per_vector: int | None = 8,
    matrix: str = "gaussian",
    normalize: str | None = None,
    correlation: float = 0.0,
    signal: str = "gaussian",
    noise: float = 5.0,
    noise_kind: str = "gaussian",
    outliers: float = 0.0,
    seed: int | None = 0,
) -> Instance:
    """An n × `vectors` matrix with a few nonzero rows, after Chartrand and Wohlberg (2013), §4.

    Args:
        m: The number of measurements of each column.
        n: The number of rows of x, each of which is a group.
        vectors: The number of columns of b and x.
        active: The number of rows that the columns may use. One that none uses is not in the
            support.
        nonzeros_per_vector: How many of those rows each column uses, at most `active`; None for
            all of them.
        matrix: "gaussian" or "bernoulli" (±1) entries.
        normalize: "rows", "columns" or None, as for `group_sparse`.
        correlation: The correlation of neighbouring columns of A, before normalising.
        signal: "gaussian", "uniform" or "bernoulli" nonzero entries, of mean 0 and variance 1.
        noise: The standard deviation of each measurement's noise, whatever its kind.
        noise_kind: "gaussian", "laplace" or "uniform".
        outliers: The fraction of b that is moved by 5 to 10 times the root mean square of A @ x.
        seed: The seed of every random draw.

    Returns:
        An `Instance`.

    Examples:
        >>> data = gs.datasets.multiple_measurements(20, 50, 6, active=3, nonzeros_per_vector=None)
        >>> data.b.shape, data.x.shape, data.groups, len(data.support)
        ((20, 6), (50, 6), 'rows', 3)
    """
    check_count("n", n)
    check_count("vectors", vectors)
    check_count("active", active, 0, n)
    filled = active if nonzeros_per_vector is None else nonzeros_per_vector
    check_count("nonzeros_per_vector", filled, 0, active)
    for_matrix, for_signal, for_noise = np.random.default_rng(seed).spawn(3)
    x = np.zeros((n, vectors))
    chosen = for_signal.choice(n, active, replace=False)
    x[chosen] = _sparse_rows(for_signal, (vectors, active), filled, signal).T
    A = _matrix(for_matrix, m, n, matrix, normalize, correlation)
    clean = A[:, chosen] @ x[chosen]
    return observe(A, x, "rows", clean, _noise(for_noise, clean, noise, noise_kind, outliers))


def _sparse_rows(rng: Generator, shape: tuple[int, int], filled: int, law: str) -> Array:
    check_choice("signal", law, ("gaussian", "uniform", "bernoulli"))
    ranks = rng.random(shape).argsort(axis=1)
    return np.where(ranks < filled, _LAWS[law](rng, shape), 0.0)


def _matrix(
    rng: Generator, m: int, n: int, law: str, normalize: str | None, correlation: float
) -> Array:
    check_count("m", m)
    check_choice("matrix", law, ("gaussian", "bernoulli"))
    check_choice("normalize", normalize, ("rows", "columns", None))
    check_real("correlation", correlation, -1, 1)
    if normalize == "rows" and (m > n or abs(correlation) == 1):
        raise ModelError(
            f"Orthonormal rows need m <= n and |correlation| < 1; got m = {m}, n = {n} and "
            f'correlation = {correlation}. Write normalize="columns".'
        )
    columns = _LAWS[law](rng, (n, m))
    if correlation:
        columns[1:] *= (1 - correlation**2) ** 0.5
        for j in range(1, n):
            columns[j] += correlation * columns[j - 1]
    if normalize == "rows":
        columns, triangle = np.linalg.qr(columns)
        columns *= np.copysign(1.0, triangle.diagonal())  # the same signs from every LAPACK
    elif normalize == "columns":
        columns /= m**0.5
    return np.ascontiguousarray(columns.T)


def _noise(rng: Generator, clean: Array, deviation: float, law: str, outliers: float) -> Array:
    check_real("noise", deviation)
    check_choice("noise_kind", law, ("gaussian", "laplace", "uniform"))
    check_real("outliers", outliers, 0, 1)
    errors = deviation * _LAWS[law](rng, clean.shape)
    hit = rng.choice(clean.size, round(outliers * clean.size), replace=False)
    typical = np.sqrt(np.mean(clean**2)) or 1.0
    errors.flat[hit] += typical * rng.uniform(5, 10, len(hit)) * rng.choice([-1, 1], len(hit))
    return errors
