"""Problems with nearly parallel columns, scaled so that the group lasso is zero from λ = 100 on."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gsmodel import datasets


@dataclass(frozen=True)
class Case:
    A: np.ndarray
    B: np.ndarray
    #: The rows of X in each group.
    size: int
    truth: np.ndarray
    #: A row of coordinates for each group.
    places: np.ndarray
    weight: float

    def norms(self, X):
        return np.linalg.norm(X.reshape(len(X) // self.size, -1), axis=1)

    def objective(self, X, q):
        misfit = np.linalg.norm(self.A @ X - self.B) ** 2 / 2
        return misfit + self.weight * np.sum(self.norms(X) ** q)

    def gap(self, X, nonneg=False):
        """The group lasso's relative duality gap."""
        residual = self.B - self.A @ X
        pull = self.A.conj().T @ residual
        pull = np.maximum(pull, 0) if nonneg else pull
        dual = residual * min(1, self.weight / self.norms(pull).max())
        return 1 - np.vdot(dual, self.B - dual / 2).real / self.objective(X, 1)

    def distance(self, X):
        """From the true source that is missed by most to the nearest one found."""
        offsets = self.places[self.truth, None] - self.places[self.norms(X) > 0]
        return np.linalg.norm(offsets, axis=2).min(axis=1, initial=np.inf).max()


def _scaled(A, B, size, truth, places, weight):
    unit = np.linalg.norm((A.conj().T @ B).reshape(len(places), -1), axis=1).max()
    return Case(100 / unit * A, B, size, np.sort(truth), places, weight)


def _in_noise_units(data, weight):
    """A generator's instance, with noise of variance 1."""
    B = data.b * np.sqrt(data.b.size) / data.noise_norm
    return _scaled(data.A, B, 1, data.support, data.positions, weight)


def _brain(gain, places, seed):
    """Two to five bursts anywhere, each in a fixed direction, at 10 dB."""
    rng, size, count = np.random.default_rng(seed), gain.shape[1] // len(places), 2 + seed % 4
    blocks = gain.reshape(len(gain), -1, size)
    blocks = blocks / np.linalg.norm(blocks, axis=(0, 2))[:, None]
    truth, times = rng.choice(len(places), count, replace=False), np.linspace(0, 1, 30)
    peaks, rates, phases = (
        rng.uniform(*ends, (count, 1)) for ends in [(0.2, 0.8), (6, 31), (0, 6)]
    )
    bursts = np.exp(-16 * (times - peaks) ** 2) * np.sin(rates * times + phases)
    moments = rng.standard_normal((count, size))
    moments /= np.linalg.norm(moments, axis=1, keepdims=True)
    signal = np.einsum("msk,sk,st->mt", blocks[:, truth], moments, bursts)
    B = signal * np.sqrt(10 / np.mean(signal**2)) + rng.standard_normal(signal.shape)
    return _scaled(blocks.reshape(gain.shape), B, size, truth, places, 20)


@cache
def _cortex(folder):
    with np.load(folder / "eeg_gain.npz") as file:
        return file["gain"].astype(float), file["millimetres"]


@cache
def _sphere():
    """MNE-Python's layered sphere under 64 electrodes, with sources on a grid of 9 mm."""
    import mne

    cap = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(cap.ch_names, 100.0, "eeg").set_montage(cap)
    head = mne.make_sphere_model("auto", "auto", info)
    grid = mne.setup_volume_source_space(sphere=head, pos=9.0)
    forward = mne.make_forward_solution(info, None, grid, head, meg=False)
    gain = forward["sol"]["data"].astype(float)
    return gain - gain.mean(axis=0), 1e3 * forward["source_rr"]


def families(folder):
    """By name: the unit of distance, and a function from a seed to a case."""
    found = {"EEG, fixed orientation": ("mm", lambda seed: _brain(*_cortex(folder), seed))}
    return (found if folder else {}) | {
        "EEG, free orientation": ("mm", lambda seed: _brain(*_sphere(), seed)),
        "Directions of arrival": (
            "degrees",
            lambda seed: _in_noise_units(
                datasets.directions_of_arrival(directions=640, separation=0, seed=seed), 10
            ),
        ),
        "Blurred spikes": (
            "of the line",
            lambda seed: _in_noise_units(
                datasets.blurred_spikes(60, 1000, 30, 3, width=0.1, seed=seed), 5
            ),
        ),
    }


def minerals(folder, seed, weight):
    """500 pixels of five minerals at 30 dB, from a library with no two spectra within 4.44°."""
    with np.load(folder / "usgs_spectra.npz") as file:
        library = file["spectra"].astype(float)
    directions = library / np.linalg.norm(library, axis=0)
    close = directions.T @ directions >= np.cos(np.radians(4.44))
    distinct = np.ones(len(close), dtype=bool)
    for number in range(len(close)):
        distinct[number] = not (close[number, :number] & distinct[:number]).any()
    A, rng = library[:, distinct], np.random.default_rng(seed)
    truth = np.sort(rng.choice(A.shape[1], 5, replace=False))
    signal = A[:, truth] @ rng.dirichlet(np.ones(5), 500).T
    B = signal + np.sqrt(1e-3 * np.mean(signal**2)) * rng.standard_normal(signal.shape)
    return Case(A, B, 1, truth, directions.T[distinct], weight)
