"""Problems from the fields that use group sparsity, where neighbouring columns are nearly parallel.

Each matrix is dense. The seed draws the sources and the noise from separate streams, so changing
`snr` leaves the sources as they were.
"""

import numpy as np
from numpy.random import Generator

from gsmodel.arrays import Array
from gsmodel.datasets.checks import check_choice, check_count, check_real
from gsmodel.datasets.instance import LocatedInstance
from gsmodel.errors import ModelError
from gsmodel.linear import Groups

#: The head's radius and the cortex's mean radius in metres, and the conductivity in S/m.
_HEAD, _CORTEX, _CONDUCTIVITY = 0.09, 0.068, 0.33


def brain_sources(
    electrodes: int = 64,
    locations: int = 1000,
    times: int = 30,
    active: int = 3,
    *,
    orientation: str = "fixed",
    normalize: str | None = "groups",
    separation: float = 0.03,
    snr: float | None = 10.0,
    seed: int | None = 0,
) -> LocatedInstance:
    """EEG: the potentials of a few current dipoles in a uniformly conducting sphere.

    The head has a radius of 0.09 m, with z pointing up. The electrodes cover its upper cap and have
    an average reference. The locations cover a folded surface 15 to 29 mm under the scalp.
    `positions` and `sensors` are in metres. Each source is an oscillation under a window.

    Args:
        electrodes: The number of rows of A.
        locations: The number of places where a dipole may be, which is the number of groups.
        times: The number of columns of b and x.
        active: The number of true sources.
        orientation: "fixed" dipoles are normal to the surface, and take one row of x each. "free"
            ones point anywhere, and take three rows: their x, y and z components.
        normalize: "groups" gives each location's columns the Frobenius norm 1, so that a penalty
            does not favour shallow sources. None leaves A in V/(A·m).
        separation: The least distance between two true sources, in metres.
        snr: 20·log₁₀(‖A @ x‖ / ‖noise‖), in dB, of white Gaussian noise; None for no noise.
        seed: The seed of the sources and the noise. A does not depend on it.

    Returns:
        A `LocatedInstance`.

    Examples:
        >>> data = gs.datasets.brain_sources(electrodes=32, locations=100, orientation="free")
        >>> data.A.shape, data.b.shape, data.groups
        ((32, 300), (32, 30), Groups.of_rows(3))
    """
    check_count("electrodes", electrodes, 2)
    check_count("locations", locations)
    check_count("times", times)
    check_choice("orientation", orientation, ("fixed", "free"))
    check_choice("normalize", normalize, ("groups", None))
    for_signal, for_noise = np.random.default_rng(seed).spawn(2)
    sensors, (positions, normals) = _HEAD * _cap(electrodes, -0.2), _cortex(locations)
    support = _spread_out(for_signal, positions, active, separation)
    waves = _bursts(for_signal, active, times)[:, None]
    gain = _dipole_potentials(sensors, positions)
    gain -= gain.mean(axis=0)
    if orientation == "fixed":
        gain = np.sum(gain * normals, axis=2, keepdims=True)
    else:
        waves = _unit(for_signal.standard_normal((active, 3)))[..., None] * waves
    if normalize:
        gain /= np.linalg.norm(gain, axis=(0, 2), keepdims=True)
    A = gain.reshape(electrodes, -1)
    noise = for_noise.standard_normal((electrodes, times))
    noise -= noise.mean(axis=0)  # the reference is subtracted from the noise too
    return _observe(A, support, waves, noise, snr, positions, sensors)


def directions_of_arrival(
    sensors: int = 16,
    directions: int = 481,
    snapshots: int = 20,
    active: int = 3,
    *,
    separation: float = 5.0,
    snr: float | None = 20.0,
    seed: int | None = 0,
) -> LocatedInstance:
    """Plane waves that reach a uniform linear array, half a wavelength between its elements.

    A[k, j] = exp(iπ·k·sin θ_j) / √sensors, so A, b and x are complex. `positions` holds the angles
    θ in degrees, evenly from −60 to 60, and `sensors` the elements' places in wavelengths.

    Args:
        sensors: The number of elements, which is the number of rows of A.
        directions: The number of angles.
        snapshots: The number of columns of b and x. Amplitudes are complex Gaussian, of variance 1.
        active: The number of waves.
        separation: The least angle between two waves, in degrees.
        snr: 20·log₁₀(‖A @ x‖ / ‖noise‖), in dB, of complex white noise; None for no noise.
        seed: The seed of the waves and the noise. A does not depend on it.

    Returns:
        A `LocatedInstance`.

    Examples:
        >>> data = gs.datasets.directions_of_arrival(directions=5, active=1)
        >>> data.A.shape, data.positions.ravel().tolist()
        ((16, 5), [-60.0, -30.0, 0.0, 30.0, 60.0])
    """
    check_count("sensors", sensors)
    check_count("directions", directions)
    check_count("snapshots", snapshots)
    for_signal, for_noise = np.random.default_rng(seed).spawn(2)
    places, angles = np.arange(sensors)[:, None] / 2, np.linspace(-60, 60, directions)[:, None]
    A = np.exp(2j * np.pi * places * np.sin(np.radians(angles.T))) / sensors**0.5
    support = _spread_out(for_signal, angles, active, separation)
    waves = for_signal.normal(0, 0.5**0.5, (active, 1, 2 * snapshots)).view(complex)
    noise = for_noise.standard_normal((sensors, 2 * snapshots)).view(complex)
    return _observe(A, support, waves, noise, snr, angles, places)


def blurred_spikes(
    m: int = 100,
    n: int = 1000,
    tasks: int = 10,
    active: int = 4,
    *,
    kernel: str = "gaussian",
    width: float = 0.04,
    nonneg: bool = False,
    separation: float = 0.1,
    snr: float | None = 30.0,
    seed: int | None = 0,
) -> LocatedInstance:
    """Spikes on a fine grid, seen through a wide kernel, as in microscopy and seismic traces.

    `positions` and `sensors` are the centres of n and of m equal cells of [0, 1]. Each column of A
    is the kernel around one position, sampled at the sensors and scaled to norm 1.

    Args:
        m: The number of samples.
        n: The number of places where a spike may be.
        tasks: The number of columns of b and x, which have their spikes in the same places.
        active: The number of spikes.
        kernel: "gaussian" is exp(−u²/2), and "ricker" the wavelet (1 − u²)·exp(−u²/2), where u is
            the distance over `width`.
        width: The kernel's width. It must be at least the samples' spacing, 1/m.
        nonneg: Whether to take the moduli of the amplitudes, which are standard Gaussian.
        separation: The least distance between two spikes.
        snr: 20·log₁₀(‖A @ x‖ / ‖noise‖), in dB, of white Gaussian noise; None for no noise.
        seed: The seed of the spikes and the noise. A does not depend on it.

    Returns:
        A `LocatedInstance`.

    Examples:
        >>> data = gs.datasets.blurred_spikes(m=50, n=200, tasks=3, active=2)
        >>> data.x.shape, round(float(data.A[:, 100] @ data.A[:, 101]), 3)  # nearly parallel
        ((200, 3), 0.996)
    """
    check_count("m", m)
    check_count("n", n)
    check_count("tasks", tasks)
    check_choice("kernel", kernel, ("gaussian", "ricker"))
    check_real("width", width)
    if width < 1 / m:
        raise ModelError(
            f"Spikes would fall between the samples: `width` is {width}, under their spacing "
            f"1/m = {1 / m:.3g}. Raise `width` or `m`."
        )
    for_signal, for_noise = np.random.default_rng(seed).spawn(2)
    sensors, positions = ((np.arange(count)[:, None] + 0.5) / count for count in (m, n))
    squares = ((sensors - positions.T) / width) ** 2
    A = np.exp(-squares / 2) * (1 - squares if kernel == "ricker" else 1)
    A[squares > 200] = 0  # farther out lie subnormal numbers, which slow every product
    A /= np.linalg.norm(A, axis=0)
    support = _spread_out(for_signal, positions, active, separation)
    heights = for_signal.standard_normal((active, 1, tasks))
    heights = np.abs(heights) if nonneg else heights
    noise = for_noise.standard_normal((m, tasks))
    return _observe(A, support, heights, noise, snr, positions, sensors)


def mixed_spectra(
    bands: int = 200,
    materials: int = 240,
    pixels: int = 100,
    active: int = 4,
    *,
    separation: float = 0.0,
    snr: float | None = 30.0,
    seed: int | None = 0,
) -> LocatedInstance:
    """Hyperspectral unmixing: each pixel is a mixture of the same few materials of a library.

    The columns of A are made-up reflectances between 0 and 1: smooth, with absorption dips, and in
    families of four that are a few degrees apart. The columns of x are nonnegative and sum to 1.
    `sensors` holds the wavelengths in µm. `positions` holds each spectrum scaled to norm 1, so that
    a small distance is the spectral angle in radians.

    Args:
        bands: The number of wavelengths, evenly from 0.4 to 2.5 µm.
        materials: The number of spectra in the library.
        pixels: The number of columns of b and x. Abundances are uniform on the simplex.
        active: The number of materials present.
        separation: The least distance between the `positions` of two materials present.
        snr: 20·log₁₀(‖A @ x‖ / ‖noise‖), in dB, of white Gaussian noise; None for no noise.
        seed: The seed of the library, the abundances and the noise.

    Returns:
        A `LocatedInstance`.

    Examples:
        >>> data = gs.datasets.mixed_spectra(bands=50, materials=20, pixels=3)
        >>> data.A.shape, data.x.sum(axis=0).round(6).tolist()
        ((50, 20), [1.0, 1.0, 1.0])
    """
    check_count("bands", bands)
    check_count("materials", materials)
    check_count("pixels", pixels)
    for_signal, for_noise, for_matrix = np.random.default_rng(seed).spawn(3)
    wavelengths = np.linspace(0.4, 2.5, bands)[:, None]
    family = np.arange(materials) // 4
    shared = _absorption(for_matrix, wavelengths, family[-1] + 1)[:, family]
    own = _absorption(for_matrix, wavelengths, materials)
    A = for_matrix.uniform(0.5, 1, materials) * np.exp(-shared - 0.3 * own)
    positions = _unit(A.T)
    support = _spread_out(for_signal, positions, active, separation)
    abundances = for_signal.dirichlet(np.ones(active), pixels).T[:, None]
    noise = for_noise.standard_normal((bands, pixels))
    return _observe(A, support, abundances, noise, snr, positions, wavelengths)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _cap(count: int, lowest: float) -> Array:
    """Unit vectors spread evenly above the height `lowest`, along a golden-angle spiral."""
    steps = np.arange(count)
    z, turn = 1 - (1 - lowest) * (steps + 0.5) / count, np.pi * (3 - 5**0.5) * steps
    ring = np.sqrt(1 - z**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), z])


def _cortex(count: int) -> tuple[Array, Array]:
    """Points of a dome whose radius ripples by a tenth, and its outward normals there."""
    outward, folds, depth = _cap(count, 0.0), 7.0, 0.1 / 3
    radii = 1 + depth * np.sin(folds * outward).sum(axis=1, keepdims=True)
    slopes = depth * folds * np.cos(folds * outward)
    slopes -= outward * np.sum(slopes * outward, axis=1, keepdims=True)
    return _CORTEX * radii * outward, _unit(outward - slopes / radii)


def _dipole_potentials(sensors: Array, positions: Array) -> Array:
    """Sensors × positions × 3: the potential on the sphere of a unit dipole along each axis."""
    at, offsets = sensors[:, None], sensors[:, None] - positions
    lengths = np.linalg.norm(offsets, axis=2, keepdims=True)
    projections = np.sum(at * offsets, axis=2, keepdims=True)
    boundary = (at / _HEAD + offsets / lengths) / (_HEAD * lengths + projections)
    return (2 * offsets / lengths**3 + boundary) / (4 * np.pi * _CONDUCTIVITY)


def _bursts(rng: Generator, count: int, times: int) -> Array:
    """Rows of root mean square 1: two to five cycles in the recording, under a Gaussian window."""
    t = (np.arange(times) + 0.5) / times
    peak, cycles, phase = rng.uniform([0.25, 2, 0], [0.75, 5, 1], (count, 3)).T[..., None]
    waves = np.cos(2 * np.pi * (cycles * t + phase)) * np.exp(-0.5 * ((t - peak) / 0.18) ** 2)
    return _unit(waves) * times**0.5


def _absorption(rng: Generator, wavelengths: Array, count: int) -> Array:
    """Wavelengths × count: sums of six Gaussian dips, from narrow lines to broad slopes."""
    centres, depths = rng.uniform(0.4, 2.5, (6, 1, count)), rng.exponential(0.25, (6, 1, count))
    widths = np.exp(rng.uniform(np.log(0.03), np.log(0.6), (6, 1, count)))
    return np.sum(depths * np.exp(-0.5 * ((wavelengths - centres) / widths) ** 2), axis=0)


def _spread_out(rng: Generator, positions: Array, active: int, separation: float) -> Array:
    """The sorted numbers of `active` random positions, at least `separation` apart."""
    check_count("active", active, 1, len(positions))
    check_real("separation", separation)
    left, chosen = rng.permutation(len(positions)), np.zeros(active, dtype=np.intp)
    for number in range(active):
        if not len(left):
            raise ModelError(
                f"After {number} of {active} sources, no place is left that is {separation} from "
                "them all. Lower `separation` or `active`."
            )
        chosen[number], left = left[0], left[1:]
        distances = np.linalg.norm(positions[left] - positions[chosen[number]], axis=1)
        left = left[distances >= separation]
    return np.sort(chosen)


def _observe(
    A: Array,
    support: Array,
    values: Array,
    noise: Array,
    snr: float | None,
    positions: Array,
    sensors: Array,
) -> LocatedInstance:
    """`values` is active groups × rows of a group × columns. `noise` is scaled to meet `snr`."""
    _, rows, columns = values.shape
    x = np.zeros((len(positions), rows, columns), values.dtype)
    x[support] = values
    signal = x.reshape(-1, columns)
    clean, size = A @ signal, 0.0
    if snr is not None:
        check_real("snr", snr, -300, 300)
        size = float(np.linalg.norm(clean) * 10 ** (-snr / 20))
    b = clean + noise * (size / np.linalg.norm(noise))
    groups = "rows" if rows == 1 else Groups.of_rows(rows)
    return LocatedInstance(A, b, signal, groups, support, size, positions, sensors)
